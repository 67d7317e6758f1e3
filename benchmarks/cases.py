"""Seeded random cases with independent answers, for the error-estimate benchmark and its small test."""

import math
import warnings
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
    truth: Callable[[], float | cp.Result]
    tol: float
    unit: float = 1.0
    # How well the truth itself is known, in units of `unit`.
    slack: float = 2e-15
    # So many of the last values are free boundaries, which `tol` does not bind.
    boundaries: int = 0


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def price(start: float, drift: float, sigma: float, **ends: object) -> cp.State:
    """A geometric Brownian motion, stated in the price itself."""
    return cp.State(start=start, drift=lambda v: drift * v, diffusion=lambda v: sigma**2 / 2 * v * v, **ends)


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


def _rate_factor(rng: np.random.Generator) -> tuple[cp.Vasicek, float, float, float]:
    """A Vasicek rate, ρ, the maturity and tol. The ends of the ranges are drawn on purpose."""
    kappa = rng.choice([0, rng.uniform(0, 5), log_uniform(rng, 0.02, 5)], p=[0.1, 0.4, 0.5])
    rho = rng.choice([-1, 1, rng.uniform(-1, 1)], p=[0.07, 0.07, 0.86])
    rate = cp.Vasicek(rng.uniform(-0.01, 0.12), kappa, rng.uniform(0, 0.1), rng.uniform(0, 0.05))
    maturity = rng.uniform(1, 30) if rng.random() < 0.6 else log_uniform(rng, 0.02, 30)
    return rate, float(rho), maturity, log_uniform(rng, 1e-8, 1e-4)


def _cir(rng: np.random.Generator) -> cp.CIR:
    kappa = rng.choice([0, rng.uniform(0, 5), log_uniform(rng, 0.02, 5)], p=[0.05, 0.4, 0.55])
    return cp.CIR(
        rng.choice([0, rng.uniform(0, 0.12)], p=[0.05, 0.95]),
        kappa,
        rng.uniform(0.005, 0.1),
        log_uniform(rng, 0.01, 0.3),
    )


def _bond(model, maturity: float, tol: float, truth: Callable[[], float] | None = None, **more: float) -> Case:
    solve = partial(model.price, cp.ZeroBond(maturity))
    return Case(
        f"{model}.price(ZeroBond({maturity}), tol={tol})",
        solve,
        truth or partial(finer_solve, solve, tol / 100),
        tol,
        **more,
    )


def finer_solve(solve: Callable[..., cp.Result], tol: float) -> cp.Result:
    """Where there is no closed form: a solve to this finer tolerance, or as near to that as it gets."""
    try:
        return solve(tol=tol)
    except cp.ToleranceError as error:
        return error.best


def _firm(rng: np.random.Generator) -> dict[str, float]:
    return {"value": 1 + log_uniform(rng, 0.01, 9), "sigma": log_uniform(rng, 0.1, 0.6)}


def _bond_or_survival(rng: np.random.Generator, model, maturity: float, tol: float) -> Case:
    if rng.random() < 0.6:
        return _bond(model, maturity, tol)
    return _case(model, "survival", maturity, tol, partial(finer_solve, partial(model.survival, maturity), tol / 100))


def longstaff_schwartz(rng: np.random.Generator) -> Case:
    rate, rho, maturity, tol = _rate_factor(rng)
    model = cp.LongstaffSchwartz(**_firm(rng), barrier=1, rate=rate, rho=rho, payout=rng.choice([0, 0.04]))
    return _bond_or_survival(rng, model, maturity, tol)


def kim_ramaswamy_sundaresan(rng: np.random.Generator) -> Case:
    _, rho, maturity, tol = _rate_factor(rng)
    model = cp.KimRamaswamySundaresan(**_firm(rng), coupon=0.05, payout=0.05, rate=_cir(rng), rho=rho)
    return _bond_or_survival(rng, model, maturity, tol)


def madan_unal_two_factor(rng: np.random.Generator) -> Case:
    rate, rho, maturity, tol = _rate_factor(rng)
    parameters = _firm(rng) | {
        "rate": rate,
        "rho": rho,
        "a": rng.uniform(0.02, 0.1),
        "b": rng.uniform(0, 0.02),
        "c": rng.uniform(-0.2, 0.2),
    }
    truth = formulas.madan_unal_two_factor_bond(**parameters, maturity=maturity)
    return _bond(cp.MadanUnalTwoFactor(**parameters), maturity, tol, lambda: truth, slack=1e-12 * max(truth, 1))


