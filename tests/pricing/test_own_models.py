"""A model that gives only its parameters and its dynamics, against closed forms and the built-in models."""

import csv
import json
import math
import runpy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf
from support import assert_agree, assert_honest
from zoo import CIR, VASICEK

import creditpde as cp
from creditpde import formulas
from creditpde.claims.contracts import Claim, flows_of
from creditpde.claims.flows import Flows

EXAMPLE = Path(__file__).parents[2] / "examples" / "mean_reverting_leverage.py"
Reverting = runpy.run_path(str(EXAMPLE))["Reverting"]
FIRM = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}
# With the target on the barrier, the state is a Brownian motion on another clock.
CENTRED = Reverting(distance=0.5, speed=0.2, target=0)


def centred_survival(model, t):
    return erf(model.distance / math.sqrt(model.sigma**2 * math.expm1(2 * model.speed * t) / model.speed)) if t else 1.0


def model_of(dynamics):
    return dataclass(frozen=True)(type("Own", (cp.Model,), {"dynamics": lambda self: dynamics()}))()


def in_money():
    v = cp.State(start=100, drift=lambda v: 0.05 * v, diffusion=lambda v: 0.03125 * v * v, lower=cp.Default(60))
    return cp.Dynamics([v], rate=0.05)


def in_logarithms(**more):
    x = cp.State(start=math.log(100 / 60), drift=0.05 - 0.03125, diffusion=0.03125, lower=cp.Default(0))
    return cp.Dynamics([x], **{"rate": 0.05, "origin": 60} | more)


def with_a_rate():
    x = cp.State(start=math.log(100 / 60), drift=lambda x, r: r - 0.03125, diffusion=0.03125, lower=cp.Default(0))
    r = cp.State(start=0.04, drift=lambda x, r: 0.06 - r, diffusion=0.03**2 / 2)
    return cp.Dynamics([x, r], rate=lambda x, r: r, correlation=-0.25, origin=60)


def test_the_example_is_short_and_prices_a_cds():
    script = EXAMPLE.read_text(encoding="utf-8")
    assert script[script.index("@dataclass") : script.index("# The command")].count("\n") < 20
    assert_honest(CENTRED.survival([1, 5], tol=1e-8), [centred_survival(CENTRED, t) for t in (1, 5)], 1e-8)
    annuity = quad(lambda t: math.exp(-0.04 * t) * centred_survival(CENTRED, t), 0, 5, epsabs=1e-13)[0]
    protection = 0.6 * (1 - math.exp(-0.2) * centred_survival(CENTRED, 5) - 0.04 * annuity)
    assert_honest(CENTRED.par_spread(5, frequency="continuous"), protection / annuity, 1e-6)


def test_it_is_fitted_swept_and_differentiated():
    truth = Reverting(distance=0.5, speed=0.2)
    quotes = cp.Quotes([1, 3, 5, 10], truth.par_spread([1, 3, 5, 10], tol=1e-8).value)
    fit = cp.calibrate(Reverting(distance=1, speed=1), ["distance", "speed"], quotes, tol=1e-8)
    assert fit.parameters == pytest.approx({"distance": 0.5, "speed": 0.2}, rel=1e-4)
    speeds = np.linspace(0.05, 0.5, 40)
    swept = cp.sweep(CENTRED, {"speed": speeds}, "survival", [5], workers=2)
    assert_honest(swept, [[centred_survival(replace(CENTRED, speed=k), 5)] for k in speeds], 1e-6)
    up, down = (centred_survival(replace(CENTRED, speed=0.2 + h), 5) for h in (1e-5, -1e-5))
    assert_honest(cp.sensitivity(CENTRED, "speed", "survival", 5), (up - down) / 2e-5, 1e-6, slack=1e-9)


def test_the_studies_take_it():
    assert cp.validate(centred_survival, CENTRED, maturities=[1, 5]).verdict == "agrees"
    assert cp.residuals(centred_survival, CENTRED, 5).failed == []
    assert cp.residuals(centred_survival, replace(CENTRED, target=0.1), 5).failed == ["equation"]
    study = cp.converge(partial(CENTRED.survival, 5), exact=centred_survival(CENTRED, 5))
    assert study.orders[-1] == pytest.approx(2, abs=0.1)


def test_residuals_find_the_parameter_behind_a_state_that_is_none_of_them():
    @dataclass(frozen=True)
    class Firm(cp.Model):
        sigma: float
        value: float

        def dynamics(self):
            half = self.sigma**2 / 2
            x = cp.State(start=math.log(self.value / 60), drift=0.05 - half, diffusion=half, lower=cp.Default(0))
            return cp.Dynamics([x], rate=0.05)

    def formula(model, maturity, rate=0.05):
        return formulas.black_cox_survival(
            value=model.value, barrier=60, sigma=model.sigma, rate=rate, maturity=maturity
        )

    assert cp.residuals(formula, Firm(0.25, 100), 2).failed == []
    assert cp.residuals(partial(formula, rate=0.051), Firm(0.25, 100), 2).failed == ["equation"]


