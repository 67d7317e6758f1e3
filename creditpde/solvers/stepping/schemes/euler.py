"""The two first-order schemes."""

from creditpde._types import Array
from creditpde.solvers.stepping.schemes.base import BuiltIn, Leg


def _explicit(leg: Leg, u: Array) -> Array:
    if leg.constant:
        return leg.at(0.0).explicit_steps(u, leg.step, leg.steps)
    for n in range(leg.steps):
        u = u + leg.step * leg.at(n * leg.step).rate(u)
    return u


def _implicit(leg: Leg, u: Array) -> Array:
    for n in range(leg.steps):
        u = leg.at((n + 1) * leg.step).implicit(u, leg.step)
    return u


EXPLICIT_EULER = BuiltIn("explicit-euler", 1, _explicit, radius=1.0, holds=False, stages=(0.0, 0.5))
IMPLICIT_EULER = BuiltIn("implicit-euler", 1, _implicit)
