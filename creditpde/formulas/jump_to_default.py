"""Carr and Linetsky's (2006) jump to default extended CEV model, which we know at second hand.

The volatility is a·S^β with β < 0, and the hazard is b + c·a²·S^(2β). A power of S is then a Bessel process on
another clock, and prices are truncated moments of the non-central χ² law.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln
from scipy.stats import poisson

from creditpde import _checks as check
from creditpde.formulas.affine import decay_integral


class Share(NamedTuple):
    survival: float
    call: float
    put: float


def carr_linetsky(
    *,
    stock: float,
    strike: float,
    a: float,
    beta: float,
    b: float,
    c: float,
    rate: float,
    maturity: float,
    payout: float = 0.0,
) -> Share:
    """Give Carr and Linetsky's (2006) closed forms for a share with the volatility a·S^beta and the hazard b + c·σ².

    Reaching 0 is default too, and the put then pays its strike.

    Parameters
    ----------
    a
        The scale of the volatility per √year.
    beta
        Its elasticity, which is negative.
    b
        The constant in the hazard, per year.
    c
        The weight of the variance in the hazard.
    payout
        The dividend yield per year.

    Returns
    -------
    tuple
        The `survival` probability, and the European `call` and `put` in money.
    """
    stock, strike = check.positive("stock", stock), check.positive("strike", strike)
    power, maturity = check.positive("−beta", -check.number("beta", beta)), check.positive("maturity", maturity)
    growth = check.number("rate", rate) - check.number("payout", payout) + check.non_negative("b", b)
    clock = check.positive("a", a) ** 2 * float(decay_integral(2 * power * growth, maturity))
    centre = (stock**power / power) ** 2 / clock
    cut = (strike**power * math.exp(-power * growth * maturity) / power) ** 2 / clock
    freedom, order = (2 * check.non_negative("c", c) + 1) / power + 2, -0.5 / power

    alive, paying = (math.exp(-b * maturity) * _moment(order, level, freedom, centre) for level in (0.0, cut))
    share, cash = stock * math.exp(-payout * maturity), strike * math.exp(-rate * maturity)
    call = share * _moment(0.0, cut, freedom, centre) - cash * paying
    return Share(alive, call, call - share + cash)


def _moment(order: float, cut: float, freedom: float, centre: float) -> float:
    """E[(X/centre)^order; X > cut] for a non-central χ², as a Poisson mixture of central ones."""
    mean, reach = centre / 2, 12 * math.sqrt(centre / 2) + 40
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    shapes = freedom / 2 + counts
    logarithms = poisson.logpmf(counts, mean) + gammaln(shapes + order) - gammaln(shapes) - order * math.log(mean)
    return float(np.exp(logarithms) @ gammaincc(shapes + order, cut / 2))
