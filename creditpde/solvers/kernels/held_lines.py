"""A complementarity problem on each line of a tensor grid: (I − step·A)·y = rhs, with base + y between two obstacles.

Lines are copied out a block at a time, as [node, line], so that a block stays in the cache. They are first solved
side by side, by a projected sweep from the
end at which the obstacles push hardest (Brennan and Schwartz, 1977). Contact elsewhere is taken to stay as it was. Only
the lines for which that fails are then iterated on, one at a time.
"""

import math
from typing import TypeAlias

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array, Indices, signed, unsigned
from creditpde.solvers.kernels.complementarity import CAP, FLOOR, FREE

# The most lines in a block, and the number that it is a multiple of.
_LANES, _VECTOR = 32, 16
# An array's entries in C order; the place of each line's first node among them; and the distance to its next.
Lines: TypeAlias = tuple[Array, AnyArray, int]


def blocks_of(lines: int) -> tuple[int, int]:
    """Their number, and the lines in each. The last is filled up with copies of the last line."""
    lanes = math.ceil(lines / math.ceil(lines / _LANES) / _VECTOR) * _VECTOR
    return math.ceil(lines / lanes), lanes


@kernel
def diagonals_of(weights: Array, runs: Indices, coefficients: Array, blocks: int, lanes: int) -> Array:
    """A as [block, below | own | above, node, line], from the arguments of `line_solves.factor_lines` for three points.

    A one-sided stencil at an end has its furthest weight in the place of the neighbour that is missing. If the lines
    are all alike, there is one block.
    """
    size, lines = runs.shape[1], coefficients.shape[2]
    diagonals = np.zeros((blocks if lines > 1 else 1, 3, size, lanes))
    for block in range(diagonals.shape[0]):
        for i in range(size):
            for j in range(signed(runs[0, i]), signed(runs[1, i])):
                slope, curvature = weights[0, i, j - runs[0, i]], weights[1, i, j - runs[0, i]]
                for k in range(lanes):
                    terms = coefficients[:, i, min(block * lanes + k, lines - 1)]
                    diagonals[block, (j - i + 1) % 3, i, k] += (
                        curvature * terms[0] + slope * terms[1] - (j == i) * terms[2]
                    )
    return diagonals


@kernel
def hold_lines(
    diagonals: Array,
    step: float,
    given: tuple[Lines, Lines, Lines, Lines],
    policies: AnyArray,
    lean: Array,
    slack: float,
    last: bool,
) -> None:
    """`given` has rhs, base, floor and cap. The first is replaced by y; and unless this axis is the `last`, by y less
    the obstacles' push, which the next axis then finds for itself.

    `lean[0]` is positive if they last pushed more at the upper end. A violation below `slack` changes no policy.
    """
    blocks, size, lanes = policies.shape
    rhs, base, links, y = (
        np.empty((size, lanes)),
        np.empty((size, lanes)),
        np.empty((size, lanes)),
        np.empty((size, lanes)),
    )
    floor, cap = np.empty((size if given[2][2] else 1, lanes)), np.empty((size if given[3][2] else 1, lanes))
    way, lean[0], faults = 1 if lean[0] >= 0 else -1, 0.0, np.empty(lanes)
    for block in range(blocks):
        own, policy = diagonals[min(block, diagonals.shape[0] - 1)], policies[block]
        for lines, copy in ((given[0], rhs), (given[1], base), (given[2], floor), (given[3], cap)):
            _copy(lines, block, copy, False)
        far = _eliminate(own, step, rhs, base, floor, cap, policy, way, links, y)
        _substitute(links, far, base, floor, cap, way, policy, y)
        lean[0] += _check(own, step, rhs, floor, cap, policy, y, links, faults, slack)
        for k in range(min(lanes, given[0][1].size - block * lanes)):
            if faults[k] > slack:
                _mend(own, step, rhs, base, floor, cap, policy, k, slack, y, links)
        _copy(given[0], block, y if last else links, True)


