"""Kernels for M·u = rhs with floor ≤ u ≤ cap, where M = shift·I − step·A.

A policy marks each node FREE, where the equation holds, or as resting on the floor or the cap, or as pushed DOWN or
UP to a neighbour.
"""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array, Indices, unsigned

FREE, FLOOR, CAP, DOWN, UP = 0, 1, 2, 3, 4

# Violations below this part of a row's own terms are round-off, and must not flip a policy back and forth.
_SLACK = 2e-14
# A push gains only its slope's excess times one cell, so it has a smaller slack.
_PUSH_SLACK = 2e-15


@kernel
def improve(policy: AnyArray, u: Array, residual: Array, sizes: Array, floor: Array, cap: Array) -> int:
    """One step of policy iteration. `sizes` has the magnitude of each row's terms. Returns how many nodes changed."""
    changes = 0
    for i in range(u.size):
        # A claim that grows can be 1e14 times larger at a cut than where its floor matters.
        choice, slack = policy[i], _SLACK * (abs(u[max(i - 1, 0)]) + abs(u[min(i + 1, u.size - 1)])) + 1e-30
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
def improve_pushes(
    policy: AnyArray,
    u: Array,
    residual: Array,
    sizes: Array,
    floor: Array,
    cap: Array,
    steps: Array,
    neighbours: AnyArray,
    signs: Array,
) -> int:
    """`improve`, where a push to a neighbour is one more floor, or with a sign of −1 one more cap."""
    low, high, sides, rows = floor.copy(), cap.copy(), policy.copy(), policy.copy()
    gains = np.zeros(u.size, np.bool_)
    for i in range(u.size):
        side = FLOOR if signs[i] > 0 else CAP
        best, rows[i] = floor[i] if side == FLOOR else cap[i], side
        for way in range(2):
            level = u[neighbours[way, i]] + steps[way, i]
            # A tie leaves the row as it is.
            if signs[i] * (level - best) > _SLACK * abs(u[i]) * (-1 if policy[i] == DOWN + way else 1):
                best, rows[i] = level, DOWN + way
        if rows[i] != side and not floor[i] < best < cap[i]:
            # The other obstacle binds first.
            rows[i] = CAP if best >= cap[i] else FLOOR
        low[i], high[i] = (min(best, cap[i]), cap[i]) if side == FLOOR else (floor[i], max(best, floor[i]))
        sides[i] = side if policy[i] >= DOWN else policy[i]
        gains[i] = policy[i] == FREE and rows[i] >= DOWN and signs[i] * (best - u[i]) > _PUSH_SLACK * abs(u[i])
    improve(sides, u, residual, sizes, low, high)
    changes = 0
    for i in range(u.size):
        choice = rows[i] if gains[i] or low[i] >= high[i] or sides[i] == (FLOOR if signs[i] > 0 else CAP) else sides[i]
        changes += choice != policy[i]
        policy[i] = choice
    return changes


@kernel
def pushed(values: Array, steps: Array, neighbours: AnyArray, signs: Array) -> Array:
    """With every push made that gains anything."""
    u = values.copy()
    for way in range(2):
        for count in range(u.size):
            i = u.size - 1 - count if way else count
            if abs(steps[way, i]) < np.inf and signs[i] * (u[neighbours[way, i]] + steps[way, i]) > signs[i] * u[i]:
                u[i] = u[neighbours[way, i]] + steps[way, i]
    return u


@kernel
def meeting_point(floor: Array, cap: Array, i: int, way: int) -> tuple[float, float]:
    """How far the floor meets the cap, in cells along `way` from the last free node i; and their value there."""
    gap, wider = cap[i] - floor[i], cap[i - way] - floor[i - way]
    if not gap < wider < np.inf:
        return 1.0, floor[i + way]
    reach = min(max(gap / (wider - gap), 1e-9), 1.0)
    return reach, cap[i] + reach * (cap[i] - cap[i - way])


