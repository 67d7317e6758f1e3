"""The way in: from a problem, maturities and a tolerance to a result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import EPSILON
from creditpde.errors import CreditPDEError, InputError, ToleranceError
from creditpde.solvers.boundaries import Dirichlet
from creditpde.solvers.control import Target
from creditpde.solvers.fixed import run_fixed
from creditpde.solvers.logarithms import in_logarithms
from creditpde.solvers.method import AUTOMATIC, Method
from creditpde.solvers.plan import Outcome, Reading, reach_tolerance
from creditpde.solvers.problem import Problem
from creditpde.solvers.result import Result
from creditpde.solvers.solution import Solution

DEFAULT_TOL = 1e-6


@dataclass(slots=True)
class Goal:
    """The accuracy that is asked for. `tol` is in units of `unit`; `rtol` is a function of the maturity."""

    tol: float
    rtol: Callable[[float], float] | None
    method: Method
    # A tolerance that was only the default does not bind a fixed method.
    binding: bool
    unit: float = 1.0
    # The truth is known to lie in this range.
    lowest: float = -math.inf
    highest: float = math.inf

    @staticmethod
    def of(tol: float | None, rtol: float | None, method: Method | None, unit: float = 1.0) -> "Goal":
        method = AUTOMATIC if method is None else check.instance("method", method, Method, "a Method")
        binding = tol is not None or rtol is not None
        if rtol is None:
            return Goal(DEFAULT_TOL if tol is None else check.positive("tol", tol), None, method, binding, unit)
        relative = check.positive("rtol", rtol)
        return Goal(math.inf if tol is None else check.positive("tol", tol), lambda _: relative, method, binding, unit)

    def within(self, lowest: float, highest: float) -> "Goal":
        self.lowest, self.highest = lowest, highest
        return self


def solve(
    problem: Problem,
    maturity: ArrayLike = math.inf,
    *,
    at: ArrayLike | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    method: Method | None = None,
    equation: str | None = None,
) -> Result:
    """The problem's value today, for one maturity or several. An infinite maturity is the steady problem.

    `at` gives other states to start from; with several maturities too, the result is [maturity, state].
    The error is at most `tol` (1e-6 unless `rtol` is given) and at most `rtol`·|value|.
    `equation` is "backward" or "forward"; by default, whichever needs fewer solves.
    """
    check.instance("problem", problem, Problem, "a Problem")
    reading: Reading = "value"
    if equation is not None:
        reading = "forward" if check.choice("equation", equation, ("backward", "forward")) == "forward" else "backward"
        if reading == "forward" and check.is_sequence(at):
            raise InputError("at has several states, but the forward equation has one start: pass one state")
    return answer(problem, maturity, Goal.of(tol, rtol, method), reading, at)


def density(
    problem: Problem, time: ArrayLike, at: ArrayLike, *, tol: float | None = None, method: Method | None = None
) -> Result:
    """The discounted density of the state at the points `at`, among paths that have not been stopped."""
    check.instance("problem", problem, Problem, "a Problem")
    return answer(problem, time, Goal.of(tol, None, method).within(0.0, math.inf), "density", at)


def payment_rate(
    problem: Problem, time: ArrayLike, *, tol: float | None = None, method: Method | None = None
) -> Result:
    """What the source and the boundaries pay per year at `time`, discounted to today.

    With a boundary value of 1 and no discount, this is the density of the first passage time.
    """
    check.instance("problem", problem, Problem, "a Problem")
    return answer(problem, time, Goal.of(tol, None, method), "payments")


def answer(
    problem: Problem, maturity: ArrayLike, goal: Goal, reading: Reading = "value", at: ArrayLike | None = None
) -> Result:
    """`solve` with the accuracy already read, for the models."""
    times = _read_times(problem, maturity, reading)
    states = None if at is None else check.sequence("at", at)
    if not problem.declared and goal.method.spacing in ("sinh", "log") and min(states or [1.0]) > 0:
        problem = in_logarithms(problem)
    targets, factors = _targets(problem, times, states, goal, reading)
    pending = [target for target in targets if not _settle(problem, target, reading)]
    outcome = reference = None
    fixed = bool(goal.method.nodes or goal.method.steps)
    if pending:
        pending.sort(key=lambda target: target.time)
        if fixed:
            outcome, reference = run_fixed(problem, pending, goal.method, reading)
        else:
            outcome = reach_tolerance(problem, pending, goal.method, reading)

    values, errors = [], []
    for target, factor in zip(targets, factors, strict=True):
        value, error = factor * target.value, abs(factor) * target.error
        if not math.isfinite(value):
            value, error = 0.0, math.inf
        # Only an excursion that the error explains is taken back; a larger one stays in view.
        elif not fixed and goal.lowest - error <= value <= goal.highest + error:
            value = min(max(value, goal.lowest), goal.highest)
        values.append(value + 0.0)
        errors.append(error)

    def solution() -> Solution:
        return _solution(problem, targets, goal, reading, outcome, reference)

    shape = [len(items) for items, given in ((times, maturity), (states, at)) if items and check.is_sequence(given)]
    if shape:
        result = Result(np.array(values).reshape(shape), np.array(errors).reshape(shape), solution)
    else:
        result = Result(values[0], errors[0], solution)
    for target, error in zip(targets, errors, strict=True):
        if error == math.inf or (target.obstacle and not target.met and (goal.binding or not fixed)):
            raise ToleranceError(
                f"the tolerance was not reached for maturity {target.time:g}, where the error is {error:.1e}: "
                f"{target.obstacle or 'the value overflows'}; the best result is in this error's .best",
                result,
            )
    return result


def _read_times(problem: Problem, maturity: ArrayLike, reading: Reading) -> list[float]:
    if reading in ("density", "payments"):
        times = check.times("time", maturity)
        if min(times) == 0:
            raise InputError("time is 0, when all the mass is at the start: pass a time above 0")
    else:
        times = check.times("maturity", maturity, infinite=reading != "forward")
    if problem.events and reading not in ("value", "backward"):
        raise InputError("events are given, and the forward equation has none: use the backward equation")
    if max(times) == math.inf:
        if not problem.terms.autonomous:
            raise InputError("maturity is inf, but the problem depends on time: pass a finite maturity")
        stops = any(isinstance(end, Dirichlet) or getattr(end, "alpha", 0) for end in problem.terms.axes[0].ends)
        discount = problem.terms.discount.constant
        if discount is not None and discount <= 0 and not stops:
            raise InputError(
                f"maturity is inf and discount is {discount:g}, so nothing fixes a steady solution: "
                "pass a maturity, a positive discount or a Dirichlet boundary"
            )
    return times


def _targets(
    problem: Problem, times: list[float], states: Sequence[float] | None, goal: Goal, reading: Reading
) -> tuple[list[Target], list[float]]:
    """Each value that is asked for, and the factor that turns it into the user's units."""
    frame = problem.frame
    targets, factors = [], []
    for time in times:
        date = time if reading == "density" else 0.0
        rtol = math.inf if goal.rtol is None else goal.rtol(time)
        if states is None:
            start = problem.state.start
            points = [start + frame.offset(0.0, time)]
            units = [frame.origin * math.exp(start)] if frame.per_unit and frame.origin else [1.0]
        else:
            points = frame.from_state(np.array(states), date, time).tolist()
            units = list(states) if frame.per_unit else [1.0] * len(points)
        if reading == "density":
            assert states is not None
            if frame.per_unit or frame.scale is not None:
                raise InputError("frame scales the unknown, so its forward solution is no density: drop the scaling")
            units = [1.0 if frame.origin is None else 1 / state for state in states]
        scale = frame.factor(0.0, time)
        for point, unit in zip(points, units, strict=True):
            factor = scale * unit
            tol = goal.tol * goal.unit / abs(factor) if factor else math.inf
            # The factor's own rounding must fit within the tolerance too.
            targets.append(Target(time, point, min(tol * (1 - 8 * EPSILON), 1e300), rtol))
            factors.append(factor)
    return targets, factors


