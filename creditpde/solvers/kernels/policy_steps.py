"""Implicit Euler steps with a choice between tridiagonal matrices, by policy iteration (Howard, 1960)."""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array, unsigned
from creditpde.solvers.kernels.band import TINY
from creditpde.solvers.kernels.blocks import TIE

# A change of control that moves the solution by less than this part of its size is round-off.
_SETTLED = 1e-14


@kernel
def policy_steps(
    diagonals: Array,
    forcings: Array,
    sign: float,
    step: float,
    choice: AnyArray,
    u: Array,
    weights: Array,
    means: Array,
) -> bool:
    """In place. `diagonals` is [control, below | own | above, node]. Returns whether every step converged.

    `means` has a row for each step, and gets the `weights` times what the best control gains over the controls' mean.
    """
    size = u.size
    links, padded, gains = np.empty(size), np.zeros(size + 2), np.empty(size)
    for n in range(means.shape[0]):
        for count in range(size + 2):
            if count == size + 1:
                return False
            moved = _solve(diagonals, forcings, step, choice, u, links, padded)
            if not _improve(diagonals, forcings, sign, padded, choice, gains) or (count and not moved):
                break
        for i in range(size):
            u[i] = padded[i + 1]
        for k in range(weights.shape[0]):
            total = 0.0
            for i in range(size):
                total += weights[k, i] * gains[i]
            means[n, k] = sign * total
    return True


@kernel
def _solve(
    diagonals: Array, forcings: Array, step: float, choice: AnyArray, u: Array, links: Array, padded: Array
) -> bool:
    """Into `padded`, which has a zero at each end. Returns whether that changed it."""
    size, link, carried, largest, moved = u.size, 0.0, 0.0, 0.0, 0.0
    partial = np.empty(size)
    for i in range(size):
        k = unsigned(choice[i])
        below = step * diagonals[k, 0, i]
        inverse = 1.0 / (1.0 - step * diagonals[k, 1, i] - below * link)
        link, carried = step * diagonals[k, 2, i] * inverse, (u[i] + step * forcings[k, i] + below * carried) * inverse
        links[i], partial[i] = link, 0.0 if abs(carried) < TINY else carried
    value = 0.0
    for back in range(size):
        j = unsigned(size - 1 - back)
        value = partial[j] + links[j] * value
        value = 0.0 if abs(value) < TINY else value
        largest, moved = max(largest, abs(value)), max(moved, abs(value - padded[j + unsigned(1)]))
        padded[j + unsigned(1)] = value
    return moved > _SETTLED * largest


@kernel
def _improve(diagonals: Array, forcings: Array, sign: float, padded: Array, choice: AnyArray, gains: Array) -> bool:
    """Returns whether any choice changed."""
    size, changes = choice.size, 0
    kept, best, chosen = np.empty(size), np.full(size, -np.inf), choice.copy()
    gains[:] = 0.0
    for k in range(diagonals.shape[0]):
        for i in range(size):
            below, own, above = (
                diagonals[k, 0, i] * padded[i],
                diagonals[k, 1, i] * padded[i + 1],
                diagonals[k, 2, i] * padded[i + 2],
            )
            rate = sign * (below + own + above + forcings[k, i])
            kept[i] = rate + TIE * (abs(below) + abs(own) + abs(above)) if choice[i] == k else kept[i]
            chosen[i], best[i] = k if rate > best[i] else chosen[i], max(rate, best[i])
            gains[i] -= rate * (1 / diagonals.shape[0])
    for i in range(size):
        gains[i] += best[i]
        changes += best[i] > kept[i]
        choice[i] = chosen[i] if best[i] > kept[i] else choice[i]
    return changes > 0