@kernel
def three_diagonals(data: Array, profile: Indices, diagonals: Array) -> bool:
    """Copy those of a band, and say whether it has no other entries."""
    for i in range(diagonals.shape[1]):
        for j in range(profile[0, i], profile[1, i]):
            if abs(int(j) - i) <= 1:
                diagonals[int(j) - i + 1, i] = data[profile[2, i] + j]
            elif data[profile[2, i] + j] != 0:
                return False
    return True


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
            if floor[i + way] >= cap[i + way] and floor[i] < cap[i]:
                reach, meeting = meeting_point(floor, cap, i, way)
                rows[1, i] += rows[1 + way, i] * (1.0 - 1.0 / reach)
                rows[3, i] -= rows[1 + way, i] * meeting / reach
                rows[1 + way, i] = 0.0
    return rows


@kernel
def continued(u: Array, floor: Array, cap: Array) -> Array:
    """For an explicit stage beside such a kink: the node beyond it takes the value that continues the free side.

    The last free node may be too near the kink to give a slope, so the one before it is used.
    """
    result = u.copy()
    for i in range(u.size - 1):
        if (floor[i] >= cap[i]) != (floor[i + 1] >= cap[i + 1]):
            free, way = (i, 1) if floor[i] < cap[i] else (i + 1, -1)
            if 0 < free < u.size - 1:
                reach, meeting = meeting_point(floor, cap, free, way)
                result[free + way] = meeting + (meeting - u[free - way]) * (1 - reach) / (1 + reach)
    return result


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
) -> tuple[Array, int]:
    """A projected sweep, and policy iteration from there if need be. With the number of sweeps, or 0 if it failed."""
    rows = _rows(diagonals, shift, step, rhs, floor, cap)
    u = np.empty(rhs.size)
    low = _contact_side(policy)
    way = 1 if low >= 0 else -1
    attempts = 2 if low == 0 else 1
    for attempt in range(attempts):
        _sweep(rows, floor, cap, policy, way * (1 - 2 * attempt), True, u)
        if _settled(rows, floor, cap, policy, u, True):
            return u, attempt + 1
    for count in range(limit):
        _sweep(rows, floor, cap, policy, way, False, u)
        if _settled(rows, floor, cap, policy, u, False):
            return u, attempts + count + 1
    return u, 0


@kernel
def _contact_side(policy: AnyArray) -> int:
    """Positive if more of the contact is in the lower half, and negative if in the upper."""
    low = 0
    for i in range(policy.size):
        low += (policy[i] != FREE) * (1 if 2 * i < policy.size else -1)
    return low


@kernel
def solve_again(
    diagonals: Array,
    step: float,
    factors: Array,
    made_for: Array,
    rhs: Array,
    floor: Array,
    cap: Array,
    policy: AnyArray,
    u: Array,
) -> int:
    """`solve_tridiagonal` into u, for one of many solves with one matrix and a shift of 1. `policy` may lag.

    `factors` are kept between calls, and `made_for` has their step, their way, and whether the last projected sweep
    needed policy iteration after it. All three are zeros at first.
    """
    if made_for[1] == 0:
        made_for[1] = 1 if _contact_side(policy) >= 0 else -1
    way = int(made_for[1])
    if made_for[2]:
        # No projected sweep finds a contact that lies inside the range, but it seldom moves.
        rows = _rows(diagonals, 1.0, step, rhs, floor, cap)
        _sweep(rows, floor, cap, policy, way, False, u)
        if np.isfinite(u.sum()) and _settled(rows, floor, cap, policy, u, False):
            return 1
    else:
        if made_for[0] != step:
            _factor_sweep(diagonals, step, way, factors)
            made_for[0] = step
        if _factored_sweep(diagonals, step, factors, way, rhs, floor, cap, u):
            return 1
    found, sweeps = solve_tridiagonal(diagonals, 1.0, step, rhs, floor, cap, policy, u.size + 2)
    for i in range(u.size):
        u[i] = found[i]
    made_for[2] = sweeps > 1
    if _contact_side(policy) * way < 0:
        made_for[0], made_for[1] = 0.0, -way
    return sweeps + 1 if sweeps else 0


