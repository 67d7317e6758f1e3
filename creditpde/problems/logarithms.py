"""Restating in ln x a problem that was given in x."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.problems.boundaries import Boundary, Dirichlet, Natural, Robin, robin_form
from creditpde.problems.coefficients import Field, Values, evaluate
from creditpde.problems.frame import IDENTITY, Frame
from creditpde.problems.problem import Event, Problem
from creditpde.problems.restating import Change, restated
from creditpde.problems.state import State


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

    return restated(problem, _Logarithm(origin))


class _Logarithm(Change):
    """To y = ln(x/origin)."""

    def __init__(self, origin: float) -> None:
        self.origin = origin

    def function(self, function: Field) -> Field:
        if not function.spatial:
            return function
        return Field.of(
            lambda states, t: function.unchecked([self.origin * np.exp(states[0])], t), True, function.timed
        )

    def motion(self, drift: Field, diffusion: Field) -> tuple[Field, Field]:
        """By Itô's lemma."""

        def new_drift(states: Sequence[Values], t: Values) -> Values:
            x = self.origin * np.exp(states[0])
            return (drift.unchecked([x], t) - diffusion.unchecked([x], t) / x) / x

        def new_diffusion(states: Sequence[Values], t: Values) -> Values:
            x = self.origin * np.exp(states[0])
            return diffusion.unchecked([x], t) / x / x

        return Field.of(new_drift, True, drift.timed or diffusion.timed), Field.of(new_diffusion, True, diffusion.timed)

    def end(self, end: Boundary) -> Boundary | None:
        if end.at == 0:
            return None
        at = math.log(end.at / self.origin)
        if isinstance(end, Dirichlet | Natural):
            return check.altered(end, at=at)
        alpha, beta = robin_form(end)
        return Robin(at, end.value, alpha=alpha, beta=beta / end.at)

    def positions(self, positions: Sequence[float]) -> Sequence[float]:
        return tuple(math.log(x / self.origin) for x in positions if x > 0)

    def start(self, start: float) -> float:
        return math.log(start / self.origin)

    def event(self, event: Event) -> Event:
        return dataclasses.replace(
            event, update=lambda y, u: evaluate("an event's update", event.update, [self.origin * np.exp(y), u])
        )

    def generator(
        self, generator: Callable[[Sequence[Array], float], Array]
    ) -> Callable[[Sequence[Array], float], Array]:
        return lambda states, t: generator([self.origin * np.exp(states[0])], t)

    def frame(self, frame: Frame) -> Frame:
        return Frame(origin=self.origin)
