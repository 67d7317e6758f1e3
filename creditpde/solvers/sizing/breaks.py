"""Kinks and dates that a problem has but does not declare."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from creditpde._types import Array
from creditpde.grids.edges import find_edges
from creditpde.problems.coefficients import Field, Values
from creditpde.problems.problem import Problem


def with_found_dates(problem: Problem, start: Sequence[float], horizon: float) -> tuple[Problem, bool]:
    """Add the times at which a coefficient jumps or bends. The flag is set if one is rough throughout."""
    if problem.declared or (problem.stepwise and not problem.terms.constrained):
        return problem, False
    found = [find_edges(_along_time(field, start), 0.0, horizon) for field in problem.terms.inner if field.timed]
    for obstacle in (problem.terms.floor, problem.terms.cap):
        if obstacle is not None and obstacle.timed:
            found.append(find_edges(_along_time(obstacle, start), 0.0, horizon))
    for k, axis in enumerate(problem.terms.axes):
        others = [*start[:k], *start[k + 1 :]]
        found += [find_edges(_along_time(data, others), 0.0, horizon) for data in axis.data if data.timed]
    dates = list(problem.dates)
    for date in sorted(date for edges in found for date in edges or ()):
        if all(abs(date - known) > 1e-6 * horizon for known in dates):
            dates.append(date)
    changed = len(dates) > len(problem.dates)
    return dataclasses.replace(problem, dates=dates) if changed else problem, None in found


def with_found_kinks(
    problem: Problem, lower: float, upper: float, horizon: float
) -> tuple[Problem, list[float] | None]:
    """Add the payoff's kinks, and return the coefficients' too, or None for them if something is rough throughout."""
    if problem.declared:
        return problem, []
    terms, state = problem.terms, problem.states[0]
    # A coefficient may be singular at a boundary.
    margin = 1e-4 * (upper - lower)

    def search(field: Field, t: float, inset: float) -> list[float] | None:
        if not field.spatial:
            return []
        return find_edges(lambda x: _finite(field.unchecked([x], t), x), lower + inset, upper - inset)

    found = search(terms.payoff, horizon, 0.0)
    fresh = [k for k in found or () if all(abs(k - known) > 1e-6 * (upper - lower) for known in state.kinks)]
    if fresh:
        problem = dataclasses.replace(problem, state=dataclasses.replace(state, kinks=[*state.kinks, *fresh]))
    seams: list[float] = []
    for field in terms.varying:
        early = search(field, 0.0 if horizon == math.inf else 0.1 * horizon, margin)
        late = search(field, 0.9 * horizon, margin) if field.timed else early
        # A seam that moves with time cannot be averaged once and for all.
        if (
            early is None
            or late is None
            or len(early) != len(late)
            or not np.allclose(early, late, atol=margin, rtol=0)
        ):
            return problem, None
        seams += early
    return problem, None if found is None else sorted(set(seams))


def _along_time(field: Field, start: Sequence[float]) -> Callable[[Array], Array]:
    return lambda t: _finite(field.unchecked([np.full(t.size, x) for x in start], t), t)


def _finite(values: Values, like: Array) -> Array:
    """Values that are not finite are reported when the grid meets them, with their place."""
    return np.nan_to_num(values + np.zeros_like(like), nan=0.0, posinf=0.0, neginf=0.0)