@pytest.mark.parametrize("dynamics", [in_money, in_logarithms])
@pytest.mark.parametrize(
    "claim",
    [
        cp.ZeroBond([1, 3], cp.Treasury(0.4)),
        cp.CouponBond(3, 0.06, recovery=cp.Face(0.4)),
        cp.FloatingRateNote(3, 0.01),
        cp.CDS(3, 0.01),
        cp.CouponBond(3, 0.09, recovery=cp.Face(0.4), calls=cp.Call(1.02, start=1), puts=cp.Put(0.9, at=2)),
        cp.Option("call", 80, [1, 3], rebate=2),
        cp.Option("put", 90, 2),
        cp.Option("put", 90, 1, exercise="american"),
        cp.Convertible(2, 0.03, face=100, ratio=0.8, recovery=cp.Face(0.4), calls=cp.Call(115, start=1)),
    ],
    ids=lambda claim: type(claim).__name__,
)
def test_black_cox_written_by_a_user_prices_as_the_built_in_one(dynamics, claim):
    assert_agree(model_of(dynamics).price(claim, tol=1e-5), cp.BlackCox(**FIRM).price(claim, tol=1e-6))


def test_a_stochastic_rate_needs_no_word_about_the_risk_free_bond():
    own, built_in = model_of(with_a_rate), cp.LongstaffSchwartz(**FIRM | {"rate": VASICEK}, rho=-0.25)
    assert_agree(own.spread([1, 5], tol=1e-5), built_in.spread([1, 5]))
    bond = cp.ZeroBond(5, cp.Treasury(0.4))
    assert_agree(own.price(bond), built_in.price(bond))
    assert_agree(own.state_derivative(bond, state=1, tol=1e-4), built_in.state_derivative(bond, state=1, tol=1e-4))


def test_hazards_curves_and_default_at_maturity():
    h = cp.State(start=0.03, drift=lambda h: 0.5 * (0.04 - h), diffusion=lambda h: 0.005 * h, lower=cp.Natural(0))
    cox = model_of(lambda: cp.Dynamics([h], rate=0.02, hazard=lambda h: h))
    assert_agree(cox.survival(5), cp.DuffieSingleton(factors=[CIR], rate=0, hazard=[0, 1]).survival(5))
    assert cox.spread(0, recovery=cp.Market(0.4)).value == pytest.approx(0.018)
    curve = cp.Curve.from_forwards([1, 5], [0.01, 0.03])
    flat = model_of(lambda: cp.Dynamics([], rate=curve, hazard=curve, liquidity=0.01))
    assert_honest(flat.price(cp.ZeroBond(3)), math.exp(-0.17), 1e-6)
    x = cp.State(start=0, drift=0.05 - 0.03125, diffusion=0.03125)
    merton = model_of(lambda: cp.Dynamics([x], rate=0.05, solvent=math.log(0.7)))
    assert_honest(
        merton.survival(2), formulas.merton_survival(value=100, face=70, sigma=0.25, rate=0.05, maturity=2), 1e-6
    )
    illiquid = model_of(partial(in_logarithms, liquidity=0.01))
    assert_honest(
        illiquid.price(cp.ZeroBond(5)), math.exp(-0.3) * formulas.black_cox_survival(**FIRM, maturity=5), 1e-6
    )


def test_the_short_spread_counts_jumps_over_either_barrier():
    x = cp.State(start=0.5, diffusion=0.02, lower=cp.Default(0), upper=cp.Default(1.5))
    jumps = cp.Jumps(density=lambda y: np.exp(-np.abs(y)), support=(-30, 30), intensity=0.1)
    model = model_of(lambda: cp.Dynamics([x], jumps=jumps, hazard=0.01))
    assert model.spread(0).value == pytest.approx(0.01 + 0.1 * (math.exp(-0.5) + math.exp(-1)), abs=1e-12)


def test_new_dynamics_in_a_subclass_replace_all_of_the_parents():
    @dataclass(frozen=True, kw_only=True)
    class Hazardous(cp.JarrowTurnbull):
        def dynamics(self):
            return cp.Dynamics([], hazard=2 * self.hazard)

    assert_honest(Hazardous(hazard=0.02, rate=VASICEK).survival(5), math.exp(-0.2), 1e-6)


def test_dynamics_may_depend_on_the_maturity():
    class Stressed(cp.Model):
        def dynamics_for(self, purpose):
            return (lambda maturity: cp.Dynamics([], hazard=0.01 * maturity)) if purpose == "claim" else None

    assert_honest(Stressed().survival([1, 3]), np.exp([-0.01, -0.09]), 1e-6)
    with pytest.raises(cp.InputError, match="one default time"):
        Stressed().par_spread(5)


def test_a_new_claim_needs_only_its_flows():
    @dataclass(frozen=True)
    class Annuity(Claim):
        maturity: float

    flows_of.register(Annuity, lambda claim: Flows(running=1.0))
    assert_honest(cp.JarrowTurnbull(hazard=0.03, rate=0.05).price(Annuity(5)), -math.expm1(-0.4) / 0.08, 1e-6)


