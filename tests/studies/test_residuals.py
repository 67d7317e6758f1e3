"""Verdicts on formulas: right ones hold, and no wrong one does."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.special import ndtr
from support import assert_honest

import creditpde as cp
from benchmarks.cases import price
from creditpde import Controlled, Dirichlet, Neumann, Problem, State, System, formulas

X, Y, T = sympy.symbols("x y t")
WALK = State(start=0.4, diffusion=0.5)


def call_problem(start=100, rate=0.05):
    return Problem(price(start, rate, 0.15), discount=rate, payoff=lambda s: np.maximum(s - 100, 0))


def call(s, t, rate=0.05, sigma=0.15, strike=100, half=0.5, carry=1.0, paid=1.0, late=0.0, whole=1.0):
    tau = 1 - t + late
    d = (math.log(s / strike) + (carry * rate + half * sigma**2) * tau) / (sigma * math.sqrt(tau))
    return whole * s * ndtr(d) - paid * strike * math.exp(-rate * tau) * ndtr(d - sigma * math.sqrt(tau))


@pytest.mark.parametrize("start", [20, 80, 100, 300])
def test_the_call_holds_and_gross_errors_fail_from_any_start(start):
    problem = call_problem(start)
    assert cp.residuals(call, problem, 1).verdict == "holds"
    assert "terminal" in cp.residuals(lambda s, t: 0.0, problem, 1).failed
    assert cp.residuals(lambda s, t: max(s - 100 * math.exp(0.05 * (t - 1)), 0), problem, 1).failed == ["smoothness"]
    assert cp.residuals(lambda s, t: max(s - 100, 0), call_problem(start, 0.0), 1).failed == ["smoothness"]


def mutants(seed):
    rng = np.random.default_rng(seed)
    size, at, width = 10 ** rng.uniform(-4, -1) * rng.choice([-1, 1]), rng.uniform(75, 140), 10 ** rng.uniform(-0.3, 1)
    for name, value in {"rate": 0.05, "sigma": 0.15, "strike": 100, "paid": 1.0, "whole": 1.0}.items():
        yield lambda s, t, own={name: value * (1 + size)}: call(s, t, **own)
    yield lambda s, t: call(s, t, half=0.5 + 100 * size, carry=0.0)
    yield lambda s, t: call(s, t, late=abs(size))
    yield lambda s, t: call(s, t, sigma=abs(size) / 10)
    yield lambda s, t: call(s, t) + 100 * size * (1 - t) * math.exp(-(((s - at) / width) ** 2))
    yield lambda s, t: call(s, t) + 10 * size * s * (s > at) * (t < 1 - 1e-6)
    yield lambda s, t: call(s, t) + size * s * (1 - t > abs(size) ** 2)
    yield lambda s, t: call(s, t) if s < at else s - 100 * math.exp(0.05 * (t - 1))
    yield lambda s, t: max(call(s, t), 100 * abs(size) * (1 - t))
    yield lambda s, t: round(call(s, t), 2)


@pytest.mark.parametrize("seed", range(3))
def test_no_mutated_formula_holds(seed):
    problem = call_problem([100, 85, 120][seed % 3])
    verdicts = [cp.residuals(formula, problem, 1).verdict for formula in mutants(seed)]
    assert "holds" not in verdicts and verdicts.count("fails") >= len(verdicts) - 1


def test_a_noisy_formula_is_neither_passed_nor_condemned():
    def noisy(size):
        return lambda s, t: call(s, t) + size * math.sin(1e9 * s + 1e11 * t)

    assert [cp.residuals(noisy(size), call_problem(), 1).verdict for size in (1e-12, 1e-4)] == ["holds", "inconclusive"]


def test_a_formula_that_breaks_down_far_out_is_inconclusive():
    found = cp.residuals(lambda s, t: call(s, t) + 0 * math.sqrt(160 - s), call_problem(), 1)
    assert found.verdict == "inconclusive" and "raised ValueError" in found.notes[0]
    with pytest.raises(cp.InputError, match="raised ZeroDivisionError"):
        cp.residuals(lambda s, t: 1 / 0, call_problem(), 1)


def test_a_reaction_counts():
    problem = Problem(WALK, payoff=1, reaction=lambda x, t, u: -u * u)
    assert cp.residuals(lambda x, t: 1 / (2 - t), problem, 1).verdict == "holds"
    assert cp.residuals(lambda x, t: 1.0, problem, 1).failed == ["equation"]
    assert cp.residuals(1 / (2 - T), problem, 1).leftover == 0
    assert (cp.residuals(1 / (3 - 2 * T), problem, 1).leftover * (3 - 2 * T) ** 2).simplify() == 1


def test_an_expression_is_differentiated_exactly():
    s, tau = sympy.symbols("S tau")

    def expression(half):
        d = (sympy.log(s / 100) + (0.05 + half * 0.15**2) * tau) / (0.15 * sympy.sqrt(tau))
        cdf = [(1 + sympy.erf(z / sympy.sqrt(2))) / 2 for z in (d, d - 0.15 * sympy.sqrt(tau))]
        return s * cdf[0] - 100 * sympy.exp(-0.05 * tau) * cdf[1]

    assert cp.residuals(expression(0.5), call_problem(), 1).verdict == "holds"
    assert cp.residuals(expression(0.49), call_problem(), 1).failed == ["equation"]
    merton = cp.Merton(value=90, face=100, sigma=0.15, rate=0.05)
    assert cp.residuals(expression(0.5), merton, 1, "equity").verdict == "holds"
    assert cp.residuals(sympy.Max(s - 100 * sympy.exp(-0.05 * tau), 0), merton, 1, "equity").failed == ["smoothness"]
    found = cp.residuals(s * s, Problem(price(1, 0.05, 0.2), payoff=lambda s: s * s), 1)
    assert "In the equation it leaves 7*S**2/50." in found.notes


def test_an_expression_may_use_a_models_parameters():
    hazard, rate, tau = sympy.symbols("hazard rate tau")
    model = cp.JarrowTurnbull(hazard=0.02, rate=0.03)
    right = cp.residuals(sympy.exp(-(hazard + rate) * tau), model, 5, "zero_bond")
    assert (right.verdict, right.leftover) == ("holds", 0)
    assert cp.residuals(sympy.exp(-hazard * tau), model, 5, "zero_bond").failed == ["equation"]
    with pytest.raises(cp.InputError, match="the symbols kappa"):
        cp.residuals(sympy.exp(-sympy.Symbol("kappa") * tau), model, 5)


def test_two_correlated_states_are_named_by_the_problem():
    v, r = sympy.symbols("v r")
    problem = Problem([WALK, WALK], correlation=0.6, payoff=lambda v, r: v * v * r)
    right = v * v * r + (1 - T) * (r + 1.2 * v)
    assert cp.residuals(right, problem, 1).verdict == "holds"
    assert cp.residuals(sympy.lambdify((v, r, T), right), problem, 1).verdict == "holds"
    assert cp.residuals(right, problem, 1, symbols=(r, v, T)).verdict == "fails"
    assert cp.residuals(sympy.lambdify((v, r, T), right), replace(problem, correlation=0.5), 1).failed == ["equation"]


def put(edge, power=2.5):
    return lambda s: 100 - s if s < edge else (100 - edge) * (s / edge) ** -power


def test_a_perpetual_put_must_be_exercised_at_the_right_place():
    problem, best = Problem(price(100, 0.05, 0.2), discount=0.05, floor=lambda s: 100 - s), 100 / 1.4
    assert cp.residuals(put(best), problem).verdict == "holds"
    assert cp.residuals(put(1.01 * best), problem).failed == ["smoothness"]
    assert "smoothness" in cp.residuals(put(0.999 * best), problem).failed
    assert "floor" in cp.residuals(put(0.7 * best), problem).failed
    assert cp.residuals(lambda s: max(100 - s, 0), problem).verdict == "fails"


def test_a_steady_formula_may_not_outgrow_its_data():
    problem = Problem(price(1, 0.03, 0.2), discount=0.05, source=lambda x: x)
    power = max(np.roots([0.02, 0.01, -0.05]))
    assert cp.residuals(lambda x: x / 0.02, problem).verdict == "holds"
    assert cp.residuals(lambda x: x / 0.02 + 1e-2 * x**power, problem).failed == ["growth"]
    share = Problem(price(1, 0.05, 0.2), discount=0.05, payoff=lambda x: x)
    assert [cp.residuals(part * X, share).failed for part in (1, 1.1)] == [[], ["growth"]]
    survival = Problem(State(start=1, drift=0.1, diffusion=0.1, lower=Dirichlet(0)), payoff=1)
    assert cp.residuals(lambda x: -math.expm1(-x), survival).verdict == "holds"
    assert cp.residuals(lambda x: -0.9 * math.expm1(-x), survival).failed == ["growth"]
    waiting = Problem(State(start=1, drift=-0.1, diffusion=0.1, lower=Dirichlet(0)), source=1)
    assert cp.residuals(10 * X, waiting).verdict == "holds"
    assert cp.residuals(10 * X + sympy.exp(X) - 1, waiting).failed == ["growth"]


def test_dividends_at_a_barrier():
    firm, (p, q) = (
        Problem(State(start=0.5, drift=0.1, diffusion=0.05, lower=Dirichlet(0)), discount=0.05, min_slope=1),
        np.roots([1, 2, -1]),
    )

    def value(top):
        scale = 1 / (p * math.exp(p * top) - q * math.exp(q * top))
        return lambda x: scale * (math.exp(p * min(x, top)) - math.exp(q * min(x, top))) + max(x - top, 0)

    best = math.log(q * q / p / p) / (p - q)
    assert cp.residuals(value(best), firm).verdict == "holds"
    assert cp.residuals(value(0.8 * best), firm).failed == ["equation"]
    assert "min_slope" in cp.residuals(value(1.2 * best), firm).failed


def test_controls():
    def steered(a):
        return Problem(replace(WALK, drift=a), payoff=lambda x: x * x, source=a * a)

    def cost(x, t):
        return x * x / (2 - t) + math.log(2 - t)

    assert cp.residuals(cost, Controlled(steered, over=(-30, 30)), 1).verdict == "holds"
    assert cp.residuals(cost, Controlled(steered, over=(-1, 30)), 1).failed == ["equation"]
    calm, wild = (Problem(replace(WALK, diffusion=d), payoff=lambda x: x * x) for d in (0.2, 0.5))
    assert cp.residuals(X * X + 1 - T, Controlled([calm, wild], "max"), 1).verdict == "holds"
    assert cp.residuals(X * X + 1 - T, Controlled([calm, wild], "min"), 1).failed == ["equation"]


def test_a_system_and_what_an_exercise_sets():
    regimes = System([Problem([], payoff=1), Problem([], payoff=0)], [[-1, 1], [1, -1]])
    fading = sympy.exp(2 * T - 2) / 2
    assert cp.residuals([0.5 + fading, 0.5 - fading], regimes, 1).verdict == "holds"
    assert "terminal of component 1" in cp.residuals(lambda t: [1.0, 1.0], regimes, 1).failed
    state, edge = price(100, 0.05, 0.2), 100 / 1.4
    claims = System(
        [Problem(state, discount=0.05, floor=lambda s: 100 - s), Problem(state, discount=0.05)], at_floor={0: {1: 1}}
    )
    assert cp.residuals(lambda s: [put(edge)(s), min((s / edge) ** -2.5, 1)], claims).verdict == "holds"
    assert cp.residuals(lambda s: [put(edge)(s), 0.9 * min((s / edge) ** -2.5, 1)], claims).failed == [
        "equation of component 1"
    ]


@pytest.mark.parametrize(
    ("jumps", "exponent"),
    [
        (cp.Jumps(size=0.3, intensity=2), 2 * np.expm1(0.3j)),
        (cp.Jumps(density=lambda y: np.exp(-8 * y * y), support=(-3, 3)), math.sqrt(math.pi / 8) * math.expm1(-1 / 32)),
        (cp.Jumps(density=lambda y: np.exp(-5 * y) / y, support=(0, 8)), -np.log(1 - 0.2j)),
        (
            cp.Jumps(density=lambda y: np.exp(-5 * y) / y**2.5, support=(0, 8), compensated=True),
            math.gamma(-1.5) * ((5 - 1j) ** 1.5 - 5**1.5 + 1.5j * 5**0.5),
        ),
    ],
    ids=["one size", "normal", "gamma", "infinite variation"],
)
def test_jumps(jumps, exponent):
    def wave(x, t):
        return np.exp(1j * x + (exponent - 0.5) * (1 - t)).real

    assert cp.residuals(wave, Problem(WALK, payoff=np.cos, jumps=jumps), 1).verdict == "holds"
    assert cp.residuals(wave, Problem(WALK, payoff=np.cos, jumps=replace(jumps, intensity=1.01)), 1).failed == [
        "equation"
    ]


def test_a_restart():
    firms = Problem(State(start=1, drift=0, diffusion=0.05, lower=cp.Restart(0, to=1, value=1)), discount=0.05)
    assert cp.residuals(sympy.exp(-X) / (1 - math.exp(-1)), firms).verdict == "holds"
    assert cp.residuals(sympy.exp(-X), firms).failed == ["lower boundary"]


def test_an_option_of_a_model():
    def formula(m, t):
        return formulas.merton_equity(value=m.value, face=80, sigma=m.sigma, rate=m.rate, maturity=t)

    firm = cp.Merton(value=100, face=70, sigma=0.25, rate=0.05)
    assert cp.residuals(formula, firm, 2, cp.Option("call", 80, 2)).verdict == "holds"
    assert cp.residuals(formula, firm, 2, cp.Option("call", 81, 2)).failed == ["terminal"]


BOUNDED = replace(WALK, drift=lambda x: 1 - x, lower=Dirichlet(0), upper=Neumann(1.5))
WAVE = sympy.sin(X + T)
MADE = {
    "a reaction": (Problem(BOUNDED, reaction=lambda x, t, u: -u * u), WAVE),
    "a restart": (Problem(replace(BOUNDED, lower=cp.Restart(0, 0.7, 0.5))), WAVE),
    "a floor": (Problem(BOUNDED, floor=lambda x: x - 2), WAVE),
    "a bound on the slope": (Problem(BOUNDED, max_slope=2), WAVE),
    "jumps": (Problem(BOUNDED, jumps=cp.Jumps(density=lambda y: np.exp(-8 * y * y), support=(-3, 3))), WAVE),
    "controls": (Controlled([Problem(BOUNDED, source=0.1), Problem(replace(BOUNDED, drift=-1))]), WAVE),
    "a system": (
        System(
            [Problem(BOUNDED), Problem(replace(BOUNDED, lower=Dirichlet(0.2)))],
            [[-1, lambda x: x], [2, -2]],
            reaction=lambda x, t, u, v: [u * v, -u],
        ),
        [WAVE, X * sympy.exp(-T)],
    ),
}


@pytest.mark.parametrize("name", MADE)
def test_a_manufactured_solution_is_the_solution(name):
    problem, exact = cp.manufacture(*MADE[name])
    assert np.ravel(exact(0.4))[0] == pytest.approx(math.sin(0.4))
    assert_honest(cp.solve(problem, 1, tol=1e-4), exact(0.4), 1e-4)
    assert cp.residuals(MADE[name][1], problem, 1).verdict == "holds"


def test_a_manufactured_steady_solution():
    problem, exact = cp.manufacture(Problem(BOUNDED, discount=0.1, reaction=lambda x, t, u: -(u**3)), sympy.cos(X), [X])
    assert_honest(cp.solve(problem), exact(0.4), 1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cp.solve(cp.manufacture(Problem(BOUNDED, floor=0.5), WAVE)[0], 1), "passes floor"),
        (lambda: cp.manufacture(Controlled(lambda a: Problem(WALK, source=a), over=(0, 1)), WAVE), "an interval"),
        (lambda: cp.manufacture(Problem(WALK, events=[cp.Event(1, lambda x, u: u + 1)]), WAVE), "events"),
        (lambda: cp.manufacture(MADE["a system"][0], WAVE), "each of the 2 components"),
        (lambda: cp.residuals(WAVE, Problem(WALK, events=[cp.Event(1, lambda x, u: u + 1)]), 2), "events"),
        (lambda: cp.residuals(WAVE, Problem(WALK, source=lambda t: t)), "depends on time"),
        (lambda: cp.residuals(lambda x: x, Problem(WALK), 1), "the 1 states and the time"),
        (lambda: cp.residuals(lambda x, t: x, MADE["a system"][0], 1), "must return 2 numbers"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, cause):
    with pytest.raises(cp.InputError, match=cause):
        call()
