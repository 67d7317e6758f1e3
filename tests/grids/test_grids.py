import numpy as np
import pytest
from findiff import Diff
from support import observed_order

import creditpde as cp
from creditpde.grids import Axis
from creditpde.grids.edges import CELLS, locate_edges
from creditpde.grids.smoothing import smoothing_rule
from creditpde.grids.weights import derive_table, stencil_table

AXES = {
    "uniform": lambda n, **pins: Axis.uniform(1, 4, n, **pins),
    "log": lambda n, **pins: Axis.log(1, 4, n, **pins),
    "sinh": lambda n, **pins: Axis.sinh(1, 4, n, centre=2, width=1, **pins),
    "graded": lambda n, **pins: Axis.graded(1, 4, n, power=2, **pins),
}


def test_axes_have_their_spacing():
    i = np.linspace(0, 1, 9)
    assert AXES["uniform"](9).nodes == pytest.approx(1 + 3 * i, abs=1e-14)
    assert AXES["log"](9).nodes == pytest.approx(4**i, abs=1e-12)
    assert AXES["graded"](9).nodes == pytest.approx(1 + 3 * i**2, abs=1e-14)
    assert Axis.graded(1, 4, 9, power=3, end="upper").nodes == pytest.approx(4 - 3 * (1 - i) ** 3, abs=1e-14)
    assert AXES["sinh"](9).nodes == pytest.approx(2 + np.sinh(np.arcsinh(-1) * (1 - i) + np.arcsinh(2) * i), abs=1e-14)


@pytest.mark.parametrize("name", AXES)
def test_pins_become_nodes_of_a_smooth_axis(name):
    axis = AXES[name](41, pins=[1.7, np.pi])
    assert {1.0, 1.7, np.pi, 4.0} <= set(axis.nodes)
    assert np.abs(axis.interpolate(np.sin(axis.nodes), [2.2, 3.3], order=6) - np.sin([2.2, 3.3])).max() < 1e-7


def test_pins_that_share_a_node_are_refused():
    with pytest.raises(cp.InputError, match="more nodes"):
        Axis.uniform(0, 1, 5, pins=[0.5, 0.501])


@pytest.mark.parametrize("name", AXES)
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_interpolation_has_at_least_the_order_asked_for(name, order, derivative):
    at = np.linspace(1.5, 3.9, 200)
    exact = 2**derivative * np.sin(2 * at + derivative * np.pi / 2)
    errors = [
        np.abs(axis.interpolate(np.sin(2 * axis.nodes), at, derivative=derivative, order=order) - exact).max()
        for axis in map(AXES[name], (41, 81))
    ]
    assert observed_order(errors, (40, 80)) > order
    assert errors[1] < 1e-3


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_stored_weights_are_findiffs(order):
    assert np.array_equal(stencil_table(order), derive_table(order))


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_sparse_operator_matches_findiff(order):
    state = cp.State(start=1, drift=np.cos, diffusion=lambda x: 1 + x, lower=cp.Dirichlet(0), upper=cp.Dirichlet(2))
    method = cp.Method(order=order, scheme="pade", nodes=41, steps=5, spacing="uniform")
    problem = cp.Problem(state, payoff=1, discount=0.3)
    matrix, _, x = cp.solve(problem, 0.1, method=method).solution.operator()
    u = np.random.default_rng(0).normal(size=x.size)
    slope = Diff(0, 0.05, acc=order)
    expected = (1 + x) * (slope**2)(u) + np.cos(x) * slope(u) - 0.3 * u
    inside = slice(order // 2, -order // 2)
    assert (matrix @ u)[inside] == pytest.approx(expected[inside], rel=1e-7)


def test_smoothing_integrates_a_jump_to_high_order():
    axis, kinks = Axis.uniform(-8, 8, 161), np.array([0.123, 0.2])

    def box(x):
        return np.where((kinks[0] < x) & (x < kinks[1]), 1.0, 0.0)

    values = box(axis.nodes)
    nodes, points, matrix = smoothing_rule(axis, kinks, 10)
    values[nodes] = matrix @ box(points)
    assert 0.1 * values @ np.cos(axis.nodes) == pytest.approx(np.diff(np.sin(kinks))[0], abs=1e-13)


def find_edges(function, lower, upper):
    x = np.linspace(lower, upper, CELLS + 1)
    edges = locate_edges(function, x, function(x), 0.0)
    return edges and [edge.at for edge in edges]


def test_edges_are_found_and_smooth_functions_have_none():
    found = find_edges(lambda x: np.maximum(x - 100, 0) + (x > 150) + np.sin(x), 0, 300)
    assert found == pytest.approx([100, 150], abs=1e-5)
    assert find_edges(lambda x: np.exp(x) + 1 / x**2 + np.tanh(300 * (x - 3)), 1e-3, 30) == []
    assert find_edges(lambda x: np.random.default_rng(0).random(x.size), 0, 1) is None


def test_a_kink_is_found_beside_values_that_are_far_larger():
    assert find_edges(lambda x: np.maximum(np.exp(x) - 1, 0), -50, 200) == pytest.approx([0], abs=1e-5)
