"""The way in: from a problem, maturities and a tolerance to a result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import EPSILON, Array
from creditpde.errors import CreditPDEError, InputError, ToleranceError
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.coefficients import Field
from creditpde.problems.logarithms import in_logarithms
from creditpde.problems.problem import Problem
from creditpde.solvers.control.backward import Kind, Reading
from creditpde.solvers.control.fixed_method import run_fixed
from creditpde.solvers.control.planning import Outcome, own_start, reach_tolerance
from creditpde.solvers.control.refinement import Target
from creditpde.solvers.method import AUTOMATIC, Method
from creditpde.solvers.operators.grid import obstacles_at
from creditpde.solvers.points import read_orders, read_points
from creditpde.solvers.result import Result
from creditpde.solvers.solution import Solution

DEFAULT_TOL = 1e-6

_LAWS = ("density", "payments", "payment density")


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
    # For a part of a larger result: a missed tolerance is noted here in place of being raised.
    misses: list[str] | None = None

    @staticmethod
    def of(tol: float | None, rtol: float | None, method: Method | None, unit: float = 1.0) -> "Goal":
        method = AUTOMATIC if method is None else check.instance("method", method, Method, "a Method")
        binding = tol is not None or rtol is not None
        if rtol is None:
            return Goal(DEFAULT_TOL if tol is None else check.positive("tol", tol), None, method, binding, unit)
        relative = check.positive("rtol", rtol)
        return Goal(math.inf if tol is None else check.positive("tol", tol), lambda _: relative, method, binding, unit)

    def leniently(self) -> "Goal":
        return replace(self, misses=[])

    def within(self, lowest: float, highest: float) -> "Goal":
        self.lowest, self.highest = lowest, highest
        return self


def solve(
    problem: Problem,
    maturity: ArrayLike = math.inf,
    *,
    at: ArrayLike | None = None,
    derivative: int | Sequence[int] = 0,
    tol: float | None = None,
    rtol: float | None = None,
    method: Method | None = None,
    equation: str | None = None,
) -> Result:
    """The problem's value today, for one maturity or several. An infinite maturity is the steady problem.

    `at` gives other points to start from; with several maturities too, the result is [maturity, point].
    `derivative` asks for a derivative instead: an order in the first state, or one in each.
    The error is at most `tol` (1e-6 unless `rtol` is given) and at most `rtol`·|value|.
    `equation` is "backward" or "forward"; by default, whichever needs fewer solves.
    """
    dimension = len(check.instance("problem", problem, Problem, "a Problem").states)
    orders = read_orders(derivative, dimension)
    kind: Any = "value" if equation is None else check.choice("equation", equation, ("backward", "forward"))
    if kind == "forward" and (any(orders) or (at is not None and read_points("at", at, dimension)[1])):
        raise InputError("equation is 'forward', which has one start and no derivatives: use the backward equation")
    return answer(problem, maturity, Goal.of(tol, rtol, method), kind, at, orders)


def density(
    problem: Problem, time: ArrayLike, at: ArrayLike, *, tol: float | None = None, method: Method | None = None
) -> Result:
    """The discounted density of the states at the points `at`, among paths that have not been stopped."""
    check.instance("problem", problem, Problem, "a Problem")
    return answer(problem, time, Goal.of(tol, None, method).within(0.0, math.inf), "density", at)


def payment_rate(
    problem: Problem,
    time: ArrayLike,
    at: ArrayLike | None = None,
    *,
    tol: float | None = None,
    method: Method | None = None,
) -> Result:
    """What the source and the boundaries pay per year at `time`, discounted to today.

    With a boundary value of 1 and no discount, this is the density of the first passage time. `at` gives
    values of the states after the first, and the result is then a density in those as well.
    """
    check.instance("problem", problem, Problem, "a Problem")
    return answer(problem, time, Goal.of(tol, None, method), "payments" if at is None else "payment density", at)


def answer(
    problem: Problem,
    maturity: ArrayLike,
    goal: Goal,
    kind: Kind = "value",
    at: ArrayLike | None = None,
    orders: tuple[int, ...] = (),
) -> Result:
    """`solve` with the accuracy already read, for the models."""
    times = _read_times(problem, maturity, kind)
    points, several = (None, False) if at is None else _read_at(problem, at, kind)
    if (
        not (problem.declared or problem.jumps)
        and goal.method.spacing in (None, "sinh", "log")
        and (points is None or points.min(initial=1) > 0)
    ):
        problem = in_logarithms(problem)
    orders = orders if any(orders) else ()
    reading = Reading(kind, problem.frame.mixture(orders) if orders else ())
    targets, factors = _targets(problem, times, points, goal, kind, orders)
    pending = [target for target in targets if not _settle(problem, target, kind, bool(orders))]
    outcome = reference = None
    fixed = bool(goal.method.nodes or goal.method.steps)
    if pending:
        pending.sort(key=lambda target: target.time)
        if fixed:
            outcome, reference = run_fixed(problem, pending, goal.method, reading)
        else:
            outcome = reach_tolerance(problem, pending, goal.method, reading)

    if problem.terms.constrained and not (orders or fixed):
        # Interpolation can cross an obstacle by a little; the truth cannot.
        for target in pending:
            target.value = _within_obstacles(problem, target, target.value)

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
        return _solution(problem, targets, goal, kind, outcome, reference)

    shape = [len(times)] * check.is_sequence(maturity) + [len(targets) // len(times)] * several
    if shape:
        result = Result(np.array(values).reshape(shape), np.array(errors).reshape(shape), solution)
    else:
        result = Result(values[0], errors[0], solution)
    for target, error in zip(targets, errors, strict=True):
        if error == math.inf or (target.obstacle and not target.met and (goal.binding or not fixed)):
            cause = target.obstacle or "the value overflows"
            if goal.misses is None:
                raise missed(f" for maturity {target.time:g}", error, cause, result)
            goal.misses.append(cause)
    return result


def missed(where: str, error: float, cause: str, best: object) -> ToleranceError:
    return ToleranceError(
        f"the tolerance was not reached{where}, where the error is {error:.1e}: {cause}; "
        "the best result is in this error's .best",
        best,
    )


def _read_times(problem: Problem, maturity: ArrayLike, kind: Kind) -> list[float]:
    if kind in _LAWS:
        times = check.times("time", maturity)
        if min(times) == 0 and kind != "payments":
            raise InputError("time is 0, when all the mass is at the start: pass a time above 0")
    else:
        times = check.times("maturity", maturity, infinite=kind != "forward")
    if (problem.events or problem.terms.constrained) and kind not in ("value", "backward"):
        raise InputError("events or obstacles are given, and the forward equation has none: use the backward equation")
    if max(times) == math.inf:
        if not problem.terms.autonomous:
            raise InputError("maturity is inf, but the problem depends on time: pass a finite maturity")
        ends = [end for axis in problem.terms.axes for end in axis.ends]
        stops = any(isinstance(end, Dirichlet) or getattr(end, "alpha", 0) for end in ends)
        discount = problem.terms.discount.constant
        if discount is not None and discount <= 0 and not stops:
            raise InputError(
                f"maturity is inf and discount is {discount:g}, so nothing fixes a steady solution: "
                "pass a maturity, a positive discount or a Dirichlet boundary"
            )
    return times


def _read_at(problem: Problem, at: ArrayLike, kind: Kind) -> tuple[Array, bool]:
    dimension = len(problem.states) - (kind == "payment density")
    if dimension < 1:
        raise InputError(f"at is {check.show(at)}, but this problem has no state for it to give: leave it out")
    return read_points("at", at, dimension)


def _targets(
    problem: Problem, times: list[float], points: Array | None, goal: Goal, kind: Kind, orders: tuple[int, ...]
) -> tuple[list[Target], list[float]]:
    """Each value that is asked for, and the factor that turns it into the user's units."""
    frame = problem.frame
    power = frame.power(orders)
    if kind == "density":
        if frame.per_unit or frame.scale is not None:
            raise InputError("frame scales the unknown, so its forward solution is no density: drop the scaling")
        power = frame.power((1,))
    targets, factors = [], []
    for time in times:
        rtol = math.inf if goal.rtol is None else goal.rtol(time)
        start = own_start(problem, time)
        if points is None or kind == "payment density":
            own = [start] if points is None else [(start[0], *point) for point in points.tolist()]
            units = [
                (frame.origin * math.exp(problem.terms.axes[0].state.start)) ** power if power and frame.origin else 1.0
            ] * len(own)
        else:
            first = frame.from_state(points[:, 0], time if kind == "density" else 0.0, time).tolist()
            own = [(x, *point[1:]) for x, point in zip(first, points.tolist(), strict=True)]
            units = (points[:, 0] ** power).tolist()
        scale = frame.factor(0.0, time)
        for point, unit in zip(own, units, strict=True):
            factor = scale * unit
            tol = goal.tol * goal.unit / abs(factor) if factor else math.inf
            # The factor's own rounding must fit within the tolerance too.
            targets.append(Target(time, point, min(tol * (1 - 8 * EPSILON), 1e300), rtol))
            factors.append(factor)
    return targets, factors


