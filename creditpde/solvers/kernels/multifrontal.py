"""A tensor grid's operator as a sparse matrix, and its complex LU factors by the multifrontal method.

Each front is a dense matrix on some unknowns that it eliminates and the later ones that they touch (Duff and Reid,
1983). What is left of it goes on a stack, from which its parent takes it. Rows are scaled to one size, and exchanged
within a front. Real and imaginary parts are kept apart, as in `wide_band`.
"""

import numpy as np

from creditpde._jit import kernel, summing_kernel
from creditpde._types import AnyArray, Array, ComplexArray, Indices, signed, unsigned

# The columns of a table of fronts: where its unknowns are listed, how many it eliminates and has in all, how many
# children it has, where its factors are kept, and where on the stack it leaves the rest.
LISTED, PIVOTS, SIZE, CHILDREN, KEPT, LEFT = range(6)
# The rows that stay in the cache while all of a front's pivots pass over them.
_ROWS = 32
# Rows are padded to a multiple of this many entries, so that no loop over them leaves a scalar remainder.
_VECTOR = 8


@kernel
def assemble_sparse(
    weights: tuple[Array, Array, Array], runs: tuple[Indices, Indices, Indices], coefficients: Array
) -> tuple[Array, AnyArray, AnyArray]:
    """The entries, their columns and the start of each row. The arguments are as for `wide_band.assemble_band`."""
    _, first, second, third = coefficients.shape
    a, b, c = weights[0].shape[2], weights[1].shape[2], weights[2].shape[2]
    most = first * second * third * min(a * b + a * c + b * c, a * b * c)
    data, columns, starts = np.empty(most), np.empty(most, np.int32), np.zeros(first * second * third + 1, np.int32)
    used = 0
    for row in range(starts.size - 1):
        i, j, k = row // (second * third), row // third % second, row % third
        terms = coefficients[:, i, j, k]
        for p in range(signed(runs[0][0, i]), signed(runs[0][1, i])):
            x, xx = weights[0][0, i, p - signed(runs[0][0, i])], weights[0][1, i, p - signed(runs[0][0, i])]
            for q in range(signed(runs[1][0, j]), signed(runs[1][1, j])):
                y, yy = weights[1][0, j, q - signed(runs[1][0, j])], weights[1][1, j, q - signed(runs[1][0, j])]
                for r in range(signed(runs[2][0, k]), signed(runs[2][1, k])):
                    z, zz = weights[2][0, k, r - signed(runs[2][0, k])], weights[2][1, k, r - signed(runs[2][0, k])]
                    entry = (r == k) * (terms[7] * x * y + (q == j) * (terms[0] * xx + terms[3] * x))
                    entry += (p == i) * (terms[9] * y * z + (r == k) * (terms[1] * yy + terms[4] * y))
                    entry += (q == j) * (terms[8] * x * z + (p == i) * (terms[2] * zz + terms[5] * z))
                    own = p == i and q == j and r == k
                    if entry != 0.0 or own:
                        data[used], columns[used] = entry - own * terms[6], (p * second + q) * third + r
                        used += 1
        starts[row + 1] = used
    return data[:used], columns[:used], starts


