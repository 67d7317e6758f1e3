"""Rights to exercise in one state and in more, each against an independent value."""

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_honest

import creditpde as cp
from benchmarks import references
from creditpde.grids.piecewise import gauss_points


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_one_early_call_keeps_the_high_order(tol):
    model = cp.JarrowTurnbull(hazard=0.015, rate=cp.HullWhite(0.04, 0.1, 0.01))
    payments = [(k / 4, 0.015 + (k == 20)) for k in range(1, 21)]
    right = references.once_callable(payments, 0.25, 1, 0.04, 0.1, 0.01, 0.015)
    assert right == pytest.approx(1.0001054, abs=1e-9)
    result = model.price(cp.CouponBond(5, 0.06, frequency=4, calls=cp.Call(1, at=0.25)), tol=tol)
    assert_honest(result, right, tol)
    assert result.solution.method.nodes < 300


def test_a_barrier_that_is_watched_daily():
    """The right value is that of a recursion on the Gaussian transition density, by Gauss's rule above the barrier."""
    share = cp.State(start=100, drift=lambda s: 0.05 * s, diffusion=lambda s: 0.02 * s * s, lower=cp.Natural(0))
    daily = [cp.Event(k / 252, lambda s, u: np.where(s > 80, u, 0)) for k in range(1, 252)]
    problem = cp.Problem(share, payoff=lambda s: np.maximum(s - 100, 0), discount=0.05, events=daily)
    x, weights = gauss_points(np.linspace(np.log(0.8), 1.8, 100), 10)
    deviation = 0.2 / np.sqrt(252)
    moves = norm.pdf(x, np.append(x, 0)[:, None] + 0.03 / 252, deviation) * weights
    u = 100 * references.black(np.exp(x + 0.05 / 252), 1, deviation)
    for _ in range(250):
        u = moves[:-1] @ u
    assert_honest(cp.solve(problem, 1, tol=1e-5), np.exp(-0.05) * moves[-1] @ u, 1e-5, slack=1e-9)
