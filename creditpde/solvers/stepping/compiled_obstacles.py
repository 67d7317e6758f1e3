"""An interval with an obstacle in a few compiled calls: one state, a matrix that stays put, and TR-BDF2.

It gives what the scheme would. The obstacles are evaluated for many dates at once.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array
from creditpde._work import checkpoint
from creditpde.solvers.kernels.band import AT_ONCE
from creditpde.solvers.kernels.complementarity import continued, solve_again
from creditpde.solvers.operators.nonlinear.contact import POLICY, Contact, unsolved
from creditpde.solvers.operators.obstacle_levels import obstacle_levels
from creditpde.solvers.operators.operator import matrix_of
from creditpde.solvers.stepping.operator_cache import NonlinearCache
from creditpde.solvers.stepping.schedule import EqualSteps
from creditpde.solvers.stepping.schemes.bdf import SPLIT

# The entries of an obstacle in one block of dates.
_BLOCK = 250_000
# About as many as a stage works through.
_ENTRIES_A_NODE = 10


class CompiledObstacles:
    def __init__(self, operators: NonlinearCache) -> None:
        self.operators = operators

    @staticmethod
    def of(operators: NonlinearCache) -> "CompiledObstacles | None":
        discrete = operators.discrete
        plain = (
            discrete.mesh.options.banded
            and discrete.equation.is_plain
            and discrete.equation.is_local
            and not discrete.equation.slope_bounded
            and operators.memory.solver == POLICY
        )
        return (
            CompiledObstacles(operators)
            if plain and (operators.constant or not discrete.equation.time_dependent_matrix)
            else None
        )

    def through(self, number: int, runs: Sequence[EqualSteps], u: Array) -> Array | None:
        """None unless the stencils have three points."""
        operators, contact = self.operators, cast(Contact, self.operators.memory.contact)
        discrete, interval, first = operators.discrete, operators.interval, operators.options[0].at(0.0)
        diagonals, steps = (
            contact.banded(matrix_of(first)).tridiagonal,
            np.repeat([run[1] for run in runs], [run[2] for run in runs]),
        )
        if diagonals is None:
            return None
        ends = np.cumsum(steps)
        # Each step's inner stage, and its end.
        times, forcing = np.column_stack((ends - (1 - SPLIT) * steps, ends)).ravel(), first.forcing[None]
        terms = discrete.equation.lead.terms
        tabled = not operators.constant or any(
            f is not None and f.spatial and f.time_dependent for f in (terms.floor, terms.cap)
        )
        u, count = u.copy(), max((_BLOCK if tabled else AT_ONCE // _ENTRIES_A_NODE) // (2 * u.size), 1)
        low, high = discrete.obstacles(interval.date(0.0))
        for done in range(0, steps.size, count):
            checkpoint()
            elapsed, before = times[2 * done : 2 * (done + count)], forcing[-1]
            floor, cap = obstacle_levels(
                discrete.equation.lead, [discrete.unknowns[0][None]], interval.dates_after(elapsed)[:, None]
            )
            if not operators.constant:
                forcing = np.array([operators.options[0].at(time).forcing for time in elapsed.tolist()])
            taken = steps[done : done + count]
            if not (solves := _steps(diagonals, before, low, high, forcing, floor, cap, taken, contact.policy, u)):
                raise unsolved("policy", u.size)
            contact.iteration.count += solves
        return u


@kernel
def _steps(
    diagonals: Array,
    before: Array,
    low: Array,
    high: Array,
    forcing: Array,
    floor: Array,
    cap: Array,
    steps: Array,
    policy: AnyArray,
    u: Array,
) -> int:
    """In place. `forcing` and the obstacles have a row for each stage, or one for all.

    `before`, `low` and `high` are those at the start. Returns the number of linear solves, or 0 if it failed.
    """
    size, solves = u.size, 0
    rhs, found, may_meet = np.empty(size), np.empty(size), max(floor.shape[1], cap.shape[1]) > 1
    factors, made_for = np.empty((3, size)), np.zeros(3)
    for n in range(2 * steps.size):
        implicit, push = SPLIT * steps[n // 2] / 2, forcing[min(n, forcing.shape[0] - 1)]
        if n % 2 == 0:
            seen = continued(u, low, high) if may_meet else u
            for i in range(size):
                rhs[i] = u[i] + implicit * (diagonals[1, i] * seen[i] + before[i] + push[i])
            for i in range(size - 1):
                rhs[i + 1] += implicit * diagonals[0, i + 1] * seen[i]
            for i in range(size - 1):
                rhs[i] += implicit * diagonals[2, i] * seen[i + 1]
        else:
            for i in range(size):
                rhs[i] = u[i] + (found[i] - u[i]) * (1 / (SPLIT * (2 - SPLIT))) + implicit * push[i]
        _spread(floor, n, low)
        _spread(cap, n, high)
        sweeps = solve_again(diagonals, implicit, factors, made_for, rhs, low, high, policy, found)
        if not sweeps and np.isfinite(found.sum()):
            return 0
        solves += max(sweeps, 1)
        for i in range(size * (n % 2)):
            u[i] = found[i]
        before = push
    return solves


@kernel
def _spread(table: Array, row: int, out: Array) -> None:
    if row < table.shape[0]:
        for i in range(out.size if table.shape[1] > 1 else 0):
            out[i] = table[row, i]
        for i in range(0 if table.shape[1] > 1 else out.size):
            out[i] = table[row, 0]
