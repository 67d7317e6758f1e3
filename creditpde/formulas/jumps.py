"""Firms that jump and have no barrier, as mixtures of lognormal ones; and a simulation for those that have one."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import gamma, poisson

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.formulas._arguments import CALM
from creditpde.formulas.monte_carlo import Simulated


class Firm(NamedTuple):
    """`equity` is also the call struck at the face."""

    survival: float
    debt: float
    equity: float


def variance_gamma(
    *,
    value: float,
    face: float,
    sigma: float,
    nu: float,
    theta: float,
    rate: float,
    maturity: float,
    payout: float = 0.0,
) -> Firm:
    """Value a variance-gamma firm with no barrier, by quadrature over the gamma clock (Madan, Carr and Chang, 1998).

    Parameters
    ----------
    sigma
        The volatility per √year of the Brownian motion that runs on the gamma clock.
    theta
        The drift per year of that Brownian motion.

    Returns
    -------
    tuple
        The `survival` probability, and the `debt` and the `equity` in money.
    """
    sigma = check.non_negative("sigma", sigma) or CALM
    strain = (check.number("theta", theta) + sigma**2 / 2) * check.positive("nu", nu)
    if strain >= 1:
        raise InputError(f"theta·nu + sigma²·nu/2 is {strain:.4g}: it must be below 1")
    start = _distance(value, face, rate - payout + math.log1p(-strain) / nu, maturity)
    shape = maturity / nu

    def solvent(scale: float, drift: float) -> float:
        # In the logarithm of the clock the integrand is smooth, even where its density is unbounded.
        low, high = max(gamma.ppf(1e-17, shape), 1e-60), gamma.isf(1e-17, shape)
        marks = np.linspace(math.log(low), math.log(high), 1500)
        nodes, weights = np.polynomial.legendre.leggauss(12)
        clock = np.exp(marks[:-1, None] + (marks[1] - marks[0]) * (nodes + 1) / 2)
        masses = (gamma.pdf(clock, shape) * clock * weights).ravel()
        rest = gamma.cdf(low, shape)
        times = scale * np.append(clock, low)
        chances = ndtr((start + drift * times) / (sigma * np.sqrt(times)))
        return float(np.append(masses * (1 - rest) / masses.sum(), rest) @ chances)

    return _firm(value, face, rate, payout, maturity, solvent(nu, theta), solvent(nu / (1 - strain), theta + sigma**2))


def jump_diffusion(
    *,
    value: float,
    face: float,
    sigma: float,
    rate: float,
    intensity: float,
    jump_mean: float,
    jump_sigma: float,
    maturity: float,
    payout: float = 0.0,
) -> Firm:
    """Value a firm with lognormal jumps and no barrier, by Merton's (1976) sum over the number of jumps.

    Returns
    -------
    tuple
        The `survival` probability, and the `debt` and the `equity` in money.
    """
    growth = math.exp(check.number("jump_mean", jump_mean) + check.non_negative("jump_sigma", jump_sigma) ** 2 / 2)
    start = _distance(value, face, rate - payout - check.non_negative("intensity", intensity) * (growth - 1), maturity)

    def solvent(expected: float, tilt: int) -> float:
        counts = np.arange(int(expected + 12 * math.sqrt(expected)) + 40)
        variance = (check.non_negative("sigma", sigma) or CALM) ** 2 * maturity + counts * jump_sigma**2
        mean = start + counts * jump_mean - sigma**2 * maturity / 2 + tilt * variance
        return float(poisson.pmf(counts, expected) @ ndtr(mean / np.sqrt(variance)))

    expected = intensity * maturity
    return _firm(value, face, rate, payout, maturity, solvent(expected, 0), solvent(expected * growth, 1))


def jump_monte_carlo(
    model: Any, maturity: float, quantity: str = "survival", *, paths: int = 20_000, steps: int = 500, seed: int = 0
) -> Simulated:
    """Simulate a firm with jumps, a barrier and a constant rate.

    A Brownian bridge watches the barrier between steps. Jumps are seen only at the steps.

    Parameters
    ----------
    model
        A `VarianceGamma` or a `JumpDiffusion`.
    quantity
        Either "survival" or "debt".
    steps
        The number of time steps.

    Returns
    -------
    tuple
        The `value` and its `standard_error`.
    """
    debt = check.choice("quantity", quantity, ("survival", "debt")) == "debt"
    random, step = (
        np.random.default_rng(seed),
        check.positive("maturity", maturity) / check.count("steps", steps, 1, 10**6),
    )
    barrier = check.positive("barrier", model.barrier)
    check.number("rate", model.rate)
    x = np.full(check.count("paths", paths, 2, 10**7), math.log(model.value / barrier))
    alive, paid = np.ones(paths), np.zeros(paths)
    for n in range(1, steps + 1):
        diffused, jump, variance = _moves(model, step, random, paths)
        after = x + diffused
        heights = np.maximum(x, 0) * np.maximum(after, 0)
        crossed = np.exp(-2 * heights / variance) if variance else (heights == 0).astype(float)
        x = after + jump
        paid += alive * barrier * math.exp(-model.rate * n * step) * (crossed + (1 - crossed) * (x <= 0) * np.exp(x))
        alive *= (1 - crossed) * (x > 0)
    final = barrier * np.exp(x)
    if debt:
        samples = paid + alive * np.minimum(final, model.face) * math.exp(-model.rate * maturity)
    else:
        samples = alive * (final >= (model.face or 0.0))
    return Simulated(float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(paths)))


def _moves(model: Any, step: float, random: np.random.Generator, paths: int) -> tuple[Any, Array, float]:
    carry, normal = (model.rate - model.payout) * step, random.standard_normal(paths)
    if hasattr(model, "nu"):
        clock = random.gamma(step / model.nu, model.nu, paths)
        carry += math.log1p(-(model.theta + model.sigma**2 / 2) * model.nu) / model.nu * step
        return carry, model.theta * clock + model.sigma * np.sqrt(clock) * normal, 0.0
    counts, variance = random.poisson(model.intensity * step, paths), model.sigma**2 * step
    carry -= model.intensity * step * math.expm1(model.jump_mean + model.jump_sigma**2 / 2) + variance / 2
    jump = counts * model.jump_mean + np.sqrt(counts) * model.jump_sigma * random.standard_normal(paths)
    return carry + math.sqrt(variance) * normal, jump, variance


def _distance(value: float, face: float, drift: float, maturity: float) -> float:
    ratio = check.positive("value", value) / check.positive("face", face)
    return math.log(ratio) + check.number("rate", drift) * check.positive("maturity", maturity)


def _firm(value: float, face: float, rate: float, payout: float, maturity: float, plain: float, tilted: float) -> Firm:
    assets, owed = value * math.exp(-payout * maturity), face * math.exp(-rate * maturity) * plain
    return Firm(plain, assets * (1 - tilted) + owed, assets * tilted - owed)
