"""Banded matrices whose rows each cover one run of columns, and their LU factors.

Entry (i, j) is data[offset[i] + j] for first[i] ≤ j < stop[i]; `profile` holds the rows first, stop
and offset. As `stop` never decreases, elimination creates no entries outside the profile. Rows with
the same run may be exchanged for the same reason, which gives pivoting where one-sided stencils need it.
"""

from typing import Any

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array, ComplexArray, Indices

# Tails are flushed to zero here, before they turn into denormals, which are slow on many processors.
TINY = 1e-290
# Python sees Ctrl-C only between kernels, so one call works through about this many entries: a few tenths of a second.
AT_ONCE = 100_000_000


@kernel
def set_offsets(profile: Indices) -> int:
    """Fill the offsets from first and stop, and return the number of entries."""
    total = np.int64(0)
    for i in range(profile.shape[1]):
        profile[2, i] = total - np.int64(profile[0, i])
        total += np.int64(profile[1, i]) - np.int64(profile[0, i])
    return int(total)


@kernel
def multiply(data: Array, profile: Indices, u: Array) -> Array:
    product = np.empty(u.size)
    for i in range(u.size):
        total = 0.0
        for j in range(profile[0, i], profile[1, i]):
            total += data[profile[2, i] + j] * u[j]
        product[i] = total
    return product


@kernel
def explicit_steps(data: Array, profile: Indices, forcing: Array, start: Array, step: float, steps: int) -> Array:
    u, following = start.copy(), np.empty(start.size)
    for _ in range(steps):
        for i in range(u.size):
            total = 0.0
            for j in range(profile[0, i], profile[1, i]):
                total += data[profile[2, i] + j] * u[j]
            following[i] = u[i] + step * (total + forcing[i])
        u, following = following, u
    return u


@kernel
def factor(data: Array, profile: Indices, shift: Any, step: float, lu: AnyArray, order: Indices) -> None:
    """Factor shift·I − step·A into `lu`, with the diagonal inverted, and the row order into `order`."""
    size = profile.shape[1]
    for k in range(data.size):
        lu[k] = -step * data[k]
    top = 0
    while top < size:
        first, stop = profile[0, top], profile[1, top]
        bottom = top + 1
        while bottom < size and profile[0, bottom] == first and profile[1, bottom] == stop:
            bottom += 1
        for i in range(top, bottom):
            order[i] = i
            lu[profile[2, i] + i] += shift
        for k in range(np.int64(first), bottom):
            if k >= top:
                best, largest = k, -1.0
                for i in range(k, bottom):
                    entry = lu[profile[2, i] + k]
                    magnitude = entry.real * entry.real + entry.imag * entry.imag
                    if magnitude > largest:
                        best, largest = i, magnitude
                if best != k:
                    order[k], order[best] = order[best], order[k]
                    for j in range(first, stop):
                        a, b = profile[2, k] + j, profile[2, best] + j
                        lu[a], lu[b] = lu[b], lu[a]
                lu[profile[2, k] + k] = lu[profile[2, k] + k].conjugate() * (1.0 / largest)
            above = profile[2, k]
            for i in range(max(top, k + 1), bottom):
                row = profile[2, i]
                multiplier = lu[row + np.uint32(k)] * lu[above + np.uint32(k)]
                lu[row + np.uint32(k)] = multiplier
                for j in range(np.uint32(k + 1), profile[1, k]):
                    lu[row + j] -= multiplier * lu[above + j]
        top = bottom


@kernel
def solve(lu: Array, order: Indices, profile: Indices, rhs: Array) -> Array:
    size = rhs.size
    y = np.empty(size)
    for i in range(size):
        total = rhs[order[i]]
        for j in range(profile[0, i], np.uint32(i)):
            total -= lu[profile[2, i] + j] * y[j]
        y[i] = 0.0 if abs(total) < TINY else total
    for back in range(size):
        k = np.uint32(size - 1 - back)
        total = y[k]
        for j in range(np.uint32(k + 1), profile[1, k]):
            total -= lu[profile[2, k] + j] * y[j]
        y[k] = 0.0 if abs(total) < TINY else total * lu[profile[2, k] + k]
    return y


