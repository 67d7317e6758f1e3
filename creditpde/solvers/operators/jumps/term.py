"""∫(u(x + y) − u(x))·ν(dy) at the unknowns of one axis, before the intensity."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from creditpde._types import Array, Indices
from creditpde.errors import InputError
from creditpde.grids.axis import Axis
from creditpde.grids.node_axis import NodeAxis
from creditpde.grids.piecewise import DENSITY_DEGREE, gauss_rule
from creditpde.problems.boundaries import Boundary
from creditpde.problems.jump_law import MOMENTS, JumpLaw
from creditpde.problems.jumps import Jumps, fixed_sizes
from creditpde.solvers.kernels.jump_integral import (
    Table,
    cell_stencils,
    cell_weights,
    dense_rows,
    masses_beyond,
    side_slopes,
)
from creditpde.solvers.operators.jumps.tree import Forest

# Up to this many nodes a dense factorisation beats iteration. The matrix is never formed for more than the second.
DENSE_NODES, MOST_DENSE_NODES = 1000, 2500
MAX_JUMP_NODES = 50_000
_GAUSS = gauss_rule(MOMENTS - 1)
# Above this order the mean of the smallest jumps is so large that adding and then compensating it would cost accuracy.
_STEEP = 0.5


class JumpTerm:
    """`closing` gives each eliminated end from the nodes beside it, or is None. A `pure` state has no diffusion.

    With compensation, `drift` must be added to the state's own. It is left to the drift's stencils, which are stable.
    """

    def __init__(
        self,
        jumps: Jumps,
        axis: Any,
        ends: tuple[Boundary | None, Boundary | None],
        closing: Sequence[Array | None],
        order: int,
        pure: bool,
    ) -> None:
        if isinstance(axis, NodeAxis) or not isinstance(axis, Axis):
            raise InputError(
                "grid has uneven nodes, and jumps need the map that places them: pass even nodes or an Axis"
            )
        if axis.size > MAX_JUMP_NODES:
            raise InputError(f"nodes is {axis.size:,}: keep this problem with jumps within {MAX_JUMP_NODES:,}")
        self.axis, self.closing, (lower, upper) = axis, closing, ends
        self.eliminated = [each is not None for each in closing]
        self.rows = slice(int(self.eliminated[0]), axis.size - self.eliminated[1])
        self.size = self.rows.stop - self.rows.start
        # With no diffusion the solution may jump at a boundary, so the value there must not spread.
        tapered, skipped = (pure or lower is None, pure or upper is None), (pure and bool(lower), pure and bool(upper))
        self.stencils = cell_stencils(axis.size, order + 2, tapered, skipped)
        self.slopes, place = side_slopes(axis.geometry[1], self.stencils), np.array([axis.origin, axis.step])
        weights = cell_weights(axis.nodes, axis.terms, place, self.stencils, _GAUSS)
        beside, drift = self._beside(jumps, weights)
        cells, tables = (axis.nodes, axis.terms, place, self.stencils, _GAUSS, weights, beside), tables_of(jumps)
        self.drift = drift[self.rows]
        self.beyond: Array = _summed(rate * masses_beyond(axis.nodes, table, _GAUSS) for rate, table in tables)
        self.beyond[0, 0] = self.beyond[-1, 1] = 0.0
        self.tree = Forest(cells, tables, _usual_rate(jumps)) if axis.size > DENSE_NODES else None
        self._landing = np.empty(0) if self.tree else _summed(rate * dense_rows(cells, table) for rate, table in tables)
        self.leaving = self._arriving(np.ones((1, axis.size)))[0]
        # On the two ends' values, where the unknowns are 0.
        self.to_ends = self._arriving(_end_rows(axis.size))[:, self.rows].T * self.eliminated

    def apply(self, u: Array, transposed: bool = False) -> Array:
        """To each row."""
        if self.tree is None:
            return u @ (self.matrix if transposed else self.matrix.T)
        if not transposed:
            return self._arriving(self.on_nodes(u))[:, self.rows] - self.leaving[self.rows] * u  # type: ignore[no-any-return]
        masses = np.zeros((len(u), self.axis.size))
        masses[:, self.rows] = u
        moved = self.tree.apply(masses, True) - self.leaving * masses
        moved[:, [0, -1]] += masses @ self.beyond
        return self.folded(moved)

    @functools.cached_property
    def matrix(self) -> Array:
        if self.tree is not None:
            return self.apply(np.eye(self.size)).T
        whole = self._landing - np.diag(self.leaving)
        whole[:, [0, -1]] += self.beyond
        return self.folded(whole[self.rows])

    def band(self, profile: Indices) -> Array:
        """The entries that lie in a band."""
        first, stop, offset = profile.astype(int)
        if self.tree is None:
            rows = np.repeat(np.arange(self.size), stop - first)
            return self.matrix[rows, np.arange(rows.size) - offset[rows]]  # type: ignore[no-any-return]
        data = self.tree.band(self.rows.start, profile, int((stop - first).sum()))
        data[offset + np.arange(self.size)] = -self.leaving[self.rows]
        return data

    def one_sided(self, side: int) -> tuple[Any, Array]:
        """∂/∂x from the cell below each node or above it: on the unknowns, and on the two ends' values."""
        from scipy.sparse import csr_array

        size, width = self.axis.size, self.slopes.shape[2]
        columns = np.minimum(
            self.stencils[0].take(np.arange(size) - 1 + side, mode="clip")[:, None] + np.arange(width), size - 1
        )
        whole = csr_array((self.slopes[:, side].ravel(), columns.ravel(), width * np.arange(size + 1)), (size, size))[
            self.rows
        ]
        ends = whole[:, [0, size - 1]]
        inner = whole[:, self.rows] + ends @ csr_array(self.folded(_end_rows(size)) - _end_rows(size)[:, self.rows])
        return inner.toarray() if self.tree is None else inner, ends.toarray() * self.eliminated

    def on_nodes(self, u: Array) -> Array:
        """Rows of unknowns as rows of values, where the boundaries' own are 0."""
        values = np.zeros((len(u), self.axis.size))
        values[:, self.rows] = u
        for view, weights in zip((values, values[:, ::-1]), self.closing, strict=True):
            if weights is not None:
                view[:, 0] = view[:, 1 : weights.size] @ weights[1:]
        return values

    def folded(self, rows: Array) -> Array:
        """The transpose of that."""
        rows = rows.copy()
        for view, weights in zip((rows, rows[:, ::-1]), self.closing, strict=True):
            if weights is not None:
                view[:, 1 : weights.size] += view[:, :1] * weights[1:]
        return np.ascontiguousarray(rows[:, self.rows])

    def _arriving(self, values: Array) -> Array:
        landing = values @ self._landing.T if self.tree is None else self.tree.apply(values)
        return landing + values[:, :1] * self.beyond[:, 0] + values[:, -1:] * self.beyond[:, 1]  # type: ignore[no-any-return]

    def _beside(self, jumps: Jumps, weights: Array) -> tuple[Array, Array]:
        """The weights for the jumps within a cell of each node, and the drift that compensates all the jumps.

        There the interpolant is its value, plus its slope times y, plus y² times a polynomial through Gauss points.
        """
        law, size = jumps.law, self.axis.size
        beside, drift = np.zeros(self.slopes.shape), np.zeros(size)
        if law is None:
            return beside, drift - jumps.compensated * sum(size * rate for size, rate in fixed_sizes(jumps))
        widths = np.diff(self.axis.nodes)
        for side, way in enumerate((-1, 1)):
            nodes, along = slice(1 - side, size - side), weights[:, ::way]
            moments = law.moments(side, np.append(widths, math.inf))
            shares = moments[:-1, 1:] / widths[:, None] ** np.arange(2, MOMENTS + 1) @ _to_points()
            apart = jumps.compensated and law.cores[side].order > _STEEP
            mean = (0.0 if apart else moments[:-1, 0]) - shares @ _GAUSS[0] * widths
            beside[nodes, side] = (
                np.einsum("cg,cgj->cj", shares, along) + way * mean[:, None] * self.slopes[nodes, side]
            )
            if jumps.compensated:
                drift -= way * (
                    law.mean_beyond(side, np.pad(widths, (1 - side, side), "edge")) if apart else moments[-1, 0]
                )
        return beside, drift


