"""Recovery as a law, or as a function of the states and the time."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import assert_agree, assert_honest
from zoo import MODELS, VASICEK

import creditpde as cp
from creditpde import formulas

FIRM = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}
OWN_RECOVERY = ("IncompleteInformation", "MultipleDefaults", "JarrowLandoTurnbull")


def fading(t):
    return 0.6 * np.exp(-t / 4)


def test_a_law_counts_by_its_mean():
    assert cp.Face(cp.Beta(2, 3)) == cp.Face(0.4) and cp.CDS(5, 0, stats.uniform(0.2, 0.4)).recovery == pytest.approx(
        0.4
    )
    with pytest.raises(cp.InputError, match=r"law on \[0, 1\]"):
        cp.Treasury(stats.norm(0.4, 0.3))


@pytest.mark.parametrize("name", [name for name in MODELS if name not in OWN_RECOVERY])
@pytest.mark.parametrize("rule", [cp.Face, cp.Treasury])
def test_a_function_that_is_constant(name, rule):
    varying, fixed = (cp.CouponBond(1, 0.06, recovery=rule(part)) for part in (lambda t: 0.4 + 0 * t, 0.4))
    assert_agree(MODELS[name].price(varying, tol=1e-5), MODELS[name].price(fixed))


@pytest.mark.parametrize("name", OWN_RECOVERY)
def test_models_that_take_no_function_say_so(name):
    with pytest.raises(cp.InputError, match="recovery is"):
        MODELS[name].price(cp.ZeroBond(5, cp.Face(fading)))


def test_a_function_of_time_at_a_barrier():
    def expected(weight):
        return quad(lambda t: weight(t) * formulas.black_cox_default_density(**FIRM, maturity=t), 0, 5, epsabs=1e-12)[0]

    firm, alive = cp.BlackCox(**FIRM), formulas.black_cox_survival(**FIRM, maturity=5) * math.exp(-0.25)
    cash = expected(lambda t: fading(t) * math.exp(-0.05 * t))
    assert_honest(firm.price(cp.ZeroBond(5, cp.Face(fading))), alive + cash, 1e-6)
    assert_honest(
        firm.price(cp.ZeroBond([0, 5], cp.Treasury(fading))), [1, alive + expected(fading) * math.exp(-0.25)], 1e-6
    )
    assert_honest(firm.price(cp.CDS(5, 0, fading)), formulas.cash_at_hit(**FIRM, maturity=5) - cash, 1e-6)
    calm = cp.LongstaffSchwartz(**FIRM | {"rate": cp.Vasicek(0.05, 1, 0.05, 1e-7)}, rho=0.3)
    assert_honest(
        calm.price(cp.ZeroBond(5, cp.Treasury(fading))), alive + expected(fading) * math.exp(-0.25), 1e-6, 1e-7
    )


@pytest.mark.parametrize(
    "firm",
    [
        MODELS["Merton"],
        replace(MODELS["Merton"], rate=cp.Curve([1, 5], [0.01, 0.04])),
        cp.BlackCox(**FIRM, face=70, barrier_growth=0.05),
        replace(MODELS["JumpDiffusion"], face=70),
    ],
)
def test_creditors_who_take_the_firm_hold_its_debt(firm):
    bond, debt = firm.price(cp.ZeroBond([2, 5], cp.Face(lambda v: np.minimum(v / 70, 1)))), firm.debt([2, 5])
    assert np.all(np.abs(70 * bond.value - debt.value) <= 70 * bond.error + debt.error)


def test_a_market_recovery_that_falls_as_the_hazard_rises():
    """The loss rate h·(1 − recovery) is then affine."""
    factor = cp.CIR(0.03, 0.5, 0.05, 0.1)
    model = cp.DuffieSingleton(factors=[factor], rate=0.03, hazard=[0.02, 1])
    rule = cp.Market(lambda y: 0.02 / (0.02 + y))
    assert_honest(model.price(cp.ZeroBond(5, rule)), math.exp(-0.15) * formulas.cir_bond(rate=factor, maturity=5), 1e-6)
    assert model.spread(0, recovery=rule).value == pytest.approx(0.03)
    change = cp.jump_to_default(model, cp.ZeroBond(5, rule))
    assert change.value == pytest.approx(-0.6 * model.price(cp.ZeroBond(5, rule)).value, abs=2e-6)


def test_treasury_with_a_hazard_and_a_random_rate():
    model = cp.JarrowTurnbull(hazard=0.1, rate=VASICEK)
    kept = math.exp(-0.5) + quad(lambda t: 0.1 * math.exp(-0.1 * t) * fading(t), 0, 5)[0]
    exact = kept * formulas.vasicek_bond(rate=VASICEK, maturity=5)
    assert_honest(model.price(cp.ZeroBond(5, cp.Treasury(fading))), exact, 1e-6)


@pytest.mark.parametrize("rule", [cp.Face, cp.Treasury, cp.Market])
def test_rights_that_are_never_used_change_nothing(rule):
    share, bond = MODELS["JumpToDefault"], cp.CouponBond(3, 0.05, recovery=rule(lambda s, t: fading(t) * s / (s + 50)))
    assert_agree(share.price(replace(bond, calls=cp.Call(5), puts=cp.Put(0.1))), share.price(bond))


def test_a_part_above_1_is_named():
    with pytest.raises(cp.InputError, match=r"recovery is 1\.2.* return a part from 0 to 1"):
        cp.BlackCox(**FIRM).price(cp.ZeroBond(5, cp.Face(lambda v: v / 50)))
