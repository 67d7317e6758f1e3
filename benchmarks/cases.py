"""Seeded random cases with independent answers, for the error-estimate benchmark and its small test."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

import creditpde as cp
from creditpde import formulas


@dataclass
class Case:
    label: str
    solve: Callable[..., cp.Result]
    truth: Callable[[], float]
    tol: float
    unit: float = 1.0
    # How well the truth itself is known, in units of `unit`.
    slack: float = 2e-15


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _common(rng: np.random.Generator) -> tuple[float, float, float, float, float]:
    """σ, maturity, value over barrier, rate and tol. Half of the ratios crowd toward the barrier."""
    ratio = 1 + log_uniform(rng, 0.001, 99) if rng.random() < 0.5 else log_uniform(rng, 1.001, 100)
    return (
        log_uniform(rng, 0.02, 1.5),
        log_uniform(rng, 1 / 365, 50),
        ratio,
        rng.uniform(-0.02, 0.2),
        log_uniform(rng, 1e-9, 1e-4),
    )


def _case(model, quantity: str, maturity: float, tol: float, truth: Callable[[], float], **more: float) -> Case:
    unit = model.value if quantity in ("debt", "equity") else 1.0
    return Case(
        f"{model}.{quantity}({maturity}, tol={tol})",
        partial(getattr(model, quantity), maturity),
        truth,
        tol,
        unit,
        **more,
    )


def merton(rng: np.random.Generator) -> Case:
    sigma, maturity, ratio, rate, tol = _common(rng)
    ratio = ratio if rng.random() < 0.8 else 1 / ratio
    model = cp.Merton(value=100 * ratio, face=100, sigma=sigma, rate=rate, payout=rng.choice([0, rng.uniform(0, 0.1)]))
    quantity = str(rng.choice(["survival", "default_probability", "debt", "equity", "spread"]))
    truth = partial(getattr(formulas, f"merton_{quantity}"), **asdict(model), maturity=maturity)
    return _case(
        model, quantity, maturity, tol, truth, slack=2e-15 / min(maturity, 1) if quantity == "spread" else 2e-15
    )


def black_cox(rng: np.random.Generator) -> Case:
    sigma, maturity, ratio, rate, tol = _common(rng)
    plain = rng.random() < 0.4
    model = cp.BlackCox(
        value=100 * ratio,
        barrier=100,
        sigma=sigma,
        rate=rate,
        face=None if plain else 100 * log_uniform(rng, 0.8, 2 * ratio),
        payout=rng.choice([0, rng.uniform(0, 0.1)]),
        barrier_growth=rng.choice([0, rng.uniform(0, 0.1)]),
    )
    quantity = str(rng.choice(["survival", "default_probability", "spread"] + ([] if plain else ["debt", "equity"])))

    def exact(name: str) -> float:
        return getattr(formulas, f"black_cox_{name}")(**asdict(model), maturity=maturity)

    def spread() -> float:
        return (
            -math.log(exact("survival") if plain else exact("debt") / model.face * math.exp(rate * maturity)) / maturity
        )

    if quantity == "spread":
        return _case(model, quantity, maturity, tol, spread, slack=2e-14 / min(maturity, 1))
    return _case(model, quantity, maturity, tol, partial(exact, quantity), slack=1e-14)


def madan_unal(rng: np.random.Generator) -> Case:
    sigma, maturity, ratio, rate, tol = _common(rng)
    parameters = {
        "equity": ratio if rng.random() < 0.6 else 1 / ratio,
        "delta": 1,
        "c": log_uniform(rng, 1e-4, 0.3),
        "sigma": sigma,
    }
    quantity = str(rng.choice(["survival", "default_probability"]))

    def truth() -> float:
        survival = formulas.madan_unal_survival(**parameters, maturity=maturity)
        return survival if quantity == "survival" else 1 - survival

    return _case(cp.MadanUnal(**parameters, rate=rate), quantity, maturity, tol, truth, slack=2e-13)


def g_a(rng: np.random.Generator) -> Case:
    a, y, tol = log_uniform(rng, 1e-4, 300), log_uniform(rng, 1e-4, 1e5), log_uniform(rng, 1e-9, 1e-4)
    return Case(
        f"g_a({a}, {y}, tol={tol})", partial(cp.g_a, a, y), partial(formulas.g_a_kummer, a, y), tol, slack=1e-13
    )


# Each family, and how many cases the full benchmark draws.
FAMILIES = {
    "Merton": (merton, 1000),
    "BlackCox": (black_cox, 1000),
    "MadanUnal": (madan_unal, 1000),
    "g_a": (g_a, 1000),
}
