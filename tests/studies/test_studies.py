import csv
import io
import json
import math
import runpy
from functools import partial
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
from zoo import FIRM, MODELS

import creditpde as cp
from creditpde import formulas

matplotlib.use("Agg")
EXAMPLES = Path(__file__).parents[2] / "examples"
BLACK_COX = MODELS["BlackCox"]
SURVIVAL = partial(BLACK_COX.survival, 5)


def right(model, maturity):
    return formulas.black_cox_survival(
        value=model.value, barrier=model.barrier, sigma=model.sigma, rate=model.rate, maturity=maturity
    )


EXACT = right(BLACK_COX, 5)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("exact", [None, EXACT])
@pytest.mark.parametrize(
    ("method", "order"),
    [
        (cp.Method(scheme="implicit-euler", order=8, steps=20), 1),
        (cp.Method(scheme="crank-nicolson", nodes=41, steps=10), 2),
        (cp.Method(order=4, nodes=41), 4),
    ],
)
def test_observed_orders(method, order, exact):
    study = cp.converge(SURVIVAL, method, 4, exact)
    assert study.orders[-1] == pytest.approx(order, abs=0.1) and "as declared" in study.notes[0]
    assert abs(study.richardson[-1] - EXACT) < 0.2 * abs(study.values[-1] - EXACT)
    assert math.log2(study.l2_errors[-2] / study.l2_errors[-1]) == pytest.approx(order, abs=0.15)


