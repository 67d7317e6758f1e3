"""The semi-discrete system, integrated by other means than our own."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve
from zoo import MODELS

import creditpde as cp
from creditpde import formulas
from creditpde.schemes import BUILT_IN

FIRM = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}


def integrated(system):
    how = {"method": "Radau", "jac": lambda tau, _: system.matrix(tau), "rtol": 1e-9, "atol": 1e-11}
    u = system.initial
    for span in zip([0, *system.dates], [*system.dates, system.maturity], strict=True):
        u = system.after_events(solve_ivp(lambda tau, u: system.rate(u, tau), span, u, **how).y[:, -1], span[1])
    return system.value(u)


def put(**terms):
    state = cp.State(start=100, drift=lambda s: 0.05 * s, diffusion=lambda s, t: 0.04 * t * s**2, kinks=[100])
    return cp.Problem(state, payoff=lambda s: np.maximum(100 - s, 0), discount=0.05, **terms)


@pytest.mark.parametrize("method", [None, cp.Method(nodes=121), cp.Method(grid=np.linspace(0, 400, 201))])
def test_a_problem_gives_black_and_scholes_price(method):
    system = cp.discretise(put(), 1, method)
    call = formulas.merton_equity(value=100, face=100, sigma=0.2, rate=0.05, maturity=1)
    assert integrated(system) == pytest.approx(call - 100 + 100 * np.exp(-0.05), abs=1e-5)
    far = abs(system.nodes - 100) > 30
    assert system.initial[far] == pytest.approx(np.maximum(100 - system.nodes, 0)[far])


@pytest.mark.parametrize(
    "claim",
    [
        cp.ZeroBond(5),
        cp.ZeroBond(5, cp.Treasury(0.4)),
        cp.Option("call", 80, 5),
        cp.CouponBond(2, 0.06, recovery=cp.Face(0.4)),
    ],
)
def test_a_claim_gives_the_models_price(claim):
    firm = cp.BlackCox(**FIRM)
    assert integrated(cp.discretise(firm, claim, cp.Method(nodes=101))) == pytest.approx(
        firm.price(claim).value, rel=2e-6
    )


def plane():
    x = cp.State(start=0.4, drift=0.1, diffusion=0.05, lower=cp.Dirichlet(0, 1), upper=cp.Dirichlet(1))
    y = cp.State(start=0.5, drift=lambda x, y: -y, diffusion=0.1, lower=cp.Neumann(0), upper=cp.Dirichlet(1, 0.3))
    return cp.Problem([x, y], correlation=0.5, payoff=lambda x, y: x * y, discount=0.2, source=0.1)


def test_a_douglas_loop_on_the_split_system_is_the_built_in_one():
    method = cp.Method(grid=[np.linspace(0, 1, 11), np.linspace(0, 1, 9)], scheme="douglas", steps=5, rannacher=False)
    system = cp.discretise(plane(), 1, method)
    (matrices, forcings), u, stepped = system.split(0), system.initial, system.initial
    assert abs(sum(matrices) - system.matrix(0)).max() < 1e-13 and np.allclose(sum(forcings), system.forcing(0))
    for n in range(5):
        y = u + 0.2 * system.rate(u, 0)
        for matrix in matrices[1:]:
            y = spsolve((eye_array(u.size) - 0.1 * matrix).tocsc(), y - 0.1 * matrix @ u)
        u, stepped = y, BUILT_IN["douglas"].step(system, stepped, 0.2 * n, 0.2)
    assert u == pytest.approx(stepped, abs=1e-13)
    assert system.value(u) == pytest.approx(cp.solve(plane(), 1, method=method).value, abs=1e-13)


def test_an_obstacle_is_enforced_by_implicit_and_is_not_dropped_silently():
    problem = put(floor=lambda s: np.maximum(100 - s, 0))
    method = cp.Method(grid=np.linspace(0, 300, 61), scheme="implicit-euler", steps=20, rannacher=False)
    system = cp.discretise(problem, 1, method)
    with pytest.warns(cp.ModelWarning, match="obstacles"):
        system.value(u := system.initial)
    for n in range(1, 21):
        u = system.implicit(u, 0.05, 0.05 * n)
    assert (u >= system.obstacles(1)[0]).all()
    assert system.value(u) == pytest.approx(cp.solve(problem, 1, method=method).value, abs=1e-11)


@pytest.mark.parametrize("name", ["pade", "douglas", "extrapolated-adi"])
def test_a_step_that_cannot_enforce_an_obstacle_is_refused(name):
    system = cp.discretise(put(floor=lambda s: 100 - s), 1, cp.Method(nodes=41, order=2))
    with pytest.raises(cp.InputError, match="obstacle"):
        BUILT_IN[name].step(system, system.initial, 0, 0.1)


def test_the_steady_system():
    state = cp.State(start=1, drift=0, diffusion=1, lower=cp.Dirichlet(0, 1), upper=cp.Neumann(3))
    system = cp.discretise(cp.Problem(state, discount=1), np.inf, cp.Method(nodes=61))
    assert system.value(spsolve(system.matrix().tocsc(), -system.forcing())) == pytest.approx(np.cosh(2) / np.cosh(3))


def test_bad_input_is_named():
    firm = cp.BlackCox(**FIRM)
    for call, cause in (
        (lambda: cp.discretise(firm, 5), "a claim"),
        (lambda: cp.discretise("firm", 5), "a Problem or a model"),
        (lambda: cp.discretise(plane(), [1, 2]), "maturity"),
        (lambda: cp.discretise(firm, cp.ZeroBond(5)).rate([1.0, 2.0]), "shape"),
        (
            lambda: cp.discretise(cp.IncompleteInformation(value=100, low=80, sigma=0.25, rate=0.05), cp.ZeroBond(5)),
            "one eq",
        ),
    ):
        with pytest.raises(cp.InputError, match=cause):
            call()


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"IncompleteInformation"}))
def test_every_models_bond_has_a_system(name):
    model, claim = MODELS[name], cp.ZeroBond(2)
    system = cp.discretise(model, claim, cp.Method(order=4, nodes=41))
    u = system.initial
    for n in range(8):
        u = BUILT_IN["pade"].step(system, u, n / 4, 1 / 4)
    assert system.value(u) == pytest.approx(
        model.price(claim, method=cp.Method(order=4, nodes=41, steps=8)).value, abs=1e-6
    )
