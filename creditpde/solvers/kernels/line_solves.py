"""Kernels that work along one axis of a tensor grid.

A recurrence cannot use vector instructions along its own line, so the lines lie side by side on the
contiguous axis: arrays are [node, line].
"""

from typing import TypeAlias

import numpy as np

from creditpde._jit import kernel, summing_kernel
from creditpde._types import Array, Indices, signed, unsigned

# The weights along x and along y, and the coefficients.
NinePoint: TypeAlias = tuple[Array, Array, tuple[Array, ...]]


@summing_kernel
def differentiate(weights: Array, runs: Indices, u: Array) -> Array:
    """Apply a banded matrix along the middle axis of u[outer, node, inner]."""
    outer, inner, rows = u.shape[0], u.shape[2], runs.shape[1]
    result = np.empty((outer, rows, inner))
    for o in range(outer):
        for i in range(rows):
            first = runs[0, i]
            if inner == 1:
                total = 0.0
                for j in range(first, runs[1, i]):
                    total += weights[i, j - first] * u[o, j, 0]
                result[o, i, 0] = total
                continue
            for k in range(inner):
                result[o, i, k] = 0.0
            j = unsigned(first)
            while j + unsigned(3) <= runs[1, i]:
                a, b, c = (
                    weights[i, j - first],
                    weights[i, j - first + unsigned(1)],
                    weights[i, j - first + unsigned(2)],
                )
                for k in range(inner):
                    result[o, i, k] += a * u[o, j, k] + b * u[o, j + unsigned(1), k] + c * u[o, j + unsigned(2), k]
                j += unsigned(3)
            for rest in range(j, runs[1, i]):
                a = weights[i, rest - first]
                for k in range(inner):
                    result[o, i, k] += a * u[o, rest, k]
    return result


@kernel
def factor_lines(weights: Array, runs: Indices, coefficients: Array, step: float, by_column: bool) -> Array:
    """LU factors [node, column − first, line] of I − step·(diffusion·D2 + drift·D1 − discount).

    `coefficients` is [diffusion | drift | discount, node, line]. They scale the columns if `by_column`.
    """
    size, lines = runs.shape[1], coefficients.shape[2]
    lu = np.zeros((size, weights.shape[2], lines))
    for i in range(size):
        first = signed(runs[0, i])
        for j in range(first, runs[1, i]):
            slope, curvature = step * weights[0, i, j - first], step * weights[1, i, j - first]
            at = j if by_column else i
            for k in range(lines):
                lu[i, j - first, k] = -curvature * coefficients[0, at, k] - slope * coefficients[1, at, k]
        for k in range(lines):
            lu[i, i - first, k] += 1.0 + step * coefficients[2, i, k]
        for above in range(first, i):
            start = signed(runs[0, above])
            multipliers = lu[i, above - first]
            for k in range(lines):
                multipliers[k] *= lu[above, above - start, k]
            for j in range(above + 1, runs[1, above]):
                target, source = lu[i, j - first], lu[above, j - start]
                for k in range(lines):
                    target[k] -= multipliers[k] * source[k]
        for k in range(lines):
            lu[i, i - first, k] = 1.0 / lu[i, i - first, k]
    return lu


@kernel
def solve_lines(lu: Array, runs: Indices, y: Array) -> None:
    """Solve in place. Factors with one line serve all the lines."""
    size, lines = y.shape
    shared = lu.shape[2] == 1
    for i in range(size):
        first = runs[0, i]
        for j in range(first, np.uint32(i)):
            if shared:
                entry = lu[i, j - first, 0]
                for k in range(lines):
                    y[i, k] -= entry * y[j, k]
            else:
                for k in range(lines):
                    y[i, k] -= lu[i, j - first, k] * y[j, k]
    for back in range(size):
        row = np.uint32(size - 1 - back)
        first, last = runs[0, row], np.uint32(runs[1, row] - np.uint32(1))
        for j in range(np.uint32(row + np.uint32(1)), last):
            if shared:
                entry = lu[row, j - first, 0]
                for k in range(lines):
                    y[row, k] -= entry * y[j, k]
            else:
                for k in range(lines):
                    y[row, k] -= lu[row, j - first, k] * y[j, k]
        # The last column's update and the scaling share one pass.
        if last == row:
            for k in range(lines):
                y[row, k] *= lu[row, row - first, 0 if shared else k]
        elif shared:
            entry, inverse = lu[row, last - first, 0], lu[row, row - first, 0]
            for k in range(lines):
                y[row, k] = (y[row, k] - entry * y[last, k]) * inverse
        else:
            for k in range(lines):
                y[row, k] = (y[row, k] - lu[row, last - first, k] * y[last, k]) * lu[row, row - first, k]


