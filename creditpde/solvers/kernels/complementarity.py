"""Kernels for M·u = rhs with floor ≤ u ≤ cap, where M = shift·I − step·A.

A policy marks each node FREE, where the equation holds, or as resting on the floor or the cap.
"""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array, Indices

FREE, FLOOR, CAP = 0, 1, 2

# Violations below this part of a row's own terms are round-off, and must not flip a policy back and forth.
_SLACK = 2e-14


@kernel
def improve(policy: AnyArray, u: Array, residual: Array, sizes: Array, floor: Array, cap: Array) -> int:
    """One step of policy iteration. `sizes` has the magnitude of each row's terms. Returns how many nodes changed."""
    changes = 0
    largest = 0.0
    for i in range(u.size):
        largest = max(largest, abs(u[i]))
    for i in range(u.size):
        choice, slack = policy[i], _SLACK * largest
        if floor[i] >= cap[i]:
            choice = FLOOR
        elif choice == FREE:
            choice = FLOOR if u[i] < floor[i] - slack else CAP if u[i] > cap[i] + slack else FREE
        elif (residual[i] if choice == CAP else -residual[i]) > _SLACK * sizes[i]:
            choice = FREE
        changes += choice != policy[i]
        policy[i] = choice
    return changes


@kernel
def _rows(diagonals: Array, shift: float, step: float, rhs: Array, floor: Array, cap: Array) -> Array:
    """M's three diagonals and the right-hand side.

    Where the floor meets the cap between two nodes, the solution has a kink that would cost an order.
    The free node beside it then reaches to that point in place of its neighbour.
    """
    size = rhs.size
    rows = np.empty((4, size))
    for i in range(size):
        rows[0, i], rows[2, i] = -step * diagonals[0, i], -step * diagonals[2, i]
        rows[1, i], rows[3, i] = shift - step * diagonals[1, i], rhs[i]
    for i in range(1, size - 1):
        for way in (1, -1):
            if floor[i + way] >= cap[i + way]:
                gap, wider = cap[i] - floor[i], cap[i - way] - floor[i - way]
                if 0.0 < gap < wider < np.inf:
                    reach = min(max(gap / (wider - gap), 1e-9), 1.0)
                    meeting = cap[i] + reach * (cap[i] - cap[i - way])
                    rows[1, i] += rows[1 + way, i] * (1.0 - 1.0 / reach)
                    rows[3, i] -= rows[1 + way, i] * meeting / reach
                    rows[1 + way, i] = 0.0
    return rows


@kernel
def _sweep(rows: Array, floor: Array, cap: Array, policy: AnyArray, way: int, project: bool, u: Array) -> None:
    """Eliminate against `way`, then substitute along it.

    With `project`, values are clipped as they are found and the policy is set from that: this is exact
    if the contact is at the end where substitution starts (Brennan and Schwartz, 1977). Without, the
    given policy is solved for.
    """
    size = u.size
    start, behind, ahead = (0, 0, 2) if way > 0 else (size - 1, 2, 0)
    links = np.empty(size)
    link = carried = 0.0
    for count in range(size - 1, -1, -1):
        i = np.uint64(start + way * count)
        if floor[i] >= cap[i] or (not project and policy[i] != FREE):
            link, carried = 0.0, cap[i] if policy[i] == CAP and floor[i] < cap[i] else floor[i]
        else:
            inverse = 1.0 / (rows[1, i] - rows[ahead, i] * link)
            link, carried = rows[behind, i] * inverse, (rows[3, i] - rows[ahead, i] * carried) * inverse
        links[i], u[i] = link, carried
    value = 0.0
    for count in range(size):
        i = np.uint64(start + way * count)
        value = u[i] - links[i] * value
        if project:
            if value <= floor[i]:
                value, policy[i] = floor[i], FLOOR
            elif value >= cap[i]:
                value, policy[i] = cap[i], CAP
            else:
                policy[i] = FREE
        u[i] = value


@kernel
def _settled(rows: Array, floor: Array, cap: Array, policy: AnyArray, u: Array, projected: bool) -> bool:
    size = u.size
    residual, sizes = np.empty(size), np.empty(size)
    unsolved = 0
    for i in range(size):
        below, own = rows[0, i] * u[np.uint64(max(i - 1, 0))], rows[1, i] * u[i]
        above = rows[2, i] * u[np.uint64(min(i + 1, size - 1))]
        residual[i] = below + own + above - rows[3, i]
        sizes[i] = abs(below) + abs(own) + abs(above) + abs(rows[3, i]) + 1e-30
        unsolved += (policy[i] == FREE) & (abs(residual[i]) > 50.0 * _SLACK * sizes[i])
    return improve(policy, u, residual, sizes, floor, cap) == 0 and not (projected and unsolved)


@kernel
def solve_tridiagonal(
    diagonals: Array, shift: float, step: float, rhs: Array, floor: Array, cap: Array, policy: AnyArray, limit: int
) -> tuple[Array, bool]:
    """A projected sweep, and policy iteration from there if that is not yet the solution."""
    rows = _rows(diagonals, shift, step, rhs, floor, cap)
    u = np.empty(rhs.size)
    low = 0
    for i in range(rhs.size):
        low += (policy[i] != FREE) * (1 if 2 * i < rhs.size else -1)
    way = 1 if low >= 0 else -1
    for attempt in range(2 if low == 0 else 1):
        _sweep(rows, floor, cap, policy, way * (1 - 2 * attempt), True, u)
        if _settled(rows, floor, cap, policy, u, True):
            return u, True
    for _ in range(limit):
        _sweep(rows, floor, cap, policy, way, False, u)
        if _settled(rows, floor, cap, policy, u, False):
            return u, True
    return u, False


@kernel
def relax(
    data: Array,
    profile: Indices,
    shift: float,
    step: float,
    rhs: Array,
    floor: Array,
    cap: Array,
    u: Array,
    factor: float,
    limit: int,
) -> bool:
    """Projected successive over-relaxation, in place. Returns whether it converged."""
    for _ in range(limit):
        change = largest = 0.0
        for i in range(u.size):
            residual = rhs[i] - shift * u[i]
            for j in range(profile[0, i], profile[1, i]):
                residual += step * data[profile[2, i] + j] * u[j]
            value = max(min(u[i] + factor * residual / (shift - step * data[profile[2, i] + i]), cap[i]), floor[i])
            change, largest = max(change, abs(value - u[i])), max(largest, abs(value))
            u[i] = value
        if change <= 1e-13 * largest:
            return True
    return False
