"""Restating in ln x a problem that was given in x."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from creditpde._types import Array
from creditpde.problems.boundaries import Boundary, Dirichlet, Natural, Robin, robin_form
from creditpde.problems.coefficients import Coefficient, Field, Values, evaluate
from creditpde.problems.frame import IDENTITY, Frame
from creditpde.problems.problem import Event, Problem, State


def in_logarithms(problem: Problem) -> Problem:
    """Restate in ln x a problem whose state is positive and whose diffusion grows as x²."""
    if not isinstance(problem.state, State):
        return problem
    state, axis = problem.state, problem.terms.axes[0]
    if not axis.diffusion.spatial or problem.frame is not IDENTITY or state.focus or state.start <= 0:
        return problem
    origin, lower = state.start, state.lower
    if lower is not None and lower.at < 0:
        return problem
    # Without a positive boundary, 0 must be out of reach: neither volatility nor drift may outgrow x there.
    x = origin * np.array([1.0, 4.0, 1e-12 if lower is None or lower.at == 0 else 1.0])
    with np.errstate(all="ignore"):
        here, beyond, near_zero = axis.diffusion.unchecked([x], 0.0) / x**2
        outflow = -np.min(axis.drift.unchecked([x], 0.0) / x)
    if not (beyond > 0.6 * here > 0 and 0 <= near_zero < 50 * here and outflow < 1e6):
        return problem

    def drift(y: Array, t: float) -> Values:
        x = origin * np.exp(y)
        return (axis.drift.unchecked([x], t) - axis.diffusion.unchecked([x], t) / x) / x

    def diffusion(y: Array, t: float) -> Values:
        x = origin * np.exp(y)
        return axis.diffusion.unchecked([x], t) / x / x

    def composed(field: Field) -> Coefficient:
        if not field.spatial:
            return field
        return _with_time(lambda y, t: field.unchecked([origin * np.exp(y)], t), field.timed)

    def event(given: Event) -> Event:
        return Event(
            given.time,
            lambda y, u: evaluate("an event's update", given.update, [origin * np.exp(y), u]),
            smooth=given.smooth,
        )

    def end(given: Boundary | None) -> Boundary | None:
        if given is None or given.at == 0:
            return None
        at = math.log(given.at / origin)
        if isinstance(given, Dirichlet | Natural):
            return dataclasses.replace(given, at=at)
        alpha, beta = robin_form(given)
        return Robin(at, given.value, alpha=alpha, beta=beta / given.at)

    terms = problem.terms
    logged = State(
        start=0.0,
        drift=_with_time(drift, axis.drift.timed or axis.diffusion.timed),
        diffusion=_with_time(diffusion, axis.diffusion.timed),
        lower=end(state.lower),
        upper=end(state.upper),
        kinks=[math.log(kink / origin) for kink in state.kinks if kink > 0],
    )
    return dataclasses.replace(
        problem,
        state=logged,
        payoff=composed(terms.payoff),
        discount=composed(terms.discount),
        source=composed(terms.source),
        floor=terms.floor and composed(terms.floor),
        cap=terms.cap and composed(terms.cap),
        events=[event(given) for given in problem.events],
        frame=Frame(origin=origin),
    )


def _with_time(function: Callable[[Array, float], Values], timed: bool) -> Callable[..., Values]:
    return function if timed else lambda y: function(y, 0.0)
