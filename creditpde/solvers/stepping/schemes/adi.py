"""Alternating-direction schemes, as set out by in 't Hout and Welfert (2009).

Each is written for increments, so that it needs only the whole operator, its mixed part, and the product
of solves along the axes. Coefficients that vary are taken at the middle of a step.
"""

import dataclasses
import math
from collections.abc import Callable

from creditpde._types import Array
from creditpde.solvers.operators.operator import Forced, Operator
from creditpde.solvers.stepping.schemes.base import Leg, Scheme

# From a right-hand side and a step to an increment. It is added to u and to the third argument, if that is not None.
_Sweeps = Callable[[Array, float, Array | None], Array]
_Step = Callable[[Operator, _Sweeps, Array, float, int], Array]

_HUNDSDORFER_THETA = 0.5 + math.sqrt(3) / 6


def _push(operator: Operator, u: Array, step: float) -> Array:
    push = operator.rate(u)
    push *= step
    return push


def _douglas(operator: Operator, sweeps: _Sweeps, u: Array, step: float, dimension: int) -> Array:
    # With a mixed term, θ = 1/2 is stable only in two dimensions.
    return u + sweeps(_push(operator, u, step), (0.5 if dimension < 3 else 2 / 3) * step, None)


def _craig_sneyd_family(operator: Operator, sweeps: _Sweeps, u: Array, step: float, theta: float) -> Array:
    push = _push(operator, u, step)
    predicted = sweeps(push.copy(), theta * step, None)
    push += operator.weighted(predicted, (0.5 - theta) * step, 0.5 * step)
    return u + sweeps(push, theta * step, None)


def _craig_sneyd(operator: Operator, sweeps: _Sweeps, u: Array, step: float, dimension: int) -> Array:
    return _craig_sneyd_family(operator, sweeps, u, step, 0.5)


def _modified_craig_sneyd(operator: Operator, sweeps: _Sweeps, u: Array, step: float, dimension: int) -> Array:
    return _craig_sneyd_family(operator, sweeps, u, step, 1 / 3 if dimension < 3 else 6 / 13)


def _hundsdorfer_verwer(operator: Operator, sweeps: _Sweeps, u: Array, step: float, dimension: int) -> Array:
    push = _push(operator, u, step)
    predicted = sweeps(push.copy(), _HUNDSDORFER_THETA * step, None)
    push += operator.weighted(predicted, step / 2, step / 2)
    push -= predicted
    predicted += sweeps(push, _HUNDSDORFER_THETA * step, predicted)
    predicted += u
    return predicted


def _implicit_euler(operator: Operator, sweeps: _Sweeps, u: Array, step: float, dimension: int) -> Array:
    return u + sweeps(_push(operator, u, step), step, None)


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
    """The solves along the axes take an increment to vanish on the boundaries, so the lift's is taken out first."""
    operator, splitting, lifted = leg.at(begin + step / 2), leg.splitting, None
    if splitting is not None:
        u = splitting.begin(u, begin, step)
    if leg.lift is not None:
        first, middle, last = (leg.lift(begin + part * step) for part in (0.0, 0.5, 1.0))
        lifted = last - first
        operator = Forced(operator, operator.rate(middle - first) - lifted / step)
    base = u if lifted is None or splitting is None else u + lifted

    def sweeps(rhs: Array, step: float, more: Array | None) -> Array:
        if splitting is None:
            return operator.sweeps(rhs, step)
        return splitting.sweeps(operator, rhs, step, base if more is None else base + more, leg.accuracy)

    found = one_step(operator, sweeps, u, step, leg.dimension)
    return found if lifted is None else found + lifted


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
