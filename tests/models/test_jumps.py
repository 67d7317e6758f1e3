import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_agree, assert_honest

import creditpde as cp
from creditpde import formulas

MADAN = {"value": 1, "face": 0.75, "sigma": 0.25, "nu": 0.15, "theta": -0.33, "rate": 0.0}
GAMMA = cp.VarianceGamma(**MADAN)
ZHOU = cp.JumpDiffusion(value=100, face=70, sigma=0.15, rate=0.05, intensity=0.3, jump_mean=-0.3, jump_sigma=0.25)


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
    given = {name: value for name, value in asdict(firm).items() if name != "barrier"}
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
    with pytest.raises(cp.InputError, match="overshoots"):
        replace(GAMMA, barrier=0.7).senior_debt(1, senior=0.5)
    with pytest.raises(cp.InputError, match="too singular"):
        cp.solve(
            cp.Problem(cp.State(start=0, diffusion=1), jumps=cp.Jumps(density=lambda y: y**-2.0, support=(-1, 1))), 1
        )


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
    given = {name: value for name, value in asdict(ZHOU).items() if name != "barrier"}
    values = [formulas.jump_diffusion(**given | {"intensity": k * 1e-5}, maturity=2).survival for k in range(3)]
    found = cp.sensitivity(replace(ZHOU, intensity=0), "intensity", "survival", 2)
    assert_honest(found, np.dot([-1.5, 2, -0.5], values) / 1e-5, 1e-6, slack=1e-9)


def test_an_intensity_counts_down_with_the_rest_of_its_problem():
    """With τ left, jumps of 1 come at the rate τ and a running source pays x: the value is ∫τ·τ dτ."""
    jumps = cp.Jumps(size=1.0, intensity=lambda t: t)
    state = cp.State(start=0, diffusion=0.5)
    problem = cp.Problem(state, jumps=jumps, source=lambda x: x, countdown=True)
    assert_honest(cp.solve(problem, [1, 2], tol=1e-4), [1 / 3, 8 / 3], 1e-4)