def _settle(problem: Problem, target: Target, reading: Reading) -> bool:
    """Fill in a value that needs no grid: at maturity, or with the state already stopped."""
    axis = problem.terms.axes[0]
    value = None
    for end, data, outward in zip(axis.ends, axis.data, (-1.0, 1.0), strict=True):
        if end is None:
            continue
        beyond = (target.point - end.at) * outward
        stopped = isinstance(end, Dirichlet) and beyond >= 0
        if reading == "density":
            start = problem.state.start + problem.frame.offset(0.0, target.time)
            if stopped or beyond > 0 or (isinstance(end, Dirichlet) and (start - end.at) * outward >= 0):
                value = 0.0
        elif stopped:
            value = 0.0 if reading == "payments" else float(data((), 0.0))
        elif beyond > 0:
            raise InputError(f"at includes a state beyond the end at {end.at:g}: pass states inside the range")
    if value is None and target.time == 0:
        value = float(np.ravel(problem.terms.payoff([np.array([target.point])], 0.0))[0])
    if value is None:
        return False
    exact = problem.frame.scale is None and not problem.frame.per_unit and value in (0.0, 1.0)
    target.value, target.error = value, 0.0 if exact else 8 * EPSILON * (abs(value) + (target.time == 0))
    return True


def _solution(
    problem: Problem,
    targets: list[Target],
    goal: Goal,
    reading: Reading,
    outcome: Outcome | None,
    reference: Outcome | None,
) -> Solution:
    longest = max(targets, key=lambda target: target.time)
    if reading in ("density", "payments") or longest.time == 0:
        raise CreditPDEError("this result has no solution on a grid: only values at maturities above 0 do")
    if outcome is None or outcome.experiment.forward or outcome.maturity != longest.time:
        lower, upper = problem.terms.axes[0].ends
        point = min(max(longest.point, lower.at if lower else -math.inf), upper.at if upper else math.inf)
        again = [Target(longest.time, point, min(longest.tol, DEFAULT_TOL), math.inf)]
        if goal.method.nodes or goal.method.steps:
            outcome, reference = run_fixed(problem, again, goal.method, "backward")
        else:
            outcome = reach_tolerance(problem, again, goal.method, "backward")
    return Solution(outcome, None if reference is None else Solution(reference))
