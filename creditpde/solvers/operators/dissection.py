"""Sparse direct solves on a tensor grid, in the order of nested dissection (George, 1973).

The grid is cut in two by a strip as wide as the stencils reach, and so is each half. On n × n nodes the work then grows
as n³, where a band's grows as n⁴.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from creditpde._types import AnyArray, Array, ComplexArray, Indices
from creditpde._work import checkpoint
from creditpde.solvers.kernels.band import AT_ONCE
from creditpde.solvers.kernels.multifrontal import LEFT, PIVOTS, SIZE, factor_fronts, solve_fronts

_Box: TypeAlias = tuple[tuple[int, int], ...]

# A box with no more unknowns than this is not cut.
_LEAF = 64
# A band is as fast up to this many strips across the grid.
_BREAK_EVEN = 6.5


class Dissection:
    """The fronts, with each one after its children. `runs[k]` has the columns that each row reads on axis k."""

    def __init__(self, runs: Sequence[Indices]) -> None:
        self._reaches = [_reach(*each.astype(int)) for each in runs]
        shape = [each.shape[1] for each in runs]
        self._numbers = np.arange(math.prod(shape)).reshape(shape)
        self._rows: list[tuple[int, ...]] = []
        self._lists: list[AnyArray] = []
        self._listed = self.entries = 0
        self._add(tuple((0, size) for size in shape), 0)
        table = np.array(self._rows)
        self.fronts, self.children, self.listed = (
            table[:, : LEFT + 1].copy(),
            table[:, LEFT + 1 :].copy(),
            np.concatenate(self._lists),
        )
        sizes, rests = self.fronts[:, SIZE], self.fronts[:, SIZE] - self.fronts[:, PIVOTS]
        self.stack = int((self.fronts[:, LEFT] + rests**2).max())
        # The products that it takes to factor each front and all before it.
        self.work = np.cumsum(sizes**3 - rests**3) / 3

    def solver(
        self, matrix: tuple[Array, AnyArray, AnyArray], shift: complex, step: float
    ) -> Callable[[ComplexArray], ComplexArray]:
        """The function that applies (shift − step·A)⁻¹, for A in compressed rows."""
        scales = 1 / (abs(shift) + step * np.maximum.reduceat(np.abs(matrix[0]), matrix[2][:-1]))
        lu, order, stack = np.empty((2, self.entries)), np.empty_like(self.listed), np.empty((2, self.stack))
        first = 0
        while first < len(self.fronts):
            checkpoint()
            stop = int(np.searchsorted(self.work, self.work[first] + 10 * AT_ONCE))
            factor_fronts(
                matrix, shift, step, self.fronts, self.children, self.listed, scales, lu, order, stack, first, stop
            )
            first = stop
        return functools.partial(solve_fronts, self.fronts, self.listed, scales, lu, order)

    def _add(self, box: _Box, left: int) -> int:
        """Add a box's fronts. The last leaves its rest at `left` on the stack, and its number is returned."""
        own, children, free = box, [], left
        if cut := self._cut(box):
            k, first, stop = cut
            own, *halves = (
                (*box[:k], part, *box[k + 1 :]) for part in ((first, stop), (box[k][0], first), (stop, box[k][1]))
            )
            for half in halves:
                children.append(self._add(half, free))
                free += (self._rows[-1][SIZE] - self._rows[-1][PIVOTS]) ** 2
        unknowns = [self._within(own), *map(self._within, self._around(box))]
        pivots, size = unknowns[0].size, sum(part.size for part in unknowns)
        self._rows.append((self._listed, pivots, size, len(children), self.entries, left, *(children or (0, 0))))
        self._lists += unknowns
        self._listed, self.entries = self._listed + size, self.entries + pivots * (2 * size - pivots)
        return len(self._rows) - 1

    def _cut(self, box: _Box) -> tuple[int, int, int] | None:
        """The axis and the range of the smallest strip that halves the box."""
        if math.prod(stop - first for first, stop in box) <= _LEAF:
            return None
        cuts = []
        for k, ((low, high), (_, up)) in enumerate(zip(box, self._reaches, strict=True)):
            middle = (low + high) // 2
            first = middle - (up[middle] - middle - 1) // 2
            if first > low and up[first - 1] < high:
                cuts.append(((up[first - 1] - first) / (high - low), k, first, up[first - 1]))
        return min(cuts)[1:] if cuts else None

    def _around(self, box: _Box) -> list[_Box]:
        """Boxes that together hold all that the stencils in this one reach outside it."""
        wide = tuple((down[low], up[high - 1]) for (low, high), (down, up) in zip(box, self._reaches, strict=True))
        return [
            (*box[:k], part, *wide[k + 1 :])
            for k in range(len(box))
            for part in ((wide[k][0], box[k][0]), (box[k][1], wide[k][1]))
        ]

    def _within(self, box: _Box) -> AnyArray:
        return self._numbers[tuple(slice(*part) for part in box)].ravel()


def _reach(first: AnyArray, stop: AnyArray) -> tuple[list[int], list[int]]:
    """For each node, the range of those that it reads or that read it."""
    nodes = np.arange(first.size)
    down, up = np.searchsorted(stop, nodes, "right"), np.searchsorted(first, nodes, "right")
    return np.minimum(first, down).tolist(), np.maximum(stop, up).tolist()


def dissection_gain(shape: Sequence[int], reaches: Sequence[float]) -> float:
    """About how many times faster than a band's these factors are found. A stencil reads `reaches` nodes each way."""
    strips = sorted(size / max(2 * reach, 1) for size, reach in zip(shape, reaches, strict=False))
    return math.prod(strips[:-1]) / _BREAK_EVEN


def dissection_of(runs: Sequence[Indices]) -> Dissection:
    """The operators of one march share theirs."""
    return _from_bytes(*(each.tobytes() for each in runs))


@functools.lru_cache(4)
def _from_bytes(*runs: bytes) -> Dissection:
    return Dissection([np.frombuffer(each, np.uint32).reshape(2, -1) for each in runs])