@kernel
def _factor_sweep(diagonals: Array, step: float, way: int, factors: Array) -> None:
    """Their rows are the inverse pivots, and what those make of the weights ahead and behind."""
    size, link = diagonals.shape[1], 0.0
    for count in range(size):
        i = size - 1 - count if way > 0 else count
        ahead, behind = -step * diagonals[1 + way, i], -step * diagonals[1 - way, i]
        inverse = 1.0 / (1.0 - step * diagonals[1, i] - ahead * link)
        link = behind * inverse
        factors[0, i], factors[1, i], factors[2, i] = inverse, ahead * inverse, link


@kernel
def _factored_sweep(
    diagonals: Array, step: float, factors: Array, way: int, rhs: Array, floor: Array, cap: Array, u: Array
) -> bool:
    """A projected sweep with no division. Returns whether u is the solution.

    The floor may meet the cap from some node on to the end at which substitution starts.
    """
    size = u.size
    first, carried, free = size - 1 if way > 0 else 0, 0.0, 0
    while free < size:
        i = unsigned(first - way * free)
        if floor[i] >= cap[i]:
            break
        u[i] = carried = rhs[i] * factors[0, i] - factors[1, i] * carried
        free += 1
    value, last = 0.0, first - way * (free - 1)
    for count in range(free, size):
        i = unsigned(first - way * count)
        if floor[i] < cap[i] or free < 2:
            return False
        u[i] = floor[i]
    meets, beyond = free < size, last - way
    if meets:
        # Until the check is done, the value beyond lies on the line through the last free node and the meeting point.
        reach, meeting = meeting_point(floor, cap, last, -way)
        value = u[last] - factors[2, last] * meeting / reach
        value = min(max(value / (1.0 + factors[2, last] * (1.0 - 1.0 / reach)), floor[last]), cap[last])
        u[last], u[beyond] = value, value + (meeting - value) / reach
    for count in range(free - 1 - meets, -1, -1):
        i = unsigned(first - way * count)
        value = u[i] - factors[2, i] * value
        if value < floor[i] or value > cap[i]:
            value = floor[i] if value < floor[i] else cap[i]
        u[i] = value
    faults = _faults(diagonals, step, rhs, floor, cap, u, size - free if way > 0 else 0, size if way > 0 else free)
    if meets:
        u[beyond] = floor[beyond]
    return faults == 0


@kernel
def _faults(
    diagonals: Array, step: float, rhs: Array, floor: Array, cap: Array, u: Array, first: int, stop: int
) -> int:
    """The nodes in that range on which an obstacle pushes the wrong way, or pushes without touching."""
    size, count, one = u.size, 0, unsigned(1)
    for i in range(unsigned(max(first, 1)), unsigned(min(stop, size - 1))):
        own = (1.0 - step * diagonals[1, i]) * u[i]
        push = own - step * (diagonals[0, i] * u[i - one] + diagonals[2, i] * u[i + one]) - rhs[i]
        slack = 100.0 * _SLACK * (abs(own) + abs(rhs[i])) + 1e-30
        count += (push > slack) & (u[i] > floor[i]) | (push < -slack) & (u[i] < cap[i])
    for end, inner, side in ((0, 1, 2), (size - 1, size - 2, 0)):
        own = (1.0 - step * diagonals[1, end]) * u[end]
        push, slack = own - step * diagonals[side, end] * u[inner] - rhs[end], 100.0 * _SLACK * abs(own) + 1e-30
        count += (first <= end < stop) & (
            (push > slack) & (u[end] > floor[end]) | (push < -slack) & (u[end] < cap[end])
        )
    return count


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
) -> int:
    """Projected successive over-relaxation, in place. Returns the number of sweeps, or 0 if it did not converge."""
    for count in range(limit):
        change = largest = 0.0
        for i in range(u.size):
            residual = rhs[i] - shift * u[i]
            for j in range(profile[0, i], profile[1, i]):
                residual += step * data[profile[2, i] + j] * u[j]
            value = max(min(u[i] + factor * residual / (shift - step * data[profile[2, i] + i]), cap[i]), floor[i])
            change, largest = max(change, abs(value - u[i])), max(largest, abs(value))
            u[i] = value
        if change <= 1e-13 * largest:
            return count + 1
    return 0
