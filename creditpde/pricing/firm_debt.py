"""A firm's own debt, or a tranche of it, solved per unit of the firm's value."""

import math
from typing import Any

import numpy as np

from creditpde._types import Array
from creditpde.market.curves import TermRate
from creditpde.pricing.composite import Statement
from creditpde.pricing.options import at_default, overshoots
from creditpde.pricing.pricer import Pricer
from creditpde.problems.coefficients import Values
from creditpde.problems.problem import Problem


def tranche(pricer: Pricer[Any], ahead: float, top: float) -> Statement:
    """The part of the face from `ahead` to `top`. The last tranche takes all that is left at a default."""
    at, shared = pricer.equations("per unit")
    equation = at(1.0)
    origin, face, rate = equation.dynamics.origin, equation.traits.face, equation.rate
    assert origin is not None and face is not None and isinstance(rate, TermRate)
    upper = math.log(top / origin)
    lower = math.log(ahead / origin) if ahead else -math.inf
    split = (bool(ahead) or top < face) and equation.has_barrier
    if split and equation.dynamics.jumps:
        raise overshoots("the split between senior and junior debt")

    def payoff(x: Array) -> Array:
        covered = np.exp(np.minimum(upper - x, 0.0))
        return covered - np.exp(np.minimum(lower - x, 0.0)) if ahead else covered

    def problem(end: float) -> Problem:
        def share(level: Values, t: Values) -> Values:
            owed = (ahead or top) * rate.discounts(t, end)
            return 1 - np.minimum(owed / level, 1.0) if ahead else np.minimum(owed / level, 1.0)

        own = at(end)
        paid = at_default(own, end, share, True) if split else 1.0
        return own.problem(payoff, (lower, upper) if ahead else (upper,), paid, own.traits.payout or 0.0)

    return Statement(problem, shared and not split)
