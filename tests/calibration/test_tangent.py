"""The differentiated discrete equations against the derivative of the matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

import creditpde as cp
from creditpde.solvers.operators import tensor_operator
from creditpde.solvers.operators.iteration import Iteration
from creditpde.solvers.stepping import tangent
from creditpde.solvers.stepping.krylov import Journey, projected_steps
from creditpde.solvers.stepping.schemes.pade import radau
from creditpde.solvers.stepping.tangent import Tangent, Tape

PLAN = [(0.01, 50), (0.02, 25)]


def plate(change):
    """Far from small, so that anything but a linear response would show."""
    x = cp.State(start=0.4, drift=0.2, diffusion=0.05 + change / 20, lower=cp.Dirichlet(0, 1 + change))
    y = cp.State(start=0.5, drift=change, diffusion=0.02, lower=cp.Neumann(0), upper=cp.Neumann(1))
    problem = cp.Problem([x, y], correlation=0.3, payoff=lambda x, y: 1 + x * y * (1 + change), source=0.2 - change)
    system = cp.discretise(problem, 1, cp.Method(nodes=(16, 12), order=2, spacing="uniform", domain=[(0, 1), (0, 1)]))
    return system.operator(0.0), system.initial


def by_exponential(own, u, moved, v, time, averaged):
    size = u.size
    a, whole = own.sparse().toarray(), np.zeros((3 * size + 1, 3 * size + 1))
    whole[: 2 * size, : 2 * size] = np.block([[a, 0 * a], [moved.sparse().toarray() - a, a]])
    whole[2 * size : -1, size : 2 * size] = np.eye(size) / time
    whole[: 2 * size, -1] = np.append(own.forcing, moved.forcing - own.forcing)
    found = expm(time * whole) @ np.concatenate([u, v - u, 0 * u, [1]])
    return found[2 * size : -1] if averaged else found[size : 2 * size]


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("way", ["packed band", "any factors", "whole steps"])
def test_a_response_is_the_derivative_of_the_exponential(way, averaged, monkeypatch):
    if way == "any factors":
        monkeypatch.setattr(tensor_operator, "_SMALL_BAND", 0)
    (own, u), (moved, v), rule = plate(0.0), plate(0.3), radau()
    journey, tape, iteration = Journey(rule.poles, rule.weights, PLAN, averaged), Tape(), Iteration()
    reached = projected_steps(own, u, journey, Iteration(1e-10, tape=tape))
    if way == "whole steps":
        tape.passages[0].space = None
    found = tape.rewound(1e-8).linearised(moved, v, journey, iteration) - reached
    exact = [by_exponential(own, u, moved, v, time, averaged) for time in (0.5, 1.0)]
    assert np.abs(exact).max() > 0.1
    assert np.abs(found - exact).max() <= iteration.error + 1e-11 < 1e-7
    assert (iteration.error > 0) == (way != "whole steps")


def test_no_change_has_no_response_and_another_journey_is_not_on_the_tape():
    (own, u), rule, tape = plate(0.0), radau(), Tape()
    journey = Journey(rule.poles, rule.weights, PLAN)
    reached = projected_steps(own, u, journey, Iteration(1e-10, tape=tape))
    assert np.array_equal(tape.rewound(1e-8).linearised(*plate(0.0), journey, Iteration()), reached)
    assert tape.rewound(1e-8).linearised(own, u, journey._replace(plan=PLAN[:1]), Iteration()) is None


def test_a_tape_that_grows_too_long_keeps_nothing(monkeypatch):
    monkeypatch.setattr(tangent, "MOST_KEPT", 1000)
    (own, u), rule, tape = plate(0.0), radau(), Tape()
    assert projected_steps(own, u, Journey(rule.poles, rule.weights, PLAN), Iteration(1e-10, tape=tape)) is not None
    assert tape.passages == []


def test_the_tangent_operator_solves_what_it_applies():
    (own, u), (moved, v) = plate(0.0), plate(0.3)
    operator, both = Tangent(own, moved), np.append(u, v)
    assert operator.apply(both) == pytest.approx(operator.sparse() @ both, abs=1e-11)
    assert operator.solve(2 * both - 0.1 * operator.apply(both), 0.1, 2.0) == pytest.approx(both, abs=1e-12)
