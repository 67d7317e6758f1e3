"""Many problems on one axis at once, with a problem in each SIMD lane.

A banded solve is a recurrence, so it vectorises only across problems. Every array here has the lanes last: the
problems under the first pole of the Padé step, and then the same under the second. Nothing is pivoted; a problem
that needed it shows as a large error, and is solved again by itself.
"""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import Array, ComplexArray, Indices, signed, unsigned
from creditpde.grids.interpolation import lagrange_weights, window_start
from creditpde.grids.stretching import stretch

PROBLEMS = 32
LANES = 2 * PROBLEMS
# A complex entry is a run of real parts, and then one of imaginary parts.
_ENTRY = 2 * LANES


@kernel
def march_lanes(
    parts: Array,
    forcings: Array,
    profile: Indices,
    poles: ComplexArray,
    weights: ComplexArray,
    factors: Array,
    u: Array,
    steps: int,
) -> None:
    """Take u[block, unknown, problem] through a time of 1.

    Problem p of a block has the matrix Σ factors[block, 0, k, p]·parts[k], and the forcing with factors[block, 1].
    """
    size, step = profile.shape[1], 1.0 / steps
    lu, y = np.empty(parts.shape[1] * _ENTRY), np.empty(size * _ENTRY)
    scaled, push, own = np.empty((parts.shape[0], LANES)), np.empty((size, PROBLEMS)), np.empty((6, LANES))
    for lane in range(LANES):
        for k in range(3):
            number = poles[lane // PROBLEMS] if k == 2 else weights[k, lane // PROBLEMS]
            own[2 * k, lane], own[2 * k + 1, lane] = number.real, number.imag
    for block in range(u.shape[0]):
        for k in range(3):
            for lane in range(LANES):
                scaled[k, lane] = -step * factors[block, 0, k, lane % PROBLEMS]
        for i in range(size):
            for p in range(PROBLEMS):
                push[i, p] = step * (
                    factors[block, 1, 0, p] * forcings[0, i] + factors[block, 1, 1, p] * forcings[1, i]
                )
        _factor(parts, scaled, own, profile, lu)
        values = u[block]
        for _ in range(steps):
            for i in range(size):
                for half in range(2):
                    a, b, at = weights[0, half], weights[1, half], unsigned(i * _ENTRY + half * PROBLEMS)
                    for p in range(unsigned(PROBLEMS)):
                        y[at + p] = a.real * values[i, p] + b.real * push[i, p]
                        y[at + unsigned(LANES) + p] = a.imag * values[i, p] + b.imag * push[i, p]
            _solve(lu, profile, y)
            for i in range(size):
                at = unsigned(i * _ENTRY)
                for p in range(unsigned(PROBLEMS)):
                    values[i, p] = y[at + p] + y[at + unsigned(PROBLEMS) + p]


@kernel
def _subtract(target: Array, at: int, left: Array, first: int, right: Array, second: int) -> None:
    """target[at] −= left[first]·right[second], for complex entries."""
    t, a, b, shift = unsigned(at * _ENTRY), unsigned(first * _ENTRY), unsigned(second * _ENTRY), unsigned(LANES)
    for lane in range(shift):
        re, im, other_re, other_im = left[a + lane], left[a + shift + lane], right[b + lane], right[b + shift + lane]
        new_re = target[t + lane] - re * other_re + im * other_im
        new_im = target[t + shift + lane] - re * other_im - im * other_re
        target[t + lane], target[t + shift + lane] = new_re, new_im


@kernel
def _scale(target: Array, at: int, by: Array, other: int) -> None:
    t, b, shift = unsigned(at * _ENTRY), unsigned(other * _ENTRY), unsigned(LANES)
    for lane in range(shift):
        re, im, other_re, other_im = target[t + lane], target[t + shift + lane], by[b + lane], by[b + shift + lane]
        target[t + lane], target[t + shift + lane] = re * other_re - im * other_im, re * other_im + im * other_re


@kernel
def _factor(parts: Array, scaled: Array, own: Array, profile: Indices, lu: Array) -> None:
    shift = unsigned(LANES)
    for i in range(profile.shape[1]):
        row, first = signed(profile[2, i]), signed(profile[0, i])
        for j in range(first, signed(profile[1, i])):
            at, diagonal = unsigned((row + j) * _ENTRY), 1.0 * (i == j)
            a, b, c = parts[0, row + j], parts[1, row + j], parts[2, row + j]
            for lane in range(shift):
                lu[at + lane] = (
                    a * scaled[0, lane] + b * scaled[1, lane] + c * scaled[2, lane] + diagonal * own[4, lane]
                )
                lu[at + shift + lane] = diagonal * own[5, lane]
        for k in range(first, i):
            above = signed(profile[2, k])
            _scale(lu, row + k, lu, above + k)
            for j in range(k + 1, signed(profile[1, k])):
                _subtract(lu, row + j, lu, row + k, lu, above + j)
        at = unsigned((row + i) * _ENTRY)
        for lane in range(shift):
            re, im = lu[at + lane], lu[at + shift + lane]
            inverse = 1.0 / (re * re + im * im)
            lu[at + lane], lu[at + shift + lane] = re * inverse, -im * inverse


@kernel
def _solve(lu: Array, profile: Indices, y: Array) -> None:
    size = profile.shape[1]
    for i in range(size):
        for j in range(signed(profile[0, i]), i):
            _subtract(y, i, lu, signed(profile[2, i]) + j, y, j)
    for i in range(size - 1, -1, -1):
        for j in range(signed(profile[1, i]) - 1, i, -1):
            _subtract(y, i, lu, signed(profile[2, i]) + j, y, j)
        _scale(y, i, lu, signed(profile[2, i]) + i)


@kernel
def read_lanes(
    terms: Array, origin: float, step: float, size: int, u: Array, edge: Array, at: Array, points: int
) -> Array:
    """Each problem at its own points at[problem, probe]. `edge` has its value at an eliminated lower end."""
    weights, found, skip = np.empty(min(points, size)), np.empty(at.shape), size - u.shape[1]
    for row in range(at.shape[0]):
        block, p = row // PROBLEMS, row % PROBLEMS
        for probe in range(at.shape[1]):
            index = (stretch(terms, at[row, probe])[0] - origin) / step
            start = window_start(index, weights.size, size)
            lagrange_weights(index - start, weights)
            total = 0.0
            for j in range(weights.size):
                total += weights[j] * (edge[row] if start + j < skip else u[block, start + j - skip, p])
            found[row, probe] = total
    return found
