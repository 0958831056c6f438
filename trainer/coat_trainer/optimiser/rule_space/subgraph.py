"""The part of the policy graph that covers one region of the grid.

A box is a choice of one node (a set of levels) on each axis. Boxes are numbered by arithmetic, so no list is stored.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coat_trainer.core.arrays import Bools, Ints
from coat_trainer.core.cells import Box, Levels
from coat_trainer.optimiser.rule_space.nodes import Nodes
from coat_trainer.optimiser.rule_space.splits import Splits

Block = frozenset[int]

_COST_OF_AN_ATOM = 8 + 20  # its bytes, and the time that every sum over the graph spends on it, as if that were memory
_COST_OF_A_SPLIT = 8  # the time that every search for a tree spends on it, as if that were memory
_BYTES_PER_BOX = 64  # in the graph and the search's working arrays, besides one for each action
_COST_OF_A_BLOCK = 50_000  # the time that it takes in Python, as if that were memory


@dataclass(frozen=True)
class Subgraph:
    """The boxes within one region, in blocks: one for each set of axes that they narrow.

    The largest sets come first, and the region itself last. A block is a dense array with a dimension for each of its
    axes, over that axis's nodes other than the root.
    """

    nodes: tuple[Nodes, ...]
    rows: Ints
    """The cells in the region."""
    next_axes: Callable[[Block], Sequence[int]]
    """The other axes, ascending, that a rule may narrow together with a set of axes."""

    def fits(self, budget: float, actions: int) -> bool:
        """Whether the graph's memory and time would cost at most `budget` bytes. Stops as soon as they would not."""
        size, counts = 0.0, [each.counts for each in self.nodes]
        for block, children in self._walk():
            boxes, splits = 1, 0.0
            for axis in block:
                nodes, of_all, of_root = counts[axis]
                boxes, splits = boxes * (nodes - 1), splits + (of_all - of_root) / (nodes - 1)
            for axis in children:
                splits += counts[axis][2]
            atom_cost = 0 if children else _COST_OF_AN_ATOM * len(self.rows)
            size += boxes * (_COST_OF_A_SPLIT * splits + _BYTES_PER_BOX + actions) + atom_cost + _COST_OF_A_BLOCK
            if size > budget:
                return False
        return True

    @cached_property
    def blocks(self) -> list[Block]:
        return sorted((block for block, _ in self._walk()), key=lambda block: (-len(block), sorted(block)))

    @cached_property
    def offsets(self) -> Ints:
        """The index of each block's first box, and then the number of boxes."""
        return np.cumsum([0, *(math.prod(self._shape(block)) for block in self.blocks)])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def box(self, index: int) -> Box:
        """The box at an index."""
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

    def conditions(self, everything: Box) -> Ints:
        """For each box, the number of axes on which it is narrower than `everything`."""
        in_region = [nodes.sets[-1] != levels for nodes, levels in zip(self.nodes, everything, strict=True)]
        narrowed = (self._strides > 0) | np.array(in_region, dtype=bool)
        return np.repeat(narrowed.sum(axis=1, dtype=np.uint8), np.diff(self.offsets))

    def splits(self) -> Splits:
        """How its boxes split: within their block along the axes that it narrows, and else into a deeper block."""
        widths = np.array([len(nodes) - 1 for nodes in self.nodes], dtype=np.int64)
        narrowed, singles = self._strides > 0, np.cumsum(widths + 1) - widths - 1
        counts = np.where(narrowed, widths, 1)
        steps = np.diff(self.offsets)[:, None] // np.cumprod(counts, axis=1)
        nodes = np.where(narrowed, singles, singles + widths)
        sources = np.where(narrowed, self.offsets[:-1, None], self.offsets[self._deeper])
        along = np.stack([counts, steps, nodes, sources, widths * (narrowed | (self._deeper >= 0))], axis=-1)
        by_node = [pairs for axis in self.nodes for pairs in axis.splits]
        parts = np.array([pair for pairs in by_node for pair in pairs], dtype=np.int64)
        return Splits(self.offsets, along, np.cumsum([0, *map(len, by_node)]), parts)

    def count_atoms(self) -> int:
        return len(self._deepest) * len(self.rows)

    def write_atoms(self, start: int, levels: Ints, atoms: Ints) -> None:
        """Fill in an (atom, cell) pair for each cell of each unsplittable box, numbering boxes from `start`."""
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
        splittable = {axis for axis, nodes in enumerate(self.nodes) if len(nodes.groups) > 1}
        stack: list[Block] = [frozenset()]
        while stack:
            block = stack.pop()
            children, last = [axis for axis in self.next_axes(block) if axis in splittable], max(block, default=-1)
            yield block, children
            stack += [block | {axis} for axis in children if axis > last]

    def _shape(self, block: Block) -> list[int]:
        return [len(self.nodes[axis]) - 1 for axis in sorted(block)]

    @cached_property
    def _strides(self) -> Ints:
        """The step in a box's index for one node along an axis, as blocks x axes. It is 0 for an untested axis."""
        strides = np.zeros((len(self.blocks), len(self.nodes)), dtype=np.int64)
        for index, block in enumerate(self.blocks):
            shape = self._shape(block)
            strides[index, sorted(block)] = [math.prod(shape[after + 1 :]) for after in range(len(shape))]
        return strides

    @cached_property
    def _deepest(self) -> list[int]:
        """The blocks that cannot be narrowed on any further axis."""
        return [block for block, deeper in enumerate(self._deeper) if (deeper < 0).all()]

    @cached_property
    def _deeper(self) -> Ints:
        """Blocks x axes: the block that also narrows the axis, or -1."""
        index = {block: position for position, block in enumerate(self.blocks)}
        axes = range(len(self.nodes))
        deeper = [[-1 if axis in block else index.get(block | {axis}, -1) for axis in axes] for block in self.blocks]
        return np.array(deeper, dtype=np.int64)