def jarrow_turnbull(rng: np.random.Generator) -> Case:
    rate, rho, maturity, tol = _rate_factor(rng)
    hazard = (
        cp.Curve.from_forwards([1, 3, 7, 10], rng.uniform(0, 0.1, 4)) if rng.random() < 0.5 else rng.uniform(0, 0.1)
    )
    parameters = {"hazard": hazard, "rate": rate, "rho": rho}
    if rng.random() < 0.75:
        parameters |= {"rate_loading": rng.uniform(-0.3, 0.2), "index_loading": rng.uniform(-0.01, 0.01)}
    truth = formulas.jarrow_turnbull_bond(**parameters, maturity=maturity)
    return _bond(cp.JarrowTurnbull(**parameters), maturity, tol, lambda: truth, slack=1e-12 * max(truth, 1))


def duffie_singleton(rng: np.random.Generator) -> Case:
    _, rho, maturity, tol = _rate_factor(rng)
    size = int(rng.integers(1, 4))
    parameters = {
        "factors": [_cir(rng) for _ in range(size)],
        "rate": [0.0, *rng.random(size)],
        "hazard": [0.002, *rng.random(size)],
    }
    if size == 1 or rng.random() < 0.6:
        truth = partial(formulas.duffie_singleton_bond, **parameters, maturity=maturity)
        return _bond(cp.DuffieSingleton(**parameters), maturity, tol, truth)
    loadings = np.array([1, rho, rng.uniform(-1, 1)])[:size]
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    return _bond(cp.DuffieSingleton(**parameters, correlation=correlation), maturity, tol)


def leland_toft(rng: np.random.Generator) -> Case:
    while True:
        principal = rng.uniform(5, 90)
        parameters = {"value": 100, "principal": principal, "coupon": principal * rng.uniform(0.02, 0.15)}
        parameters |= {
            "maturity": log_uniform(rng, 0.25, 100) if rng.random() < 0.9 else math.inf,
            "sigma": log_uniform(rng, 0.05, 0.8),
        }
        parameters |= {
            "rate": rng.uniform(0.005, 0.15),
            "payout": rng.choice([0, rng.uniform(0, 0.1)]),
            "tax": rng.uniform(0, 0.5),
        }
        parameters |= {"bankruptcy_cost": rng.random(), "shield_needs_payout": rng.random() < 0.15}
        exact = formulas.leland_toft(**parameters)
        if exact.default_boundary > 0:
            break
    model, quantity, tol = cp.LelandToft(**parameters), str(rng.choice(exact._fields)), log_uniform(rng, 1e-9, 1e-4)

    def solve(tol: float) -> cp.Result:
        with warnings.catch_warnings(action="ignore", category=cp.ModelWarning):
            return getattr(model, quantity)(tol=tol)

    return Case(f"{model}.{quantity}(tol={tol})", solve, lambda: getattr(exact, quantity), tol, 100, 1e-12)


def _jumping(rng: np.random.Generator, kind: type, formula: Callable, **own: float) -> Case:
    firm = {"value": 100, "face": 100 * rng.uniform(0.2, 1.3), "rate": rng.uniform(-0.01, 0.1), **own}
    firm["payout"] = rng.choice([0, rng.uniform(0, 0.05)])
    maturity, quantity = log_uniform(rng, 0.01, 30), str(rng.choice(["survival", "debt", "equity"]))
    truth = partial(formula, **firm, maturity=maturity)
    return _case(
        kind(**firm), quantity, maturity, log_uniform(rng, 1e-7, 1e-4), lambda: getattr(truth(), quantity), slack=1e-12
    )


def _variance_gamma(rng: np.random.Generator) -> dict[str, float]:
    return {"sigma": log_uniform(rng, 0.05, 0.6), "nu": log_uniform(rng, 0.001, 1.5), "theta": rng.uniform(-0.6, 0.3)}


def _lognormal(rng: np.random.Generator) -> dict[str, float]:
    sizes = {"jump_mean": rng.uniform(-0.8, 0.2), "jump_sigma": log_uniform(rng, 0.02, 0.7) * (rng.random() < 0.9)}
    return {"sigma": log_uniform(rng, 0.05, 0.6), "intensity": log_uniform(rng, 0.01, 3), **sizes}


def variance_gamma(rng: np.random.Generator) -> Case:
    return _jumping(rng, cp.VarianceGamma, formulas.variance_gamma, **_variance_gamma(rng))


def jump_diffusion(rng: np.random.Generator) -> Case:
    return _jumping(rng, cp.JumpDiffusion, formulas.jump_diffusion, **_lognormal(rng))


