"""Hazards that are shifted, negative, or functions of the share; and the parts of Schönbucher's models."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import assert_agree, assert_honest
from zoo import MODELS

import creditpde as cp
from creditpde import formulas

INVERTED = replace(MODELS["DefaultableHJM"], risky_rate=0.02)


@pytest.mark.parametrize(
    "model",
    [
        INVERTED,
        cp.JarrowTurnbull(hazard=lambda t: -0.01, rate=0.03),
        cp.JarrowTurnbull(hazard=0.0, rate=cp.Vasicek(0.04, 1, 0.06, 0.03), rate_loading=-0.2),
        replace(MODELS["MadanUnalTwoFactor"], a=-0.02),
    ],
)
def test_a_negative_hazard_gets_a_warning_wherever_it_shows(model):
    for name in ("survival", "default_probability", "default_density", "spread", "par_spread"):
        with pytest.warns(cp.ModelWarning, match="hazard is negative too often"):
            getattr(model, name)([1, 5])
    with pytest.warns(cp.ModelWarning, match="price of 1 at default is -"):
        model.price(cp.DefaultSecurity(5))


def test_the_value_is_still_the_equations():
    with pytest.warns(cp.ModelWarning, match=r"default probability is -0\.0512711"):
        assert_honest(replace(INVERTED, rho=0).default_probability(5, tol=1e-9), -math.expm1(0.05), 1e-9)


@pytest.mark.parametrize(
    ("shift", "integral"),
    [(-0.01, -0.05), (cp.Curve.from_forwards([2, 3], [-0.02, 0.01]), -0.01), (lambda t: 0.004 * t - 0.01, 0.0)],
)
def test_a_shifted_cir_hazard(shift, integral):
    factor = cp.CIR(0.03, 0.5, 0.05, 0.1)
    model = cp.DuffieSingleton(factors=[factor], rate=[shift, 0], hazard=[shift, 1])
    alive = 0.85090365 * math.exp(-0.05 - integral)
    assert_honest(model.survival(5, tol=1e-8), alive, 1e-8, slack=5e-9)
    assert_honest(model.price(cp.ZeroBond(5, cp.Treasury(0.4))), math.exp(-integral) * (0.4 + 0.6 * alive), 1e-6, 5e-9)


@pytest.mark.parametrize("equity", [0.5, 2])
@pytest.mark.parametrize("rate", [cp.Vasicek(0.04, 1, 0.06, 0.03), cp.CIR(0.03, 0.5, 0.04, 0.1)])
def test_madan_unal_with_an_independent_rate(equity, rate):
    terms = {"equity": equity, "delta": 1, "c": 0.02, "sigma": 0.3}
    model, alive = cp.MadanUnal(**terms, rate=rate), formulas.madan_unal_survival(**terms, maturity=5)
    safe = (formulas.cir_bond if isinstance(rate, cp.CIR) else formulas.vasicek_bond)(rate=rate, maturity=5)
    assert_honest(model.survival(5), alive, 1e-6)
    assert_honest(model.price(cp.ZeroBond(5, cp.Treasury(0.4))), safe * (0.4 + 0.6 * alive), 1e-6)
    kept = formulas.madan_unal_survival(**terms | {"c": 0.012}, maturity=5)
    assert_honest(model.spread(5, recovery=cp.Market(0.4)), -math.log(kept) / 5, 1e-6)
    local = replace(model, sigma=lambda s: 0.3 + 0 * s)
    assert_honest(local.price(cp.ZeroBond(5), tol=1e-5), safe * alive, 1e-5)


@pytest.mark.parametrize(
    ("beta", "c", "maturity"), [(-1, 1, 5), (-1, 0.5, 1), (-0.5, 2, 10), (-0.5, 0.2, 5), (-2, 1, 2)]
)
def test_carr_and_linetskys_hazard(beta, c, maturity):
    a, terms = 0.25 * 50**-beta, {"stock": 50, "rate": 0.05, "payout": 0.01}
    share = cp.JumpToDefault(**terms, sigma=lambda s: a * s**beta, hazard=lambda s, t: 0.02 + c * (a * s**beta) ** 2)
    exact = formulas.carr_linetsky(**terms, strike=45, a=a, beta=beta, b=0.02, c=c, maturity=maturity)
    assert_honest(share.survival(maturity), exact.survival, 1e-6)
    for kind in ("call", "put"):
        assert_honest(share.price(cp.Option(kind, 45, maturity)), getattr(exact, kind), 50e-6)


@pytest.mark.parametrize("drop", [0.4, 1])
def test_a_share_with_its_own_hazard_is_a_martingale(drop):
    share = cp.JumpToDefault(
        stock=50, sigma=0.3, rate=0.05, drop=drop, hazard=lambda s, t: (0.02 + t / 100) * 50 / (s + 5)
    )
    call, put = (share.price(cp.Option(kind, 45, 3)) for kind in ("call", "put"))
    assert call.value - put.value == pytest.approx(50 - 45 * math.exp(-0.15), abs=call.error + put.error)
    assert_agree(share.price(cp.Option("call", 45, 3, exercise="american"), tol=1e-5), call)
    assert share.spread(0).value == pytest.approx(1 / 55)


def riccati(hazard, kept, maturity):
    """The undiscounted bond, where kept(B) is E[(1 − q)·exp(−B·jump(q))]."""

    def slopes(_, y):
        return [
            hazard.kappa * hazard.theta * y[1],
            1 - kept(y[1]) - hazard.kappa * y[1] - (hazard.sigma * y[1]) ** 2 / 2,
        ]

    level, duration = solve_ivp(slopes, (0, maturity), [0, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return math.exp(-level - duration * hazard.initial)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (cp.Beta(2, 3), lambda f: quad(lambda q: 12 * q * (1 - q) ** 2 * f(q), 0, 1, points=[0.3, 0.5])[0]),
        (cp.Beta(0.5, 1), lambda f: quad(lambda z: f(z * z), 0, 1, points=[0.3**0.5, 0.5**0.5])[0]),
        (lambda q: 0.25 * (q >= 0) + 0.75 * (q >= 0.6), lambda f: 0.25 * f(0) + 0.75 * f(0.6)),
        (0.4, lambda f: f(0.4)),
    ],
)
@pytest.mark.parametrize("jump", [lambda q: q * q, lambda q: 0.2 if q > 0.3 else 0.0])
def test_a_jump_that_depends_on_the_quota(law, mean, jump):
    model = replace(MODELS["MultipleDefaults"], loss=law, jump=jump, rate=0.0)
    exact = riccati(model.hazard, lambda b: mean(lambda q: (1 - q) * math.exp(-b * jump(q))), 5)
    assert_honest(model.price(cp.ZeroBond(5), tol=1e-8), exact, 1e-8, slack=1e-11)
    senior = riccati(model.hazard, lambda b: mean(lambda q: min(2 - 2 * q, 1) * math.exp(-b * jump(q))), 5)
    assert_honest(replace(model, seniority="senior").price(cp.ZeroBond(5)), senior, 1e-6)


def test_a_jump_beside_a_random_rate_with_a_running_coupon():
    model = replace(MODELS["MultipleDefaults"], rate=cp.Vasicek(0.03, 0.5, 0.05, 0.02))

    def zero(t):
        kept = formulas.multiple_defaults_bond(rate=0, hazard=model.hazard, loss=0.4, jump=0.1, maturity=t)
        return kept * formulas.vasicek_bond(rate=model.rate, maturity=t)

    exact = zero(5) + 0.06 * quad(zero, 0, 5)[0]
    assert_honest(model.price(cp.CouponBond(5, 0.06, frequency="continuous")), exact, 1e-6)


def test_the_real_world_intensity_is_another_square_root_process():
    model = replace(MODELS["MultipleDefaults"], loss=cp.Beta(1, 1), hazard_premium=2, event_premium=lambda q: 1 + q)
    scale = math.log(2)
    real = cp.CIR(0.03 * scale, 0.7, 0.02 / 0.7 * scale, 0.1 * math.sqrt(scale))
    assert_honest(model.real_world().survival(5), formulas.cir_bond(rate=real, maturity=5), 1e-6)
    assert_honest(model.survival(5), formulas.cir_bond(rate=model.hazard, maturity=5), 1e-6)
    with pytest.raises(cp.InputError, match="jump at the quota"):
        replace(model, jump=lambda q: q - 0.5).price(cp.ZeroBond(1))


POSITIVE = cp.DefaultableHJM(
    rate=cp.Curve([1, 10], [0.02, 0.03]),
    risky_rate=cp.Curve([2, 10], [0.05, 0.06]),
    sigma=0.01,
    kappa=0.1,
    spread_factor=cp.CIR(0.015, 0.5, 0.018, 0.12),
)


def test_a_square_root_spread_reprices_the_curves():
    times = np.array([0.5, 2, 7])
    assert_honest(POSITIVE.price(cp.ZeroBond(times), tol=1e-8), POSITIVE.risky_rate.discount(times), 1e-8)
    assert_honest(POSITIVE.survival(times), POSITIVE.risky_rate.discount(times) / POSITIVE.rate.discount(times), 1e-6)
    with pytest.warns(cp.ModelWarning, match="short spread can fall to -"):
        replace(POSITIVE, spread_factor=cp.CIR(0.05, 0.5, 0.018, 0.12))
    for change in ({"rho": 0.3}, {"spread_sigma": 0.01}, {"spread_factor": None}):
        with pytest.raises(cp.InputError, match="spread"):
            replace(POSITIVE, **change)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_an_option_on_a_bond_with_a_square_root_spread(kind):
    option = cp.BondOption(kind, 0.83, 2, 5)
    assert_honest(POSITIVE.price(option), formulas.hjm_bond_option(POSITIVE, option), 1e-6, slack=1e-10)


def test_the_gaussian_spread_in_the_real_world():
    model = replace(MODELS["DefaultableHJM"], rho=0, spread_premium=0.5, event_premium=2)
    variance = 2 * math.log(formulas.vasicek_bond(rate=cp.Vasicek(0, 0.4, 0, 0.01), maturity=5))
    mean = 0.1 + variance / 2 - 0.5 * 0.01 * (5 + math.expm1(-2) / 0.4) / 0.4
    assert_honest(model.real_world().survival(5, tol=1e-8), math.exp(-mean / 2 + variance / 8), 1e-8)


def test_creditors_who_take_more_than_their_face_are_no_sign_of_a_negative_hazard():
    assert cp.BlackCox(value=100, barrier=95, face=50, sigma=0.3, rate=0.05).spread(1).value < -0.3
