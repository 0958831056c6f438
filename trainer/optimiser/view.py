"""Every box that some nodes make within one region, numbered without being listed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainer.arrays import Bools, Ints
from trainer.cells import Box, Levels
from trainer.optimiser import kernels
from trainer.optimiser.nodes import Nodes

Block = frozenset[int]

_COST_OF_AN_ATOM = 8 + 20  # its bytes, and the time that every sum over the graph spends on it, as if that were memory


@dataclass(frozen=True)
class View:
    """Boxes come in blocks, one for each set of axes that they narrow, the largest sets first and the region last.

    A block is a dense array with a dimension for each of its axes, over that axis's nodes other than the root.
    """

    nodes: tuple[Nodes, ...]
    rows: Ints
    """The cells in the region."""
    may_narrow: Callable[[Block], bool]
    """False for a set of axes that no rule may narrow, and so for every larger set."""

    def fits(self, budget: float, actions: int) -> bool:
        """Whether the graph would take at most `budget` bytes. Stops counting as soon as it would not."""
        size = 0.0
        for block, children in self._walk():
            counts = [self.nodes[axis].counts for axis in block]
            boxes = math.prod(nodes - 1 for nodes, _, _ in counts)
            splits = sum((splits - of_root) / (nodes - 1) for nodes, splits, of_root in counts)
            splits += sum(self.nodes[axis].counts[2] for axis in children)
            # A block also costs time in Python, which is charged as if it were memory.
            size += (
                boxes * (8 * splits + 64 + actions) + (0 if children else _COST_OF_AN_ATOM * len(self.rows)) + 50_000
            )
            if size > budget:
                return False
        return True

    @cached_property
    def blocks(self) -> list[Block]:
        return sorted((block for block, _ in self._walk()), key=lambda block: (-len(block), sorted(block)))

    @cached_property
    def offsets(self) -> Ints:
        return np.cumsum([0, *(math.prod(self._shape(block)) for block in self.blocks)])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def region(self) -> Box:
        return tuple(nodes.sets[-1] for nodes in self.nodes)

    def box(self, index: int) -> Box:
        block = int(np.searchsorted(self.offsets, index, side="right")) - 1
        within = index - int(self.offsets[block])
        return tuple(
            nodes.sets[within // stride % (len(nodes.sets) - 1) if stride else -1]
            for nodes, stride in zip(self.nodes, self._strides[block].tolist(), strict=True)
        )

    def where(self, axis: int, test: Callable[[Levels], bool]) -> Bools:
        """For each box, whether its levels on one axis pass the test."""
        passes = np.array([test(levels) for levels in self.nodes[axis].sets])
        result = np.full(len(self), passes[-1])
        for start, stop, stride in zip(self.offsets, self.offsets[1:], self._strides[:, axis], strict=False):
            if stride:
                result[start:stop].reshape(-1, len(passes) - 1, stride)[:] = passes[:-1, None]
        return result

    def count_splits(self) -> int:
        total = 0
        for block, deeper, boxes in zip(self.blocks, self._deeper, np.diff(self.offsets).tolist(), strict=True):
            for axis, (nodes, splits, of_root) in enumerate(nodes.counts for nodes in self.nodes):
                if axis in block:
                    total += boxes // (nodes - 1) * (splits - of_root)
                elif deeper[axis] >= 0:
                    total += boxes * of_root
        return total

    def write_splits(self, start: int, first: Ints, splits: Ints) -> None:
        """Fill in this view's part of a graph's splits, with its boxes numbered from `start`."""
        node_first = np.zeros((len(self.nodes), max(map(len, self.nodes), default=0) + 1), dtype=np.int64)
        parts: list[tuple[int, int]] = []
        for axis, nodes in enumerate(self.nodes):
            node_first[axis, : len(nodes) + 1] = np.cumsum([len(parts), *map(len, nodes.splits)])
            parts += [pair for pairs in nodes.splits for pair in pairs]
        roots = np.array([len(nodes) - 1 for nodes in self.nodes], dtype=np.int64)
        pairs = np.array(parts, dtype=np.int64).reshape(-1, 2)
        kernels.list_splits(self.offsets + start, self._strides, self._deeper, roots, node_first, pairs, first, splits)

    def count_atoms(self) -> int:
        return len(self._deepest) * len(self.rows)

    def write_atoms(self, start: int, levels: Ints, atoms: Ints) -> None:
        """Fill in the pairs of a box that cannot be split, numbered from `start`, and a cell that it holds."""
        group = {}
        for axis, nodes in enumerate(self.nodes):
            if len(nodes.groups) > 1:
                group_of = np.zeros(max(map(max, nodes.groups)) + 1, dtype=np.int64)
                for index, members in enumerate(nodes.groups):
                    group_of[list(members)] = index
                group[axis] = group_of[levels[self.rows, axis]]
        for block, pairs in zip(self._deepest, atoms.reshape(len(self._deepest), len(self.rows), 2), strict=True):
            steps = (group[axis] * self._strides[block, axis] for axis in self.blocks[block])
            pairs[:, 0], pairs[:, 1] = sum(steps, start + self.offsets[block]), self.rows

    def _walk(self) -> Iterator[tuple[Block, list[int]]]:
        """Each block once, with the axes that its boxes may be narrowed on next."""
        splittable = [axis for axis, nodes in enumerate(self.nodes) if len(nodes.groups) > 1]
        waiting: list[Block] = [frozenset()]
        while waiting:
            block = waiting.pop()
            children = [axis for axis in splittable if axis not in block and self.may_narrow(block | {axis})]
            yield block, children
            waiting += [block | {axis} for axis in children if axis > max(block, default=-1)]

    def _shape(self, block: Block) -> list[int]:
        return [len(self.nodes[axis]) - 1 for axis in sorted(block)]

    @cached_property
    def _strides(self) -> Ints:
        """Blocks x axes; 0 where the block leaves the axis at its root."""
        strides = np.zeros((len(self.blocks), len(self.nodes)), dtype=np.int64)
        for index, block in enumerate(self.blocks):
            shape = self._shape(block)
            strides[index, sorted(block)] = [math.prod(shape[after + 1 :]) for after in range(len(shape))]
        return strides

    @cached_property
    def _deepest(self) -> list[int]:
        return [block for block, deeper in enumerate(self._deeper) if (deeper < 0).all()]

    @cached_property
    def _deeper(self) -> Ints:
        """Blocks x axes: the block that also narrows the axis, or -1."""
        index = {block: position for position, block in enumerate(self.blocks)}
        axes = range(len(self.nodes))
        deeper = [[-1 if axis in block else index.get(block | {axis}, -1) for axis in axes] for block in self.blocks]
        return np.array(deeper, dtype=np.int64)
