import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import assert_agree, assert_honest

import creditpde as cp
from benchmarks.references import black
from creditpde import formulas

MADAN = {"value": 1, "face": 0.75, "sigma": 0.25, "nu": 0.15, "theta": -0.33, "rate": 0.0}
GAMMA = cp.VarianceGamma(**MADAN)
ZHOU = cp.JumpDiffusion(value=100, face=70, sigma=0.15, rate=0.05, intensity=0.3, jump_mean=-0.3, jump_sigma=0.25)
VASICEK = cp.Vasicek(0.04, 0.5, 0.06, 0.03)


@pytest.mark.parametrize(
    ("maturity", "survival", "debt"),
    [
        (0.02, 0.9979470693526079, 0.7498837675298206),
        (0.25, 0.9576698119037734, 0.7468640041940462),
        (1, 0.8235420266998085, 0.7286344933552442),
        (5, 0.577102872975269, 0.6415467215739212),
    ],
)
def test_variance_gamma_reference_values(maturity, survival, debt):
    assert_honest(GAMMA.survival(maturity, tol=1e-5), survival, 1e-5, slack=1e-10)
    assert_honest(GAMMA.debt(maturity, tol=1e-7), debt, 1e-7, slack=1e-10)
    assert formulas.variance_gamma(**MADAN, maturity=maturity)[:2] == pytest.approx((survival, debt), abs=1e-10)


@pytest.mark.parametrize(
    ("kind", "strike", "value"),
    [("call", 5550, 955.1637), ("call", 6000, 687.2032), ("call", 6550, 433.74), ("put", 5550, 234.487)],
)
def test_quantlibs_variance_gamma_options(kind, strike, value):
    share = cp.VarianceGamma(value=6000, face=1, sigma=0.2, nu=0.05, theta=-0.5, rate=0.05)
    assert share.price(cp.Option(kind, strike, 1), tol=1e-7).value == pytest.approx(value, abs=0.01)


def test_variance_gamma_tends_to_merton_and_black_cox():
    firm = {"value": 1, "face": 0.75, "sigma": 0.25, "rate": 0.03}
    for barrier, limit, power in ((None, cp.Merton(**firm), 1), (0.7, cp.BlackCox(**firm, barrier=0.7), 0.5)):
        gaps = [
            cp.VarianceGamma(**firm, nu=nu, theta=-0.33, barrier=barrier).survival(2, tol=1e-7).value
            - limit.survival(2, tol=1e-8).value
            for nu in (1e-4, 1e-5)
        ]
        assert math.log10(gaps[0] / gaps[1]) == pytest.approx(power, abs=0.05)


def test_madans_curve_is_humped_and_starts_above_zero():
    spreads = GAMMA.spread([0, 1e-4, 0.5, 1, 2, 5, 10, 20]).value
    assert spreads[0] > 0.005 and spreads[1] == pytest.approx(spreads[0], rel=5e-3) and 2 < spreads.argmax() < 7


@pytest.mark.parametrize(
    "changes", [{}, {"jump_sigma": 0.0}, {"jump_sigma": 0.0, "jump_mean": -0.549, "intensity": 0.826}, {"intensity": 0}]
)
def test_lognormal_jumps_against_mertons_series(changes):
    firm = replace(ZHOU, **changes)
    given = {name: value for name, value in asdict(firm).items() if name not in ("barrier", "rho")}
    exact = np.array([formulas.jump_diffusion(**given, maturity=t) for t in (0.5, 2.22)]).T
    for quantity, truth, unit in zip(("survival", "debt", "equity"), exact, (1, 100, 100), strict=True):
        assert_honest(getattr(firm, quantity)([0.5, 2.22], tol=1e-7), truth, 1e-7 * unit)


@pytest.mark.parametrize(
    "firm", [replace(GAMMA, barrier=0.7, rate=0.04), replace(GAMMA, barrier=0.7, theta=0.15), replace(ZHOU, barrier=65)]
)
def test_barrier_cases_against_simulation(firm):
    for quantity in ("survival", "debt"):
        mean, error = formulas.jump_monte_carlo(firm, 1, quantity, paths=30_000, steps=200, seed=1)[:2]
        assert abs(getattr(firm, quantity)(1).value - mean) < 3.5 * error
    assert firm.debt(1).value + firm.equity(1).value == pytest.approx(firm.value, rel=2e-6)


def test_a_curve_and_a_rebate_with_a_barrier():
    firm = replace(GAMMA, barrier=0.7, face=None, rate=0.04)
    stepped = replace(firm, rate=cp.Curve([1, 2, 3], [0.04] * 3))
    assert_agree(stepped.survival([1, 2, 3]), firm.survival([1, 2, 3]))
    rebate = firm.price(cp.Option("call", 1, 2, rebate=0.3)).value - firm.price(cp.Option("call", 1, 2)).value
    assert rebate == pytest.approx(0.3 * firm.price(cp.DefaultSecurity(2)).value, abs=3e-6)
    slope = np.diff(firm.default_probability([0.99, 1.01], tol=1e-8).value)[0] / 0.02
    assert firm.default_density(1, tol=1e-5).value == pytest.approx(slope, abs=2e-5)


