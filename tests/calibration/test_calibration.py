import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import assert_honest
from zoo import CIR, MODELS

import creditpde as cp
from creditpde import formulas
from creditpde.pricing.names import changed, number_at

TENORS = [1, 2, 3, 4, 5, 7, 10, 15, 20, 30]
ZEROS = cp.Curve(
    TENORS, [0.002585, 0.005034, 0.008981, 0.012954, 0.016452, 0.021811, 0.027007, 0.031718, 0.033834, 0.035056]
)


@pytest.mark.parametrize(
    ("spreads", "survival", "gap"),
    [
        (
            [3, 9, 15, 21, 28, 43, 61, 63, 68, 66],
            [99.95, 99.7, 99.25, 98.59, 97.65, 94.92, 89.69, 84.71, 78.37, 71.27],
            0.05,
        ),
        (
            [6405, 5956, 5511, 5144, 4894, 4511, 4156, 3815, 3657, 3506],
            [34.18, 15.38, 10.22, 8.45, 6.95, 5.66, 4.39, 3.37, 2.13, 1.36],
            0.3,
        ),
    ],
    ids=["Pfizer", "RadioShack"],
)
def test_the_curves_of_the_credule_package(spreads, survival, gap):
    """Quotes of 27 May 2014. The package's legs are discretised, which makes the gap in percent."""
    model = cp.bootstrap_hazard(TENORS, np.array(spreads) / 1e4, recovery=0.4, rate=ZEROS)
    assert 100 * model.survival(TENORS).value == pytest.approx(survival, abs=gap)
    assert_honest(model.par_spread(TENORS, tol=1e-8), np.array(spreads) / 1e4, 1e-8)


def test_the_hazard_has_no_cap_and_a_quote_out_of_reach_is_named():
    model = cp.bootstrap_hazard([1, 0.5, 3, 2], [0.1769, 0.1214, 0.2816, 0.2471], recovery=0.6, rate=0.01)
    assert_honest(model.par_spread([0.5, 1, 2, 3], recovery=0.6), [0.1214, 0.1769, 0.2471, 0.2816], 1e-6)
    assert model.hazard.forwards[-1] > 1 and cp.bootstrap_hazard([1], [9.0]).hazard.forwards[0] > 14
    with pytest.raises(cp.InputError, match=r"3-year spread of 0.4 is more than any hazard.*from 0\.2\d+ to 0\.32\d+"):
        cp.bootstrap_hazard([0.5, 1, 2, 3], [0.1214, 0.1769, 0.2471, 0.4], recovery=0.6, rate=0.01)
    with pytest.raises(cp.InputError, match="negative hazard between 5 and 7 years"):
        cp.bootstrap_hazard([1, 2, 3, 5, 7], [0.08, 0.055, 0.04, 0.025, 0.01], rate=0.01)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_merton_from_equity_in_any_currency_unit(unit):
    firm = cp.Merton.from_equity(
        equity=45.6336337 * unit, equity_sigma=0.7306450, face=100 * unit, maturity=1, rate=0.05
    )
    assert (firm.value / unit, firm.sigma) == pytest.approx((140, 0.25), rel=1e-7)


@pytest.mark.parametrize("value", [70, 300])
def test_black_cox_from_its_own_equity(value):
    firm = cp.BlackCox(value=value, barrier=60, face=80, sigma=0.3, rate=0.03, payout=0.01)
    equity, delta = firm.equity(4, tol=1e-10).value, firm.delta(cp.Option("call", 80, 4), tol=1e-9).value
    found = cp.BlackCox.from_equity(
        equity=equity,
        equity_sigma=0.3 * value * delta / equity,
        face=80,
        barrier=60,
        maturity=4,
        rate=0.03,
        payout=0.01,
    )
    assert (found.value, found.sigma) == pytest.approx((value, 0.3), rel=1e-6)


def test_madans_risk_premia():
    real = [1, 1, 1, 0.9922, 0.9861, 0.9430, 0.8306, 0.7680, 0.7165, 0.6802]
    priced = [0.9955, 0.9835, 0.9656, 0.9228, 0.8755, 0.9618, 0.8540, 0.7840, 0.5942, 0.5533]
    assert np.round(1e4 * cp.risk_premium(real, priced).value).tolist() == [
        45,
        168,
        356,
        752,
        1263,
        -195,
        -274,
        -204,
        2058,
        2294,
    ]
    firm = cp.Merton(value=150, face=100, sigma=0.2, rate=0.05)
    lost = firm.real_world(0.15).default_probability(2, tol=1e-9)
    assert_honest(lost, math.erfc(firm.distance_to_default(2, drift=0.15) / math.sqrt(2)) / 2, 1e-9)
    assert round(lost.value, 3) == 0.009