@kernel
def factor_fronts(
    matrix: tuple[Array, AnyArray, AnyArray],
    shift: complex,
    step: float,
    fronts: AnyArray,
    children: AnyArray,
    listed: AnyArray,
    scales: Array,
    lu: Array,
    order: AnyArray,
    stack: Array,
    first: int,
    stop: int,
) -> None:
    """The fronts from `first` to `stop` of scales·(shift·I − step·A). `order` gets the rows as pivoted."""
    largest = 0
    for f in range(first, stop):
        largest = max(largest, _padded(fronts[f, SIZE]))
    re, im = np.empty(largest * largest), np.empty(largest * largest)
    sources = np.empty((largest // 4, 8, largest))
    place = np.empty(scales.size, np.int64)
    for i in range(place.size):
        place[i] = -1
    for f in range(first, stop):
        at, pivots, size = fronts[f, LISTED], fronts[f, PIVOTS], fronts[f, SIZE]
        for i in range(size):
            place[listed[at + i]], order[at + i] = i, listed[at + i]
        _gather(matrix, shift, step, scales, listed[at : at + size], place, pivots, re, im)
        for child in children[f, : fronts[f, CHILDREN]]:
            rest = listed[fronts[child, LISTED] + fronts[child, PIVOTS] : fronts[child, LISTED] + fronts[child, SIZE]]
            _extend(stack, fronts[child, LEFT], rest, place, _padded(size), re, im)
        _factor_front(re, im, pivots, size, order[at : at + size], sources)
        for i in range(size):
            place[listed[at + i]] = -1
        _store(re, pivots, size, lu[0], fronts[f, KEPT], stack[0], fronts[f, LEFT])
        _store(im, pivots, size, lu[1], fronts[f, KEPT], stack[1], fronts[f, LEFT])


@kernel
def _gather(
    matrix: tuple[Array, AnyArray, AnyArray],
    shift: complex,
    step: float,
    scales: Array,
    unknowns: AnyArray,
    place: AnyArray,
    pivots: int,
    re: Array,
    im: Array,
) -> None:
    """Start a front from the matrix's own entries in the rows and the columns that it eliminates."""
    (data, columns, starts), width = matrix, _padded(unknowns.size)
    for k in range(unknowns.size * width):
        re[k] = im[k] = 0.0
    for i in range(unknowns.size):
        row = unknowns[i]
        for k in range(starts[row], starts[row + 1]):
            j = place[unsigned(columns[unsigned(k)])]
            if j >= 0 and min(i, j) < pivots:
                re[unsigned(i * width + j)] = -step * scales[row] * data[unsigned(k)]
        if i < pivots:
            re[i * width + i] += scales[row] * shift.real
            im[i * width + i] = scales[row] * shift.imag


@kernel
def _extend(stack: Array, at: int, unknowns: AnyArray, place: AnyArray, width: int, re: Array, im: Array) -> None:
    """Add what a child has left."""
    count, places = unknowns.size, np.empty(unknowns.size, np.uint64)
    for i in range(count):
        places[i] = place[unknowns[i]]
    for i in range(count):
        row, source = places[i] * unsigned(width), unsigned(at + i * count)
        for j in range(unsigned(count)):
            re[row + places[j]] += stack[0, source + j]
            im[row + places[j]] += stack[1, source + j]


@kernel
def _padded(size: int) -> int:
    return (size + _VECTOR - 1) // _VECTOR * _VECTOR


@kernel
def _factor_front(re: Array, im: Array, pivots: int, size: int, order: AnyArray, sources: Array) -> None:
    """Pivots go four at a time. Only the rows that can be exchanged need them one by one, and only in their columns."""
    width = _padded(size)
    for first in range(0, pivots, 4):
        stop = min(first + 4, pivots)
        for k in range(first, stop):
            _pivot(re, im, k, pivots, width, order)
            _eliminate(re, im, width, k + 1, pivots, k, stop)
        _copy_pivot_rows(re, im, width, first, stop, sources[first // 4])
        _update(re, im, width, stop, pivots, first, stop, sources[first // 4], False)
    for top in range(pivots, size, _ROWS):
        for first in range(0, pivots, 4):
            stop = min(first + 4, pivots)
            _update(re, im, width, top, min(top + _ROWS, size), first, stop, sources[first // 4], True)


@kernel
def _eliminate(re: Array, im: Array, width: int, top: int, bottom: int, k: int, stop: int) -> None:
    """Clear column k of those rows, and update the columns before `stop`, which are three at most."""
    p = unsigned(k * width + k)
    for i in range(top, bottom):
        t = unsigned(i * width + k)
        a, b = re[t] * re[p] - im[t] * im[p], re[t] * im[p] + im[t] * re[p]
        re[t], im[t] = a, b
        for j in range(1, 4):
            if k + j < stop:
                x, y = re[p + unsigned(j)], im[p + unsigned(j)]
                re[t + unsigned(j)] -= a * x - b * y
                im[t + unsigned(j)] -= a * y + b * x


@kernel
def _copy_pivot_rows(re: Array, im: Array, width: int, first: int, stop: int, sources: Array) -> None:
    """Finish them beyond their own columns, and copy that part, with zeros for any that is missing."""
    for i in range(8):
        for j in range(unsigned(first // _VECTOR * _VECTOR), unsigned(width)):
            sources[i, j] = 0.0
    for i in range(stop - first):
        row = unsigned((first + i) * width)
        for k in range(i):
            a, b = re[row + unsigned(first + k)], im[row + unsigned(first + k)]
            for j in range(unsigned(stop // _VECTOR * _VECTOR), unsigned(width)):
                x, y = sources[2 * k, j], sources[2 * k + 1, j]
                re[row + j] -= a * x - b * y
                im[row + j] -= a * y + b * x
        for j in range(unsigned(stop), unsigned(width)):
            sources[2 * i, j], sources[2 * i + 1, j] = re[row + j], im[row + j]


@kernel
def _update(
    re: Array, im: Array, width: int, top: int, bottom: int, first: int, stop: int, sources: Array, fresh: bool
) -> None:
    """Subtract the pivot rows from those rows. If these are `fresh`, their multipliers are still to be found."""
    for k in range(first, stop if fresh else first):
        _eliminate(re, im, width, top, bottom, k, stop)
    start = unsigned(stop // _VECTOR * _VECTOR)
    for i in range(top, bottom):
        t = unsigned(i * width + first)
        a0, a1, a2, a3 = re[t], re[t + unsigned(1)], re[t + unsigned(2)], re[t + unsigned(3)]
        b0, b1, b2, b3 = im[t], im[t + unsigned(1)], im[t + unsigned(2)], im[t + unsigned(3)]
        t = unsigned(i * width)
        for j in range(start, unsigned(width)):
            x0, y0, x1, y1 = sources[0, j], sources[1, j], sources[2, j], sources[3, j]
            x2, y2, x3, y3 = sources[4, j], sources[5, j], sources[6, j], sources[7, j]
            re[t + j] = re[t + j] - a0 * x0 + b0 * y0 - a1 * x1 + b1 * y1 - a2 * x2 + b2 * y2 - a3 * x3 + b3 * y3
            im[t + j] = im[t + j] - a0 * y0 - b0 * x0 - a1 * y1 - b1 * x1 - a2 * y2 - b2 * x2 - a3 * y3 - b3 * x3


@kernel
def _pivot(re: Array, im: Array, k: int, pivots: int, width: int, order: AnyArray) -> None:
    """Bring the largest candidate to row k, and invert it."""
    best, largest = k, 0.0
    for i in range(k, pivots):
        magnitude = re[i * width + k] ** 2 + im[i * width + k] ** 2
        if magnitude > largest:
            best, largest = i, magnitude
    if best != k:
        order[k], order[best] = order[best], order[k]
        for j in range(width):
            a, b = unsigned(k * width + j), unsigned(best * width + j)
            re[a], re[b], im[a], im[b] = re[b], re[a], im[b], im[a]
    re[k * width + k] /= largest
    im[k * width + k] /= -largest


@kernel
def _store(front: Array, pivots: int, size: int, lu: Array, kept: int, stack: Array, left: int) -> None:
    """Keep the pivots' whole rows, and then their columns of the other rows. The rest goes on the stack."""
    for i in range(size):
        row, count = unsigned(i * _padded(size)), size if i < pivots else pivots
        for j in range(unsigned(count)):
            lu[unsigned(kept) + j] = front[row + j]
        for j in range(unsigned(size - count)):
            stack[unsigned(left) + j] = front[row + unsigned(count) + j]
        kept, left = kept + count, left + size - count


@summing_kernel
def solve_fronts(
    fronts: AnyArray, listed: AnyArray, scales: Array, lu: Array, order: AnyArray, rhs: ComplexArray
) -> ComplexArray:
    result, re, im = rhs * scales, lu[0], lu[1]
    x, y = np.empty(rhs.size), np.empty(rhs.size)
    for f in range(fronts.shape[0]):
        at, pivots, size = fronts[f, LISTED], fronts[f, PIVOTS], fronts[f, SIZE]
        for i in range(size):
            row = unsigned(fronts[f, KEPT] + (i * size if i < pivots else pivots * (size + i - pivots)))
            a, b = 0.0, 0.0
            for j in range(unsigned(min(i, pivots))):
                a += re[row + j] * x[j] - im[row + j] * y[j]
                b += re[row + j] * y[j] + im[row + j] * x[j]
            x[i], y[i] = result[order[at + i]].real - a, result[order[at + i]].imag - b
        for i in range(size):
            result[listed[at + i]] = complex(x[i], y[i])
    for f in range(fronts.shape[0] - 1, -1, -1):
        at, pivots, size = fronts[f, LISTED], fronts[f, PIVOTS], fronts[f, SIZE]
        for i in range(size):
            x[i], y[i] = result[listed[at + i]].real, result[listed[at + i]].imag
        for i in range(pivots - 1, -1, -1):
            row, a, b = unsigned(fronts[f, KEPT] + i * size), 0.0, 0.0
            for j in range(unsigned(i + 1), unsigned(size)):
                a += re[row + j] * x[j] - im[row + j] * y[j]
                b += re[row + j] * y[j] + im[row + j] * x[j]
            a, b, own = x[i] - a, y[i] - b, row + unsigned(i)
            x[i], y[i] = a * re[own] - b * im[own], a * im[own] + b * re[own]
            result[listed[at + i]] = complex(x[i], y[i])
    return result