def test_an_american_put_with_jumps_lies_above_the_european_and_meets_it_at_no_interest():
    american, european = cp.Option("put", 100, 0.5, exercise="american"), cp.Option("put", 100, 0.5)
    assert ZHOU.price(american, tol=1e-4).value > ZHOU.price(european).value + 0.1
    assert_agree(replace(ZHOU, rate=0.0).price(american, tol=1e-4), replace(ZHOU, rate=0.0).price(european))


def test_a_large_axis_takes_the_fast_product_and_agrees():
    found = GAMMA.debt(1, method=cp.Method(nodes=1100, steps=6))
    assert found.value == pytest.approx(0.7286344933552442, abs=1e-9)


def test_a_users_jumps_against_their_moments():
    """Infinitely many small jumps, with density |y|^-1.5·exp(−5|y|): the variance a year is 2Γ(1.5)/5^1.5."""
    jumps = cp.Jumps(
        density=lambda y: np.abs(y) ** -1.5 * np.exp(-5 * np.abs(y)), support=(-8, 8), intensity=lambda t: 2 * t
    )
    problem = cp.Problem(cp.State(start=0.3, diffusion=0.01), jumps=jumps, payoff=lambda x: x * x)
    assert_honest(cp.solve(problem, 1, tol=1e-5), 0.09 + 0.02 + 2 * math.gamma(1.5) / 5**1.5, 1e-5)


def test_exponential_jumps_through_a_barrier_against_lundbergs_ruin_probability():
    jumps = cp.Jumps(density=lambda y: 2 * np.exp(2 * y), support=(-18, 0))
    state = cp.State(start=1.5, drift=1.0, diffusion=0.0, lower=cp.Dirichlet(0, 1.0))
    assert_honest(cp.solve(cp.Problem(state, jumps=jumps), 400), 0.5 * math.exp(-1.5), 1e-6)


def test_bad_input():
    with pytest.raises(cp.InputError, match=r"theta·nu \+ sigma²·nu/2 is 1\.06.*below 1"):
        replace(GAMMA, nu=2, theta=0.5)
    with pytest.raises(cp.InputError, match="cannot default"):
        replace(GAMMA, face=None)
    with pytest.raises(cp.InputError, match="needs a deterministic rate"):
        replace(ZHOU, barrier=60, rate=VASICEK).senior_debt(1, senior=50)


def test_many_jumps_of_one_size_leave_a_staircase():
    firm = {"value": 100, "face": 53, "sigma": 0.0853, "rate": 0.0861, "payout": 0.0331}
    firm |= {"intensity": 0.461, "jump_mean": -0.398, "jump_sigma": 0}
    exact = formulas.jump_diffusion(**firm, maturity=8.68).survival
    assert_honest(cp.JumpDiffusion(**firm).survival(8.68, tol=7e-5), exact, 7e-5)


def test_default_can_come_at_once():
    firm = replace(ZHOU, face=None, barrier=60)
    assert_honest(firm.default_density(0), 0.3 * norm.cdf((math.log(0.6) + 0.3) / 0.25), 1e-9)
    gamma = replace(GAMMA, face=None, barrier=0.6)
    assert_honest(gamma.default_density(0), gamma.spread(0).value, 1e-9)
    assert cp.IncompleteInformation(value=1, low=1, sigma=0.2, rate=0).default_density([0, 1]).value[0] == math.inf


def test_the_sensitivity_to_the_first_jumps():
    given = {name: value for name, value in asdict(ZHOU).items() if name not in ("barrier", "rho")}
    values = [formulas.jump_diffusion(**given | {"intensity": k * 1e-5}, maturity=2).survival for k in range(3)]
    found = cp.sensitivity(replace(ZHOU, intensity=0), "intensity", "survival", 2)
    assert_honest(found, np.dot([-1.5, 2, -0.5], values) / 1e-5, 1e-6, slack=1e-9)


def test_an_intensity_counts_down_with_the_rest_of_its_problem():
    """With τ left, jumps of 1 come at the rate τ and a running source pays x: the value is ∫τ·τ dτ."""
    jumps = cp.Jumps(size=1.0, intensity=lambda t: t)
    state = cp.State(start=0, diffusion=0.5)
    problem = cp.Problem(state, jumps=jumps, source=lambda x: x, countdown=True)
    assert_honest(cp.solve(problem, [1, 2], tol=1e-4), [1 / 3, 8 / 3], 1e-4)


