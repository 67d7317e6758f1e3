"""Obstacle problems, and claims with rights to exercise."""

import dataclasses
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm
from support import assert_agree, assert_honest, observed_order

import creditpde as cp
from creditpde import formulas
from creditpde.solvers.control import fixed_method
from creditpde.solvers.kernels.complementarity import solve_again, solve_tridiagonal

SHARE = cp.JumpToDefault(stock=100, sigma=0.2, rate=0.1, hazard=0)
PUT = cp.Option("put", 100, 0.25, exercise="american")
AFV = cp.Convertible(5, 0.08, face=100, ratio=1, calls=cp.Call(110, start=2), puts=cp.Put(105, at=3))
FIRM = cp.BlackCox(value=100, barrier=60, sigma=0.25, rate=0.05)
KRS = cp.KimRamaswamySundaresan(
    value=2, coupon=0.05, payout=0.05, sigma=0.15, rate=cp.CIR(0.09, 0.5, 0.09, 0.078), rho=-0.2
)


def call(value, strike, rate, maturity):
    return formulas.merton_equity(value=value, face=strike, sigma=0.2, rate=rate, maturity=maturity)


@pytest.mark.parametrize(("sigma", "last_two"), [(0.2, (3.07002, 3.07008)), (0.8, (14.67862, 14.67882))])
def test_the_american_put_of_forsyth_and_vetzal(sigma, last_two):
    """Forsyth and Vetzal (2002) print second-order sequences, whose limits lie beyond their last entries."""
    limit = last_two[1] + (last_two[1] - last_two[0]) / 3
    model = replace(SHARE, sigma=sigma)
    result = model.price(PUT)
    assert abs(result.value - limit) <= result.error + 1.5e-5 <= 1.15e-4
    if sigma == 0.8:
        assert model.price(replace(PUT, exercise="european"), tol=1e-9).value == pytest.approx(14.45191, abs=1e-5)


@pytest.mark.parametrize(
    ("hazard", "drop", "limit", "doubt"), [(0.02, 0, 124.9178, 1e-4), (0.02, 1, 122.7313, 2e-4), (0, 1, 125.9529, 1e-4)]
)
def test_the_convertible_of_ayache_forsyth_and_vetzal(hazard, drop, limit, doubt):
    """Ayache, Forsyth and Vetzal (2003). Their total-default column ends 122.7319, 122.7316, at first order."""
    result = cp.JumpToDefault(stock=100, sigma=0.2, rate=0.05, hazard=hazard, drop=drop).price(AFV)
    assert abs(result.value - limit) <= result.error + doubt


@pytest.mark.parametrize("solver", ["policy", "penalty", "psor"])
def test_the_perpetual_put_and_its_boundary(solver):
    state = cp.State(start=100, drift=lambda s: 0.05 * s, diffusion=lambda s: 0.02 * s**2)
    problem = cp.Problem(state, discount=0.05, floor=lambda s: 100 - s)
    method = cp.Method(nodes=300, obstacle=solver) if solver != "policy" else None
    result, edge = cp.solve(problem, method=method, **({} if method else {"tol": 1e-5})), 100 * 2.5 / 3.5
    assert_honest(result, (100 - edge) * (100 / edge) ** -2.5, 1e-2 if method else 1e-5)
    assert_honest(result.solution.free_boundary(), [edge], 0.5 if method else 1e-2)


def test_a_floor_and_a_cap_with_several_contact_sets():
    """u″ = −4·sign(x) is pushed onto both obstacles; it leaves each at √(1/2) from an end or from the middle."""
    state = cp.State(start=0.3, diffusion=1, lower=cp.Dirichlet(-3), upper=cp.Dirichlet(3))
    result = cp.solve(cp.Problem(state, source=lambda x: 4 * np.sign(x), floor=-1, cap=1), tol=1e-5)
    reach = math.sqrt(0.5)
    assert_honest(result, 1 - 2 * (reach - 0.3) ** 2, 1e-5)
    assert_honest(result.solution.free_boundary("cap"), [reach, 3 - reach], 1e-2)
    assert_honest(result.solution.free_boundary("floor"), [reach - 3, -reach], 1e-2)


@pytest.mark.parametrize("solver", ["policy", "penalty", "psor"])
def test_a_steady_obstacle_in_two_states(solver):
    """The floor 0 holds x² + y² < 1 when the source is −2, and outside u = r²/2 − ln r − 1/2."""

    def exact(x, y):
        square = np.maximum(x * x + y * y, 1)
        return (square - np.log(square) - 1) / 2

    side = {"diffusion": 1, "lower": cp.Neumann(0), "upper": cp.Dirichlet(2, lambda z: exact(2, z))}
    problem = cp.Problem([cp.State(start=1.2, **side), cp.State(start=0.5, **side)], source=-2, floor=0)
    method = cp.Method(nodes=30, obstacle=solver, spacing="uniform") if solver != "policy" else None
    result = cp.solve(problem, method=method, tol=2e-3)
    assert_honest(result, exact(1.2, 0.5), 2e-3)
    assert_honest(result.solution.free_boundary(), [math.sqrt(0.75)], 0.3)


