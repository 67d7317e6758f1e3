"""A small seeded simulation, as an independent check on the models that have no closed form."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.formulas.affine import decay_integral


class Simulated(NamedTuple):
    """The standard error is that of sampling. The time step adds a bias, which more `steps` reduce."""

    value: float
    standard_error: float


def monte_carlo(
    model: Any, maturity: float, quantity: str = "zero_bond", *, paths: int = 20_000, steps: int = 200, seed: int = 0
) -> Simulated:
    """Simulate one of the models with several factors. A Brownian bridge watches any barrier between steps.

    Parameters
    ----------
    model
        A built-in model with a random rate or a random hazard.
    quantity
        Either "survival", or "zero_bond" for one that recovers nothing.
    steps
        The number of time steps.

    Returns
    -------
    tuple
        The `value` and its `standard_error`.
    """
    simulate = _SIMULATIONS.get(type(model).__name__)
    if simulate is None:
        raise InputError(f"model is {check.show(model)}: pass one of {', '.join(_SIMULATIONS)}")
    discounted = check.choice("quantity", quantity, ("zero_bond", "survival")) == "zero_bond"
    pairs, steps = check.count("paths", paths, 4, 10_000_000) // 2, check.count("steps", steps, 1, 100_000)
    rng = np.random.default_rng(check.count("seed", seed, 0, 2**53))
    step = check.positive("maturity", maturity) / steps
    payoffs = np.ones(2 * pairs)
    for _, (kept, interest) in zip(range(steps), simulate(model, _Draws(rng, pairs), step), strict=False):
        payoffs *= kept * np.exp(-interest * discounted)
    means = payoffs.reshape(2, pairs).mean(axis=0)
    return Simulated(float(means.mean()), float(means.std(ddof=1) / math.sqrt(pairs)))


class _Draws(NamedTuple):
    rng: np.random.Generator
    pairs: int

    def normals(self, correlation: Any) -> Array:
        """Correlated rows, in antithetic pairs."""
        values, vectors = np.linalg.eigh(correlation)
        half = vectors * np.sqrt(np.maximum(values, 0)) @ self.rng.standard_normal((values.size, self.pairs))
        return np.hstack([half, -half])


def _moved(factor: Any, x: Array, shock: Array, step: float) -> Array:
    """One step with the exact mean. A CIR factor is cut at 0 only inside its coefficients."""
    rooted = type(factor).__name__ == "CIR"
    level = np.maximum(x, 0) if rooted else x
    deviation = factor.sigma * math.sqrt(decay_integral(2 * factor.kappa, step)) * (np.sqrt(level) if rooted else 1)
    return x - math.expm1(-factor.kappa * step) * (getattr(factor, "theta", factor.initial) - level) + deviation * shock  # type: ignore[no-any-return]


def _firm_and_rate(model: Any, draws: _Draws, step: float) -> Iterator[tuple[Array, Array]]:
    """For each step, the chance of surviving it and the integral of the rate over it."""
    factor, sigma, payout = model.rate, model.sigma, getattr(model, "payout", 0.0)
    barrier = model.coupon / payout if hasattr(model, "coupon") else getattr(model, "barrier", None)
    x, state, time = np.full(2 * draws.pairs, math.log(model.value)), np.full(2 * draws.pairs, factor.initial), 0.0
    while True:
        shocks = draws.normals([[1, model.rho], [model.rho, 1]])
        following = _moved(factor, state, shocks[1], step)
        rate = (
            np.maximum([state, following], 0) if type(factor).__name__ == "CIR" else np.array([state, following])
        ).mean(axis=0)
        if hasattr(factor, "curve"):
            middle, curve = time + step / 2, factor.curve
            forward = curve if np.isscalar(curve) else (curve.integral(time + step) - curve.integral(time)) / step
            rate += forward - factor.initial + (factor.sigma * decay_integral(factor.kappa, middle)) ** 2 / 2
        moved = x + (rate - payout - sigma**2 / 2) * step + sigma * math.sqrt(step) * shocks[0]
        if barrier is not None:
            above, later = np.maximum([x, moved] - np.log(barrier), 0)
            kept = -np.expm1(-2 * above * later / (sigma**2 * step))
        else:
            kept = np.exp(-step * (_hazard(model, x, rate) + _hazard(model, moved, rate)) / 2)
        yield kept, rate * step
        x, state, time = moved, following, time + step


def _hazard(model: Any, x: Array, rate: Array) -> Array:
    if model.hazard == "linear":
        a, b, c = model.coefficients
        return a - b * x + c * rate  # type: ignore[no-any-return]
    equity = model.equity + np.exp(x) - model.value - model.net_duration * (rate - model.rate.initial)
    return model.loss_rate * np.exp(-equity / model.mean_loss)  # type: ignore[no-any-return]


def _factors(model: Any, draws: _Draws, step: float) -> Iterator[tuple[Array, Array]]:
    factors = model.factors
    states = np.array([np.full(2 * draws.pairs, factor.initial) for factor in factors])
    discount, hazard = np.add(model.rate, model.liquidity), np.array(model.hazard)
    while True:
        shocks = draws.normals(model.correlation or np.eye(len(factors)))
        moved = np.array([_moved(*arguments, step) for arguments in zip(factors, states, shocks, strict=True)])
        mean = (np.maximum(states, 0) + np.maximum(moved, 0)) / 2
        yield np.exp(-step * (hazard[0] + hazard[1:] @ mean)), step * (discount[0] + discount[1:] @ mean)
        states = moved


_SIMULATIONS = {
    "LongstaffSchwartz": _firm_and_rate,
    "KimRamaswamySundaresan": _firm_and_rate,
    "MadanUnalTwoFactor": _firm_and_rate,
    "DuffieSingleton": _factors,
}
