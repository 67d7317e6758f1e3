"""The jump integral on any axis, taken over the piecewise Lagrange interpolant of the nodal values.

On a large axis, a block of cells on which the density is smooth enters a row only through its moments. A row
then meets O(log n) blocks, so a product costs O(n log n), as an FFT's does, but the axis may be stretched.
"""

from typing import Any, NamedTuple

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array
from creditpde.grids.axis import Axis
from creditpde.grids.interpolation import lagrange_weights
from creditpde.grids.piecewise import DENSITY_DEGREE, Piecewise, gauss_rule
from creditpde.grids.stretching import stretch

# Up to this many nodes a dense factorisation beats iteration.
DENSE_NODES = 1000

_LEAF = 16
_RANK = 12


class Integral(NamedTuple):
    """(near + far @ moments) @ values, at every node. A small axis has only `near`."""

    near: Any
    far: Any
    moments: Any


def cell_stencils(size: int, points: int, tapered: tuple[bool, bool], skipped: tuple[bool, bool]) -> AnyArray:
    """Rows of each cell's first node and count of nodes. A `skipped` end node serves only its own cell."""
    cells = np.arange(size - 1)
    lowest, highest = int(skipped[0]), size - 1 - int(skipped[1])
    half = np.full(size - 1, min(points, size - 2) // 2)
    for taper, room in zip(tapered, (cells + 1 - lowest, highest - cells), strict=True):
        half = np.minimum(half, np.maximum(room, 1)) if taper else half
    first = np.where(half == 1, cells, np.clip(cells + 1 - half, 0, size - 2 * half))
    return np.array([first, 2 * half])


def integral(axis: Axis, stencils: AnyArray, table: Piecewise, size: float | None, dense: bool) -> Integral:
    """For jumps of one `size`, or else with |y|·density(y) as the `table`."""
    from scipy.sparse import csr_array

    x, gauss = axis.nodes, gauss_rule(7)
    place = np.array([axis.origin, axis.step])
    cells = _cell_weights(x, axis.terms, place, stencils, gauss)
    to_powers = np.array(
        [
            np.pad(np.polynomial.chebyshev.cheb2poly(row), (0, DENSITY_DEGREE - k))
            for k, row in enumerate(np.eye(DENSITY_DEGREE + 1))
        ]
    )
    levels = 0 if dense or size is not None else ((x.size - 1) // _LEAF).bit_length() - 1
    near, far = _rows(
        x, axis.terms, place, stencils, gauss, cells, table.marks, table.series @ to_powers, size or 0.0, levels
    )
    if not levels:
        return Integral(csr_array(near, shape=(x.size,) * 2), None, None)
    moments = _moments(x, stencils, gauss, cells, levels)
    count = moments[2].size - 1
    return Integral(
        csr_array(near, (x.size,) * 2), csr_array(far, (x.size, count)), csr_array(moments, (count, x.size))
    )


def upwind(axis: Axis, stencils: AnyArray, above: bool) -> Any:
    """∂/∂x from the interpolant on the cell above each node, or below it. With no diffusion, centred stencils ring."""
    from scipy.sparse import csr_array

    return csr_array(_slopes(axis.geometry[1], stencils, int(above)), shape=(axis.size,) * 2)


@kernel
def _slopes(spacing: Array, stencils: AnyArray, above: int) -> tuple[Array, AnyArray, AnyArray]:
    size = spacing.size
    data, columns, starts = np.zeros(12 * size), np.zeros(12 * size, np.int32), np.zeros(size + 1, np.int32)
    for i in range(size):
        cell, used = i - 1 + above, starts[i]
        count = stencils[1, cell] if 0 <= cell < size - 1 else 0
        for j in range(count):
            own = i - stencils[0, cell]
            columns[used + j] = stencils[0, cell] + j
            if j != own:
                weight = 1.0 / ((j - own) * spacing[i])
                for m in range(count):
                    weight *= 1.0 if m in (j, own) else (own - m) / (j - m)
                data[used + j] = weight
                data[used + own] -= weight
        starts[i + 1] = used + count
    return data[: starts[size]], columns[: starts[size]], starts


@kernel
def _cell_weights(x: Array, terms: Array, place: Array, stencils: AnyArray, gauss: Array) -> Array:
    weights = np.zeros((x.size - 1, gauss.shape[1], stencils[1].max()))
    for cell in range(x.size - 1):
        for g in range(gauss.shape[1]):
            level = stretch(terms, x[cell] + (x[cell + 1] - x[cell]) * gauss[0, g])[0]
            lagrange_weights((level - place[0]) / place[1] - stencils[0, cell], weights[cell, g, : stencils[1, cell]])
    return weights


@kernel
def _density(marks: Array, powers: Array, panel: int, y: float) -> float:
    z = 2.0 * (y - marks[panel]) / (marks[panel + 1] - marks[panel]) - 1.0
    total = 0.0
    for k in range(DENSITY_DEGREE, -1, -1):
        total = total * z + powers[panel, k]
    return total / abs(y)


@kernel
def _panel(marks: Array, y: float) -> int:
    low, high = 0, marks.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if marks[middle] <= y else (low, middle)
    return low


@kernel
def _mass(marks: Array, powers: Array, gauss: Array, low: float, high: float) -> float:
    """Of a range on one side of 0, in pieces that are short beside their distance from it."""
    total = 0.0
    while low < high:
        panel = _panel(marks, low)
        end = min(high, marks[panel + 1], 1.5 * low if low > 0 else low / 1.5)
        for g in range(gauss.shape[1]):
            total += (end - low) * gauss[1, g] * _density(marks, powers, panel, low + (end - low) * gauss[0, g])
        low = end
    return total


@kernel
def _is_far(marks: Array, low: float, high: float) -> bool:
    if low < marks[0] or high > marks[-1] or high - low > 0.7 * max(low, -high):
        return False
    for panel in range(_panel(marks, low), _panel(marks, high) + 1):
        if marks[panel + 1] - marks[panel] < high - low:
            return False
    return True


@kernel
def _block_point(low: float, high: float, a: int) -> float:
    return low + (high - low) * 0.5 * (1.0 - np.cos(np.pi * (a + 0.5) / _RANK))  # type: ignore[no-any-return]


@kernel
def _first_block(cells: int, level: int) -> int:
    total = 0
    for lower in range(level):
        total += cells // (_LEAF << lower)
    return total


@kernel
def _moments(
    x: Array, stencils: AnyArray, gauss: Array, weights: Array, levels: int
) -> tuple[Array, AnyArray, AnyArray]:
    """Row (block, a): the integral of u against the block's a-th Chebyshev cardinal polynomial."""
    cells = x.size - 1
    blocks = _first_block(cells, levels)
    room = _RANK * (levels * cells + blocks * 2 * weights.shape[2])
    data, columns, starts = np.zeros(room), np.zeros(room, np.int32), np.zeros(blocks * _RANK + 1, np.int32)
    unit = np.empty(_RANK)
    for a in range(_RANK):
        unit[a] = _block_point(0.0, 1.0, a)
    row = 0
    for level in range(levels):
        span = _LEAF << level
        for begin in range(0, cells - span + 1, span):
            first = max(begin - weights.shape[2] + 1, 0)
            count = min(begin + span + weights.shape[2], x.size) - first
            for a in range(_RANK):
                used = starts[row]
                for j in range(count):
                    columns[used + j] = first + j
                for cell in range(begin, begin + span):
                    for g in range(gauss.shape[1]):
                        width = x[cell + 1] - x[cell]
                        z = (x[cell] - x[begin] + width * gauss[0, g]) / (x[begin + span] - x[begin])
                        share = width * gauss[1, g]
                        for b in range(_RANK):
                            share *= 1.0 if a == b else (z - unit[b]) / (unit[a] - unit[b])
                        for j in range(stencils[1, cell]):
                            data[used + stencils[0, cell] + j - first] += share * weights[cell, g, j]
                row += 1
                starts[row] = used + count
    return data[: starts[row]], columns[: starts[row]], starts


@kernel
def _with_room(data: Array, columns: AnyArray, needed: int) -> tuple[Array, AnyArray]:
    if needed <= data.size:
        return data, columns
    wider, more = np.empty(2 * needed), np.empty(2 * needed, np.int32)
    for k in range(data.size):
        wider[k], more[k] = data[k], columns[k]
    return wider, more


@kernel
def _far_level(x: Array, marks: Array, i: int, cell: int, levels: int) -> int:
    """The level of the largest block from this cell on that is far from node i, or −1."""
    for level in range(levels - 1, -1, -1):
        end = cell + (_LEAF << level)
        if cell % (_LEAF << level) == 0 and end < x.size and _is_far(marks, x[cell] - x[i], x[end] - x[i]):
            return level
    return -1


@kernel
def _add_cell(
    row: Array,
    own: Array,
    x: Array,
    terms: Array,
    place: Array,
    stencils: AnyArray,
    gauss: Array,
    weights: Array,
    marks: Array,
    powers: Array,
    i: int,
    cell: int,
) -> None:
    """Add to `row` the jumps from node i that land in this cell. `own` is room for one stencil's weights."""
    first, points = stencils[0, cell], stencils[1, cell]
    begin, stop = x[cell] - x[i], x[cell + 1] - x[i]
    left = max(begin, marks[0])
    while left < min(stop, marks[-1]):
        panel = _panel(marks, left)
        right = min(stop, marks[panel + 1])
        whole = left == begin and right == stop
        for g in range(gauss.shape[1]):
            y = left + (right - left) * gauss[0, g]
            share = (right - left) * gauss[1, g] * _density(marks, powers, panel, y)
            if not whole:
                # Measured from the node beside it, so that a tiny jump keeps its digits.
                there, slope, bend = stretch(terms, x[i] + y)
                position = (there - place[0]) / place[1]
                if abs(y * slope) < 1e-4 * place[1]:
                    position = i + y * (slope - 0.5 * y * bend) / place[1]
                lagrange_weights(position - first, own[:points])
            for j in range(points):
                row[first + j] += share * (weights[cell, g, j] if whole else own[j])
        left = right


@kernel
def _rows(
    x: Array,
    terms: Array,
    place: Array,
    stencils: AnyArray,
    gauss: Array,
    weights: Array,
    marks: Array,
    powers: Array,
    size: float,
    levels: int,
) -> tuple[tuple[Array, AnyArray, AnyArray], tuple[Array, AnyArray, AnyArray]]:
    """The near and the far part, in compressed rows, but for their diagonal: each row's own entry is 0."""
    cells = x.size - 1
    data, columns, starts = np.empty(0), np.empty(0, np.int32), np.zeros(x.size + 1, np.int32)
    far, blocks, far_starts = np.empty(0), np.empty(0, np.int32), np.zeros(x.size + 1, np.int32)
    own = np.empty(weights.shape[2])
    row, touched, seen = np.zeros(x.size), np.empty(x.size, np.int32), np.zeros(x.size, np.int64)
    for i in range(x.size):
        count, far_used = 0, far_starts[i]
        low, high = (x[i] + size, x[i] + size) if marks.size == 1 else (x[i] + marks[0], x[i] + marks[-1])
        cell = _panel(x, low)
        while cell < cells and (x[cell] <= high or cell == 0):
            level = _far_level(x, marks, i, cell, levels)
            if level >= 0:
                end = cell + (_LEAF << level)
                far, blocks = _with_room(far, blocks, far_used + _RANK)
                for a in range(_RANK):
                    y = _block_point(x[cell] - x[i], x[end] - x[i], a)
                    far[far_used] = _density(marks, powers, _panel(marks, y), y)
                    blocks[far_used] = (_first_block(cells, level) + cell // (_LEAF << level)) * _RANK + a
                    far_used += 1
                cell = end
                continue
            first, points = stencils[0, cell], stencils[1, cell]
            for j in range(first, first + points):
                if seen[j] != i + 1:
                    seen[j], touched[count] = i + 1, j
                    count += 1
            if marks.size == 1:
                level_there = stretch(terms, min(max(low, x[0]), x[cells]))[0]
                lagrange_weights((level_there - place[0]) / place[1] - first, own[:points])
                for j in range(points):
                    row[first + j] += own[j]
                break
            _add_cell(row, own, x, terms, place, stencils, gauss, weights, marks, powers, i, cell)
            cell += 1
        for end in (0, cells):
            if marks.size > 1 and i != end:
                gap = x[end] - x[i]
                beyond = (max(gap, marks[0]), marks[-1]) if end else (marks[0], min(gap, marks[-1]))
                row[end] += _mass(marks, powers, gauss, beyond[0], beyond[1])
                if seen[end] != i + 1:
                    seen[end], touched[count] = i + 1, end
                    count += 1
        row[i] = 0.0
        data, columns = _with_room(data, columns, starts[i] + count)
        for k in range(count):
            data[starts[i] + k], columns[starts[i] + k] = row[touched[k]], touched[k]
            row[touched[k]] = 0.0
        starts[i + 1], far_starts[i + 1] = starts[i] + count, far_used
    return (data[: starts[-1]], columns[: starts[-1]], starts), (
        far[: far_starts[-1]],
        blocks[: far_starts[-1]],
        far_starts,
    )
