"""Moving the grid with a strong drift, so that no front has to be carried across it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde._types import Array
from creditpde.problems.boundaries import Boundary, Dirichlet
from creditpde.problems.coefficients import Coefficient, Values
from creditpde.problems.problem import Problem
from creditpde.solvers.sizing.domain import Extent

# Drift, in deviations over the horizon, above which the grid follows it: with no boundary, and with one.
_FREE_RIDE = 1.0
_BOUNDED_RIDE = 40.0
# A passage is blurred over at least this part of its distance, which is known only to round-off anyway.
_BLUR = 1e-14


def wants_ride(extent: Extent) -> bool:
    """Whether the drift is strong enough, and the problem plain enough, for `ride` to help."""
    survey = extent.survey
    if not survey.uniform or survey.steady:
        return False
    travel = sum(abs(drift) * span for _, drift, span in survey.history(survey.start))
    deviations = travel / survey.deviation(survey.start)
    if deviations <= _FREE_RIDE or survey.problem.events or survey.axis.state.focus:
        return False
    terms = survey.problem.terms
    if (
        terms.constrained
        or survey.problem.regimes
        or not (survey.is_uniform(terms.discount) and survey.is_uniform(terms.source))
    ):
        return False
    if rides_freely(extent):
        return True
    reached = _ends_in_reach(extent)
    return (
        deviations > _BOUNDED_RIDE
        and sum(end is not None for end in reached) <= 1
        and all(end is None or isinstance(end, Dirichlet) for end in reached)
    )


def rides_freely(extent: Extent) -> bool:
    """Whether one restated problem serves every maturity."""
    return extent.survey.problem.terms.autonomous and _ends_in_reach(extent) == (None, None)


def _ends_in_reach(extent: Extent) -> tuple[Boundary | None, Boundary | None]:
    lower, upper = extent.survey.axis.ends
    return (
        lower if lower is not None and extent.lowest - lower.at <= extent.below else None,
        upper if upper is not None and upper.at - extent.highest <= extent.above else None,
    )


def ride(extent: Extent) -> tuple[Problem, float, Callable[[float], float]]:
    """Let the grid move with the drift for as long as no boundary can be reached.

    Returns the new problem, its horizon, and how far the start moves for a maturity. The horizon is
    shorter than before if the state is sure to have been stopped by then.
    """
    survey = extent.survey
    problem, horizon, axis = survey.problem, survey.horizon, survey.axis
    history = survey.history(survey.start)
    marks = np.cumsum([0.0] + [span for _, _, span in history])
    path = np.cumsum([0.0] + [drift * span for _, drift, span in history])
    lower, upper = _ends_in_reach(extent)
    changes: dict[str, Any] = {}
    drift: Coefficient = 0.0
    diffusion = axis.state.diffusion
    switch = math.inf
    if not rides_freely(extent):
        if (end := lower or upper) is not None:
            direction = -1 if upper is None else 1
            switch, horizon = _passage(extent, history, marks, direction * path, end, direction)
        marks, path = (np.append(v[marks < switch], np.interp(min(switch, horizon), marks, v)) for v in (marks, path))
        speeds = np.append([b for _, b, _ in history[: marks.size - 1]], 0.0)
        if switch >= horizon:
            lower = upper = None
        elif end is not None and axis.diffusion.constant is not None:
            diffusion = max(axis.diffusion.constant, (_BLUR * (end.at - survey.start)) ** 2 / (2 * horizon))
        if horizon < survey.horizon:
            stopped = axis.data[upper is not None]((), horizon)
            changes["payoff"] = float(stopped)

        def drift(t: Values) -> Values:
            return axis.drift([np.full(1, survey.start)], t) - speeds[np.searchsorted(marks, t, "right") - 1]  # type: ignore[no-any-return]

        changes["dates"] = [*problem.dates, *(m for m in marks[1:] if m < horizon * (1 - 1e-14))]
        changes["stepwise"] = problem.stepwise or problem.terms.autonomous

    speed, frame = history[0][1], problem.frame
    free = rides_freely(extent)

    def ahead(t: float, maturity: float) -> float:
        return speed * (maturity - t) if free else float(path[-1] - np.interp(t, marks, path))

    moving = dataclasses.replace(frame, shift=lambda t, maturity: frame.offset(t, maturity) + ahead(t, maturity))
    state = dataclasses.replace(axis.state, drift=drift, diffusion=diffusion, lower=lower, upper=upper)
    return (
        dataclasses.replace(problem, state=state, frame=moving, **changes),
        horizon,
        lambda maturity: ahead(0.0, maturity),
    )


def _passage(
    extent: Extent,
    history: list[tuple[float, float, float]],
    marks: Array,
    progress: Array,
    end: Boundary,
    direction: int,
) -> tuple[float, float]:
    """The time before which `end` is out of reach, and the time by which it has surely been met."""
    nearest, furthest = sorted(direction * (end.at - x) for x in (extent.lowest, extent.highest))
    variance = np.cumsum([0.0] + [2 * diffusion * span for diffusion, _, span in history])
    horizon = extent.survey.horizon
    for _ in range(6):
        deviation = math.sqrt(np.interp(horizon, marks, variance))
        margin = math.sqrt(2 * extent.exponent) * max(deviation, _BLUR * furthest)
        horizon = min(horizon, _first_time(marks, progress, furthest + margin))
    return _first_time(marks, progress, nearest - margin), horizon


def _first_time(marks: Array, progress: Array, distance: float) -> float:
    passed = np.flatnonzero(progress >= distance)
    if passed.size == 0:
        return math.inf
    last = passed[0]
    return float(np.interp(distance, progress[last - 1 : last + 1], marks[last - 1 : last + 1])) if last else 0.0
