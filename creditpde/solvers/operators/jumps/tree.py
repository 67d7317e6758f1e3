"""The boxes of a long axis, and the order in which their blocks act. `kernels.jump_tree` has the method."""

import functools
from collections.abc import Sequence

import numpy as np

from creditpde._types import AnyArray, Array, Indices
from creditpde._work import checkpoint
from creditpde.solvers.kernels import jump_tree
from creditpde.solvers.kernels.jump_integral import Cells, Table
from creditpde.solvers.kernels.jump_tree import LEAF, RANK

_MOMENTS, _UP, _FAR, _DOWN, _VALUES, _NEAR = range(6)


class Tree:
    """The jumps that land on the axis, without the diagonal. `scale` is a rate beside which errors must be small."""

    def __init__(self, cells: Cells, table: Table, scale: float) -> None:
        self.size, self.stencils = cells[0].size, cells[3]
        self.boxes = _boxes(self.size - 1)
        # Where each part of the long vector starts, after the values.
        self.moments, self.locals = self.size, self.size + RANK * len(self.boxes)
        self.result = self.locals + RANK * len(self.boxes)
        listed = np.array(self._listed(jump_tree.pair_boxes(cells[0], self.boxes, table, scale).tolist()))
        sizes = RANK * listed[:, 2]
        self.blocks, self.kinds = np.column_stack((listed[:, :3], np.cumsum(sizes) - sizes)), listed[:, 3:].copy()
        self.entries = np.zeros(sizes.sum())
        checkpoint()
        jump_tree.fill_blocks(self.entries, self.blocks, self.kinds, self.boxes, cells, table)

    def apply(self, values: Array, transposed: bool = False) -> Array:
        """To each row."""
        vectors, results = (
            np.zeros((len(values), self.result + self.size + RANK)),
            slice(self.result, self.result + self.size),
        )
        vectors[:, results if transposed else slice(self.size)] = values
        (jump_tree.apply_transposed if transposed else jump_tree.apply_blocks)(self.entries, self.blocks, vectors)
        return vectors[:, slice(self.size) if transposed else results]

    def band(self, skipped: int, profile: Indices, size: int) -> Array:
        near = self.blocks[self.kinds[:, 0] == _NEAR]
        return jump_tree.near_band(self.entries, near, self.result, skipped, profile, size)

    def _listed(self, pairs: list[list[int]]) -> list[tuple[int, ...]]:
        """Each block's row, column and width; and then its kind, its target, its source and its first node."""
        boxes, moments, local = self.boxes.tolist(), self.moments, self.locals
        leaves = [k for k, box in enumerate(boxes) if box[2] < 0]
        halves = [(k, half) for k, box in enumerate(boxes) for half in box[2:] if half >= 0]
        read = {k: self._read_by(*boxes[k][:2]) for k in leaves}
        rows = {k: range(boxes[k][0], boxes[k][1] + (boxes[k][1] == self.size - 1), RANK) for k in leaves}
        return [
            *((moments + RANK * k, *read[k], _MOMENTS, k, k, 0) for k in leaves),
            *((moments + RANK * k, moments + RANK * half, RANK, _UP, k, half, 0) for k, half in halves),
            *((local + RANK * k, moments + RANK * j, RANK, _FAR, k, j, 0) for k, j, far in pairs if far),
            *((local + RANK * half, local + RANK * k, RANK, _DOWN, half, k, 0) for k, half in reversed(halves)),
            *((self.result + i, local + RANK * k, RANK, _VALUES, k, k, i) for k in leaves for i in rows[k]),
            *((self.result + i, *read[j], _NEAR, k, j, i) for k, j, far in pairs if not far for i in rows[k]),
        ]

    def _read_by(self, first: int, stop: int) -> tuple[int, int]:
        """The first of the nodes that those cells interpolate from, and their count."""
        firsts, counts = self.stencils[:, first:stop]
        return int(firsts.min()), int((firsts + counts).max() - firsts.min())


class Forest:
    """The sum of rate·tree over several tables."""

    def __init__(self, cells: Cells, tables: Sequence[tuple[float, Table]], scale: float) -> None:
        self.trees = [(rate, Tree(cells, table, scale)) for rate, table in tables]

    def apply(self, values: Array, transposed: bool = False) -> Array:
        return functools.reduce(np.add, (rate * tree.apply(values, transposed) for rate, tree in self.trees))

    def band(self, skipped: int, profile: Indices, size: int) -> Array:
        return functools.reduce(np.add, (rate * tree.band(skipped, profile, size) for rate, tree in self.trees))


def _boxes(cells: int) -> AnyArray:
    """Rows as `pair_boxes` takes them, with each box after its halves."""
    rows: list[tuple[int, ...]] = []

    def add(first: int, stop: int) -> int:
        leaves = -((first - stop) // LEAF)
        middle = first + leaves // 2 * LEAF
        rows.append((first, stop, *((add(first, middle), add(middle, stop)) if leaves > 1 else (-1, -1))))
        return len(rows) - 1

    add(0, cells)
    return np.array(rows)