def test_the_three_solvers_find_the_same_discrete_solution():
    values = [
        SHARE.price(PUT, method=cp.Method(nodes=60, steps=20, obstacle=name)).value
        for name in ("policy", "penalty", "psor")
    ]
    assert values == pytest.approx([values[0]] * 3, abs=1e-8)


def test_graded_steps_keep_second_order():
    values = [SHARE.price(PUT, method=cp.Method(nodes=3000, steps=n), tol=1).value for n in (16, 32, 64)]
    assert observed_order(np.diff(values), (1, 2)) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    "method", [None, cp.Method(nodes=4000, steps=30), cp.Method(scheme="bdf2", nodes=4000, steps=60)]
)
def test_american_gamma_is_not_negative(method):
    gamma = SHARE.price(PUT, method=method).solution.gamma
    assert gamma.min() > -1e-6 * gamma.max()


def test_the_exercise_boundary_rises_to_the_strike():
    edges = SHARE.exercise_boundary(PUT, [0, 0.1, 0.2, 0.249])
    assert np.all(np.diff(edges.value) > 0) and 98 < edges.value[-1] < 100 and edges.error.max() < 0.5
    above, below = (replace(SHARE, stock=edges.value[0] + gap).price(PUT) for gap in (0.5, -0.5))
    assert below.value == pytest.approx(100 - edges.value[0] + 0.5, abs=1e-4)
    assert above.value > 100 - edges.value[0] - 0.5 + 1e-3
    assert SHARE.exercise_boundary(replace(PUT, kind="call"), 0).value == math.inf


def test_an_american_call_without_payout_is_european():
    assert_honest(SHARE.price(replace(PUT, kind="call", maturity=[0, 1])), [0, call(100, 100, 0.1, 1)], 1e-4)


def test_put_call_symmetry_on_a_firm():
    first = cp.Merton(value=100, face=1, sigma=0.3, rate=0.02, payout=0.07).price(
        cp.Option("call", 90, 2, exercise="american")
    )
    assert_agree(
        first,
        cp.Merton(value=90, face=1, sigma=0.3, rate=0.07, payout=0.02).price(
            cp.Option("put", 100, 2, exercise="american")
        ),
    )


def test_an_american_put_is_exercised_before_the_barrier_kills_it():
    put = cp.Option("put", 65, 2, exercise="american")
    firm = replace(FIRM, rate=0)  # so that there is no other reason to exercise early
    assert_honest(firm.price(put), firm.price(cp.Option("put", 65, 2, rebate=5), tol=1e-9).value, 1e-4, slack=1e-7)


@pytest.mark.parametrize("drop", [0, 0.4, 1])
def test_european_options_outlive_default(drop):
    model = replace(SHARE, hazard=0.05, drop=drop)
    later = (
        quad(
            lambda t: 0.05 * math.exp(-0.05 * t) * call(100 * (1 - drop) * math.exp(0.05 * drop * t), 90, 0.1, 2), 0, 2
        )[0]
        if drop < 1
        else 0
    )
    exact = math.exp(-0.1) * call(100 * math.exp(0.1 * drop), 90, 0.1, 2) + later
    assert_honest(model.price(cp.Option("call", 90, 2), tol=1e-9), exact, 1e-7, slack=1e-12)
    assert_honest(model.price(cp.Option("put", 90, 2), tol=1e-9), exact - 100 + 90 * math.exp(-0.2), 1e-7, slack=1e-12)


def test_an_american_put_after_default():
    assert_agree(replace(SHARE, hazard=0.3, drop=0).price(PUT, tol=1e-4), SHARE.price(PUT))
    nearly, wholly = (replace(SHARE, hazard=0.05, drop=drop).price(PUT, tol=1e-4) for drop in (0.999, 1))
    assert nearly.value == pytest.approx(wholly.value, abs=0.02) and wholly.value > 3.7


@pytest.mark.parametrize("recovery", [None, cp.Face(0.4), cp.Treasury(0.4)])
def test_rights_that_are_never_used_change_nothing(recovery):
    bond = cp.CouponBond(3, 0.06, frequency=1, recovery=recovery)
    assert_agree(
        FIRM.price(replace(bond, calls=cp.Call(5), puts=recovery and cp.Put(0.1, at=1.5)), tol=1e-4), FIRM.price(bond)
    )


