"""Numba-compiled loops over every box of a policy graph. Boxes are numbered so that parts come before wholes."""

import numpy as np
from numba import njit

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.optimiser.rule_space.splits import COUNT, NODE, SOURCE, STEP, WIDTH, Splits, write_splits

# Loops over runs use unsigned indexes. A signed one is tested for being negative, which prevents vectorisation.


@njit(cache=True, nogil=True)
def sum_over_boxes(values: Floats, atoms: Ints, halves: Ints, totals: Floats) -> None:
    """Sum the cells' values into `totals`: atoms directly, and every other box as the sum of its halves."""
    for pair in range(len(atoms)):
        totals[atoms[pair, 0]] = 0.0
    for pair in range(len(atoms)):
        totals[atoms[pair, 0]] += values[atoms[pair, 1]]
    for run in range(len(halves)):
        whole, left, right = halves[run, 0], halves[run, 1], halves[run, 2]
        for place in range(np.uint64(halves[run, 3])):
            totals[whole + place] = totals[left + place] + totals[right + place]


@njit(cache=True, nogil=True)
def max_over_boxes(values: Ints, atoms: Ints, halves: Ints, largest: Ints) -> None:
    """Raise `largest` to the largest value of each box's cells, in the order of `sum_over_boxes`."""
    for pair in range(len(atoms)):
        largest[atoms[pair, 0]] = max(largest[atoms[pair, 0]], values[atoms[pair, 1]])
    for run in range(len(halves)):
        whole, left, right = halves[run, 0], halves[run, 1], halves[run, 2]
        for place in range(np.uint64(halves[run, 3])):
            largest[whole + place] = max(largest[left + place], largest[right + place])


@njit(cache=True, nogil=True)
def spread_to_cells(values: Floats, atoms: Ints, halves: Ints, cells: int, largest: bool) -> Floats:
    """For each cell, the sum or maximum of the non-negative values of the boxes that hold it. Overwrites `values`."""
    for run in range(len(halves) - 1, -1, -1):
        whole = halves[run, 0]
        for half in (halves[run, 1], halves[run, 2]):
            for place in range(np.uint64(halves[run, 3])):
                own, value = values[half + place], values[whole + place]
                values[half + place] = (value if value > own else own) if largest else own + value
    result = np.zeros(cells)
    for pair in range(len(atoms)):
        value, cell = values[atoms[pair, 0]], atoms[pair, 1]
        result[cell] = max(result[cell], value) if largest else result[cell] + value
    return result


@njit(cache=True, nogil=True)
def keep_better(totals: Floats, allowed: Bools, action: int, best: Floats, actions: Ints) -> None:
    """Update each box's best total and action in place, where `action` is allowed and better."""
    for box in range(len(totals)):
        own, total = best[box], totals[box]
        total = total if allowed[box] else -np.inf
        # Arithmetic, since a choice between storing and not would be compiled as a branch.
        actions[box] += np.int16(total > own) * (np.int16(action) - actions[box])
        best[box] = max(own, total)


@njit(cache=True, nogil=True)
def best_within(within: Floats, splits: Splits) -> None:
    """The inside pass of the tree dynamic programme: raise each box's value as a leaf to that of its best tree.

    A box's halves must be final before it is. So a block is first split into earlier blocks, and then goes row by row
    along its innermost axis, after splitting each run of an outer axis that begins at that row.
    """
    offsets, along, first, parts = splits
    axes = np.empty(along.shape[1], dtype=np.int64)  # those that the block narrows
    due, place = np.empty_like(axes), np.empty_like(axes)  # for each, where its next run begins, and that run's node
    for block in range(len(along)):
        start, stop, narrowed = offsets[block], offsets[block + 1], 0
        for axis in range(along.shape[1]):
            step, node, base = along[block, axis, STEP], along[block, axis, NODE], along[block, axis, SOURCE]
            if along[block, axis, COUNT] > 1:
                axes[narrowed], due[narrowed], place[narrowed] = axis, start, 0
                narrowed += 1
            elif along[block, axis, WIDTH]:
                for whole in range(start, stop, step):
                    _split_run(within, whole, base, step, first[node], first[node + 1], parts)
                    base += along[block, axis, WIDTH] * step
        if not narrowed:
            continue
        length, nodes = along[block, axes[narrowed - 1], COUNT], along[block, axes[narrowed - 1], NODE]
        for row in range(start, stop, length):
            for outer in range(narrowed - 1):
                if due[outer] == row:
                    axis, at = axes[outer], place[outer]
                    step, node = along[block, axis, STEP], along[block, axis, NODE] + at
                    _split_run(within, row, row - at * step, step, first[node], first[node + 1], parts)
                    due[outer], place[outer] = row + step, at + 1 if at + 1 < along[block, axis, COUNT] else 0
            _split_row(within, row, length, nodes, first, parts)


