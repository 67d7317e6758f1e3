"""Implicit Euler steps with a choice between tridiagonal matrices, by policy iteration (Howard, 1960).

Each solve is `solve_again`'s, as under an obstacle alone, so a floor and a cap are two more rows to choose from.
"""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array, unsigned
from creditpde.solvers.kernels.band import TINY
from creditpde.solvers.kernels.blocks import TIE
from creditpde.solvers.kernels.complementarity import solve_again

# A change of control that moves the solution by less than this part of its size is round-off.
_SETTLED = 1e-14


@kernel
def policy_steps(
    diagonals: Array,
    forcings: Array,
    sign: float,
    floor: Array,
    cap: Array,
    step: float,
    choice: AnyArray,
    policy: AnyArray,
    u: Array,
    weights: Array,
    means: Array,
) -> int:
    """In place. `diagonals` is [control, below | own | above, node]. Returns its linear solves, or 0 if it failed.

    `means` has a row for each step, and gets the `weights` times what the best control gains over the controls' mean.
    """
    size, solves = u.size, 0
    chosen, factors, made_for = np.empty((3, size)), np.empty((3, size)), np.zeros(3)
    push, rhs, found, padded, gains = np.empty(size), np.empty(size), np.empty(size), np.zeros(size + 2), np.empty(size)
    _gather(diagonals, forcings, choice, chosen, push)
    for n in range(means.shape[0]):
        for count in range(size + 2):
            for i in range(size):
                rhs[i] = u[i] + step * push[i] + TINY
            sweeps = solve_again(chosen, step, factors, made_for, rhs, floor, cap, policy, found)
            if count > size or not sweeps:
                return 0
            solves += sweeps
            moved = _take(found, padded)
            if not _improve(diagonals, forcings, sign, padded, choice, gains):
                break
            _gather(diagonals, forcings, choice, chosen, push)
            made_for[0] = 0.0
            if count and not moved:
                break
        for i in range(size):
            u[i] = found[i]
        for k in range(weights.shape[0]):
            total = 0.0
            for i in range(size):
                total += weights[k, i] * gains[i]
            means[n, k] = sign * total
    return solves


@kernel
def _gather(diagonals: Array, forcings: Array, choice: AnyArray, chosen: Array, push: Array) -> None:
    for i in range(choice.size):
        k = unsigned(choice[i])
        chosen[0, i], chosen[1, i], chosen[2, i] = diagonals[k, 0, i], diagonals[k, 1, i], diagonals[k, 2, i]
        push[i] = forcings[k, i]


@kernel
def _take(found: Array, padded: Array) -> bool:
    """Into `padded`, which has a zero at each end. Returns whether that changed it."""
    largest = moved = 0.0
    for i in range(found.size):
        largest, moved = max(largest, abs(found[i])), max(moved, abs(found[i] - padded[i + 1]))
        padded[i + 1] = found[i]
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