@pytest.mark.parametrize("rho", [0, -0.6])
def test_with_a_vasicek_rate_against_mertons_series_for_the_forward_value(rho):
    """Under the forward measure the rate only adds to the diffusion's variance."""
    firm, bond = replace(ZHOU, rate=VASICEK, rho=rho), formulas.vasicek_bond(rate=VASICEK, maturity=3)

    def variance(t):
        own = 0.03 * -math.expm1(-0.5 * t) / 0.5
        return 0.15**2 + own**2 + 2 * rho * 0.15 * own

    given = {name: value for name, value in asdict(ZHOU).items() if name not in ("barrier", "rho")}
    given |= {"rate": -math.log(bond) / 3, "sigma": math.sqrt(quad(variance, 0, 3)[0] / 3)}
    exact = formulas.jump_diffusion(**given, maturity=3)
    assert_honest(firm.debt(3), exact.debt, 1e-4)
    assert_honest(firm.price(cp.ZeroBond(3)), bond * exact.survival, 1e-6)
    assert_honest(firm.spread(3), -math.log(exact.debt / 70 / bond) / 3, 1e-6)
    assert firm.spread(0).value == pytest.approx(ZHOU.spread(0).value)


def test_zhous_firm_between_its_two_limits():
    firm, bond = replace(ZHOU, face=None, barrier=60, rate=VASICEK, rho=-0.25), cp.ZeroBond(5, cp.Treasury(0.4))
    without = cp.LongstaffSchwartz(value=100, barrier=60, sigma=0.15, rate=VASICEK, rho=-0.25)
    assert_agree(replace(firm, intensity=0).price(bond), without.price(bond))
    assert_agree(replace(firm, rate=cp.Vasicek(0.05, 1, 0.05, 0)).price(bond), replace(firm, rate=0.05).price(bond))
    owing = replace(firm, face=70)
    assert owing.debt(2).value + owing.equity(2).value == pytest.approx(100, abs=2e-4)


def test_variance_gamma_beside_a_rate_that_stands_still():
    firm = replace(GAMMA, barrier=0.7, rate=0.04)
    assert_agree(replace(firm, rate=cp.Vasicek(0.04, 1, 0.04, 0)).debt(1, tol=1e-5), firm.debt(1))


# Its first jump ends far below a barrier that its diffusion does not reach.
SUDDEN = replace(ZHOU, face=25, barrier=20, jump_mean=-3.5, jump_sigma=0.2)


def at_ruin(call):
    """The value, over a year, of call(the firm's mean after the jump, its deviation, the time)."""
    growth = math.exp(-3.5 + 0.02)

    def paid(t):
        mean = 100 * growth * math.exp((0.05 + 0.3 * (1 - growth)) * t)
        return 0.3 * math.exp(-0.35 * t) * call(mean, math.sqrt(0.04 + 0.15**2 * t), t)

    return quad(paid, 0, 1, epsabs=1e-12)[0]


def test_seniority_splits_what_is_left_where_the_jump_lands():
    left = at_ruin(lambda mean, deviation, t: mean - black(mean, 3.5 * math.exp(0.05 * (t - 1)), deviation))
    assert_honest(SUDDEN.senior_debt(1, senior=3.5), left + 3.5 * math.exp(-0.35), 1e-4)
    for firm in (replace(ZHOU, barrier=65), replace(GAMMA, barrier=0.7, rate=0.04)):
        parts = [getattr(firm, name)(2, senior=0.8 * firm.face) for name in ("senior_debt", "junior_debt")]
        assert_agree(cp.Result(sum(p.value for p in parts), sum(p.error for p in parts)), firm.debt(2))


def test_rights_are_used_where_the_jump_lands():
    put, call = (cp.Option(kind, 5, 1, exercise="american", rebate=1.5) for kind in ("put", "call"))
    paid = at_ruin(lambda mean, deviation, t: 5 - mean + black(mean, 3.5, deviation))
    assert_honest(SUDDEN.price(put), paid, 1e-4)
    converted = at_ruin(lambda mean, deviation, t: 3.5 + black(mean, 3.5, deviation) - mean)
    assert_honest(SUDDEN.price(cp.Convertible(1, 0.0, face=10, ratio=1, recovery=cp.Face(0.35))), 100 + converted, 1e-4)
    call = replace(call, strike=100)
    assert_agree(SUDDEN.price(call), SUDDEN.price(replace(call, exercise="european")))


def test_a_bond_cannot_be_put_after_a_jump_to_default():
    """Until then it is worth more than the put."""
    bond = cp.CouponBond(1, 0.0, recovery=cp.Face(0.2))
    assert_agree(SUDDEN.price(replace(bond, puts=cp.Put(0.6)), tol=1e-4), SUDDEN.price(bond))
