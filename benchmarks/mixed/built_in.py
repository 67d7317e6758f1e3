"""Built-in models with functions for the volatility, the rate and the hazard."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr

import creditpde as cp
from benchmarks.cases import Case, log_uniform
from benchmarks.mixed.draws import IN_TIME, SLACK, draw_maturities, of_time
from benchmarks.mixed.profiles import draw_profile, time_rule
from creditpde import formulas


def _black_scholes(sign, forward, strike, variance):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - np.sqrt(variance))))


def models(rng):
    """Built-in models with functions of time for the volatility, the rate and the hazard, or a local volatility."""
    longest = log_uniform(rng, 0.3, 20)
    in_time = partial(draw_profile, rng, low=0.0, high=longest, kinds=IN_TIME, chance=0.8)
    variance, rate, hazard = (
        in_time(log_uniform(rng, 0.01, 0.2)),
        in_time(rng.uniform(-0.01, 0.06)),
        in_time(log_uniform(rng, 0.003, 0.1)),
    )
    times, tol = np.array(draw_maturities(rng, longest)), log_uniform(rng, 1e-8, 1e-3)
    kind, level = str(rng.choice(list(_MODELS))), rng.uniform(40, 95)
    solve, truth, unit = _MODELS[kind](variance, rate, hazard, level, times)
    return Case(
        f"{kind}: {variance}, {rate}, {hazard}, level {level}, {times}, tol {tol}",
        solve,
        lambda: truth,
        tol,
        unit,
        SLACK,
    )


def _sigma(variance):
    return lambda t: np.sqrt(variance(t))


def _merton(variance, rate, hazard, face, times):
    firm, discount = (
        cp.Merton(value=100, face=face, sigma=_sigma(variance), rate=of_time(rate)),
        np.exp(-rate.integral(0.0, times)),
    )
    return (
        partial(firm.equity, times),
        discount * _black_scholes(1, 100 / discount, face, variance.integral(0.0, times)),
        100,
    )


def _black_cox(variance, rate, hazard, barrier, times):
    """A rate in proportion to the variance only changes the clock."""
    firm = cp.BlackCox(
        value=100, barrier=barrier, sigma=_sigma(variance), rate=of_time(replace(variance, level=rate.level))
    )
    constant = {"value": 100, "barrier": barrier, "sigma": variance.level**0.5, "rate": rate.level}
    truth = [
        formulas.black_cox_survival(**constant, maturity=variance.integral(0.0, t) / variance.level) for t in times
    ]
    return partial(firm.survival, times), np.array(truth), 1


def _displaced(variance, rate, hazard, barrier, times):
    """With no rate, V + 50 is lognormal."""
    firm = cp.BlackCox(value=100, barrier=barrier, sigma=lambda v, t: np.sqrt(variance(t)) * (1 + 50 / v), rate=0)
    truth = [
        formulas.black_cox_survival(
            value=150, barrier=barrier + 50, sigma=1, rate=0, maturity=variance.integral(0.0, t)
        )
        for t in times
    ]
    return partial(firm.survival, times), np.array(truth), 1


def _legs(rate, hazard, maturity):
    t, weights = time_rule([rate, hazard], maturity)
    weights = weights * np.exp(-rate.integral(0.0, t) - hazard.integral(0.0, t))
    return weights @ (hazard(t) + 0 * t), weights.sum()


def _bond(variance, rate, hazard, level, times):
    model = cp.JarrowTurnbull(hazard=of_time(hazard), rate=of_time(rate))
    truth = np.exp(-rate.integral(0.0, times) - hazard.integral(0.0, times)) + [
        0.4 * _legs(rate, hazard, t)[0] for t in times
    ]
    return partial(model.price, cp.ZeroBond(times, cp.Face(0.4))), truth, 1


def _swap(variance, rate, hazard, level, times):
    model = cp.JarrowTurnbull(hazard=of_time(hazard), rate=of_time(rate))
    truth = [0.6 * np.divide(*_legs(rate, hazard, t)) for t in times]
    return partial(model.par_spread, times, frequency="continuous"), np.array(truth), 1


def _share(variance, rate, hazard, strike, times):
    """A call on a share that is wiped out is Black and Scholes's, at the rate plus the hazard."""
    share = cp.JumpToDefault(stock=100, sigma=_sigma(variance), rate=of_time(rate), hazard=of_time(hazard))
    discount = np.exp(-rate.integral(0.0, times) - hazard.integral(0.0, times))
    return (
        partial(share.price, cp.Option("call", strike, times)),
        discount * _black_scholes(1, 100 / discount, strike, variance.integral(0.0, times)),
        100,
    )


def _rated(variance, rate, hazard, level, times):
    speed = replace(hazard, level=1.0)
    model = cp.JarrowLandoTurnbull(chain="example", rating="BB", rate=of_time(rate), intensity=of_time(speed))
    lost = np.array([expm(model.chain.generator * speed.integral(0.0, t))[4, -1] for t in times])
    return (
        partial(model.price, cp.ZeroBond(times, cp.Treasury(0.4))),
        np.exp(-rate.integral(0.0, times)) * (1 - 0.6 * lost),
        1,
    )


_MODELS = {
    "merton": _merton,
    "black-cox": _black_cox,
    "displaced": _displaced,
    "bond": _bond,
    "swap": _swap,
    "share": _share,
    "rated": _rated,
}