def test_crank_nicolson_loses_its_order_without_a_damped_start(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    found = runpy.run_path(str(EXAMPLES / "damped_start.py"))
    plt.close("all")
    assert found["damped"].orders[-1] == pytest.approx(2, abs=0.1)
    assert [row["L2 order"] for row in found["plain"].rows[-2:]] == pytest.approx([0.5, 0.5], abs=0.1)
    assert "as declared" not in found["plain"].notes[0]


def test_a_diverging_run_has_negative_orders():
    study = cp.converge(SURVIVAL, cp.Method(scheme="explicit-euler", nodes=21, steps=20), 5, EXACT)
    assert np.all(study.orders[1:] < 0) and "diverges" in study.notes[0] and not np.isnan(study.errors).any()
    assert study.plot().lines and json.loads(study.to_json())["results"][-1]["order"] == "-inf"


def test_round_off_a_floor_and_a_short_study_are_named():
    assert "Round-off" in " ".join(cp.converge(SURVIVAL, cp.Method(nodes=41, steps=8), 6, EXACT).notes)
    assert "stopped falling" in cp.converge(SURVIVAL, cp.Method(nodes=41, steps=8), 4, EXACT + 1e-3).notes[0]
    assert "not reached" in cp.converge(SURVIVAL, levels=3).notes[0]


def test_a_manufactured_solution_in_two_states():
    x, y, t = sympy.symbols("x y t")
    first = cp.State(start=0.4, drift=lambda x, y: y - x, diffusion=0.3, lower=cp.Dirichlet(0), upper=cp.Dirichlet(1))
    second = cp.State(start=0.5, diffusion=lambda x, y: 0.1 + y * y, lower=cp.Neumann(0), upper=cp.Dirichlet(1))
    plain = cp.Problem([first, second], correlation=0.4, discount=0.1, declared=True)
    problem, exact = cp.manufacture(plain, sympy.exp(x * y - t) * sympy.cos(2 * x), (x, y, t))
    study = cp.converge(
        partial(cp.solve, problem, 1), cp.Method(order=2, scheme="crank-nicolson", nodes=9, steps=4), 4, exact
    )
    assert (
        math.log2(study.max_errors[-2] / study.max_errors[-1]) == pytest.approx(2, abs=0.15)
        and study.max_errors[-1] < 1e-3
    )


def test_work_precision_ranks_the_schemes():
    found = cp.work_precision(
        SURVIVAL, [cp.Method(nodes=17, steps=2), cp.Method(scheme="crank-nicolson", nodes=17, steps=2)], 3
    )
    high, low = found.studies.values()
    assert high.errors[-1] < 1e-3 * low.errors[-1] and len(found.plot().lines) == 2


@pytest.mark.parametrize(
    ("scheme", "factor"),
    [
        ("implicit-euler", lambda z: 1 / (1 - z)),
        ("crank-nicolson", lambda z: (2 + z) / (2 - z)),
        ("explicit-euler", lambda z: 1 + z),
    ],
)
def test_the_spectrum_and_amplification_of_the_heat_equation(scheme, factor):
    heat = cp.Problem(cp.State(start=0.5, diffusion=1.0, lower=cp.Dirichlet(0), upper=cp.Dirichlet(1)), payoff=1)
    found = cp.stability(partial(cp.solve, heat, 1), cp.Method(scheme=scheme, nodes=21, steps=100, spacing="uniform"))
    exact = -1600 * np.sin(np.arange(1, 20) * np.pi / 40) ** 2
    assert found.eigenvalues == pytest.approx(exact) and found.factors == pytest.approx(factor(exact / 100))
    assert found.amplification(-1 + 2j) == pytest.approx(factor(-1 + 2j)) and found.stable == (
        scheme != "explicit-euler"
    )
    assert found.plot().lines


@pytest.mark.parametrize("scheme", ["pade", "bdf2", "hundsdorfer-verwer"])
def test_other_schemes_follow_the_exponential_and_are_stable_in_two_states(scheme):
    bond = partial(MODELS["LongstaffSchwartz"].price, cp.ZeroBond(5))
    found = cp.stability(bond, cp.Method(order=2, scheme=scheme, nodes=(15, 9), steps=20))
    assert found.stable and found.amplification(-0.01 + 0.01j) == pytest.approx(np.exp(-0.01 + 0.01j), abs=2e-6)


def test_a_right_formula_never_disagrees_and_a_planted_error_is_caught():
    box = {"sigma": (0.03, 1.2), "barrier": (1, 99.9), "rate": (-0.02, 0.2), "maturity": (0.003, 50)}
    found = cp.validate(right, BLACK_COX, box=box, samples=500, seed=1)
    assert found.verdict == "agrees" and len(found.cases) == 500 and found.plot().collections
    planted = cp.validate(
        lambda m, t: right(m, t) + 1e-6 * (t == 5), models=[BLACK_COX], quantity="survival", maturities=[1, 5]
    )
    assert (planted.verdict, planted.worst.maturity) == ("disagrees", 5) and planted.ratio > 100
    assert planted.gap == pytest.approx(1e-6, rel=0.01) and planted.plot().lines


def test_what_cannot_be_told_is_inconclusive():
    assert cp.validate(right, BLACK_COX, maturities=5, level=1e-14).verdict == "inconclusive"
    found = cp.validate(lambda m, t: {1: right(m, 1), 2: math.nan}[t], BLACK_COX, maturities=[1, 2, 3])
    assert found.verdict == "inconclusive" and [case.maturity for case in found.failures] == [2, 3]
    assert "maturity 3: the formula raised KeyError" in str(found)


@pytest.mark.parametrize(
    ("formula", "failed"),
    [
        (right, []),
        (lambda m, t: right(m, 1.001 * t), ["equation"]),
        (lambda m, t: right(m, t + 1e-4), ["terminal"]),
        (lambda m, t: 0.999 * right(m, t), ["terminal"]),
        (lambda m, t: 1 - 0.999 * (1 - right(m, t)), ["lower boundary"]),
    ],
)
def test_residuals_name_the_condition_that_fails(formula, failed):
    found = cp.residuals(formula, BLACK_COX, 5)
    assert found.failed == failed and found.plot().lines


def test_residuals_of_other_models_and_of_a_problem():
    def two_factor(m, t):
        return formulas.madan_unal_two_factor_bond(
            value=m.value, sigma=m.sigma, rate=m.rate, rho=m.rho, a=m.a, b=m.b, c=m.c, maturity=t
        )

    def madan_unal(formula):
        return lambda m, t: formula(equity=m.equity, delta=m.delta, c=m.c, sigma=m.sigma, maturity=t)

    assert cp.residuals(two_factor, MODELS["MadanUnalTwoFactor"], 5, "zero_bond").failed == []
    assert (
        cp.residuals(
            lambda m, t: formulas.merton_debt(**FIRM | {"value": m.value}, face=70, maturity=t),
            MODELS["Merton"],
            5,
            "debt",
        ).failed
        == []
    )
    assert cp.residuals(madan_unal(formulas.madan_unal_survival), MODELS["MadanUnal"], 5).failed == []
    assert "equation" in cp.residuals(madan_unal(formulas.madan_unal_published), MODELS["MadanUnal"], 5).failed
    heat = cp.Problem(cp.State(start=1, diffusion=1.0, lower=cp.Neumann(0)), payoff=np.cos)
    assert cp.residuals(lambda x, t: math.exp(t - 2) * math.cos(x), heat, 2).failed == []
    assert cp.residuals(lambda x, t: math.exp(t - 2) * math.cos(x + 0.01), heat, 2).failed == [
        "lower boundary",
        "terminal",
    ]


def test_exports_carry_the_settings_and_keep_names_as_text():
    name = "=<b>_$x$ & \\input|"
    found = cp.work_precision(SURVIVAL, {name: cp.Method(nodes=17, steps=2)}, 2, EXACT)
    rows = list(csv.DictReader(io.StringIO(found.to_csv())))
    assert (
        rows[0]["method"] == f"'{name}" and json.loads(rows[0]["settings"])["versions"]["creditpde"] == cp.__version__
    )
    assert "<b>" not in found._repr_html_() + found.to_markdown()
    assert r"=\textless{}b\textgreater{}\_\$x\$ \& \textbackslash{}input\textbar{}" in found.to_latex()
    assert found.to_pandas().attrs["settings"][name]["method"]["nodes"] == 17 and "BlackCox(" in found.to_json()
    found.plot().figure.canvas.draw()


def test_the_example_that_checks_a_formula():
    found = runpy.run_path(str(EXAMPLES / "check_a_formula.py"), run_name="__main__")
    assert (found["right"].verdict, found["wrong"].verdict, found["where"].failed) == (
        "agrees",
        "disagrees",
        ["equation"],
    )


def test_the_commands(run, tmp_path):
    firm = "black-cox --value 100 --barrier 60 --sigma 0.25 --rate 0.05 --maturity 5"
    status, out, err = run(
        f"converge {firm} --nodes 41 --steps 10 --exact {EXACT} --format json --plot {tmp_path}/c.svg"
    )
    assert (status, err) == (0, "") and json.loads(out)["results"][-1]["order"] == pytest.approx(2, abs=0.05)
    start = f"validate {firm} --formula {EXAMPLES}/check_a_formula.py"
    assert [run(f"{start}:{rest}")[0] for rest in ("survival --box sigma=0.1:0.5", "slip", "slip --residuals")] == [
        0,
        1,
        1,
    ]
    (tmp_path / "f.py").write_text(
        "def one(x): return 1\ndef many(m, t): return [1, 2]\ndef nan(m, t): return float('nan')\n"
    )
    causes = {
        "g.py:one": "is missing",
        "f.py:two": "no function named two",
        "f.py:one": "must take",
        "f.py:many": "one number",
    }
    for formula, cause in causes.items():
        status, out, err = run(f"validate {firm} --formula {tmp_path}/{formula}")
        assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert run(f"validate {firm} --formula {tmp_path}/f.py:nan")[0] == 3


def test_the_notes_are_not_misled_by_coarse_levels_that_blow_up_or_by_a_derived_quantity():
    def heun(system, u, tau, dt):
        slope = system.rate(u, tau)
        return u + dt / 2 * (slope + system.rate(u + dt * slope, tau + dt))

    firm = cp.BlackCox(value=100, barrier=60, sigma=0.25, rate=0.05)
    method = cp.Method(scheme=cp.schemes.Scheme(heun, 2), steps=10, nodes=21)
    study = cp.converge(partial(firm.survival, 5), method, levels=8, refine="time")
    assert abs(study.values[0]) > 1e6 and study.notes[0] == "The observed order is 2.00, as declared."
    short = cp.converge(partial(firm.spread, 5), cp.Method(order=2, nodes=41), levels=3, of="delta")
    assert "too few levels" in short.notes[0] and "price of the bond" in short.notes[-1]


def test_maturities_are_tried_though_the_box_has_its_own():
    def wrong_late(model, maturity):
        return math.exp(-model.hazard * min(maturity, 20))

    model = cp.JarrowTurnbull(hazard=0.02, rate=0.03)
    assert cp.validate(wrong_late, model, "survival", [30], box={"maturity": (1, 5)}, samples=3).verdict == "disagrees"
