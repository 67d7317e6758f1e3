"""Black and Cox (1976), and options that die at their barrier."""

import math

from creditpde import _checks as check
from creditpde.formulas._arguments import checked
from creditpde.formulas._passage import Passage


def _passage(
    value: float, barrier: float, sigma: float, carry: float, growth: float, maturity: float, tilt: int = -1
) -> Passage:
    """`tilt` is −1 under the risk-neutral measure and +1 with the firm as numeraire."""
    return Passage(math.log(value / barrier) + growth * maturity, carry - growth + tilt * sigma**2 / 2, sigma, maturity)


def _level(amount: float | None, barrier: float) -> float:
    return 0.0 if amount is None else max(math.log(amount / barrier), 0.0)


@checked
def black_cox_survival(
    *,
    value: float,
    barrier: float,
    sigma: float,
    rate: float,
    maturity: float,
    face: float | None = None,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Give Black and Cox's (1976) probability of no default, by the reflection principle.

    Returns
    -------
    float
        The risk-neutral probability.

    Examples
    --------
    >>> from creditpde import formulas
    >>> round(formulas.black_cox_survival(value=100, barrier=60, sigma=0.25, rate=0.05, maturity=5), 8)
    0.69259098
    """
    return _passage(value, barrier, sigma, rate - payout, barrier_growth, maturity).ends_above(_level(face, barrier))


@checked
def black_cox_default_probability(
    *,
    value: float,
    barrier: float,
    sigma: float,
    rate: float,
    maturity: float,
    face: float | None = None,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Give Black and Cox's (1976) probability of default, at the barrier or at maturity.

    Returns
    -------
    float
        The risk-neutral probability.
    """
    return _passage(value, barrier, sigma, rate - payout, barrier_growth, maturity).fails(_level(face, barrier))


@checked
def black_cox_default_density(
    *,
    value: float,
    barrier: float,
    sigma: float,
    rate: float,
    maturity: float,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Give the density of the first passage time at `maturity`.

    Returns
    -------
    float
        The density, per year.
    """
    return _passage(value, barrier, sigma, rate - payout, barrier_growth, maturity).density()


@checked
def cash_at_hit(
    *,
    value: float,
    barrier: float,
    sigma: float,
    rate: float,
    maturity: float,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Price the claim to 1 when the barrier is met, if that is before `maturity`.

    Returns
    -------
    float
        Its value today.
    """
    return _passage(value, barrier, sigma, rate - payout, barrier_growth, maturity).discounted(rate)


@checked
def barrier_option(
    *,
    kind: str,
    strike: float,
    value: float,
    barrier: float,
    sigma: float,
    rate: float,
    maturity: float,
    rebate: float = 0.0,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Price a down-and-out call or put on the firm's value.

    Returns
    -------
    float
        Its value, in money.
    """
    cash, firm = (_passage(value, barrier, sigma, rate - payout, barrier_growth, maturity, tilt) for tilt in (-1, 1))

    def forward_above(level: float) -> float:
        received = value * math.exp(-payout * maturity) * firm.ends_above(level)
        return received - strike * math.exp(-rate * maturity) * cash.ends_above(level)

    option = forward_above(_level(strike, barrier))
    if check.choice("kind", kind, ("call", "put")) == "put":
        option -= forward_above(0.0)
    return option + rebate * cash.discounted(rate)


@checked
def black_cox_equity(
    *,
    value: float,
    barrier: float,
    face: float,
    sigma: float,
    rate: float,
    maturity: float,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Give Black and Cox's (1976) equity, which is a down-and-out call struck at the face.

    Returns
    -------
    float
        Its value, in money.
    """
    return barrier_option(
        kind="call",
        strike=face,
        value=value,
        barrier=barrier,
        sigma=sigma,
        rate=rate,
        maturity=maturity,
        payout=payout,
        barrier_growth=barrier_growth,
    )


@checked
def black_cox_debt(
    *,
    value: float,
    barrier: float,
    face: float,
    sigma: float,
    rate: float,
    maturity: float,
    payout: float = 0.0,
    barrier_growth: float = 0.0,
) -> float:
    """Give Black and Cox's (1976) debt, which gets min(V, face) at maturity or the whole firm at the barrier.

    Returns
    -------
    float
        Its value, in money.
    """
    cash, firm = (_passage(value, barrier, sigma, rate - payout, barrier_growth, maturity, tilt) for tilt in (-1, 1))
    level = _level(face, barrier)
    short = (
        firm.fails(level) - firm.fails(0.0) if firm.fails(0.0) < 0.5 else firm.ends_above(0.0) - firm.ends_above(level)
    )
    taken = firm.discounted(payout) + math.exp(-payout * maturity) * short
    return value * taken + face * math.exp(-rate * maturity) * cash.ends_above(level)