def _settle(problem: Problem, target: Target, kind: Kind, differentiated: bool) -> bool:
    """Fill in a value that needs no grid: at maturity, or with the state already stopped."""
    value, point = None, target.point
    start = own_start(problem, target.time) if kind in _LAWS else point
    for k, axis in enumerate(problem.terms.axes):
        for end, data, outward in zip(axis.ends, axis.data, (-1.0, 1.0), strict=True):
            if end is None:
                continue
            beyond = (point[k] - end.at) * outward
            absorbing = isinstance(end, Dirichlet)
            if kind in _LAWS:
                if beyond > 0 or (absorbing and max(beyond, (start[k] - end.at) * outward) >= 0):
                    value = 0.0
            elif absorbing and (beyond > 0 or (beyond == 0 and not differentiated)):
                value = _at_point(data, (*point[:k], *point[k + 1 :]), target.time * problem.countdown)
            elif beyond > 0:
                raise InputError(f"at includes a state beyond the end at {end.at:g}: pass states inside the range")
    if value is None and target.time == 0 and kind == "payments":
        value = _at_point(problem.terms.source, point, 0.0)
        if problem.jumps is not None:
            (axis,), intensity = problem.terms.axes, _at_point(problem.terms.intensity, point, 0.0)
            for end, data in zip(axis.ends, axis.data, strict=True):
                if isinstance(end, Dirichlet):
                    value += intensity * problem.jumps.rate_beyond(end.at - point[0]) * _at_point(data, (), 0.0)
            target.value, target.error = value, 1e-10 * (abs(value) + 1)
            return True
    if value is None and target.time == 0:
        value = _within_obstacles(problem, target, _at_point(problem.terms.payoff, point, 0.0))
    if value is None:
        return False
    if differentiated:
        given = (
            [problem.terms.payoff] if target.time == 0 else [data for axis in problem.terms.axes for data in axis.data]
        )
        if problem.frame.per_unit or any(field.spatial for field in given):
            raise InputError("a derivative is asked for at maturity 0 or beyond a boundary, where no equation holds")
        target.value = target.error = 0.0
        return True
    exact = problem.frame.scale is None and not problem.frame.per_unit and value in (0.0, 1.0)
    target.value, target.error = value, 0.0 if exact else 8 * EPSILON * (abs(value) + (target.time == 0))
    return True


