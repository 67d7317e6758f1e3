"""Problems that a user writes, each against an independent answer."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import ncx2, norm
from support import assert_agree, assert_honest

import creditpde as cp
from creditpde import formulas


def share(**more):
    return cp.State(start=100, drift=lambda s: 0.05 * s, diffusion=lambda s: 0.5 * (0.25 * s) ** 2, **more)


MARKET = {"value": 100, "sigma": 0.25, "rate": 0.05}


@pytest.mark.parametrize("maturity", [0.01, 1, 30])
@pytest.mark.parametrize("declared", [{}, {"kinks": [90]}, {"lower": cp.Natural(0)}])
def test_black_scholes_in_the_share_price(maturity, declared):
    problem = cp.Problem(share(**declared), payoff=lambda s: np.maximum(s - 90, 0), discount=0.05)
    assert_honest(
        cp.solve(problem, maturity, tol=1e-7), formulas.merton_equity(**MARKET, face=90, maturity=maturity), 1e-7
    )


def test_functions_need_not_take_arrays():
    state = cp.State(start=100, drift=lambda s: 0.05 * s, diffusion=lambda s: math.pow(0.25 * s, 2) / 2)
    problem = cp.Problem(state, payoff=lambda s: 1 if s > 90 else 0)
    assert_honest(cp.solve(problem, 2, tol=1e-8), formulas.merton_survival(**MARKET, face=90, maturity=2), 1e-8)


def test_several_starts_and_maturities():
    problem = cp.Problem(share(lower=cp.Dirichlet(60)), payoff=1)
    starts, maturities = [50, 61, 100, 400], [0, 1, 5]
    exact = [
        [formulas.black_cox_survival(**MARKET | {"value": v}, barrier=60, maturity=t) for v in starts]
        for t in maturities
    ]
    assert_honest(cp.solve(problem, maturities, at=starts, tol=1e-9), exact, 1e-9)


@pytest.mark.parametrize("beta", [0.0, 0.5, 0.75])
def test_cev_absorption_at_zero(beta):
    from scipy.special import gammaincc

    state = cp.State(start=1, diffusion=lambda s: 0.5 * (0.6 * s**beta) ** 2, lower=cp.Dirichlet(0, 1))
    exact = gammaincc(1 / (2 - 2 * beta), 1 / (2 * (0.6 * (1 - beta)) ** 2 * 8))
    assert_honest(cp.solve(cp.Problem(state), 8, tol=1e-6), exact, 1e-6)


@pytest.mark.parametrize("sigma", [0.05, 0.4], ids=["Feller holds", "Feller fails"])
def test_a_cir_axis_needs_no_boundary_value(sigma):
    state = cp.State(
        start=0.03, drift=lambda r: 0.5 * (0.04 - r), diffusion=lambda r: sigma**2 * r / 2, lower=cp.Natural(0)
    )
    root = math.sqrt(0.25 + 2 * sigma**2)
    below = (root + 0.5) * math.expm1(10 * root) + 2 * root
    exact = (2 * root * math.exp(5 * (root + 0.5)) / below) ** (0.04 / sigma**2) * math.exp(
        -0.06 * math.expm1(10 * root) / below
    )
    assert_honest(cp.solve(cp.Problem(state, payoff=1, discount=lambda r: r), 10, tol=1e-9), exact, 1e-9, slack=1e-13)
    scale = sigma**2 * -math.expm1(-1) / 2
    tail = ncx2.sf(0.05 / scale, 0.08 / sigma**2, 0.03 * math.exp(-1) / scale)
    assert_honest(cp.solve(cp.Problem(state, payoff=lambda r: r > 0.05), 2, tol=1e-8), tail, 1e-8)


@pytest.mark.parametrize(("kappa", "maturity"), [(0.1, 5), (5, 30)])
def test_ornstein_uhlenbeck(kappa, maturity):
    state = cp.State(start=1, drift=lambda x: -kappa * x, diffusion=0.005)
    deviation = 0.1 * math.sqrt(-math.expm1(-2 * kappa * maturity) / (2 * kappa))
    exact = norm.sf(0.02, math.exp(-kappa * maturity), deviation)
    assert_honest(cp.solve(cp.Problem(state, payoff=lambda x: x > 0.02), maturity, tol=1e-8), exact, 1e-8)


def manufactured(x, t):
    return np.exp(-t) * np.sin(2 * x + t)


def slope(x, t):
    return 2 * np.exp(-t) * np.cos(2 * x + t)


ENDS = {
    "dirichlet": lambda at, out: cp.Dirichlet(at, lambda t: manufactured(at, t)),
    "neumann": lambda at, out: cp.Neumann(at, lambda t: slope(at, t)),
    "robin": lambda at, out: cp.Robin(at, lambda t: 3 * manufactured(at, t) + out * slope(at, t), alpha=3, beta=out),
}


@pytest.mark.parametrize("lower", ENDS)
@pytest.mark.parametrize("upper", ENDS)
@pytest.mark.parametrize("equation", ["backward", "forward"])
def test_everything_may_depend_on_state_and_time(lower, upper, equation):
    def diffusion(x, t):
        return 0.3 + 0.2 * np.sin(x * t)

    def source(x, t):
        u = manufactured(x, t)
        return u - slope(x, t) / 2 - (x - t) * slope(x, t) + 4 * diffusion(x, t) * u + x * t * u

    state = cp.State(
        start=0.02, drift=lambda x, t: x - t, diffusion=diffusion, lower=ENDS[lower](0, -1), upper=ENDS[upper](1.5, 1)
    )
    problem = cp.Problem(state, payoff=manufactured, discount=lambda x, t: x * t, source=source)
    assert_honest(cp.solve(problem, [0.5, 2], tol=1e-8, equation=equation), [manufactured(0.02, 0)] * 2, 1e-8)


def test_a_volatility_that_varies_a_hundredfold_in_one_step():
    problem = cp.Problem(cp.State(start=0, diffusion=lambda t: 0.01 + t**4), payoff=np.cos)
    result = cp.solve(problem, 1, method=cp.Method(nodes=80, steps=1))
    assert_honest(result, math.exp(-0.21), 1e-3)


def test_steady_problems():
    root = -0.05 * 2 / 0.25**2
    perpetual = cp.Problem(share(lower=cp.Dirichlet(60, 30)), discount=0.05, source=4)
    assert_honest(cp.solve(perpetual, tol=1e-8), 80 - 50 * (100 / 60) ** root, 1e-8)
    state = cp.State(start=0.3, diffusion=0.5, lower=cp.Dirichlet(0), upper=cp.Neumann(1))
    assert_honest(cp.solve(cp.Problem(state, source=1), tol=1e-10), 0.3 * 1.7, 1e-10)
    ever = cp.Problem(cp.State(start=1, drift=-0.2, diffusion=0.5, lower=cp.Dirichlet(0)), source=1)
    assert_honest(cp.solve(ever, tol=1e-8), 5, 1e-8)


def test_a_discretely_watched_barrier():
    watch = cp.Event(0.4, lambda x, u: np.where(x > -0.3, u, 0))
    problem = cp.Problem(cp.State(start=0, diffusion=0.5), payoff=1, events=[watch, cp.Event(1, watch.update)])
    exact = quad(lambda x: norm.pdf(x, 0, 0.4**0.5) * norm.sf(-0.3, x, 0.6**0.5), -0.3, 9, epsabs=1e-14)[0]
    assert_honest(cp.solve(problem, [0.2, 1], tol=1e-9), [1, exact], 1e-9)


def test_coupons_and_a_right_to_exercise():
    events = [cp.Event(t, lambda s, u: u + 2) for t in (1, 2, 3)]
    bond = cp.Problem(share(), payoff=100, discount=0.05, events=events)
    assert_honest(cp.solve(bond, 3, tol=1e-8), 2 * np.exp(-0.05 * np.arange(1, 4)).sum() + 100 * math.exp(-0.15), 1e-8)

    def later(s):
        return formulas.merton_equity(**MARKET | {"value": s}, face=100, maturity=1)

    def integrand(z):
        return max(later(100 * math.exp(0.01875 + 0.25 * z)) - 8, 0) * norm.pdf(z) * math.exp(-0.05)

    compound = cp.Problem(
        share(),
        payoff=lambda s: np.maximum(s - 100, 0),
        discount=0.05,
        events=[cp.Event(1, lambda s, u: np.maximum(u - 8, 0))],
    )
    assert_honest(
        cp.solve(compound, 2, tol=1e-7),
        quad(integrand, -3, 10, epsabs=1e-11, epsrel=0, limit=200)[0],
        1e-7,
        slack=1e-11,
    )


def test_a_diffusion_that_jumps_in_the_state():
    """An oscillating Brownian motion from 0 is above 0 with probability σ₋/(σ₋ + σ₊)."""
    state = cp.State(start=0, diffusion=lambda x: np.where(x > 0, 0.5, 0.02))
    assert_honest(cp.solve(cp.Problem(state, payoff=lambda x: x > 0), 1, tol=1e-5), 0.2 / 1.2, 1e-5)


def test_a_source_that_jumps_in_the_state():
    problem = cp.Problem(cp.State(start=0, diffusion=0.5), source=lambda x: x > 0.37)
    assert_honest(cp.solve(problem, 1, tol=1e-6), quad(lambda t: norm.sf(0.37 / t**0.5), 0, 1)[0], 1e-6)


def test_the_forward_equation_gives_densities_and_passage_times():
    problem = cp.Problem(cp.State(start=0.5, drift=0.1, diffusion=0.08, lower=cp.Dirichlet(0, 1)))
    at, times = np.array([-1, 0, 0.001, 0.05, 0.5, 2]), np.array([[0.5], [3]])
    deviation = 0.4 * np.sqrt(times)
    images = norm.pdf(at, 0.5 + 0.1 * times, deviation) - math.exp(-0.625) * norm.pdf(at, 0.1 * times - 0.5, deviation)
    assert_honest(cp.density(problem, [0.5, 3], at, tol=1e-7), images * (at > 0), 1e-7)
    passage = 0.5 / times * norm.pdf(0, 0.5 + 0.1 * times, deviation)
    assert_honest(cp.payment_rate(problem, [0.5, 3], tol=1e-8), passage.ravel(), 1e-8)


def test_densities_beside_a_reflecting_end_and_in_the_share_price():
    reflected = cp.Problem(cp.State(start=0.3, diffusion=0.5, lower=cp.Neumann(0)))
    at = np.array([0, 0.01, 1])
    assert_honest(cp.density(reflected, 1, at, tol=1e-6), norm.pdf(at, 0.3) + norm.pdf(at, -0.3), 1e-6)
    at = np.array([50.0, 130.0])
    assert_honest(cp.density(cp.Problem(share()), 4, at, tol=1e-10), norm.pdf(np.log(at / 100), 0.075, 0.5) / at, 1e-10)


@pytest.mark.parametrize("scheme", ["pade", "crank-nicolson", "tr-bdf2", "bdf2"])
def test_forward_and_backward_agree(scheme):
    problem = cp.Problem(share(lower=cp.Dirichlet(60, 5)), payoff=lambda s: np.minimum(s, 90), discount=0.05, source=3)
    method = cp.Method(scheme=scheme, nodes=100, steps=40)
    forward, backward = (cp.solve(problem, 5, method=method, equation=way) for way in ("forward", "backward"))
    assert forward.value == pytest.approx(backward.value, abs=1e-9)
    assert_agree(forward, cp.solve(problem, 5, tol=1e-8))


def test_explicit_euler_names_a_limit_that_works():
    problem = cp.Problem(share(lower=cp.Dirichlet(60)), payoff=1)
    for order in (2, 8):
        with pytest.raises(cp.InputError, match=r"stability limit of \S+ .* at least") as raised:
            cp.solve(problem, [1, 5], method=cp.Method(order=order, scheme="explicit-euler", nodes=40, steps=10))
        steps = int(str(raised.value).split("at least ")[1].split()[0].replace(",", ""))
        assert (
            cp.solve(
                problem, [1, 5], method=cp.Method(order=order, scheme="explicit-euler", nodes=40, steps=steps)
            ).error.max()
            < 2e-3
        )


def test_a_wild_fixed_value_comes_with_a_warning():
    firm = cp.BlackCox(value=61, barrier=60, sigma=0.25, rate=0.05)
    with pytest.warns(cp.AccuracyWarning, match="no correct digit"):
        firm.survival(5, method=cp.Method(scheme="crank-nicolson", nodes=1000, steps=1, rannacher=False))


def test_an_event_a_rounding_error_from_maturity_counts():
    events = [cp.Event(t, lambda x, u: u + 1) for t in np.arange(1, 8) * 0.1]
    assert_honest(cp.solve(cp.Problem(cp.State(start=0, diffusion=0.5), payoff=1, events=events), 0.7), 8, 1e-6)


@pytest.mark.parametrize("state", [[], cp.State(start=0, diffusion=0.5)])
def test_strong_growth_is_not_damped_away(state):
    with pytest.raises(cp.ToleranceError) as raised:
        cp.solve(cp.Problem(state, payoff=1, discount=-200), 1)
    assert_honest(raised.value.best, math.exp(200), 1e-6 * math.exp(200))


def test_a_steady_problem_must_be_a_long_maturitys_limit():
    state = cp.State(start=0.5, diffusion=0.5, lower=cp.Dirichlet(0), upper=cp.Dirichlet(1))
    assert_honest(cp.solve(cp.Problem(state, source=1, discount=-2), tol=1e-8), (1 / math.cos(1) - 1) / 2, 1e-8)
    with pytest.raises(cp.InputError, match="without bound"):
        cp.solve(cp.Problem(state, source=1, discount=-10))


def test_a_perpetual_claim_that_grows_almost_as_fast_as_it_is_discounted():
    state = cp.State(start=100, drift=lambda v: 0.03 * v, diffusion=lambda v: 0.02 * v * v, lower=cp.Dirichlet(50))
    exact = 100 - 50 * 2 ** (-0.25 - math.sqrt(0.0625 + 2.5))
    assert_honest(cp.solve(cp.Problem(state, source=lambda v: 0.02 * v, discount=0.05)), exact, 1e-6)
