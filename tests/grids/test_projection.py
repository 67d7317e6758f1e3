"""Sums of projected values against a Gaussian, beside the integrals themselves."""

import numpy as np
import pytest
from scipy.stats import norm

from creditpde.grids import Axis
from creditpde.grids.projection import Covering, Projection, _lobatto

STEEP = norm.sf(0.1 / np.hypot(1, 0.03))
CASES = {
    "kink": (lambda x, y: np.maximum(x - y, 0), np.sqrt(2) * norm.pdf(0)),
    "jump nearly along the inner axis": (lambda x, y: x + 0.03 * y > 0.1, STEEP),
    "jump nearly along the outer axis": (lambda x, y: y + 0.03 * x > 0.1, STEEP),
    "disc": (lambda x, y: x * x + y * y < 1, -np.expm1(-0.5)),
}


def mean(function, values=None):
    axes = [Axis.sinh(-8, 8, size, centre=0, width=2) for size in (50, 53)]
    projection = Projection(axes, [Covering(axis, [], 10, np.ones(axis.size)) for axis in axes], 1e-7)
    first, second = (norm.pdf(axis.nodes) * axis.geometry[1] for axis in axes)
    return first @ projection(function, values and values(axes[0].nodes[:, None], axes[1].nodes)) @ second


@pytest.mark.parametrize("name", CASES)
def test_a_break_anywhere_keeps_the_order(name):
    function, right = CASES[name]
    assert mean(lambda states, _: function(*states)) == pytest.approx(right, abs=3e-9)


def test_a_break_that_depends_on_values_at_the_nodes():
    assert mean(lambda _, u: np.maximum(u, 0), lambda x, y: x - y) == pytest.approx(CASES["kink"][1], abs=3e-9)


def test_the_lobatto_rule_is_real_where_numpy_gives_complex_eigenvalues(monkeypatch):
    eigvals = np.linalg.eigvals
    monkeypatch.setattr(np.linalg, "eigvals", lambda matrix: eigvals(matrix).astype(complex))
    points, weights, *_ = rule = _lobatto.__wrapped__()
    assert rule.dtype == float and weights @ points**5 == pytest.approx(1 / 6, rel=1e-6)