def _within_obstacles(problem: Problem, target: Target, value: float) -> float:
    if not problem.terms.constrained:
        return value
    floor, cap = obstacles_at(problem, [np.array([x]) for x in target.point], target.time * problem.countdown)
    return min(max(value, floor.item()), cap.item())


def _at_point(field: Field, point: Sequence[float], t: float) -> float:
    return float(np.ravel(field([np.array([x]) for x in point], t))[0])


def _solution(
    problem: Problem, targets: list[Target], goal: Goal, kind: Kind, outcome: Outcome | None, reference: Outcome | None
) -> Solution:
    longest = max(targets, key=lambda target: target.time)
    if kind in _LAWS or longest.time == 0:
        raise CreditPDEError("this result has no solution on a grid: only values at maturities above 0 do")
    if outcome is None or outcome.experiment.forward or outcome.maturity != longest.time:
        point = tuple(
            min(max(x, lower.at if lower else -math.inf), upper.at if upper else math.inf)
            for x, (lower, upper) in zip(longest.point, (axis.ends for axis in problem.terms.axes), strict=True)
        )
        again = [Target(longest.time, point, min(longest.tol, DEFAULT_TOL), math.inf)]
        if goal.method.nodes or goal.method.steps:
            outcome, reference = run_fixed(problem, again, goal.method, Reading("backward"))
        else:
            outcome = reach_tolerance(problem, again, goal.method, Reading("backward"))
    return Solution(outcome, None if reference is None else Solution(reference))