@kernel
def _copy(lines: Lines, block: int, copy: Array, back: bool) -> None:
    (entries, starts, stride), (size, lanes) = lines, copy.shape
    count, first = min(lanes, starts.size - block * lanes), starts[block * lanes]
    if count == lanes and starts[block * lanes + lanes - 1] - first == lanes - 1 and stride >= lanes:
        for i in range(size):
            row = unsigned(first + i * stride)
            for k in range(unsigned(lanes if back else 0)):
                entries[row + k] = copy[i, k]
            for k in range(unsigned(0 if back else lanes)):
                copy[i, k] = entries[row + k]
        return
    places = np.empty(lanes, np.uint64)
    for k in range(lanes):
        places[k] = starts[block * lanes + min(k, count - 1)]
    for i in range(size):
        offset = unsigned(i * stride)
        for k in range(count if back else 0):
            entries[places[k] + offset] = copy[i, k]
        for k in range(0 if back else lanes):
            copy[i, k] = entries[places[k] + offset]


@kernel
def _mend(
    diagonals: Array,
    step: float,
    rhs: Array,
    base: Array,
    floor: Array,
    cap: Array,
    policy: AnyArray,
    k: int,
    slack: float,
    y: Array,
    unpushed: Array,
) -> None:
    """Solve line k exactly."""
    size = rhs.shape[0]
    work, own = np.empty((8, size)), np.empty(size, np.int8)
    for i in range(size):
        work[0, i], work[1, i] = -step * diagonals[0, i, k], 1.0 - step * diagonals[1, i, k]
        work[2, i], work[3, i], own[i] = -step * diagonals[2, i, k], rhs[i, k], policy[i, k]
        work[4, i] = floor[min(i, floor.shape[0] - 1), k] - base[i, k]
        work[5, i] = cap[min(i, cap.shape[0] - 1), k] - base[i, k]
    _iterate(work, own, slack)
    for i in range(size):
        policy[i, k], y[i, k], unpushed[i, k] = own[i], work[7, i], work[7, i] - work[6, i]


@kernel
def _eliminate(
    diagonals: Array,
    step: float,
    rhs: Array,
    base: Array,
    floor: Array,
    cap: Array,
    policy: AnyArray,
    way: int,
    links: Array,
    y: Array,
) -> Array:
    """Thomas's algorithm along `way`. A node that is in contact, with a free one still to come, keeps its obstacle.

    Returns the first row's weights on the third node.
    """
    size, lines = rhs.shape
    start, behind, ahead = (0, unsigned(0), unsigned(2)) if way > 0 else (size - 1, unsigned(2), unsigned(0))
    last_free, far, link, carried = np.zeros(lines, np.int32), np.zeros(lines), np.zeros(lines), np.zeros(lines)
    for n in range(size):
        i = unsigned(start + way * n)
        for k in range(lines):
            last_free[k] = max(last_free[k], np.int32(n * (policy[i, k] == FREE)))
    for n in range(size):
        i, third = unsigned(start + way * n), unsigned(start + way * max(n - 2, 0))
        p, q = min(i, unsigned(floor.shape[0] - 1)), min(i, unsigned(cap.shape[0] - 1))
        if 1 < n < size - 1:
            for k in range(lines):
                weight, low, high, choice = step * diagonals[behind, i, k], floor[p, k], cap[q, k], policy[i, k]
                gain = 1.0 / (1.0 - step * diagonals[1, i, k] + weight * link[k])
                level, solved = (high if choice == CAP else low) - base[i, k], (rhs[i, k] + weight * carried[k]) * gain
                free = _is_free(choice, n > last_free[k], level, low, high)
                links[i, k] = link[k] = -step * diagonals[ahead, i, k] * gain * free
                y[i, k] = carried[k] = solved if free else level
            continue
        # The same, with the one-sided stencils at the ends.
        for k in range(lines):
            below, above = -step * diagonals[behind, i, k], -step * diagonals[ahead, i, k]
            given, low, high, choice = rhs[i, k], floor[p, k], cap[q, k], policy[i, k]
            if n > 1:
                below, given = below - above * links[third, k], given - above * y[third, k]
            gain = 1.0 / (1.0 - step * diagonals[1, i, k] - below * link[k])
            level, solved = (high if choice == CAP else low) - base[i, k], (given - below * carried[k]) * gain
            free = _is_free(choice, n > last_free[k], level, low, high)
            links[i, k] = link[k] = (above - below * far[k]) * gain * free
            y[i, k] = carried[k] = solved if free else level
            far[k] += (n == 0) * below * gain * free
    return far


@kernel
def _is_free(policy: int, at_the_end: bool, level: float, floor: float, cap: float) -> bool:
    return bool(((policy == FREE) | at_the_end | (abs(level) == np.inf)) & (floor < cap))


