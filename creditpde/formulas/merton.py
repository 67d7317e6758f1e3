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
    return float(ndtr(_distances(value, face, sigma, rate, payout, maturity)[1]))


@checked
def merton_default_probability(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    return float(ndtr(-_distances(value, face, sigma, rate, payout, maturity)[1]))


@checked
def merton_debt(*, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0) -> float:
    d1, d2 = _distances(value, face, sigma, rate, payout, maturity)
    return float(value * np.exp(log_ndtr(-d1) - payout * maturity) + face * np.exp(log_ndtr(d2) - rate * maturity))


@checked
def merton_equity(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    d1, d2 = _distances(value, face, sigma, rate, payout, maturity)
    return float(value * np.exp(log_ndtr(d1) - payout * maturity) - face * np.exp(log_ndtr(d2) - rate * maturity))


@checked
def merton_spread(
    *, value: float, face: float, sigma: float, rate: float, maturity: float, payout: float = 0.0
) -> float:
    """−ln[Φ(d₂) + Φ(−d₁)/d]/τ, with d the discounted face over the firm's value net of payouts."""
    if maturity == 0:
        return 0.0 if value > face else math.inf
    d1, d2 = _distances(value, face, sigma, rate, payout, maturity)
    cover = math.log(value / face) + (rate - payout) * maturity
    return float(-np.logaddexp(log_ndtr(d2), log_ndtr(-d1) + cover) / maturity)
