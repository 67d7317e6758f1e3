import json
import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from support import assert_agree, assert_honest

import creditpde as cp
from creditpde import formulas
from creditpde.models.leland_toft.rollover import Claims
from creditpde.solvers.control.goal import Goal

FIRM = cp.LelandToft(
    value=100, principal=40, coupon=3.15, maturity=5, sigma=0.2, rate=0.075, payout=0.07, tax=0.35, bankruptcy_cost=0.5
)
LELAND = cp.LelandToft(
    value=100, principal=0, coupon=5, maturity=math.inf, sigma=0.2, rate=0.06, payout=0, tax=0.35, bankruptcy_cost=0.5
)
# From the closed form and quadrature, good to 1e-9.
ROWS = [
    (
        19.8,
        1.45,
        0.5,
        {
            "default_boundary": 28.384239044008503,
            "debt": 19.791358357251994,
            "firm_value": 103.96333011663711,
            "equity": 84.17197175938512,
        },
    ),
    (
        40,
        3.15,
        5,
        {
            "default_boundary": 34.164787164741774,
            "debt": 40.244552073943595,
            "firm_value": 108.98397494253524,
            "equity": 68.73942286859165,
        },
    ),
    (
        50,
        4.35,
        20,
        {
            "default_boundary": 30.31064488385447,
            "debt": 51.90502332258792,
            "firm_value": 115.03319812924111,
            "equity": 63.12817480665319,
        },
    ),
]


@pytest.mark.parametrize(("principal", "coupon", "maturity", "values"), ROWS)
def test_reference_values(principal, coupon, maturity, values):
    firm = replace(FIRM, principal=principal, coupon=coupon, maturity=maturity)
    for quantity, truth in values.items():
        assert_honest(getattr(firm, quantity)(tol=1e-8), truth, 1e-6, slack=1e-11)
        assert getattr(formulas.leland_toft(**asdict(firm)), quantity) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("firm", "figures"),
    [
        (LELAND, (79.11, 46.74, 125.85, 27.21, 1.36, 40.625, 0.63, 32)),
        (replace(LELAND, protected=True), (67.88, 41.54, 109.43, 20.04, 10.62, 67.88, 0.62, 137)),
        (None, (96.27, 32.17, 128.44, 32.33, 3.89, 52.82, 0.75, 75)),
    ],
    ids=["unprotected", "protected", "optimal"],
)
def test_leland_1994(firm, figures):
    """Figures for Leland (1994) from the oxyba package's tests, after a spreadsheet by A. Farber."""
    firm = firm or replace(LELAND, coupon=LELAND.optimal_structure().coupon.value)
    names = ("debt", "equity", "firm_value", "tax_shield", "bankruptcy_loss", "default_boundary", "leverage")
    assert [getattr(firm, name)().value for name in names] == pytest.approx(figures[:-1], abs=0.0051)
    assert 1e4 * firm.new_debt_spread().value == pytest.approx(figures[-1], abs=0.5)


def test_the_optimal_perpetual_coupon_is_lelands():
    x = 2 * 0.06 / 0.2**2
    h = (1 + x + 0.5 * 0.65 * x / 0.35) * (0.65 * x / (0.06 * (1 + x))) ** x
    assert_honest(LELAND.optimal_structure().coupon, 100 * h ** (-1 / x), 1e-4)


@pytest.mark.parametrize(
    "firm",
    [FIRM, LELAND, replace(FIRM, shield_needs_payout=True), replace(FIRM, sigma=lambda v: 0.2 * (v / 100) ** -0.3)],
)
def test_the_two_routes_to_the_boundary_agree(firm):
    assert_agree(firm.stopping_boundary(tol=1e-5), firm.default_boundary(tol=1e-7))


def test_a_function_for_sigma_meets_the_constant():
    local = replace(FIRM, sigma=lambda v: 0.2 + 0 * v)
    assert_honest(local.equity(tol=1e-7), ROWS[1][3]["equity"], 1e-5)


@pytest.mark.parametrize("changes", [{}, {"shield_needs_payout": True}, {"maturity": math.inf}])
def test_new_debt_sells_at_the_par_coupon(changes):
    firm = replace(FIRM, **changes)
    firm = replace(firm, coupon=firm.par_coupon(tol=1e-7).value)
    assert firm.bond(firm.maturity, tol=1e-8).value == pytest.approx(1, abs=3e-6)
    assert firm.new_debt_spread().value == pytest.approx(firm.coupon / 40 - 0.075, abs=2e-6)


