"""A firm's own debt, or a tranche of it, solved per unit of the firm's value."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from creditpde.errors import InputError
from creditpde.market.curves import TermRate
from creditpde.pricing.composite import Statement
from creditpde.pricing.options import at_default
from creditpde.pricing.pricer import Pricer
from creditpde.problems.coefficients import Field, Values
from creditpde.problems.problem import Problem


def tranche(pricer: Pricer[Any], ahead: float, top: float) -> Statement:
    """The part of the face from `ahead` to `top`. The last tranche takes all that is left at a default."""
    at, shared = pricer.equations("per unit")
    equation = at(1.0)
    origin, face, rate = equation.dynamics.origin, equation.traits.face, equation.rate
    assert origin is not None and face is not None
    upper = math.log(top / origin)
    lower = math.log(ahead / origin) if ahead else -math.inf
    split = (bool(ahead) or top < face) and equation.has_barrier
    if split and not isinstance(rate, TermRate):
        raise InputError(
            "at an early default senior debt is paid its risk-free value, which needs a deterministic rate: "
            "pass a number or a Curve as rate, or barrier=None"
        )

    def payoff(states: Sequence[Values], t: Values) -> Values:
        x = states[0]
        covered = np.exp(np.minimum(upper - x, 0.0))
        return covered - np.exp(np.minimum(lower - x, 0.0)) if ahead else covered

    def problem(end: float) -> Problem:
        def share(level: Values, t: Values) -> Values:
            assert isinstance(rate, TermRate)
            owed = (ahead or top) * rate.discounts(t, end)
            return 1 - np.minimum(owed / level, 1.0) if ahead else np.minimum(owed / level, 1.0)

        own = at(end)
        paid = at_default(own, end, share, True) if split else 1.0
        return own.problem(
            Field.of(payoff, True, False), (lower, upper) if ahead else (upper,), paid, own.traits.payout or 0.0
        )

    return Statement(problem, shared and not split)
