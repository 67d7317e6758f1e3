"""Alternating-direction schemes, as set out by in 't Hout and Welfert (2009).

Each is written for increments, so that it needs only the whole operator, its mixed part, and the product
of solves along the axes. Coefficients that vary are taken at the middle of a step.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, cast

from creditpde._types import Array
from creditpde.solvers.operators.operator import matrix_of
from creditpde.solvers.operators.tensor_operator import BoundaryTerm, add_terms
from creditpde.solvers.stepping.schemes.base import Leg, Scheme

_HUNDSDORFER_THETA = 0.5 + math.sqrt(3) / 6


class _Parts:
    """What one step from `u` is made of. Boundary values that move are unknowns whose increments are given."""

    def __init__(self, leg: Leg, u: Array, begin: float, step: float) -> None:
        self.leg, self.step, self.dimension, self.operator = leg, step, leg.dimension, leg.at(begin + step / 2)
        self.u = u if leg.splitting is None else leg.splitting.begin(u, begin, step)
        self.matrix = cast(Any, matrix_of(self.operator))
        # The boundaries' terms: from the middle of the step back to its start, and over all of it.
        self.earlier: list[BoundaryTerm] = []
        self.changes: list[BoundaryTerm] = []
        if leg.faces is not None:
            first, middle, last = (leg.faces(begin + part * step) for part in (0.0, 0.5, 1.0))
            self.earlier, self.changes = (
                list(self.matrix.boundary_terms(gap)) for gap in (first - middle, last - first)
            )

    def push(self) -> Array:
        push = self._with(self.operator.rate(self.u), self.earlier, 1.0, 1.0)
        push *= self.step
        return push

    def weighted(self, increment: Array, along: float, across: float) -> Array:
        return self._with(self.operator.weighted(increment, along, across), self.changes, along, across)

    def sweeps(self, rhs: Array, step: float, predicted: Array | None = None) -> Array:
        """An increment of u; or of u plus `predicted`, which has the boundaries' increments already."""
        changes, splitting = self.changes if predicted is None else [], self.leg.splitting
        if splitting is not None:
            base = self.u if predicted is None else self.u + predicted
            return splitting.sweeps(self.operator, rhs, step, base, self.leg.accuracy, changes)
        return self.matrix.sweeps(rhs, step, changes) if changes else self.operator.sweeps(rhs, step)  # type: ignore[no-any-return]

    def _with(self, rates: Array, terms: list[BoundaryTerm], along: float, across: float) -> Array:
        if terms:
            add_terms(
                rates.reshape(self.matrix.shape), terms, {None: across} | dict.fromkeys(range(self.dimension), along)
            )
        return rates


_Step = Callable[[_Parts, Array, float], Array]


def _douglas(parts: _Parts, u: Array, step: float) -> Array:
    # With a mixed term, θ = 1/2 is stable only in two dimensions.
    return u + parts.sweeps(parts.push(), (0.5 if parts.dimension < 3 else 2 / 3) * step)


def _craig_sneyd_family(parts: _Parts, u: Array, step: float, theta: float) -> Array:
    push = parts.push()
    predicted = parts.sweeps(push.copy(), theta * step)
    push += parts.weighted(predicted, (0.5 - theta) * step, 0.5 * step)
    return u + parts.sweeps(push, theta * step)


def _craig_sneyd(parts: _Parts, u: Array, step: float) -> Array:
    return _craig_sneyd_family(parts, u, step, 0.5)


def _modified_craig_sneyd(parts: _Parts, u: Array, step: float) -> Array:
    return _craig_sneyd_family(parts, u, step, 1 / 3 if parts.dimension < 3 else 6 / 13)


def _hundsdorfer_verwer(parts: _Parts, u: Array, step: float) -> Array:
    push = parts.push()
    predicted = parts.sweeps(push.copy(), _HUNDSDORFER_THETA * step)
    push += parts.weighted(predicted, step / 2, step / 2)
    push -= predicted
    predicted += parts.sweeps(push, _HUNDSDORFER_THETA * step, predicted)
    predicted += u
    return predicted


def _implicit_euler(parts: _Parts, u: Array, step: float) -> Array:
    return u + parts.sweeps(parts.push(), step)


def _marching(one_step: _Step) -> Callable[[Leg, Array], Array]:
    def advance(leg: Leg, u: Array) -> Array:
        half = leg.step / 2
        for n in range(2 * leg.damped):
            u = _taken(_implicit_euler, leg, u, n * half, half)
        for n in range(leg.damped, leg.steps):
            u = _taken(one_step, leg, u, n * leg.step, leg.step)
        return u

    return advance


def _taken(one_step: _Step, leg: Leg, u: Array, begin: float, step: float) -> Array:
    parts = _Parts(leg, u, begin, step)
    return one_step(parts, parts.u, step)


def _extrapolated(leg: Leg, u: Array) -> Array:
    """Hundsdorfer-Verwer with each step whole, in halves and in thirds; the h² and h³ errors cancel."""
    if leg.steps == 1:
        # After a single step the weights would amplify the stiffest modes.
        leg = dataclasses.replace(leg, step=leg.step / 2, steps=2)
    total = 0.0 * u
    for parts, weight in ((1, 1 / 12), (2, -4 / 3), (3, 9 / 4)):
        finer = dataclasses.replace(leg, step=leg.step / parts, steps=leg.steps * parts)
        total += weight * HUNDSDORFER_VERWER.advance(finer, u)
    return total


DOUGLAS = Scheme("douglas", 1, _marching(_douglas), split=True, stages=(0.5,))
CRAIG_SNEYD = Scheme("craig-sneyd", 2, _marching(_craig_sneyd), split=True, stages=(0.5,))
MODIFIED_CRAIG_SNEYD = Scheme(
    "modified-craig-sneyd", 2, _marching(_modified_craig_sneyd), split=True, damps=True, stages=(0.5,)
)
HUNDSDORFER_VERWER = Scheme(
    "hundsdorfer-verwer", 2, _marching(_hundsdorfer_verwer), split=True, damps=True, stages=(0.5,)
)
EXTRAPOLATED_ADI = Scheme("extrapolated-adi", 4, _extrapolated, split=True, stages=(1 / 6, 0.25, 0.5, 0.75, 5 / 6))
