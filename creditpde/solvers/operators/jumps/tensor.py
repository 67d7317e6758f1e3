"""A problem on a tensor grid with jumps along one axis."""

import functools
from typing import Any

import numpy as np

from creditpde._types import Array
from creditpde.problems.coefficients import Values
from creditpde.solvers.operators.jumps.line import check_intensity
from creditpde.solvers.operators.jumps.operators import JumpOperator
from creditpde.solvers.operators.jumps.overshoots import Overshoots
from creditpde.solvers.operators.jumps.term import JumpTerm
from creditpde.solvers.operators.tensor_grid import TensorGrid
from creditpde.solvers.operators.tensor_operator import Coefficients


class TensorJumpGrid(TensorGrid):
    """The rate at which jumps leave a node is a discount in the differential part. What arrives is the rest."""

    def operator(self, t: float) -> Any:
        near, k, term = super().operator(t), self._axis, self.term
        intensity, forcing = self._intensity(t), near.forcing.reshape(self.shape)
        if self._has_boundary_data():
            faces = self.faces(t)[tuple(slice(None) if j == k else inner for j, inner in enumerate(self.inner))]
            forcing += intensity * np.moveaxis(np.tensordot(term.to_ends, faces.take([0, -1], k), (1, k)), 0, k)
        forcing += intensity * self._overshoots(t)
        leaving = term.leaving[term.rows]

        def rest(u: Array, transposed: bool) -> Array:
            values = u.reshape(-1, *self.shape)
            lines = np.moveaxis(intensity * values if transposed else values, k + 1, -1)
            flat = lines.reshape(-1, term.size)
            found = np.moveaxis((term.apply(flat, transposed) + leaving * flat).reshape(lines.shape), -1, k + 1)
            return np.reshape(found if transposed else intensity * found, u.shape)

        return JumpOperator(near, rest, None, split=True)

    @functools.cached_property
    def term(self) -> JumpTerm:
        assert self.problem.jumps is not None
        own = self.directions[self._axis]
        closing = [own.closing[0] if own.first else None, own.closing[1] if own.stop < own.axis.size else None]
        pure = self.problem.terms.axes[self._axis].diffusion.constant == 0
        return JumpTerm(self.problem.jumps, own.axis, own.ends, closing, self.order, pure)

    def _coefficients(self, t: Values) -> tuple[Coefficients, Values]:
        (diffusion, drift, discount, mixed), source = super()._coefficients(t)
        k, term, intensity = self._axis, self.term, self._intensity(t)
        if term.drift.any():
            drift[k] = drift[k] + intensity * term.drift.reshape(self.mesh[k].shape)
        leaving = intensity * term.leaving[term.rows].reshape(self.mesh[k].shape)
        return Coefficients(diffusion, drift, discount + leaving, mixed), source

    def _intensity(self, t: Values) -> Values:
        states = self.sample_points()
        check_intensity(intensity := self.problem.terms.intensity(states, t))
        return self.averaged(intensity + np.zeros(np.broadcast(*states).shape), t) if self.seamed else intensity

    @functools.cached_property
    def _overshoots(self) -> Overshoots:
        return Overshoots(self.problem, self.unknowns)

    @property
    def _axis(self) -> int:
        assert self.problem.jumps is not None
        return self.problem.jumps.state