@kernel
def _substitute(
    links: Array, far: Array, base: Array, floor: Array, cap: Array, way: int, policy: AnyArray, y: Array
) -> None:
    """Back again, with each value held between its obstacles as it is found."""
    size, lines = y.shape
    start, later = 0 if way > 0 else size - 1, np.zeros(lines)
    for n in range(size - 1, -1, -1):
        i = unsigned(start + way * n)
        p, q = min(i, unsigned(floor.shape[0] - 1)), min(i, unsigned(cap.shape[0] - 1))
        for k in range(lines if n == 0 else 0):
            y[i, k] -= far[k] * y[unsigned(start + 2 * way), k]
        for k in range(lines):
            low, high, value = floor[p, k] - base[i, k], cap[q, k] - base[i, k], y[i, k] - links[i, k] * later[k]
            y[i, k] = later[k] = max(min(value, high), low)
            policy[i, k] = FLOOR if value <= low else CAP if value >= high else FREE


@kernel
def _check(
    diagonals: Array,
    step: float,
    rhs: Array,
    floor: Array,
    cap: Array,
    policy: AnyArray,
    y: Array,
    unpushed: Array,
    faults: Array,
    slack: float,
) -> float:
    """Find each line's worst fault: a push of the wrong sign, or one on a free node. Returns the pushes' lean."""
    size, lines = rhs.shape
    leans = np.zeros(lines)
    faults[:] = 0.0
    for n in range(size):
        i, before, after = unsigned(n), unsigned(n - 1 if n else 2), unsigned(n + 1 if n < size - 1 else n - 2)
        p, q = min(i, unsigned(floor.shape[0] - 1)), min(i, unsigned(cap.shape[0] - 1))
        for k in range(lines):
            rate = diagonals[0, i, k] * y[before, k] + diagonals[1, i, k] * y[i, k] + diagonals[2, i, k] * y[after, k]
            unpushed[i, k] = rhs[i, k] + step * rate
        for k in range(lines):
            push, choice = (y[i, k] - unpushed[i, k]) * (floor[p, k] < cap[q, k]), policy[i, k]
            faults[k] = max(faults[k], push * (choice != FLOOR), -push * (choice != CAP))
            leans[k] += abs(push) * (2 * n + 1 - size) * (choice != FREE)
            # Where the solution only happens to lie on an obstacle, as a worthless option does, it must stay free.
            policy[i, k] = choice if abs(push) > slack or floor[p, k] >= cap[q, k] else FREE
    return float(leans.sum())


@kernel
def _choice(policy: int, y: float, push: float, low: float, high: float, slack: float) -> int:
    """`push` is what the obstacle adds to the node's equation."""
    if policy == FREE:
        return FLOOR if y < low - slack else CAP if y > high + slack else FREE
    return FREE if (push if policy == CAP else -push) > slack and low < high else policy


@kernel
def _iterate(work: Array, policy: AnyArray, slack: float) -> None:
    """Policy iteration on one line. The rows of `work` are the matrix's three, the right-hand side and the two bounds;
    and then the push and the solution, which are filled in. A front moves by at least a node each time.
    """
    size = policy.size
    for _ in range(size):
        link = carried = 0.0
        far = work[0, 0] / work[1, 0] if policy[0] == FREE else 0.0
        for i in range(size):
            if policy[i] == FREE:
                below, above, given = work[0, i], work[2, i] - (work[0, i] * far if i == 1 else 0.0), work[3, i]
                if i == size - 1:
                    below, given = below - above * work[6, i - 2], given - above * work[7, i - 2]
                inverse = 1.0 / (work[1, i] - below * link)
                link, carried = above * inverse, (given - below * carried) * inverse
            else:
                link, carried = 0.0, work[5, i] if policy[i] == CAP else work[4, i]
            work[6, i], work[7, i] = link, carried
        for i in range(size - 2, -1, -1):
            carried = work[7, i] = work[7, i] - work[6, i] * carried
        work[7, 0] -= far * work[7, 2]
        changes = 0
        for i in range(size):
            before, after = work[7, i - 1 if i else 2], work[7, i + 1 if i < size - 1 else i - 2]
            work[6, i] = work[0, i] * before + work[1, i] * work[7, i] + work[2, i] * after - work[3, i]
            choice = _choice(policy[i], work[7, i], work[6, i], work[4, i], work[5, i], slack)
            changes += choice != policy[i]
            policy[i] = choice
        if changes == 0:
            return
