"""A small run of the error-estimate benchmark, and the corners of its range."""

import itertools

import numpy as np
import pytest
from support import assert_honest

import creditpde as cp
from benchmarks.cases import FAMILIES, log_uniform
from benchmarks.choices import CHOICES
from benchmarks.coupled import COUPLED
from benchmarks.honesty import ALL, tally
from benchmarks.mixed import MIXED
from benchmarks.pitfalls import PITFALLS
from benchmarks.two_states import TWO_STATES
from creditpde import formulas


@pytest.mark.parametrize("family", FAMILIES)
def test_error_holds_on_seeded_cases(family):
    found = tally(family, max(FAMILIES[family][1] // 10, 20) if FAMILIES[family][1] > 300 else 6, seed=2024)
    assert found.over_tol + found.over_error + found.refused == []


@pytest.mark.parametrize("family", TWO_STATES | COUPLED | PITFALLS | CHOICES)
def test_error_holds_on_seeded_cases_beyond_one_linear_state(family):
    found = tally(family, 3, seed=2024)
    assert found.over_tol + found.over_error + found.refused == []


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_error_holds_in_the_corners(tol):
    for sigma, maturity, ratio, rate in itertools.product((0.02, 1.5), (1 / 365, 50), (1.001, 100), (-0.02, 0.2)):
        firm = {"value": 100 * ratio, "barrier": 100, "face": 120, "sigma": sigma, "rate": rate}
        for quantity, unit in (("survival", 1), ("debt", 100 * ratio), ("equity", 100 * ratio)):
            exact = getattr(formulas, f"black_cox_{quantity}")(**firm, maturity=maturity)
            assert_honest(getattr(cp.BlackCox(**firm), quantity)(maturity, tol=tol), exact, tol * unit)
        del firm["face"]
        spread = -np.log(formulas.black_cox_survival(**firm, maturity=maturity)) / maturity
        assert_honest(cp.BlackCox(**firm).spread(maturity, tol=tol), spread, tol, slack=1e-12)


def test_a_term_structure_is_honest_at_every_maturity():
    rng = np.random.default_rng(3)
    maturities = [30, 1 / 365, 0.25, 1, 1, 5, 0, 50]
    for _ in range(30):
        firm = {"value": 1 + log_uniform(rng, 0.01, 9), "barrier": 1, "sigma": log_uniform(rng, 0.02, 1.5)}
        firm |= {
            "rate": rng.uniform(-0.02, 0.2),
            "face": rng.uniform(0.5, 3),
            "barrier_growth": rng.uniform(-0.02, 0.1),
        }
        exact = [formulas.black_cox_survival(**firm, maturity=t) for t in maturities]
        assert_honest(cp.BlackCox(**firm).survival(maturities, tol=1e-8), exact, 1e-8)


def test_small_default_probabilities_keep_their_digits():
    rng = np.random.default_rng(4)
    smallest = 1.0
    for _ in range(60):
        sigma, maturity, rate = log_uniform(rng, 0.02, 1.5), log_uniform(rng, 1 / 365, 30), rng.uniform(-0.02, 0.1)
        value = np.exp(rng.uniform(3, 7) * sigma * np.sqrt(maturity) + max(sigma**2 / 2 - rate, 0) * maturity)
        common = {"value": value, "sigma": sigma, "rate": rate}
        for model, formula in (
            (cp.BlackCox(**common, barrier=1), lambda **k: formulas.black_cox_default_probability(**k, barrier=1)),
            (cp.Merton(**common, face=1), lambda **k: formulas.merton_default_probability(**k, face=1)),
        ):
            exact = formula(**common, maturity=maturity)
            if exact > 1e-40:
                smallest = min(smallest, exact)
                assert_honest(model.default_probability(maturity, rtol=1e-4), exact, 1e-4 * exact, slack=0)
    assert smallest < 1e-12


@pytest.mark.parametrize("sigma", [1e-3, 1e-5, 1e-8, 1e-14, 1e-60])
@pytest.mark.parametrize("payout", [0.0, 0.1])
def test_tiny_volatility(sigma, payout):
    """With the payout, the firm drifts into its barrier after 10.2165 years."""
    firm = {"value": 100, "barrier": 60, "face": 80, "sigma": sigma, "rate": 0.05, "payout": payout}
    maturities = [1, 4.46, 10.2, 10.2166, 30]
    for quantity, unit in (("survival", 1), ("debt", 100), ("equity", 100)):
        exact = [getattr(formulas, f"black_cox_{quantity}")(**firm, maturity=t) for t in maturities]
        assert_honest(getattr(cp.BlackCox(**firm), quantity)(maturities, tol=1e-8), exact, 1e-8 * unit, slack=1e-12)
    del firm["barrier"]
    exact = [formulas.merton_debt(**firm, maturity=t) for t in maturities]
    assert_honest(cp.Merton(**firm).debt(maturities, tol=1e-8), exact, 1e-6)
    hazard = {"equity": 2, "delta": 1, "c": 0.02, "sigma": sigma}
    assert cp.MadanUnal(**hazard).survival(5, tol=1e-8).value == pytest.approx(
        np.exp(-0.1 / np.log(2) ** 2), abs=1e-8 + 4 * sigma**2
    )


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-5, 1e-3, 0.03])
def test_a_face_just_above_the_barrier(gap):
    firm = {"value": 100, "barrier": 60, "face": 60 * (1 + gap), "sigma": 0.25, "rate": 0.05}
    assert_honest(cp.BlackCox(**firm).survival(5, tol=1e-9), formulas.black_cox_survival(**firm, maturity=5), 1e-9)


