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

_Step = Callable[[Operator, Array, float, int], Array]

_HUNDSDORFER_THETA = 0.5 + math.sqrt(3) / 6


def _push(operator: Operator, u: Array, step: float) -> Array:
    push = operator.rate(u)
    push *= step
    return push


def _douglas(operator: Operator, u: Array, step: float, dimension: int) -> Array:
    # With a mixed term, θ = 1/2 is stable only in two dimensions.
    return u + operator.sweeps(_push(operator, u, step), (0.5 if dimension < 3 else 2 / 3) * step)


def _craig_sneyd_family(operator: Operator, u: Array, step: float, theta: float) -> Array:
    push = _push(operator, u, step)
    predicted = operator.sweeps(push.copy(), theta * step)
    push += operator.weighted(predicted, (0.5 - theta) * step, 0.5 * step)
    return u + operator.sweeps(push, theta * step)


def _craig_sneyd(operator: Operator, u: Array, step: float, dimension: int) -> Array:
    return _craig_sneyd_family(operator, u, step, 0.5)


def _modified_craig_sneyd(operator: Operator, u: Array, step: float, dimension: int) -> Array:
    return _craig_sneyd_family(operator, u, step, 1 / 3 if dimension < 3 else 6 / 13)


def _hundsdorfer_verwer(operator: Operator, u: Array, step: float, dimension: int) -> Array:
    push = _push(operator, u, step)
    predicted = operator.sweeps(push.copy(), _HUNDSDORFER_THETA * step)
    push += operator.weighted(predicted, step / 2, step / 2)
    push -= predicted
    predicted += operator.sweeps(push, _HUNDSDORFER_THETA * step)
    predicted += u
    return predicted


def _implicit_euler(operator: Operator, u: Array, step: float, dimension: int) -> Array:
    return u + operator.sweeps(_push(operator, u, step), step)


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
    operator = leg.at(begin + step / 2)
    if leg.lift is None:
        return one_step(operator, u, step, leg.dimension)
    first, middle, last = (leg.lift(begin + part * step) for part in (0.0, 0.5, 1.0))
    forcing = operator.rate(middle - first) - (last - first) / step
    return one_step(Forced(operator, forcing), u, step, leg.dimension) + (last - first)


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
MODIFIED_CRAIG_SNEYD = Scheme("modified-craig-sneyd", 2, _marching(_modified_craig_sneyd), split=True, stages=(0.5,))
HUNDSDORFER_VERWER = Scheme("hundsdorfer-verwer", 2, _marching(_hundsdorfer_verwer), split=True, stages=(0.5,))
EXTRAPOLATED_ADI = Scheme("extrapolated-adi", 4, _extrapolated, split=True, stages=(1 / 6, 0.25, 0.5, 0.75, 5 / 6))
