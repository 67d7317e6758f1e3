"""Kernels for a system on one axis in which one component's exercise sets others. Arrays are [component, node]."""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array
from creditpde.solvers.kernels.complementarity import CAP, FLOOR, FREE, follow, solve_again


@kernel
def follow_links(
    k: int, links: AnyArray, values: Array, own: Array, bounds: Array, policies: AnyArray, parts: Array
) -> None:
    """Set component k's `bounds` to its `own` floor and cap, but for where it follows another.

    Each row of `links` is a leader, a follower and a side, and has a row of `values`.
    """
    low, high = bounds[0, k], bounds[1, k]
    for i in range(low.size):
        low[i], high[i] = own[0, k, i], own[1, k, i]
    for n in range(links.shape[0]):
        j = links[n, 0]
        if links[n, 1] == k:
            follow(policies[j], links[n, 2], parts[j], own[0, j], own[1, j], values[n], parts[k], low, high)


@kernel
def sweep_components(
    diagonals: Array,
    blocks: Array,
    step: float,
    factors: Array,
    made_for: Array,
    turns: AnyArray,
    links: AnyArray,
    values: Array,
    own: Array,
    bounds: Array,
    policies: AnyArray,
    frozen: bool,
    given: Array,
    parts: Array,
) -> bool:
    """Solve for each of `parts` in turn, in place, with the others as they stand. Returns whether all were solved."""
    rhs, solved = np.empty(parts.shape[1]), True
    for k in turns:
        if not frozen:
            follow_links(k, links, values, own, bounds, policies, parts)
        _right_side(k, given[k], step, blocks[k], parts, rhs)
        low, high = bounds[0, k], bounds[1, k]
        solved &= solve_again(diagonals[k], step, factors[k], made_for[k], rhs, low, high, policies[k], parts[k])
        _mark_contact(parts[k], low, high, policies[k])
    return solved


@kernel
def _right_side(k: int, given: Array, step: float, coupling: Array, parts: Array, rhs: Array) -> None:
    for i in range(rhs.size):
        rhs[i] = given[i]
    for j in range(parts.shape[0]):
        for i in range(rhs.size * (j != k)):
            rhs[i] += step * coupling[j, i] * parts[j, i]


@kernel
def _mark_contact(u: Array, floor: Array, cap: Array, policy: AnyArray) -> None:
    for i in range(u.size):
        policy[i] = FLOOR if u[i] <= floor[i] else CAP if u[i] >= cap[i] else FREE
