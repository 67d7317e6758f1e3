"""Merton (1974)."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from creditpde.formulas._arguments import checked


def _distances(
    value: float, face: float, sigma: float, rate: float, payout: float, maturity: float
) -> tuple[float, float]:
    """d₁ and d₂."""
    moneyness = math.log(value / face) + (rate - payout) * maturity
    if maturity == 0:
        return (math.inf, math.inf) if moneyness >= 0 else (-math.inf, -math.inf)
    deviation = sigma * math.sqrt(maturity)
    return moneyness / deviation + deviation / 2, moneyness / deviation - deviation / 2


@checked
def merton_survival(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    """Give Merton's (1974) probability Φ(d₂) that the firm is worth its face at maturity.

    Returns
    -------
    float
        The risk-neutral probability.
    """
    return float(ndtr(_distances(value, face, sigma, rate, payout, maturity)[1]))


@checked
def merton_default_probability(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    """Give Merton's (1974) probability Φ(−d₂) that the firm is worth less than its face at maturity.

    Returns
    -------
    float
        The risk-neutral probability.
    """
    return float(ndtr(-_distances(value, face, sigma, rate, payout, maturity)[1]))


@checked
def merton_debt(*, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0) -> float:
    """Give Merton's (1974) value of min(V, face) at maturity.

    Returns
    -------
    float
        The debt's value, in money.
    """
    d1, d2 = _distances(value, face, sigma, rate, payout, maturity)
    return float(value * np.exp(log_ndtr(-d1) - payout * maturity) + face * np.exp(log_ndtr(d2) - rate * maturity))


@checked
def merton_equity(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    """Give Merton's (1974) value of max(V − face, 0) at maturity, which is Black and Scholes's call.

    Returns
    -------
    float
        The equity's value, in money.
    """
    d1, d2 = _distances(value, face, sigma, rate, payout, maturity)
    return float(value * np.exp(log_ndtr(d1) - payout * maturity) - face * np.exp(log_ndtr(d2) - rate * maturity))


@checked
def merton_spread(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    """Give the spread −ln[Φ(d₂) + Φ(−d₁)/d]/τ, with d the discounted face over the firm's value net of payouts.

    Returns
    -------
    float
        The debt's yield over the risk-free rate, per year.
    """
    if maturity == 0:
        return 0.0 if value > face else math.inf
    d1, d2 = _distances(value, face, sigma, rate, payout, maturity)
    cover = math.log(value / face) + (rate - payout) * maturity
    return float(-np.logaddexp(log_ndtr(d2), log_ndtr(-d1) + cover) / maturity)