def jumps_with_barrier(rng: np.random.Generator) -> Case:
    kind, own = (cp.VarianceGamma, _variance_gamma(rng)) if rng.random() < 0.7 else (cp.JumpDiffusion, _lognormal(rng))
    quantity, barrier = str(rng.choice(["survival", "survival", "debt", "equity"])), rng.uniform(20, 97)
    face = None if quantity == "survival" and rng.random() < 0.7 else barrier * rng.uniform(0.9, 1.5)
    model = kind(value=100, barrier=barrier, face=face, rate=rng.uniform(0, 0.1), **own)
    maturity, tol = log_uniform(rng, 0.02, 20), log_uniform(rng, 1e-6, 1e-4)

    def finer() -> cp.Result:
        try:
            return getattr(model, quantity)(maturity, tol=tol / 100)
        except cp.ToleranceError as error:
            return error.best

    return _case(model, quantity, maturity, tol, finer)


def incomplete_information(rng: np.random.Generator) -> Case:
    sigma, maturity, ratio, rate, tol = _common(rng)
    firm = {"value": 100, "low": 100 / ratio**0.3 if rng.random() < 0.7 else 100, "sigma": sigma, "rate": rate}
    firm["beta"] = rng.choice([0, rng.uniform(-0.9, 3)])
    firm["barrier"] = (
        "uniform" if rng.random() < 0.4 else cp.Beta(log_uniform(rng, 0.5, 200), log_uniform(rng, 0.5, 200))
    )
    truth = partial(formulas.incomplete_information_survival, **firm, maturity=maturity)
    return _case(cp.IncompleteInformation(**firm), "survival", maturity, tol, truth, slack=1e-11)


def multiple_defaults(rng: np.random.Generator) -> Case:
    hazard = cp.CIR(rng.uniform(0, 0.2), log_uniform(rng, 0.05, 3), rng.uniform(0, 0.15), log_uniform(rng, 0.02, 0.5))
    firm = {"rate": rng.uniform(-0.01, 0.1), "hazard": hazard, "loss": rng.uniform(0.05, 1)}
    firm["jump"] = log_uniform(rng, 0.001, 1) * (rng.random() < 0.85)
    model, maturity, tol = cp.MultipleDefaults(**firm), log_uniform(rng, 0.02, 30), log_uniform(rng, 1e-9, 1e-4)
    truth = partial(formulas.multiple_defaults_bond, **firm, maturity=maturity)
    return Case(f"{model}, {maturity}, {tol}", partial(model.price, cp.ZeroBond(maturity)), truth, tol, slack=1e-12)


def defaultable_hjm(rng: np.random.Generator) -> Case:
    safe = rng.uniform(0, 0.06) + np.cumsum(rng.uniform(-0.003, 0.005, 4))
    model = cp.DefaultableHJM(
        rate=cp.Curve([1, 3, 5, 10], safe),
        risky_rate=cp.Curve([1, 3, 5, 10], safe + rng.uniform(0.005, 0.05) * np.array([1, 1.1, 1.2, 1.3])),
        sigma=rng.uniform(0, 0.02),
        kappa=log_uniform(rng, 0.01, 2),
        spread_sigma=rng.uniform(0, 0.02),
        spread_kappa=log_uniform(rng, 0.01, 2),
        rho=rng.uniform(-1, 1),
    )
    maturity, tol = log_uniform(rng, 0.05, 20), log_uniform(rng, 1e-8, 1e-4)
    claim, truth = cp.ZeroBond(maturity), partial(model.risky_rate.discount, maturity)
    if rng.random() < 0.5:
        end = maturity + log_uniform(rng, 0.25, 10)
        strike = model.risky_rate.discount(end) / model.risky_rate.discount(maturity) * rng.uniform(0.95, 1.05)
        claim = cp.BondOption(str(rng.choice(["call", "put"])), strike, maturity, end, knock_out=rng.random() < 0.5)
        truth = partial(formulas.hjm_bond_option, model, claim)
    return Case(f"{model}, {claim}, {tol}", partial(model.price, claim), truth, tol, slack=1e-14)


# Each family, and how many cases the full benchmark draws.
FAMILIES = {
    "Merton": (merton, 1000),
    "BlackCox": (black_cox, 1000),
    "MadanUnal": (madan_unal, 1000),
    "g_a": (g_a, 1000),
    "LongstaffSchwartz": (longstaff_schwartz, 200),
    "KimRamaswamySundaresan": (kim_ramaswamy_sundaresan, 200),
    "MadanUnalTwoFactor": (madan_unal_two_factor, 200),
    "JarrowTurnbull": (jarrow_turnbull, 200),
    "DuffieSingleton": (duffie_singleton, 200),
    "LelandToft": (leland_toft, 300),
    "VarianceGamma": (variance_gamma, 200),
    "JumpDiffusion": (jump_diffusion, 200),
    "JumpsWithBarrier": (jumps_with_barrier, 200),
    "IncompleteInformation": (incomplete_information, 200),
    "MultipleDefaults": (multiple_defaults, 200),
    "DefaultableHJM": (defaultable_hjm, 200),
}
