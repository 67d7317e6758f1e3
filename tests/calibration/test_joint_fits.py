"""Mixed quotes, weights, robust losses and several firms."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from zoo import MODELS

import creditpde as cp
from creditpde import formulas

TENORS = [1, 3, 5, 7]


def markets(firm, rule, spoiled=1.0):
    swaps = firm.par_spread(TENORS, recovery=rule.fraction).value * [1, spoiled, 1, 1]
    return [
        cp.Quotes([5], [firm.equity(5).value], "equity"),
        cp.Quotes(TENORS, firm.spread(TENORS, recovery=rule).value, "spread"),
        cp.Quotes(TENORS, swaps, "cds"),
        cp.Quotes(TENORS, firm.default_probability(TENORS, measure="real-world").value, "default"),
    ]


def test_two_firms_give_back_their_premia_with_one_quote_spoiled():
    rule = cp.Market(0.45)
    safe = cp.IncompleteInformation(value=100, low=70, sigma=0.22, rate=0.04, face=60, alpha=0.3, beta=0.8)
    truth = {"safe": safe, "risky": replace(safe, value=50, low=45, sigma=0.3, face=40)}
    quotes = {"safe": markets(safe, rule), "risky": markets(truth["risky"], rule, 1.5)}
    starts = {
        name: replace(firm, value=1.1 * firm.value, sigma=0.26, alpha=0.1, beta=0.2) for name, firm in truth.items()
    }
    with pytest.warns(cp.ModelWarning, match="3-year cds quote of firm risky is an outlier"):
        found = cp.calibrate(
            starts,
            ["value", "sigma"],
            quotes,
            shared=["alpha", "beta", "recovery"],
            recovery=cp.Market(0.3),
            loss="cauchy",
            tol=1e-5,
        )
    shared = {"alpha": 0.3, "beta": 0.8, "recovery": 0.45}
    own = {"safe.value": 100, "safe.sigma": 0.22, "risky.value": 50, "risky.sigma": 0.3}
    assert found.parameters == pytest.approx(shared | own, rel=2e-3)
    assert len(found.notes) == 1 and found.model["risky"].beta == found.model["safe"].beta
    worst = min(found.rows, key=lambda row: row["influence"])
    assert (worst["firm"], worst["kind"], worst["tenor"]) == ("risky", "cds", 3) and len(found.plot().axes) == 8


def test_weights_give_a_weighted_mean():
    spreads, weights = np.array([0.019, 0.022, 0.5, 0.018]), np.array([1, 4, 0, 2])
    quotes = cp.Quotes([4, 3, 2, 1], spreads, "spread", weights=weights)
    found, mean = cp.calibrate(MODELS["JarrowTurnbull"], "hazard", quotes, tol=1e-9), weights @ spreads / 7
    assert found.parameters["hazard"] == pytest.approx(mean, abs=1e-8)
    assert found.standard_errors["hazard"] == pytest.approx(math.sqrt(weights @ (spreads - mean) ** 2 / 14), rel=1e-4)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_a_robust_loss_leaves_a_spoiled_quote_aside(loss):
    spreads = [0.0201, 0.0199, 0.0202, 0.2, 0.0198, 0.02, 0.0201]
    with pytest.warns(cp.ModelWarning, match="4-year spread quote is an outlier"):
        found = cp.calibrate(MODELS["JarrowTurnbull"], "hazard", cp.Quotes(range(1, 8), spreads, "spread"), loss=loss)
    assert found.parameters["hazard"] == pytest.approx(0.02, abs=1e-4) and found.standard_errors["hazard"] < 2e-4


@pytest.mark.parametrize("name", ["BlackCox", "MultipleDefaults", "DefaultableHJM", "JarrowLandoTurnbull"])
def test_upfronts_beside_bonds(name):
    truth, rule = MODELS[name], None if name == "MultipleDefaults" else cp.Face(0.4)
    upfronts = [truth.price(cp.CDS(tenor, 0.05, day_count="ACT/360")).value for tenor in (2, 5)]
    quotes = [
        cp.Quotes([2, 5], upfronts, "upfront", coupons=0.05, day_count="ACT/360"),
        cp.Quotes([3], truth.price(cp.ZeroBond([3], rule)).value, "price"),
    ]
    path = {"BlackCox": "sigma", "MultipleDefaults": "loss", "DefaultableHJM": "risky_rate"}.get(name, "intensity")
    found = cp.calibrate(replace(truth, **{path: 1.4 * getattr(truth, path)}), path, quotes, recovery=rule)
    assert found.parameters[path] == pytest.approx(getattr(truth, path), rel=1e-3)


def test_a_firms_equity_and_default_rates_give_its_drift():
    terms = {"value": 140, "face": 100, "sigma": 0.25}
    rates = [formulas.merton_default_probability(**terms, rate=0.11, maturity=t) for t in TENORS]
    equity = cp.Quotes([1], [formulas.merton_equity(**terms, rate=0.05, maturity=1)], "equity")
    quotes, start = [equity, cp.Quotes(TENORS, rates, "default")], cp.Merton(value=200, face=100, sigma=0.4, rate=0.05)
    found = cp.calibrate([start], ["value", "sigma", "drift"], [quotes], drift=0.05, bounds={"sigma": (0.1, 1)})
    assert found.parameters == pytest.approx({"0.value": 140, "0.sigma": 0.25, "0.drift": 0.11}, rel=1e-3)
    with pytest.raises(cp.InputError, match="pass drift="):
        cp.calibrate(start, "sigma", quotes)


@pytest.mark.parametrize(
    ("kinds", "cause"),
    [(["equity"], "has no equity"), (["default"], "no real_world"), (["cds", "spread"], "pass a rule, such as Face")],
)
def test_quotes_that_a_model_cannot_explain(kinds, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.calibrate(MODELS["JarrowTurnbull"], "hazard", [cp.Quotes([1], [0.1], kind) for kind in kinds])


def test_the_command_takes_upfronts_and_more_tables(run, tmp_path):
    lost = -math.expm1(-0.15)
    (tmp_path / "u.csv").write_text(f"tenor,upfront %\n5Y,{100 * lost * (0.6 - 0.01 * 365 / 360 / 0.03)}\n")
    (tmp_path / "z.csv").write_text(f"tenor,price %\n5Y,{100 * (1 - 0.6 * lost)}\n")
    line = (
        f"calibrate jarrow-turnbull {tmp_path}/u.csv --rate 0 --running-coupon 0.01 --day-count ACT/360 --format json"
    )
    assert json.loads(run(line)[1])["parameters"] == pytest.approx({"hazard to 5": 0.03})
    line += f" --hazard 0.1 --fit hazard --also {tmp_path}/z.csv --recovery Face(0.4) --robust-loss huber"
    assert json.loads(run(line)[1])["parameters"] == pytest.approx({"hazard": 0.03}, rel=1e-4)