def test_the_recovery_law_from_senior_and_junior_prices():
    from scipy.stats import beta

    senior, junior = (
        beta(2, 3).expect(lambda y: min(y / 0.4, 1), points=[0.4]),
        beta(2, 3).expect(lambda y: max(y - 0.4, 0) / 0.6, points=[0.4]),
    )
    law = cp.Beta.from_prices(
        senior=0.9 * (0.8 + 0.2 * senior),
        junior=0.9 * (0.8 + 0.2 * junior),
        senior_share=0.4,
        survival=0.8,
        discount=0.9,
    )
    assert (law.a, law.b) == pytest.approx((2, 3), rel=1e-8)
    with pytest.raises(cp.InputError, match="junior < senior"):
        cp.Beta.from_prices(senior=0.8, junior=0.85, senior_share=0.4, survival=0.8, discount=0.9)


STARTS = {
    "Merton": {"sigma": 0.02, "face": 20},
    "BlackCox": {"sigma": 0.9, "barrier": 10},
    "LongstaffSchwartz": {"sigma": 0.5},
    "KimRamaswamySundaresan": {"coupon": 1},
    "LelandToft": {"sigma": 0.6},
    "VarianceGamma": {"sigma": 0.1, "theta": 0.1},
    "JumpDiffusion": {"intensity": 2, "sigma": 0.1},
    "IncompleteInformation": {"sigma": 0.7, "beta": 2},
    "MadanUnal": {"c": 0.2, "sigma": 0.1},
    "MadanUnalTwoFactor": {"a": 0.5},
    "JarrowTurnbull": {"hazard": 2},
    "DuffieSingleton": {"factors.0.initial": 0.5, "factors.0.theta": 0.001},
    "MultipleDefaults": {"loss": 0.95, "hazard.initial": 0.3},
    "DefaultableHJM": {"risky_rate": 0.4},
    "JumpToDefault": {"hazard": 1e-4},
    "JarrowLandoTurnbull": {"intensity": 10},
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_finds_its_own_prices_from_a_distant_start(name):
    truth, start, tenors = MODELS[name], STARTS[name], [1, 3, 5]
    quotes = cp.Quotes(tenors, truth.price(cp.ZeroBond(tenors)).value, "price")
    found = cp.calibrate(changed(truth, start), list(start), quotes)
    assert np.abs(found.residuals).max() < 2e-6
    assert found.parameters == pytest.approx({path: number_at(truth, path) for path in start}, rel=0.02, abs=1e-3)


@pytest.mark.parametrize("kind", ["cds", "spread"])
@pytest.mark.parametrize(
    "start", [{"sigma": 0.03, "barrier": 5}, {"sigma": 1.5, "barrier": 99}, {"sigma": 0.2, "barrier": 120}]
)
def test_hopeless_starts(kind, start):
    truth = MODELS["BlackCox"]
    quotes = cp.Quotes(TENORS[:7], (truth.par_spread if kind == "cds" else truth.spread)(TENORS[:7]).value, kind)
    assert cp.calibrate(replace(truth, **start), list(start), quotes).parameters == pytest.approx(
        {"sigma": 0.25, "barrier": 60}, rel=1e-3
    )


def test_standard_errors_are_those_of_a_mean():
    spreads = np.array([0.019, 0.022, 0.0205, 0.018])
    found = cp.calibrate(MODELS["JarrowTurnbull"], ["hazard"], cp.Quotes([1, 2, 3, 4], spreads, "spread"), tol=1e-9)
    assert found.parameters["hazard"] == pytest.approx(spreads.mean(), abs=1e-8)
    assert found.standard_errors["hazard"] == pytest.approx(spreads.std(ddof=1) / 2, rel=1e-4)
    with pytest.warns(cp.ModelWarning, match="at its bound"):
        assert cp.calibrate(
            MODELS["JarrowTurnbull"], "hazard", found.quotes, bounds={"hazard": (0.025, 1)}
        ).model.hazard == pytest.approx(0.025)


def test_hazard_and_loss_cannot_be_told_apart():
    model = cp.DuffieSingleton(factors=[CIR], rate=[0.03, 0], hazard=[0, 1])
    quotes = cp.Quotes([1, 3, 5, 10], model.spread([1, 3, 5, 10], recovery=cp.Market(0.4)).value, "spread")
    with pytest.warns(cp.ModelWarning, match=r"hazard\.1 and recovery cannot be told apart"):
        found = cp.calibrate(model, ["hazard.1", "recovery"], quotes, recovery=cp.Market(0.7))
    assert found.standard_errors["recovery"] == math.inf and np.abs(found.residuals).max() < 2e-6


def test_the_command(run, tmp_path):
    spreads = [
        -math.log(formulas.black_cox_survival(value=100, barrier=60, sigma=0.25, rate=0.05, maturity=t)) / t
        for t in (1, 3, 5)
    ]
    (tmp_path / "q.csv").write_text(
        "tenor,zero spread\n" + "".join(f"{t}Y,{1e4 * s}\n" for t, s in zip((1, 3, 5), spreads, strict=True))
    )
    (tmp_path / "r.csv").write_text("tenor,rate\n10Y,5%\n1Y,5%\n")
    line = f"calibrate black-cox {tmp_path}/q.csv --value 100 --barrier 40 --sigma 0.4"
    line += f" --curve {tmp_path}/r.csv --fit sigma=0.1:1 barrier"
    assert "--unit" in run(line)[2]
    line += f" --unit bp --format json --plot {tmp_path}/fit.png"
    assert json.loads(run(line)[1])["parameters"] == pytest.approx({"sigma": 0.25, "barrier": 60}, rel=1e-3)
    assert (tmp_path / "fit.png").stat().st_size > 5000 and "--force" in run(line)[2]

    assert "hazard to 5" in run(f"calibrate jarrow-turnbull {tmp_path}/q.csv --kind cds --unit bp --rate 0.02")[1]


def test_equity_beside_a_high_barrier_fits_two_firms_or_none():
    terms = {"equity": 10, "face": 100, "maturity": 5, "rate": 0.05}
    with pytest.warns(cp.ModelWarning, match=r"value 90\.3132 and sigma 0\.01481"):
        assert cp.BlackCox.from_equity(**terms, equity_sigma=1.8, barrier=90).sigma == pytest.approx(0.086337, abs=1e-6)
    with pytest.raises(cp.InputError, match=r"equity_sigma is 0\.8.*at least 3\.01"):
        cp.BlackCox.from_equity(**terms, equity_sigma=0.8, barrier=100)


def test_upfronts_give_the_hazard_that_made_them():
    truth = cp.JarrowTurnbull(hazard=cp.Curve.from_forwards([1, 3, 5], [0.01, 0.09, 0.04]), rate=ZEROS)
    coupons = [0.05, 0.01, 0.05]
    swaps = [cp.CDS(tenor, coupon, day_count="ACT/360") for tenor, coupon in zip([1, 3, 5], coupons, strict=True)]
    upfronts = [truth.price(swap, tol=1e-10).value for swap in swaps]
    found = cp.bootstrap_hazard([1, 3, 5], upfronts=upfronts, coupons=coupons, rate=ZEROS, day_count="ACT/360")
    assert found.hazard.forwards == pytest.approx([0.01, 0.09, 0.04], abs=1e-8) and upfronts[0] < 0
    with pytest.raises(cp.InputError, match=r"upfront of 0\.7 is more than any hazard.* from -0\.05 to 0\.6 "):
        cp.bootstrap_hazard([5], upfronts=[0.7], coupons=0.01)
    with pytest.raises(cp.InputError, match="pass coupons="):
        cp.bootstrap_hazard([5], upfronts=[0.1])


@pytest.mark.parametrize(("start", "barrier"), [(140, None), (65, None), (140, 60)])
def test_share_prices_give_back_the_path_that_made_them(start, barrier):
    shocks = np.random.default_rng(3).normal(size=250)
    returns = 0.02 / 252 + 0.25 * (shocks - shocks.mean()) / shocks.std() / math.sqrt(252)
    path, faces = start * np.exp(np.cumsum([0, *returns])), np.where(np.arange(251) < 100, 90.0, 100.0)
    terms = {"maturity": 1, "rate": 0.03, "payout": 0.01}
    if barrier is None:
        equities = [
            formulas.merton_equity(value=v, face=f, sigma=0.25, **terms) for v, f in zip(path, faces, strict=True)
        ]
        found = cp.Merton.from_share_prices(equities, face=faces, **terms)
    else:
        equities = [formulas.black_cox_equity(value=v, face=100, barrier=60, sigma=0.25, **terms) for v in path]
        found = cp.BlackCox.from_share_prices(equities, face=100, barrier=60, **terms)
    assert (found.firm.sigma, found.drift) == pytest.approx((0.25, 0.02 + 0.25**2 / 2 + 0.01), rel=1e-5)
    assert found.values == pytest.approx(path, rel=1e-6) and found.firm.value == found.values[-1]
    with pytest.raises(cp.InputError, match="hardly move"):
        cp.Merton.from_share_prices([5, 5, 5], face=100, **terms)


@pytest.mark.parametrize("seed", range(24))
def test_sensitivities_against_the_slopes_of_a_closed_form(seed):
    rng = np.random.default_rng(seed)
    firm = {"value": 100, "barrier": rng.uniform(30, 90), "sigma": rng.uniform(0.1, 0.5), "rate": rng.uniform(0, 0.1)}
    name, maturity, tol = list(firm)[seed % 4], rng.uniform(0.3, 10), 10 ** -rng.uniform(4, 8)
    step = 2e-3 * max(firm[name], 0.1)
    values = [
        formulas.black_cox_survival(**firm | {name: firm[name] + k * step}, maturity=maturity) for k in range(-3, 4)
    ]
    slope = np.dot([-1, 9, -45, 0, 45, -9, 1], values) / (60 * step)
    assert_honest(cp.sensitivity(cp.BlackCox(**firm), name, "survival", maturity, tol=tol), slope, tol, 1e-11)