@kernel
def transpose(u: Array, result: Array) -> None:
    rows, columns = u.shape
    whole = rows - rows % 8
    for i in range(0, whole, 8):
        top = unsigned(i)
        for j in range(columns):
            for k in range(unsigned(8)):
                result[j, top + k] = u[top + k, j]
    for i in range(whole, rows):
        for j in range(columns):
            result[j, unsigned(i)] = u[unsigned(i), j]


@kernel
def nine_point(terms: NinePoint, u: Array, along: float, across: float, own: float, result: Array) -> None:
    """Add the whole second-order operator in two dimensions, and `own` times u, in one pass.

    Weights are [derivative − 1, neighbour, node]. At an end the third node stands in for the missing neighbour.
    The coefficients are diffusion and drift for x, the same for y, the discount and the mixed one; each has one row
    or all.
    """
    (x_weights, y_weights, coefficients), (rows, columns) = terms, u.shape
    # One row of u and of u_x, padded so that the first and last columns need no branch.
    here, slope = np.zeros(columns + 2), np.zeros(columns + 2)
    xx, x, yy, y, discount, mixed = coefficients
    for i in range(rows):
        below, above = unsigned(i - 1 if i else 2), unsigned(i + 1 if i < rows - 1 else i - 2)
        a, b, c = x_weights[0, 0, i], x_weights[0, 1, i], x_weights[0, 2, i]
        d, e, f = x_weights[1, 0, i], x_weights[1, 1, i], x_weights[1, 2, i]
        r0, r1 = unsigned(min(i, xx.shape[0] - 1)), unsigned(min(i, x.shape[0] - 1))
        r2, r3 = unsigned(min(i, yy.shape[0] - 1)), unsigned(min(i, y.shape[0] - 1))
        r4, r5 = unsigned(min(i, discount.shape[0] - 1)), unsigned(min(i, mixed.shape[0] - 1))
        for k in range(columns):
            value = u[i, k]
            first = a * u[below, k] + b * value + c * u[above, k]
            second = d * u[below, k] + e * value + f * u[above, k]
            here[k + 1], slope[k + 1] = value, first
            result[i, k] += along * (xx[r0, k] * second + x[r1, k] * first - discount[r4, k] * value) + own * value
        here[0], slope[0], here[-1], slope[-1] = here[3], slope[3], here[-4], slope[-4]
        for k in range(columns):
            first = y_weights[0, 0, k] * here[k] + y_weights[0, 1, k] * here[k + 1] + y_weights[0, 2, k] * here[k + 2]
            second = y_weights[1, 0, k] * here[k] + y_weights[1, 1, k] * here[k + 1] + y_weights[1, 2, k] * here[k + 2]
            both = y_weights[0, 0, k] * slope[k] + y_weights[0, 1, k] * slope[k + 1] + y_weights[0, 2, k] * slope[k + 2]
            result[i, k] += along * (yy[r2, k] * second + y[r3, k] * first) + across * mixed[r5, k] * both


@kernel
def _sweeps(factors: tuple[Array, Indices, Array, Indices], y: Array, turned: Array) -> None:
    solve_lines(factors[0], factors[1], y)
    transpose(y, turned)
    solve_lines(factors[2], factors[3], turned)
    transpose(turned, y)


@kernel
def corrected_steps(
    terms: NinePoint,
    factors: tuple[Array, Indices, Array, Indices],
    forcing: Array,
    u: Array,
    step: float,
    steps: int,
    along: float,
    kept: float,
) -> None:
    """ADI steps with a corrector, in place. See `Corrector` for `along` and `kept`."""
    first, second, turned = np.empty(u.shape), np.empty(u.shape), np.empty((u.shape[1], u.shape[0]))
    predicted, push, values = first.ravel(), second.ravel(), u.ravel()
    for i in range(u.size):
        push[i] = step * forcing[i]
    for _ in range(steps):
        nine_point(terms, u, step, step, 0.0, second)
        for i in range(u.size):
            predicted[i] = push[i]
        _sweeps(factors, first, turned)
        nine_point(terms, first, along * step, 0.5 * step, -kept, second)
        _sweeps(factors, second, turned)
        for i in range(u.size):
            values[i], push[i] = values[i] + push[i] + kept * predicted[i], step * forcing[i]
