"""The drifts that rule out arbitrage among defaultable forward rates (Schönbucher, 1997).

A volatility is a function of (t, T) that returns one loading, or one for each Brownian motion. Each drift is
returned as a function of (t, T), for `arbitrage` to hold against a drift of one's own.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad_vec

from creditpde import _checks as check
from creditpde.errors import InputError

Surface = Callable[[float, float], Any]


class Arbitrage(NamedTuple):
    """Whether any was `found`, and the largest `gap` between the drifts, at time `t` for the maturity `maturity`."""

    found: bool
    gap: float
    t: float
    maturity: float


def hjm_drift(volatility: Surface) -> Surface:
    """Give Schönbucher's (1997) drift (42) of defaultable forward rates, which is Σ σ(t, T)·∫σ(t, v)dv.

    Returns
    -------
    callable
        The drift per year, as a function of (t, T).
    """
    return lambda t, end: _crossed(volatility, volatility, t, end)


def hjm_spread_drift(volatility: Surface, spread_volatility: Surface) -> Surface:
    """Give Schönbucher's (1997) drift (56) of forward spreads over risk-free forward rates.

    Parameters
    ----------
    spread_volatility
        The spreads' volatility in each factor, in the same form.

    Returns
    -------
    callable
        The drift per year, as a function of (t, T).
    """
    pairs = (volatility, spread_volatility), (spread_volatility, volatility), (spread_volatility, spread_volatility)
    return lambda t, end: sum(_crossed(first, second, t, end) for first, second in pairs)


def hjm_jump_drift(
    volatility: Surface,
    jump: Callable[[float, float, float], float],
    losses: Sequence[tuple[float, float]],
    hazard: float,
) -> Surface:
    """Give Schönbucher's (1997) drift (94) of forward rates that jump at a default.

    Parameters
    ----------
    jump
        A function of (q, t, T) that gives the jump at a default with the loss quota q.
    losses
        Pairs (q, probability).
    hazard
        The rate of default, per year.

    Returns
    -------
    callable
        The drift per year, as a function of (t, T).
    """
    if abs(sum(probability for _, probability in losses) - 1) > 1e-9:
        raise InputError(
            f"losses is {check.show(losses)}: pass (quota, probability) pairs whose probabilities sum to 1"
        )

    def given(quota: float, t: float, end: float) -> float:
        return jump(quota, t, end) * math.exp(-_integral(lambda s, v: jump(quota, s, v), t, end)) * (1 - quota)

    return lambda t, end: hjm_drift(volatility)(t, end) - hazard * sum(p * given(q, t, end) for q, p in losses)


def hjm_treasury_drift(volatility: Surface, spread: Surface, recovery: float, hazard: float) -> Surface:
    """Give the drift of defaultable forward rates under recovery of treasury (Duffie and Singleton, 1999).

    Parameters
    ----------
    spread
        The forward spread per year, as a function of (t, T).
    recovery
        The part of a risk-free bond that is recovered at default, from 0 to 1.
    hazard
        The rate of default, per year.

    Returns
    -------
    callable
        The drift per year, as a function of (t, T).
    """
    scale = check.between("recovery", recovery, 0, 1) * check.non_negative("hazard", hazard)
    return lambda t, end: hjm_drift(volatility)(t, end) + scale * spread(t, end) * math.exp(_integral(spread, t, end))


def arbitrage(drift: Surface, required: Surface, horizon: float, *, tol: float = 1e-10) -> Arbitrage:
    """Compare a drift with the one that the absence of arbitrage requires, at 66 pairs t ≤ T.

    Parameters
    ----------
    drift
        A function of (t, T).
    required
        Another, such as `hjm_drift` gives.
    horizon
        The latest T, in years.
    tol
        The largest gap that counts as none.

    Returns
    -------
    tuple
        Whether an arbitrage was `found`; and the largest `gap`, with its `t` and its `maturity`.
    """
    times = np.linspace(0, check.positive("horizon", horizon), 11).tolist()
    gaps = [(float(drift(t, end) - required(t, end)), t, end) for t in times for end in times if t <= end]
    for gap, t, end in gaps:
        check.number(f"the drift at ({t:g}, {end:g})", gap)
    worst = max(gaps, key=lambda entry: abs(entry[0]))
    return Arbitrage(abs(worst[0]) > check.positive("tol", tol), *worst)


def forward_spread(riskless: Sequence[float], risky: Sequence[float], period: float = 1.0) -> float:
    """Give the forward spread between two dates, from zero prices for both.

    Parameters
    ----------
    riskless
        The two risk-free prices.
    risky
        The two defaultable prices.
    period
        The time between the dates, in years.

    Returns
    -------
    float
        The spread, per year.
    """
    ratios = [check.positive("risky", c) / check.positive("riskless", b) for b, c in zip(riskless, risky, strict=True)]
    return math.log(ratios[0] / ratios[1]) / check.positive("period", period)


def _crossed(first: Surface, second: Surface, t: float, end: float) -> float:
    here, summed = np.atleast_1d(first(t, end)), np.atleast_1d(_integral(second, t, end))
    if here.shape != summed.shape:
        raise InputError(
            f"the volatilities have {here.size} and {summed.size} loadings: give both one for each Brownian motion"
        )
    return float(here @ summed)


def _integral(surface: Surface, t: float, end: float) -> Any:
    def along(v: float) -> Any:
        return np.asarray(surface(t, v), dtype=float)

    return quad_vec(along, t, end, epsabs=1e-15, epsrel=1e-12, limit=200)[0] if end > t else 0 * along(t)