@kernel
def factor_pair(data: Array, profile: Indices, shifts: ComplexArray, step: float) -> tuple[ComplexArray, Indices]:
    lu = np.empty((2, data.size), np.complex128)
    order = np.empty((2, profile.shape[1]), np.uint32)
    for k in range(2):
        factor(data, profile, shifts[k], step, lu[k], order[k])
    return lu, order


@kernel
def solve_pair(lu: ComplexArray, order: Indices, profile: Indices, rhs: ComplexArray, y: ComplexArray) -> None:
    """Two solves at once: each is one long chain of dependent operations, so they overlap well."""
    size = profile.shape[1]
    for i in range(size):
        a, b = rhs[0, order[0, i]], rhs[1, order[1, i]]
        row = profile[2, i]
        for j in range(profile[0, i], np.uint32(i)):
            a -= lu[0, row + j] * y[0, j]
            b -= lu[1, row + j] * y[1, j]
        if abs(a.real) + abs(b.real) < TINY and abs(a.imag) + abs(b.imag) < TINY:
            a = b = 0j
        y[0, i], y[1, i] = a, b
    for back in range(size):
        k = np.uint32(size - 1 - back)
        a, b = y[0, k], y[1, k]
        row = profile[2, k]
        # Farthest column first, so that the value just computed is needed last.
        for far in range(np.uint32(1), np.uint32(profile[1, k] - k)):
            column = np.uint32(profile[1, k] - far)
            a -= lu[0, row + column] * y[0, column]
            b -= lu[1, row + column] * y[1, column]
        if abs(a.real) + abs(b.real) < TINY and abs(a.imag) + abs(b.imag) < TINY:
            a = b = 0j
        y[0, k], y[1, k] = a * lu[0, row + k], b * lu[1, row + k]


@kernel
def rational_steps(
    lu: ComplexArray,
    order: Indices,
    profile: Indices,
    weights: ComplexArray,
    u: Array,
    forcing: Array,
    step: float,
    steps: int,
) -> Array:
    """Repeat u ← Re Σ_k (z_k − step·A)⁻¹ (weights[0, k]·u + weights[1, k]·step·forcing)."""
    size = u.size
    u = u.copy()
    rhs = np.empty((2, size), np.complex128)
    y = np.empty((2, size), np.complex128)
    for _ in range(steps):
        rational_step(lu, order, profile, weights, u, forcing, step, rhs, y)
    return u


@kernel
def rational_step(
    lu: ComplexArray,
    order: Indices,
    profile: Indices,
    weights: ComplexArray,
    u: Array,
    forcing: Array,
    step: float,
    rhs: ComplexArray,
    y: ComplexArray,
) -> None:
    """One of those steps, in place. `y` is left with each pole's term."""
    for k in range(2):
        own, forced = weights[0, k], weights[1, k]
        for i in range(u.size):
            push = step * forcing[i]
            rhs[k, i] = complex(own.real * u[i] + forced.real * push, own.imag * u[i] + forced.imag * push)
    solve_pair(lu, order, profile, rhs, y)
    for i in range(u.size):
        u[i] = y[0, i].real + y[1, i].real


@kernel
def bordered_transpose(data: Array, profile: Indices, border: Array) -> tuple[Array, Indices]:
    """The transpose, with `border` appended as a last row and zeros as a last column."""
    size = profile.shape[1]
    flipped = np.empty((3, size + 1), np.uint32)
    for j in range(size + 1):
        flipped[0, j], flipped[1, j] = size, 0
    for i in range(size):
        for j in range(profile[0, i], profile[1, i]):
            flipped[0, j] = min(flipped[0, j], np.uint32(i))
            flipped[1, j] = i + 1
    # The rows that touch an end get one common run, so that they can be pivoted.
    for j in range(size - 2, -1, -1):
        if flipped[0, j + 1] == 0:
            flipped[1, j] = flipped[1, j + 1]
    for j in range(1, size):
        if flipped[1, j - 1] == size:
            flipped[0, j] = flipped[0, j - 1]
    flipped[0, size], flipped[1, size] = 0, size + 1
    entries = np.zeros(set_offsets(flipped))
    for i in range(size):
        entries[flipped[2, size] + i] = border[i]
        for j in range(profile[0, i], profile[1, i]):
            entries[flipped[2, j] + i] = data[profile[2, i] + j]
    return entries, flipped