@pytest.mark.parametrize("scheme", ["pade", "crank-nicolson", "tr-bdf2", "bdf2", "implicit-euler", "explicit-euler"])
def test_any_scheme_can_be_refined_to_a_tolerance(scheme):
    firm = {"value": 100, "barrier": 60, "face": 80, "sigma": 0.25, "rate": 0.05}
    tol = 1e-3 if "euler" in scheme else 1e-6
    result = cp.BlackCox(**firm).survival(5, tol=tol, method=cp.Method(scheme=scheme))
    assert_honest(result, formulas.black_cox_survival(**firm, maturity=5), tol)


@pytest.mark.filterwarnings("ignore::creditpde.AccuracyWarning")
def test_a_fixed_method_reports_its_true_error():
    rng = np.random.default_rng(5)
    for _ in range(100):
        firm = {"value": 1 + log_uniform(rng, 0.01, 9), "barrier": 1, "face": rng.uniform(0.5, 3)}
        firm |= {"sigma": log_uniform(rng, 0.02, 1.5), "rate": rng.uniform(-0.02, 0.2)}
        method = cp.Method(
            order=int(rng.choice([2, 4, 6, 8])),
            scheme=str(rng.choice(["pade", "crank-nicolson", "bdf2", "implicit-euler"])),
            nodes=int(rng.integers(16, 90)),
            steps=int(rng.integers(1, 30)),
            spacing=str(rng.choice(["sinh", "uniform", "graded" if firm["value"] < 1.1 else "log"])),
        )
        result = cp.BlackCox(**firm).survival(5, method=method)
        miss = abs(result.value - formulas.black_cox_survival(**firm, maturity=5))
        assert miss <= result.error <= 1.3 * miss + 3e-11
        assert (result.solution.method.nodes, result.solution.method.steps) == (method.nodes, method.steps)


def test_an_unreachable_tolerance_raises_with_the_best_result():
    firm = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}
    with pytest.raises(cp.ToleranceError, match="round-off") as raised:
        cp.BlackCox(**firm).survival([1, 5], tol=1e-16)
    assert_honest(raised.value.best, [formulas.black_cox_survival(**firm, maturity=t) for t in (1, 5)], 1e-11, slack=0)
    with pytest.raises(cp.ToleranceError, match="spread") as raised:
        cp.BlackCox(**firm).spread(5, tol=1e-17)
    assert_honest(raised.value.best, -np.log(formulas.black_cox_survival(**firm, maturity=5)) / 5, 1e-11)
    with pytest.raises(cp.ToleranceError, match="fixed"):
        cp.BlackCox(**firm).survival(5, tol=1e-9, method=cp.Method(order=2, nodes=20, steps=5))


@pytest.mark.parametrize("family", [family for family, (_, count) in MIXED.items() if count >= 150])
def test_error_holds_on_mixed_options(family):
    found = tally(family, max(MIXED[family][1] // 150, 2), seed=7)
    assert found.over_tol + found.over_error + found.refused == []


def test_a_season_of_a_few_cycles_between_dates_under_a_low_order_scheme():
    found = tally("Manufactured, one state", 1, seed=0, first=2935)
    assert found.over_tol + found.over_error + found.refused == []


@pytest.mark.parametrize("case", [72, 2046, 4754])
def test_levels_that_agree_by_chance_at_a_break_in_a_coefficient(case):
    found = tally("Brownian motion in disguise", 1, seed=0, first=case)
    assert found.over_tol + found.over_error + found.refused == []


def test_no_family_hides_another_of_its_name():
    assert len(ALL) == sum(map(len, (FAMILIES, TWO_STATES, COUPLED, MIXED, PITFALLS, CHOICES)))


def assert_levered_firms_hold(*cases):
    for case in cases:
        found = tally("A levered firm", 1, seed=0, first=case)
        assert found.over_tol + found.over_error + found.refused == []


def test_short_debt_gets_a_closer_boundary_as_it_moves_steeply_with_it():
    assert_levered_firms_hold(32, 106)


def test_a_cut_in_a_logarithm_stops_short_of_overflow_at_every_level():
    assert_levered_firms_hold(172)


def test_the_nodes_follow_a_boundary_that_the_coarse_levels_misplaced():
    assert_levered_firms_hold(119)


def test_the_nodes_crowd_at_a_boundary_that_is_seldom_reached():
    assert_levered_firms_hold(579, 713, 911, 1586)