def test_rights_on_a_riskless_bond_are_used_at_the_best_date():
    model = cp.JarrowTurnbull(hazard=0, rate=0.03)
    called = cp.CouponBond(5, 0.08, frequency=1, calls=[cp.Call(1.02, at=[2, 3])])
    assert_honest(model.price(called, tol=1e-9), 0.08 * math.exp(-0.03) + 1.1 * math.exp(-0.06), 1e-9)
    put = cp.CouponBond(5, 0.01, frequency="continuous", puts=cp.Put(1, start=2))
    assert_honest(model.price(put), 1 / 3 + 2 / 3 * math.exp(-0.06), 1e-6)


def test_one_put_date_against_quadrature():
    """A zero bond on a Merton firm is a digital, and the put floors it after a year."""
    firm = cp.Merton(value=100, face=80, sigma=0.25, rate=0.05)

    def kept(z):
        value = 100 * math.exp(0.01875 + 0.25 * z)
        return math.exp(-0.1) * formulas.merton_survival(value=value, face=80, sigma=0.25, rate=0.05, maturity=2)

    edge = brentq(lambda z: kept(z) - 0.7, -5, 5)
    exact = math.exp(-0.05) * (0.7 * norm.cdf(edge) + quad(lambda z: kept(z) * norm.pdf(z), edge, 9, epsabs=1e-13)[0])
    assert_honest(firm.price(cp.CouponBond(3, 0, puts=cp.Put(0.7, at=1)), tol=1e-8), exact, 1e-8, slack=1e-11)


def test_a_convertible_zero_is_a_bond_and_a_call():
    assert_honest(
        SHARE.price(cp.Convertible(2, 0, face=100, ratio=0.8)),
        100 * math.exp(-0.2) + 0.8 * call(100, 125, 0.1, 2),
        1e-4,
    )
    exact = (
        30 * FIRM.price(cp.ZeroBond(2), tol=1e-9).value
        + 0.25 * FIRM.price(cp.Option("call", 120, 2, rebate=60), tol=1e-9).value
    )
    assert_honest(FIRM.price(cp.Convertible(2, 0, face=30, ratio=0.25)), exact, 1e-4, slack=1e-8)


def test_the_call_boundary_of_a_convertible_is_forced_conversion():
    edge = replace(SHARE, rate=0.05).exercise_boundary(replace(AFV, coupon=0.02), 2.25, right="call", tol=1e-5)
    assert_honest(edge, 110.5, 1.0)