@njit(cache=True, inline="always")
def _split_row(within: Floats, row: int, length: int, nodes: int, first: Ints, parts: Ints) -> None:
    """Raise each value of a row to the best sum of its halves in that row, whose nodes are numbered from `nodes`."""
    for place in range(length):
        best = within[np.uint64(row + place)]
        for split in range(np.uint64(first[nodes + place]), np.uint64(first[nodes + place + 1])):
            value = within[np.uint64(row + parts[split, 0])] + within[np.uint64(row + parts[split, 1])]
            best = value if value > best else best
        within[np.uint64(row + place)] = best


@njit(cache=True, inline="always")
def _split_run(within: Floats, whole: int, base: int, step: int, low: int, high: int, parts: Ints) -> None:
    """Raise the values of the run at `whole` to the best sum of its halves, by the splits `parts[low:high]`."""
    for split in range(low, high):
        left, right = np.uint64(base + parts[split, 0] * step), np.uint64(base + parts[split, 1] * step)
        for place in range(np.uint64(step)):
            own, value = within[np.uint64(whole) + place], within[left + place] + within[right + place]
            within[np.uint64(whole) + place] = value if value > own else own


@njit(cache=True, nogil=True)
def tree_nodes(within: Floats, leaves: Floats, penalty: float, splits: Splits) -> list[tuple[int, int, int]]:
    """The best tree's nodes, parents first, as (box, left half, right half). A leaf's halves are -1."""
    pairs, stack, nodes = np.empty_like(splits.parts), [len(within) - 1], []
    while stack:
        box, left, right, best = stack.pop(), -1, -1, -np.inf
        if leaves[box] - penalty < within[box]:
            for split in range(write_splits(splits, box, pairs)):
                value = within[pairs[split, 0]] + within[pairs[split, 1]]
                if value > best:
                    left, right, best = pairs[split, 0], pairs[split, 1], value
            stack.append(left)
            stack.append(right)
        nodes.append((box, left, right))
    return nodes


@njit(cache=True, nogil=True)
def best_outside(within: Floats, tolerance: float, splits: Splits) -> Floats:
    """The outside pass: the best value of the rest of a tree that has each box as a node.

    It is -inf for a box whose best such tree is more than `tolerance` below the optimum.
    """
    outside, pairs = np.full_like(within, -np.inf), np.empty_like(splits.parts)
    outside[-1] = 0.0
    floor = within[-1] - tolerance
    for box in range(len(within) - 1, -1, -1):
        if outside[box] > -np.inf:
            for split in range(write_splits(splits, box, pairs)):
                left, right = pairs[split, 0], pairs[split, 1]
                if outside[box] + within[left] + within[right] >= floor:
                    outside[left] = max(outside[left], outside[box] + within[right])
                    outside[right] = max(outside[right], outside[box] + within[left])
    return outside


@njit(cache=True, nogil=True)
def best_by_size(boxes: Ints, leaves: Floats, max_rules: int, splits: Splits) -> tuple[Floats, Ints]:
    """The tree dynamic programme over (box, number of rules), restricted to `boxes`.

    Returns the best value of each state, and its choice: (left part, right part, rules on the left).
    """
    row_of = np.full(len(leaves), -1, dtype=np.int32)
    values = np.full((len(boxes), max_rules + 1), -np.inf)
    choices = np.zeros((len(boxes), max_rules + 1, 3), dtype=np.int32)
    largest, pairs = np.ones(len(boxes), dtype=np.int64), np.empty_like(splits.parts)
    for row in range(len(boxes)):
        box = boxes[row]
        row_of[box], values[row, 1] = row, leaves[box]
        for split in range(write_splits(splits, box, pairs)):
            left, right = row_of[pairs[split, 0]], row_of[pairs[split, 1]]
            if left < 0 or right < 0:
                continue
            for on_left in range(1, largest[left] + 1):
                for size in range(on_left + 1, min(max_rules, on_left + largest[right]) + 1):
                    value = values[left, on_left] + values[right, size - on_left]
                    if value > values[row, size]:
                        values[row, size] = value
                        choices[row, size, 0], choices[row, size, 1], choices[row, size, 2] = left, right, on_left
        largest[row] = max(1, int(np.argmax(values[row])))
    return values, choices
