"""Two states that are hard on a grid, each against a series, a quadrature or a published value."""

import numpy as np
import pytest
from support import assert_honest

import creditpde as cp
from benchmarks import references
from benchmarks.two_states import heston_problem, put


@pytest.mark.parametrize(("rho", "maturity", "right"), [(-0.7, 1, 0.04813424919), (-0.9, 10, 0.13084670137)])
def test_heston_far_from_the_feller_condition(rho, maturity, right):
    given = (0.04, 0.5, 0.04, 1, rho, 0)
    assert references.heston_put(1, maturity, *given) == pytest.approx(right, abs=1e-11)
    assert_honest(cp.solve(heston_problem(*given, payoff=put(1)), maturity), right, 1e-6, slack=1e-11)


def wave(s, t):
    return np.exp(s) * np.cos(s + 4 * t)


def plate():
    walls = {"lower": cp.Dirichlet(0, lambda y, t: wave(y, t)), "upper": cp.Dirichlet(2, lambda y, t: wave(y + 2, t))}
    states = [cp.State(start=start, diffusion=1, **walls) for start in (0.7, 0.8)]
    return cp.Problem(states, payoff=lambda x, y: wave(x + y, 0), countdown=True)


def test_boundary_values_that_move():
    assert_honest(cp.solve(plate(), 2), wave(1.5, 2), 1e-6)
