"""Finding a kink between nodes from the values on its two sides (Harten, 1989, known to us at second hand).

A grid sums a term over its nodes as the trapezoidal rule does, which a kink leaves with an error of order 2. The first
two terms of the Euler-Maclaurin formula, put on the nodes beside it, raise that to order 4. Lengths are in cells.
"""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import Array
from creditpde.grids.interpolation import lagrange_weights

# Each side is continued from this many nodes.
_POINTS = 5
# A cell has a kink if the misfits beside it are below this part of the slope's jump.
_CLEAR = 0.5
# Eighth differences, from the middle outward.
_EIGHTH = (70.0, -56.0, 28.0, -8.0, 1.0)
_REACH = 4


@kernel
def mend_kinks(lines: Array, corrections: Array, roughness: Array) -> None:
    """For a term [line, node], fill in its `corrections`, and the sizes of its eighth differences without kinks."""
    size = lines.shape[1]
    fifth, gaps, weights = np.empty(max(size - _POINTS, 0)), np.empty(4), np.empty(_POINTS)
    for line in range(lines.shape[0]):
        f, rough = lines[line], roughness[line]
        corrections[line], rough[:] = 0.0, 0.0
        for i in range(fifth.size):
            fifth[i] = f[i + 5] - f[i] + 5 * (f[i + 1] - f[i + 4]) + 10 * (f[i + 3] - f[i + 2])
        for i in range(_REACH, size - _REACH):
            for k in range(-_REACH, _REACH + 1):
                rough[i] += _EIGHTH[abs(k)] * f[i + k]
        cell = _POINTS + 1
        while cell < size - _POINTS - 3:
            # The right side less the left, at the cell's two ends.
            left, right, misfit = fifth[cell], fifth[cell - _POINTS + 1], _misfit(fifth, cell)
            crosses = left * right <= 0 or min(abs(left), abs(right)) <= misfit
            if crosses and misfit < _CLEAR * abs(right - left) and misfit <= _misfit(fifth, cell + 1):
                _gaps(f, cell, weights, gaps)
                _mend(gaps, cell, corrections[line], rough)
                cell += _POINTS
            cell += 1
        for i in range(size):
            rough[i] = abs(rough[i])


@kernel
def _misfit(fifth: Array, cell: int) -> float:
    """How rough the two sides of a cell are. Across a kink one difference can vanish, but not two in a row."""
    return float(
        abs(fifth[cell - _POINTS - 1]) + abs(fifth[cell - _POINTS]) + abs(fifth[cell + 1]) + abs(fifth[cell + 2])
    )


@kernel
def _gaps(f: Array, cell: int, weights: Array, gaps: Array) -> None:
    """The right side's polynomial less the left's, at the four nodes around the cell."""
    for k in range(4):
        gaps[k] = 0.0
        for first, sign in ((cell + 1, 1.0), (cell + 1 - _POINTS, -1.0)):
            lagrange_weights(float(cell - 1 + k - first), weights)
            for j in range(_POINTS):
                gaps[k] += sign * weights[j] * f[first + j]


@kernel
def _mend(gaps: Array, cell: int, corrections: Array, rough: Array) -> None:
    # The cubic through the gaps, in powers of the distance from the cell's left node.
    a, d = gaps[1], (gaps[3] - gaps[0]) / 6 + (gaps[1] - gaps[2]) / 2
    c = (gaps[0] + gaps[2]) / 2 - a
    b = gaps[2] - a - c - d
    place = a / (a - gaps[2])
    place -= (a + place * (b + place * (c + place * d))) / (b + place * (2 * c + 3 * place * d))
    place = min(max(place, 0.0), 1.0) if np.isfinite(place) else 0.5
    slope, bend, rest = b + place * (2 * c + 3 * place * d), 2 * c + 6 * place * d, 1 - place
    second, third = rest * (rest - 1) + 1 / 6, rest * (rest - 0.5) * (rest - 1)
    mass, moment = second / 2 * slope + third / 6 * bend, third / 3 * slope
    corrections[cell] += mass * rest - moment
    corrections[cell + 1] += mass * place + moment
    for i in range(max(cell + 1 - _REACH, _REACH), min(cell + 1 + _REACH, rough.size - _REACH)):
        for k in range(cell + 1 - i, _REACH + 1):
            distance = i + k - cell - place
            rough[i] -= _EIGHTH[abs(k)] * distance * (slope + distance * bend / 2)