def walk(**changes):
    return cp.State(**{"start": 1, "diffusion": 0.02, "lower": cp.Default(0)} | changes)


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (lambda: None, r"Own.dynamics\(\) returned None"),
        (walk, "returned State"),
        (lambda: {}["speed"], r"in Own.dynamics\(\), KeyError: 'speed'"),
        (lambda: cp.Dynamics([walk(drift=lambda x: x.sped)]), "drift raised AttributeError"),
        (lambda: cp.Dynamics([walk(drift=lambda x, y, t: x)]), "Own.*drift takes 3 arguments"),
        (lambda: cp.Dynamics([walk(lower=cp.Dirichlet(0))]), r"Own.*pass Default\(0\)"),
        (lambda: cp.Dynamics([walk(lower=None)]), "nothing leads to default"),
        (lambda: cp.Dynamics([walk()], rate=VASICEK), "add a State for this factor"),
        (lambda: cp.Dynamics([walk()], hazard=-0.01), "hazard is -0.01"),
        (lambda: cp.Dynamics([walk()], rate="5%"), "rate is '5%'"),
        (lambda: cp.Dynamics([], hazard=0, origin=1), "origin is given, but there is no state"),
    ],
)
def test_a_mistake_in_the_dynamics_is_named(dynamics, message):
    with pytest.raises(cp.InputError, match=message):
        model_of(dynamics).survival(1)


def test_a_mistake_in_the_class_is_named():
    class Bare(cp.Model):
        speed: float

    with pytest.raises(cp.InputError, match="Bare is not a dataclass"):
        Bare(speed=1)
    with pytest.raises(cp.InputError, match="Bare has no dynamics"):
        Bare().survival(1)
    with pytest.raises(cp.InputError, match="'spread', which would hide"):
        type("Hiding", (cp.Model,), {"__annotations__": {"spread": float}})
    with pytest.raises(cp.InputError, match="speed is 'fast'"):
        Reverting(distance=1, speed="fast")


def test_every_command_takes_a_file(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own, exact = f"{EXAMPLE}:Reverting --distance 0.5 --target 0", centred_survival(CENTRED, 5)
    status, out, _ = run(f"price {own} --speed 0.2 --maturity 5 --format json")
    assert status == 0 and json.loads(out)["results"][0]["survival"] == pytest.approx(exact, abs=1e-6)
    assert run(f"sweep {own} --range speed=0.1,0.2 --maturity 5 --workers 2 --out o.csv")[0] == 0
    rows = list(csv.DictReader(Path("o.csv").read_text().splitlines()))
    assert float(rows[1]["survival"]) == pytest.approx(exact, abs=1e-6)
    Path("q.csv").write_text(f"tenor,spread bp\n5,{1e4 * CENTRED.par_spread(5).value}\n")
    fitted = json.loads(run(f"calibrate {own} --speed 0.5 q.csv --fit speed --format json")[1])
    assert fitted["parameters"]["speed"] == pytest.approx(0.2, abs=1e-4)
    assert "as declared" in run(f"converge {own} --speed 0.2 --maturity 5")[1]
    for name, cause in (
        (f"{EXAMPLE}:Nothing", "no class named"),
        (f"{EXAMPLE}:dataclass", "is no model"),
        ("a.py:B", "missing"),
    ):
        status, _, err = run(f"price {name}")
        assert status == 2 and cause in err


def test_parameters_may_have_capitals_and_the_names_of_options(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(
        "from __future__ import annotations\nimport dataclasses, math, creditpde as cp\n"
        "@dataclasses.dataclass\nclass Flat(cp.Model):\n    level: float\n    K: int = 1\n"
        "    def dynamics(self): return cp.Dynamics([], hazard=sum([self.level] * self.K))\n"
        "def exact(model, t): return math.exp(-model.K * model.level * t) + 1e-7 * isinstance(model, Flat)\n"
    )
    line = "validate own.py:Flat --level 0.02 --K 2 --maturity 5 --formula own.py:exact"
    assert (run(line)[0], run(f"{line} --validate-level 1e-6")[0]) == (1, 0)
    assert run("sweep own.py:Flat --level 0.02 --range K=1,3 --maturity 5 --out o.csv")[0] == 0
    rows = list(csv.DictReader(Path("o.csv").read_text().splitlines()))
    assert float(rows[1]["survival"]) == pytest.approx(math.exp(-0.3), abs=1e-6)


def test_market_recovery_needs_a_hazard_that_strikes_before_any_barrier():
    @dataclass(frozen=True, kw_only=True)
    class Both(cp.Model):
        power: int

        def dynamics(self):
            x = cp.State(start=math.log(2), drift=-0.045, diffusion=0.045, lower=cp.Default(0))
            return cp.Dynamics([x], hazard=lambda x: 0.2 / x**self.power)

    bond = cp.ZeroBond(1, cp.Market(0.4))
    with pytest.raises(cp.InputError, match="seen coming"):
        Both(power=0).price(bond)
    exact = formulas.madan_unal_survival(equity=2, delta=1, c=0.6 * 0.2, sigma=0.3, maturity=1)
    assert_honest(Both(power=2).price(bond), exact, 1e-6)