def test_rights_with_a_stochastic_rate():
    bond = cp.CouponBond(4, 0.1, frequency="continuous", recovery=cp.Face(0.5))
    straight = KRS.price(bond)
    once, always = (
        KRS.price(replace(bond, calls=cp.Call(1.01, **when)), tol=1e-3) for when in ({"at": 1}, {"start": 1})
    )
    assert always.value < once.value + 1e-3 < straight.value
    calm = replace(KRS, rate=cp.CIR(0.09, 0.5, 0.09, 1e-4))
    twin = cp.BlackCox(value=2, barrier=1, sigma=0.15, rate=0.09, payout=0.05)
    for claim in (replace(bond, calls=cp.Call(1.01, start=1)), cp.Convertible(4, 0.05, frequency=1, face=1, ratio=0.4)):
        assert_agree(calm.price(claim, tol=1e-3), twin.price(claim, tol=1e-5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.CouponBond(5, 0.05, calls=cp.Call(1.01), puts=cp.Put(1.02, at=3)), "below the put price.*raise"),
        (lambda: cp.CouponBond(5, 0.05, calls=cp.Call(101)), "units of the face"),
        (lambda: cp.CouponBond(5, 5), "5% is 0.05"),
        (lambda: cp.Call(1, start=2, end=1), "end is 1"),
        (lambda: SHARE.price(PUT, method=cp.Method(scheme="pade")), "tr-bdf2"),
        (lambda: cp.solve(cp.Problem(cp.State(start=0, diffusion=1), floor=1, cap=0), 1), "floor is 1 and cap is 0"),
        (lambda: cp.MadanUnal(equity=2, delta=1, c=0.1, sigma=0.2).price(AFV), "cannot price"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(cp.InputError, match=message):
        build()


def test_steady_boundaries_are_found_by_smooth_pasting():
    """A perpetual put in money, and a straddle on a Brownian motion, whose value is a cosh between its two edges."""
    share = cp.State(start=1, drift=lambda s: 0.05 * s, diffusion=lambda s: 0.02 * s**2)
    put = cp.solve(cp.Problem(share, discount=0.05, floor=lambda s: 1 - s), tol=1e-4)
    assert_honest(put.solution.free_boundary(), 2.5 / 3.5, 1e-7)
    straddle = cp.solve(cp.Problem(cp.State(start=0.1, diffusion=1), discount=1, floor=np.abs), tol=1e-4)
    edge = brentq(lambda x: x * np.tanh(x) - 1, 1, 2, xtol=1e-15)
    assert_honest(straddle.solution.free_boundary(), [-edge, edge], 1e-6)


def test_a_steady_boundary_that_is_hardly_ever_reached_is_still_found():
    firm = cp.State(start=100, drift=lambda v: 0.06 * v, diffusion=lambda v: 0.003 * v**2)
    equity = cp.solve(cp.Problem(firm, payoff=lambda v: v, discount=0.06, source=-1.26, floor=0), tol=1e-4)
    assert_honest(equity.solution.free_boundary(), 20, 1e-4)


def test_a_boundary_at_a_kink_of_the_obstacle_has_no_smooth_pasting():
    tent = cp.Problem(cp.State(start=2, diffusion=1), discount=1, floor=lambda x: np.minimum(1, 6 - 5 * x))
    assert_honest(cp.solve(tent, tol=1e-4).solution.free_boundary(), 1, 0.1)


@pytest.mark.parametrize("mirrored", [False, True])
def test_kept_factors_give_the_solution_beside_a_floor_that_meets_the_cap(mirrored):
    """Also where the node before the last free one rests on the floor, which the elimination does not foresee."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 12)
    diagonals = np.outer([1.0, -2.0, 1.0], np.ones(x.size))
    diagonals[0, 0] = diagonals[2, -1] = 0
    for _ in range(200):
        arrays = x + rng.normal(0, 0.1, x.size), x, np.maximum(x, rng.uniform(0.5, 0.95))
        rhs, floor, cap = (each[:: -1 if mirrored else 1].copy() for each in arrays)
        policy, found, step = (floor >= cap).astype(np.int8), np.empty(x.size), rng.uniform(0.1, 5)
        expected, _ = solve_tridiagonal(diagonals, 1.0, step, rhs, floor, cap, policy.copy(), x.size + 2)
        assert solve_again(diagonals, step, np.empty((3, x.size)), np.zeros(3), rhs, floor, cap, policy, found)
        assert found == pytest.approx(expected, abs=1e-12)


def test_a_contact_inside_the_range_takes_one_solve_while_it_stays_and_is_followed_when_it_goes():
    """A tent over a wall of height 1 at node 5 is linear to each side of it."""
    diagonals, rhs = np.outer([1.0, -2.0, 1.0], np.ones(11)), np.zeros(11)
    diagonals[0, 0] = diagonals[2, -1] = 0
    kept, policy, found = (np.empty((3, 11)), np.zeros(3)), np.zeros(11, np.int8), np.empty(11)
    counts = []
    for wall in (5, 5, 3):
        floor = np.where(np.arange(11) == wall, 1.0, -np.inf)
        counts.append(solve_again(diagonals, 1e12, *kept, rhs, floor, np.full(11, np.inf), policy, found))
        assert found == pytest.approx(np.interp(np.arange(11), [-1, wall, 11], [0, 1, 0]), abs=1e-9)
    assert counts[1] == 1 < counts[0]


def test_a_coarse_method_is_held_against_a_reference_no_finer_than_it_needs(monkeypatch):
    """Without dividends an American call is the European one."""
    asked, reach = [], fixed_method.reach_tolerance
    monkeypatch.setattr(
        fixed_method, "reach_tolerance", lambda p, t, *rest: asked.append(t[0].tol) or reach(p, t, *rest)
    )
    found = SHARE.price(cp.Option("call", 100, 1, exercise="american"), method=cp.Method(nodes=21, steps=4))
    gap = abs(found.value - 100 * (norm.cdf(0.6) - math.exp(-0.1) * norm.cdf(0.4)))
    assert gap <= found.error <= 1.25 * gap
    assert min(asked) > 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_an_obstacle_that_passes_a_dirichlet_value_is_met_just_before_the_end(sign):
    walk = cp.State(start=1, diffusion=0.5, lower=cp.Dirichlet(0, 0))
    problem = cp.Problem(walk, **{"floor" if sign > 0 else "cap": lambda x: sign * (1 - 2 * x)})
    assert cp.solve(problem, 1, at=[-0.1, 0.0]).value.tolist() == [0, 0]
    steady = cp.solve(dataclasses.replace(problem, discount=0.125), tol=1e-7)
    assert abs(steady.value - sign * math.exp(-0.5)) <= steady.error
