"""Leland and Toft (1996). With an infinite maturity these are Leland's (1994) formulas for unprotected debt."""

import math
from typing import NamedTuple

from scipy.special import log_ndtr, ndtr

from creditpde import _checks as check
from creditpde.formulas._passage import Passage


class LelandToftValues(NamedTuple):
    default_boundary: float
    debt: float
    firm_value: float
    equity: float


def leland_toft(
    *,
    value: float,
    principal: float,
    coupon: float,
    maturity: float,
    sigma: float,
    rate: float,
    payout: float,
    tax: float,
    bankruptcy_cost: float,
    protected: bool = False,
    shield_needs_payout: bool = False,
) -> LelandToftValues:
    """Give Leland and Toft's (1996) closed forms, or Leland's (1994) for perpetual debt.

    Parameters
    ----------
    coupon
        The coupon on all the debt, in money per year.
    maturity
        The life of newly issued debt in years, or inf for perpetual debt.

    Returns
    -------
    tuple
        The `default_boundary`, the `debt`, the `firm_value` and the `equity`, in money. If the boundary is not
        positive, the other values are NaN.
    """
    value, sigma, rate = (check.positive(*item) for item in (("value", value), ("sigma", sigma), ("rate", rate)))
    maturity = check.positive("maturity", maturity, infinite=True)
    drift = rate - payout - sigma**2 / 2
    a, z = drift / sigma**2, math.sqrt(drift**2 + 2 * rate * sigma**2) / sigma**2
    # Minus the smaller root of σ²θ²/2 + drift·θ − r = 0.
    x = a + z if a > 0 else 2 * rate / sigma**2 / (z - a)
    perpetuity, kept = coupon / rate, 1 - bankruptcy_cost
    big_a, big_b = _pasting_terms(a, z, sigma, rate, maturity) if maturity < math.inf else (0.0, -x)
    owed = perpetuity * (big_a / (rate * maturity) - big_b) - big_a * principal / (rate * maturity)
    denominator = 1 + bankruptcy_cost * x - kept * big_b
    boundary = (owed - tax * perpetuity * x) / denominator
    threshold = (coupon / payout if payout else math.inf) if shield_needs_payout else 0.0
    rising = z - a  # the larger root

    def shield(level: float, boundary: float) -> float:
        if threshold <= boundary:
            return tax * perpetuity * (1 - (level / boundary) ** -x)  # type: ignore[no-any-return]
        weight = tax * perpetuity * x / (x + rising)
        if level <= threshold:
            return weight * (  # type: ignore[no-any-return]
                (level / threshold) ** rising - (boundary / threshold) ** rising * (level / boundary) ** -x
            )
        return tax * perpetuity - (tax * perpetuity - shield(threshold, boundary)) * (level / threshold) ** -x  # type: ignore[no-any-return]

    if protected or threshold > boundary > 0 or (threshold and boundary <= 0):
        from scipy.optimize import brentq

        def condition(level: float) -> float:
            if protected:
                return level - perpetuity - (kept * level - perpetuity) * (level / value) ** x  # type: ignore[no-any-return]
            return level * denominator - owed + tax * perpetuity * x * min(level / threshold, 1.0) ** rising  # type: ignore[no-any-return]

        boundary = brentq(condition, 1e-12 * value, value * (1 - 1e-9) if protected else owed, xtol=1e-14 * value)
    if boundary <= 0:
        return LelandToftValues(boundary, math.nan, math.nan, math.nan)
    if value <= boundary:
        return LelandToftValues(boundary, kept * value, kept * value, 0.0)

    distance = math.log(value / boundary)
    ever = math.exp(-x * distance)
    debt = perpetuity + (kept * boundary - perpetuity) * ever
    if maturity < math.inf:
        passage, deviation = Passage(distance, drift, sigma, maturity), sigma * math.sqrt(maturity)
        annuity = (1 - math.exp(-rate * maturity) * passage.ends_above(0.0) - passage.discounted(rate)) / (
            rate * maturity
        )
        first, second = -distance / deviation - z * deviation, -distance / deviation + z * deviation
        mean_default = second * math.exp(log_ndtr(second) - x * distance) - first * math.exp(
            log_ndtr(first) + rising * distance
        )
        debt = (
            perpetuity
            + (principal - perpetuity) * annuity
            + (kept * boundary - perpetuity) * mean_default / (z * deviation)
        )
    firm = value + shield(value, boundary) - bankruptcy_cost * boundary * ever
    return LelandToftValues(boundary, debt, firm, firm - debt)


def _pasting_terms(a: float, z: float, sigma: float, rate: float, maturity: float) -> tuple[float, float]:
    """The paper's A and B."""
    s, discount = sigma * math.sqrt(maturity), math.exp(-rate * maturity)

    def density(y: float) -> float:
        return math.exp(-y * y / 2) / math.sqrt(2 * math.pi)

    # The paper's two density terms in A cancel, since z²s²/2 = a²s²/2 + rT.
    big_a = 2 * a * discount * ndtr(a * s) - 2 * z * ndtr(z * s) + z - a
    big_b = -(2 * z + 2 / (z * s * s)) * ndtr(z * s) - 2 / s * density(z * s) + z - a + 1 / (z * s * s)
    return float(big_a), float(big_b)
