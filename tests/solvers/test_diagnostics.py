"""A result says how it was made."""

import json
import pickle

import numpy as np
import pytest
from support import assert_agree
from zoo import MODELS

import creditpde as cp

FIRM = MODELS["BlackCox"]


def test_the_record_of_one_solve_matches_the_result_and_repeats_it():
    result = FIRM.survival(5, tol=1e-8)
    (solve,) = result.diagnostics.solves
    assert sum(solve.error.values()) == pytest.approx(result.error, rel=1e-12)
    assert solve.levels[-1]["value"] == result.value and len(solve.levels) >= 3
    assert (solve.domain[0]["lower"], solve.domain[0]["lower_end"], solve.domain[0]["upper_end"]) == (
        60,
        "Dirichlet",
        "cut",
    )
    method = result.solution.method
    assert (solve.scheme, solve.levels[-1]["nodes"], solve.levels[-1]["steps"]) == (
        method.scheme,
        [method.nodes],
        method.steps,
    )


def test_the_observed_order_is_the_schemes():
    ((_, order),) = (solve.orders for solve in FIRM.survival(5, method=cp.Method(scheme="tr-bdf2")).diagnostics.solves)
    assert order["expected"] == 2 and order["observed"] == pytest.approx(2, abs=0.2)


def test_what_the_checks_found_is_reported_in_the_users_units():
    state = cp.State(start=100, drift=lambda s: 0.05 * s, diffusion=lambda s, t: (0.02 + 0.01 * (t > 0.4)) * s * s)
    problem = cp.Problem(state, payoff=lambda s: np.maximum(90 - s, 0), discount=lambda s: 0.1 * (s < 80))
    text = str(cp.solve(problem, 1, tol=1e-4).diagnostics)
    for words in (
        "its logarithm",
        "dates 0.4",
        "the data break at 90",
        "coefficients break at 80",
        "chance of reaching a cut",
    ):
        assert words in text


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_diagnostics_that_export_and_pickle(name):
    result = MODELS[name].spread([0, 2], tol=1e-4)
    exported = json.loads(result.diagnostics.to_json())
    assert exported["format"] == 1 and exported["solves"][0]["levels"] and exported["error"] == result.error.max()
    assert any("spread at maturity 0" in note for note in exported["notes"])
    assert str(pickle.loads(pickle.dumps(result)).diagnostics) == str(result.diagnostics)


def test_fixed_methods_chains_parts_and_the_best_of_a_miss():
    (fixed,) = FIRM.survival(5, method=cp.Method(nodes=40, steps=5)).diagnostics.solves
    assert list(fixed.error) == ["gap_to_reference", "reference"] and fixed.levels[0]["nodes"] == [40]
    assert "series" in str(cp.RatingChain.example().survival(5).diagnostics)
    assert len(FIRM.legs(cp.CDS(5)).annuity.diagnostics.solves) > 1
    assert "Gauss axis" in str(MODELS["LongstaffSchwartz"].survival(5).diagnostics)
    assert "no record" in str(FIRM.survival(5).solution(90).diagnostics)
    with pytest.raises(cp.ToleranceError) as raised:
        FIRM.survival(5, tol=1e-17)
    assert "round-off" in str(raised.value.best.diagnostics)


def test_a_derived_result_says_what_its_solution_is():
    solution = FIRM.spread(5).solution
    assert_agree(solution(100), FIRM.price(cp.ZeroBond(5)))
    assert "price of the bond" in solution.quantity and solution.quantity in repr(solution.slices([1])[0])
    assert FIRM.survival(5).solution.quantity == "the value"


def test_the_command_explains(run):
    line = (
        "price black-cox --value 100 --barrier 60 --sigma 0.25 --rate 0.05 --maturity 5 --quantity survival --explain"
    )
    assert "60 (Dirichlet)" in run(line)[1] and "Levels" in run(f"{line} --format csv")[2]
    assert json.loads(run(f"{line} --format json")[1])["diagnostics"]["survival"]["solves"][0]["scheme"] == "pade"
    assert "series" in run("ratings example --explain")[1]
