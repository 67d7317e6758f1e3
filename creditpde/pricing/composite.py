"""Results that are made of several solves, held to one tolerance."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import EPSILON
from creditpde.problems.equation import Solvable
from creditpde.solvers import DIVERGED, Goal, Kind, Result, answer, is_fixed, missed, round_off

# After each attempt, the part of what is allowed that the next aims at. A part that has done better than it was asked
# to does not respond to a small change, so the last is large.
_AIMS = (0.5, 0.5, 0.05)


class Statement(NamedTuple):
    """`problem(maturity)`. If `shared`, the problem is the same for every maturity, and one solve can serve."""

    problem: Callable[[float], Solvable]
    shared: bool = True
    # For a model that is a mixture of such problems: (maturity, goal, kind, orders) to the result.
    mixed: Callable[[Any, Goal, Kind, tuple[int, ...]], Result] | None = None


def evaluate(
    statement: Statement,
    maturity: Any,
    goal: Goal,
    kind: Kind = "value",
    at: ArrayLike | None = None,
    orders: tuple[int, ...] = (),
) -> Result:
    times = check.times("maturity", maturity, infinite=kind == "value")
    if statement.mixed is not None:
        return statement.mixed(maturity, goal, kind, orders)
    if (statement.shared and max(times) < math.inf) or not check.is_sequence(maturity):
        return answer(statement.problem(max(times)), maturity, goal, kind, at, orders)

    def each(part: Goal) -> Result:
        goals = [
            part if time == max(times) else dataclasses.replace(part, method=part.method.until(time)) for time in times
        ]
        results = [
            answer(statement.problem(time), time, own, kind, at, orders) for time, own in zip(times, goals, strict=True)
        ]
        longest = results[times.index(max(times))]
        return longest.derived(np.array([r.value for r in results]), np.array([r.error for r in results]))

    part = dataclasses.replace(goal, misses=[])
    return _passed_on(each(part), part, goal, "")


def assembled(compute: Callable[[Goal], Result], goal: Goal, name: str, times: ArrayLike = 0.0) -> Result:
    """Run `compute`, whose parts may miss their goals, and tighten it until its own error meets `goal`."""
    part = dataclasses.replace(goal, misses=[], lowest=-math.inf, highest=math.inf)
    for aim in (*_AIMS, None):
        result = compute(part)
        allowed = goal.tol * goal.unit
        if goal.rtol is not None:
            allowed = np.minimum(allowed, np.vectorize(goal.rtol)(times) * np.abs(result.value))
        excess = float(np.max(np.where(result.error > 0, result.error / np.maximum(allowed, 1e-300), 0.0)))
        fixed = is_fixed(goal.method)
        if excess <= 1 or (fixed and not goal.binding and excess < math.inf):
            return result
        if part.misses or fixed or excess == math.inf or aim is None:
            break
        part = share(part, aim / excess)
    assert part.misses is not None
    part.misses.append(
        DIVERGED
        if fixed and excess == math.inf
        else round_off(
            "it is a small difference of large values, whose round-off exceeds the tolerance; pass a larger tol"
        )
    )
    return _passed_on(result, part, goal, f" for the {name}")


def _passed_on(result: Result, part: Goal, goal: Goal, where: str) -> Result:
    if part.misses and goal.misses is None:
        raise missed(where, float(np.max(result.error)), part.misses[0], result)
    if part.misses and goal.misses is not None:
        goal.misses += part.misses
    return result


def share(goal: Goal, absolute: float, relative: float | None = None) -> Goal:
    """A goal with that part of the absolute tolerance, and of the relative one."""
    rtol, factor = goal.rtol, absolute if relative is None else relative
    return dataclasses.replace(goal, tol=goal.tol * absolute, rtol=rtol and (lambda time: factor * rtol(time)))


def relative(goal: Goal, rtol: Callable[[float], float]) -> Goal:
    return dataclasses.replace(goal, tol=math.inf, rtol=rtol)


def total(*terms: tuple[Any, Result]) -> Result:
    """The sum of weight·result. A weight that is an array contracts with the result's values."""
    value = sum(np.dot(weight, result.value) for weight, result in terms)
    error = sum(np.dot(np.abs(weight), result.error + 2 * EPSILON * np.abs(result.value)) for weight, result in terms)
    return Result(*_plain(value, error))


def stacked(results: Sequence[Result]) -> Result:
    """With the last one's solution."""
    return results[-1].derived(np.array([r.value for r in results]), np.array([r.error for r in results]))


def quotient(above: Result, below: Result) -> Result:
    """With the first one's solution. A division by 0 gives 0, with an infinite error."""
    ratio = above / below
    return above.derived(*_plain(np.where(below.value == 0, 0.0, ratio.value), ratio.error))


def _plain(value: Any, error: Any) -> tuple[Any, Any]:
    return (value, error) if np.ndim(value) else (float(value), float(error))
