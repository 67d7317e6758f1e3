"""Parities between claims, and sensitivities."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import assert_agree, assert_honest
from zoo import FIRM, MODELS

import creditpde as cp
from creditpde import formulas

BLACK_COX = MODELS["BlackCox"]


@pytest.mark.parametrize("name", [name for name in MODELS if name != "Merton"])
def test_a_par_cds_is_worth_nothing_and_a_floater_that_recovers_its_face_is_worth_it(name):
    model = MODELS[name]
    assert_honest(model.price(cp.CDS(2, model.par_spread(2).value), tol=1e-5), 0.0, 1e-5, slack=2e-6)
    if name != "MultipleDefaults":
        assert_honest(model.price(cp.FloatingRateNote(2, recovery=cp.Face(1)), tol=1e-5), 1.0, 1e-5)


@pytest.mark.parametrize("changes", [{}, {"rate": cp.Curve([1, 2], [0.05, 0.05])}, {"barrier_growth": 0.04}])
def test_cds_legs_against_quadrature(changes):
    firm, dates = replace(BLACK_COX, **changes), [0, 0.1, 0.6, 1.1, 1.6, 2.1]
    plain = FIRM | {"barrier": 60 * math.exp(-2.1 * firm.barrier_growth), "payout": firm.barrier_growth}

    def paid(t, start=None):
        return (
            (1 if start is None else t - start)
            * math.exp(-0.05 * t)
            * formulas.black_cox_default_density(**plain, maturity=t)
        )

    periods = list(pairwise(dates))
    accrued = sum(quad(paid, a, b, (a,), epsabs=1e-13)[0] for a, b in periods)
    coupons = sum((b - a) * math.exp(-0.05 * b) * formulas.black_cox_survival(**plain, maturity=b) for a, b in periods)
    truths = (0.6 * quad(paid, 0, 2.1, epsabs=1e-13)[0], coupons + accrued, accrued)
    for leg, truth in zip(firm.legs(cp.CDS(2.1, frequency=2), tol=1e-8), truths, strict=True):
        assert_honest(leg, truth, 1e-8)
    assert_honest(
        firm.par_spread([1, 2.1], frequency=2, tol=1e-8),
        [firm.par_spread(1, frequency=2, tol=1e-10).value, truths[0] / truths[1]],
        1e-8,
        1e-10,
    )


def test_continuous_premiums_give_the_credit_triangle():
    assert_honest(MODELS["JarrowTurnbull"].par_spread([1, 7], frequency="continuous"), 0.018, 1e-6)


def test_a_dead_firms_protection_pays_and_has_no_par_spread():
    dead = replace(BLACK_COX, value=50)
    assert dead.price(cp.CDS(5, 0.01)).value == pytest.approx(0.6)
    with pytest.raises(cp.InputError, match="in default already"):
        dead.par_spread(5)


@pytest.mark.parametrize("name", ["MadanUnal", "DuffieSingleton", "IncompleteInformation", "JarrowLandoTurnbull"])
def test_a_coupon_bond_under_market_recovery_is_the_sum_of_its_zeros(name):
    zeros = [MODELS[name].price(cp.ZeroBond(t, cp.Market(0.4)), tol=1e-8).value for t in (1, 2, 3)]
    bond = cp.CouponBond(3, 0.07, frequency=1, recovery=cp.Market(0.4))
    assert_honest(MODELS[name].price(bond), np.dot(zeros, [0.07, 0.07, 1.07]), 1e-6, slack=2e-8)


def slope(function, at, step=1e-3):
    return np.dot([1, -8, 8, -1], [function(at + k * step) for k in (-2, -1, 1, 2)]) / (12 * step)


@pytest.mark.parametrize("parameter", ["value", "barrier", "sigma", "rate", "payout"])
def test_sensitivities_against_the_closed_form(parameter):
    firm = FIRM | {"barrier": 60, "payout": 0}
    truth = [
        slope(lambda x, t=t: formulas.black_cox_survival(**firm | {parameter: x}, maturity=t), firm[parameter], 2e-4)
        for t in (1, 5)
    ]
    assert_honest(cp.sensitivity(BLACK_COX, parameter, "survival", [1, 5]), truth, 1e-6, slack=1e-11)


def test_sensitivities_in_nested_parameters_at_a_bound_and_in_a_curve():
    model = MODELS["MadanUnalTwoFactor"]
    given = {name: getattr(model, name) for name in ("value", "sigma", "rate", "rho", "a", "b", "c")}
    truth = slope(
        lambda k: formulas.madan_unal_two_factor_bond(**given | {"rate": replace(model.rate, kappa=k)}, maturity=5), 1
    )
    assert_honest(cp.sensitivity(model, "rate.kappa", cp.ZeroBond(5)), truth, 1e-6, slack=1e-11)
    safe = cp.JarrowTurnbull(hazard=0.0, rate=cp.Curve([1, 5], [0.02, 0.04]))
    for parameter in ("hazard", "rate"):
        assert_honest(cp.sensitivity(safe, parameter, cp.ZeroBond(5)), -5 * math.exp(-0.2), 1e-6)
    with pytest.raises(cp.InputError, match=r"rate\.kappa"):
        cp.sensitivity(model, "kappa", cp.ZeroBond(5))


def test_gamma_is_black_and_scholess():
    d = (math.log(100 / 80) + (0.05 + 0.25**2 / 2) * 4) / 0.5
    assert_honest(MODELS["Merton"].gamma(cp.Option("call", 80, 4)), norm.pdf(d) / 50, 1e-8)


def test_the_hedge_cancels_the_jump_at_default():
    model, bond = MODELS["JumpToDefault"], cp.ZeroBond(5, cp.Treasury(0.4))
    loss = 0.6 * math.exp(-0.4)
    assert_honest(cp.jump_to_default(model, bond), -loss, 1e-6)
    assert_honest(cp.hedge_ratio(model, bond), -loss / 100, 1e-6)
    assert_honest(cp.hedge_ratio(model, bond, cp.CDS(5, 0.018, frequency="continuous")), loss / 0.6, 1e-6)
    put = cp.Option("put", 90, 1)
    assert cp.jump_to_default(model, put).value == pytest.approx(
        90 * math.exp(-0.05) - model.price(put).value, abs=2e-4
    )


VULNERABLE = cp.VulnerableOption(
    option=cp.Option("call", 50, 2), stock=50, sigma=0.3, writer=BLACK_COX, rho=0.5, recovery=0.4
)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("writer", ["BlackCox", "Merton"])
def test_a_vulnerable_option_lies_within_its_bounds_and_meets_the_shortcut(kind, writer):
    option = replace(VULNERABLE, option=cp.Option(kind, 50, 2), writer=MODELS[writer])
    assert_agree(replace(option, rho=0).price(), option.independent())
    low, high = option.bounds()
    prices = [replace(option, rho=rho).price(tol=1e-4).value for rho in (-0.6, 0.6)][:: 1 if kind == "call" else -1]
    assert (
        low.value
        < prices[0]
        < option.independent().value
        < prices[1]
        < high.value
        <= option.default_free().value + 1e-4
    )


def test_a_vulnerable_call_against_the_bivariate_normal():
    from scipy.stats import multivariate_normal

    root = math.sqrt(2)
    own, firm = (0.05 - 0.045) * 2 / (0.3 * root), (math.log(100 / 70) + (0.05 - 0.25**2 / 2) * 2) / (0.25 * root)
    limits = [[own + 0.3 * root, firm + 0.15 * root], [own, firm]]
    shares, cash = multivariate_normal.cdf(limits, cov=[[1, 0.5], [0.5, 1]], abseps=1e-12, releps=1e-12)
    exact = 50 * shares - 50 * math.exp(-0.1) * cash
    assert_honest(replace(VULNERABLE, writer=MODELS["Merton"], recovery=0).price(), exact, 5e-5, slack=1e-9)


def test_an_american_vulnerable_put_lies_between_the_european_and_the_default_free():
    put = replace(VULNERABLE, option=cp.Option("put", 50, 2, exercise="american"))
    none, some, whole = (replace(put, recovery=recovery).price(tol=1e-4) for recovery in (0, 0.8, 1))
    assert (
        replace(put, option=cp.Option("put", 50, 2), recovery=0).price().value < none.value < some.value < whole.value
    )
    assert_agree(whole, put.default_free())


def test_a_fixed_methods_own_sensitivity():
    truth = slope(lambda x: formulas.black_cox_survival(**FIRM | {"sigma": x}, barrier=60, maturity=5), 0.25, 2e-4)
    method = cp.Method(scheme="crank-nicolson", nodes=201, steps=100)
    found = cp.sensitivity(BLACK_COX, "sigma", "survival", 5, method=method)
    assert_honest(found, truth, 1e-4)
    assert abs(found.value - truth) > 0.5 * found.error


@pytest.mark.parametrize("frequency", [4, "continuous"])
def test_premiums_that_accrue_over_360_days(frequency):
    model, swap = cp.JarrowTurnbull(hazard=0.03, rate=0.0), cp.CDS(5, 0.05, frequency=frequency, day_count="act/360")
    lost = -math.expm1(-0.15)
    assert_honest(model.price(swap), 0.6 * lost - 0.05 * 365 / 360 * lost / 0.03, 1e-6)
    assert_honest(model.par_spread(5, frequency=frequency, day_count="ACT/360"), 0.018 * 360 / 365, 1e-6)
    with pytest.raises(cp.InputError, match="day_count is '30/360'"):
        cp.CDS(5, day_count="30/360")