def test_the_optimum_beats_its_neighbours():
    best = FIRM.optimal_structure()
    values = []
    for factor in (0.99, 1, 1.01):
        firm = replace(FIRM, principal=factor * best.principal.value)
        values.append(formulas.leland_toft(**asdict(replace(firm, coupon=firm.par_coupon(tol=1e-9).value))).firm_value)
    assert values[1] == pytest.approx(best.firm_value.value, abs=1e-6)
    assert values[1] - values[0] == pytest.approx(values[1] - values[2], rel=0.02) and values[1] > values[0]


def test_survival_and_claims_are_black_coxs_at_the_boundary():
    plain = {"value": 100, "barrier": ROWS[1][3]["default_boundary"], "sigma": 0.2, "rate": 0.075, "payout": 0.07}
    assert_honest(
        FIRM.survival([1, 10], tol=1e-8), [formulas.black_cox_survival(**plain, maturity=t) for t in (1, 10)], 1e-8
    )
    assert_agree(FIRM.price(cp.CouponBond(5, 0.05)), cp.BlackCox(**plain).price(cp.CouponBond(5, 0.05)))


def at_par(principal, maturity):
    firm = replace(FIRM, principal=principal, maturity=maturity)
    return replace(firm, coupon=firm.par_coupon(tol=1e-5).value)


def test_longer_debt_raises_the_firms_value_and_its_optimal_leverage():
    """The first of the four comparative statics that Rogers lists."""
    best = [replace(FIRM, maturity=t).optimal_structure(tol=1e-4) for t in (1, 2, 5, 10, 20, math.inf)]
    assert np.all(np.diff([b.firm_value.value for b in best]) > 0)
    assert np.all(np.diff([b.leverage.value for b in best]) > 0)


def test_bond_prices_are_humped_and_dip_under_par_at_high_leverage():
    """The second."""
    lives = np.linspace(0.5, 19.5, 20)
    moderate, high = (at_par(principal, 20).bond(lives).value for principal in (45, 80))
    assert moderate.min() > 1 and 0 < moderate.argmax() < 19
    assert high[0] > 1 > high[-1]


def test_spreads_rise_with_maturity_at_low_leverage_and_are_humped_at_high():
    """The third."""
    low, high = ([at_par(principal, t).new_debt_spread().value for t in (5, 10, 20, 50)] for principal in (20, 48))
    assert np.all(np.diff(low[:3]) > 0) and 0 < np.argmax(high) < 3


def test_short_spreads_are_negligible_only_at_moderate_leverage():
    """The fourth holds at the optimum, but not for every leverage."""
    assert at_par(25, 2).new_debt_spread().value < 1e-4 < 1e-2 < at_par(60, 2).new_debt_spread().value


def test_a_firm_under_its_boundary_gets_its_default_payoffs():
    failed = replace(FIRM, value=30)
    values = [
        getattr(failed, name)().value for name in ("debt", "equity", "firm_value", "tax_shield", "bankruptcy_loss")
    ]
    assert values == pytest.approx([15, 0, 15, 0, 15]) and failed.survival(1).value == 0
    assert failed.bond(3).value == pytest.approx(15 / 40)


def test_a_boundary_that_makes_no_sense_is_reported():
    assert FIRM.diagnose() == []
    never = replace(FIRM, coupon=10, principal=1, maturity=0.5)
    assert "not positive" in never.diagnose()[0]
    with pytest.raises(cp.InputError, match="not positive"):
        never.equity()


def test_a_boundary_that_leaves_equity_negative_is_detected():
    goal, right = Goal.of(1e-6, None, None), ROWS[1][3]["default_boundary"]
    assert Claims(FIRM._terms, right).negative_equity(goal) == []
    assert "leaves equity negative" in Claims(FIRM._terms, 0.8 * right).negative_equity(goal)[0]


def test_bad_input():
    with pytest.raises(cp.InputError, match=r"tax is 35.*35% is 0.35"):
        replace(FIRM, tax=35)
    with pytest.raises(cp.InputError, match="maturity=inf"):
        replace(FIRM, protected=True)
    with pytest.raises(cp.InputError, match="more than any coupon"):
        replace(FIRM, principal=500).par_coupon()


def test_the_command(run):
    start = (
        "price leland-toft --value 100 --principal 40 --coupon 3.15 --sigma 0.2 --rate 0.075 --payout 0.07 --tax 0.35"
    )
    start += " --bankruptcy-cost 0.5 --format json"
    (row,) = json.loads(run(f"{start} --maturity 5")[1])["results"]
    assert row["default_boundary"] == pytest.approx(ROWS[1][3]["default_boundary"], abs=1e-4)
    rows = json.loads(run(f"{start} --maturity inf --protected true --quantity survival --horizon 1 5")[1])["results"]
    assert [row["survival"] for row in rows] == replace(FIRM, maturity=math.inf, protected=True).survival(
        [1, 5]
    ).value.tolist()