def tables_of(jumps: Jumps) -> list[tuple[float, Table]]:
    """ν as a sum of rate·table."""
    law: JumpLaw | None = jumps.law
    if law is None:
        return [(rate, (np.array([size]), np.zeros((0, DENSITY_DEGREE + 1)))) for size, rate in fixed_sizes(jumps)]
    return [(1.0, (law.table.marks, law.table.series @ _to_powers()))]


def _summed(terms: Iterable[Array]) -> Array:
    return functools.reduce(np.add, terms)


def _usual_rate(jumps: Jumps) -> float:
    """Of the jumps that make up the variance."""
    sizes, rates, _ = jumps.atoms
    return float((rates @ sizes**2) ** 2 / max(float(rates @ sizes**4), 1e-300))


def _end_rows(size: int) -> Array:
    rows = np.zeros((2, size))
    rows[0, 0] = rows[1, -1] = 1.0
    return rows


@functools.cache
def _to_points() -> Array:
    """From the moments of z², z³, … to weights on the Gauss points for a function that vanishes as z²."""
    return np.linalg.inv(np.vander(_GAUSS[0], increasing=True)) / _GAUSS[0] ** 2  # type: ignore[no-any-return]


@functools.cache
def _to_powers() -> Array:
    rows = (np.polynomial.chebyshev.cheb2poly(row) for row in np.eye(DENSITY_DEGREE + 1))
    return np.array([np.pad(row, (0, DENSITY_DEGREE + 1 - row.size)) for row in rows])
