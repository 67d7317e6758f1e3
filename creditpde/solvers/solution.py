"""The whole solution of a problem at one time, in the user's variables."""

import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._optional import pyplot
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.solvers.estimate import estimate
from creditpde.solvers.line import Line
from creditpde.solvers.method import Method
from creditpde.solvers.plan import Outcome
from creditpde.solvers.result import Result
from creditpde.solvers.schedule import stages

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LABELS = ("value", "delta", "gamma")


class Discretised(NamedTuple):
    """du/dτ = matrix @ u + forcing, for the unknowns at `nodes`, in the problem's own variables."""

    matrix: "csr_array"
    forcing: Array
    nodes: Array


class Solution:
    """Call it with states for values or derivatives, each with an error estimate.

    Only the value that was asked for is held to the tolerance. The arrays cover the nodes that lie
    well inside any cut-off end.
    """

    def __init__(
        self,
        outcome: Outcome,
        reference: "Solution | None" = None,
        time: float = 0.0,
        slices: list[Array] | None = None,
    ) -> None:
        self._outcome, self._reference = outcome, reference
        self._slices = slices or [run.values for run in outcome.runs]
        self._grid = outcome.runs[-1].grid
        self._frame = outcome.experiment.problem.frame
        self.time = time
        self.maturity = outcome.maturity
        self._range = outcome.experiment.layout.trusted()

    def __repr__(self) -> str:
        return f"<Solution at time {self.time:g} for maturity {self.maturity:g}, by {self.method}>"

    def __call__(self, state: ArrayLike, derivative: int = 0) -> Result:
        states = np.array(check.sequence("state", state))
        derivative = check.count("derivative", derivative, 0, 2)
        outside = ~self._covers(states)
        if outside.any():
            low, high = self._to_state(np.array(self._range))
            raise InputError(
                f"state is {states[outside][0]:g}: this solution covers {low:.6g} to {high:.6g}; "
                "solve again from a start near that state"
            )
        value, error = self._evaluate(states, derivative)
        return Result(value, error) if check.is_sequence(state) else Result(float(value[0]), float(error[0]))

    @functools.cached_property
    def states(self) -> Array:
        nodes = self._grid.axis.nodes
        return self._to_state(nodes[(self._range[0] <= nodes) & (nodes <= self._range[1])])

    @property
    def values(self) -> Array:
        return self._derivative(self._grid, self._slices[-1], self.states, 0)

    @property
    def delta(self) -> Array:
        return self._derivative(self._grid, self._slices[-1], self.states, 1)

    @property
    def gamma(self) -> Array:
        return self._derivative(self._grid, self._slices[-1], self.states, 2)

    @property
    def method(self) -> Method:
        """The discretisation that gave these values."""
        given = self._grid.method
        return Method(
            order=given.stencil_order,
            scheme=given.stepper.name,
            nodes=self._grid.axis.size,
            steps=self._outcome.runs[-1].steps or None,
            spacing=given.spacing,
            rannacher=given.rannacher,
            smoothing=given.smoothing,
        )

    def operator(self) -> Discretised:
        operator = self._grid.operator(self.time)
        return Discretised(operator.sparse(), operator.forcing, self._grid.x.copy())

    def slices(self, times: ArrayLike) -> list["Solution"]:
        """The solution at other calendar times. None are stored, so this marches once more on the same grids."""
        experiment = self._outcome.experiment
        dates = check.times("times", times)
        horizon = experiment.horizon
        if experiment.steady:
            raise InputError("times were given for a steady solution, which is the same at all times")
        if max(dates) >= horizon:
            raise InputError(f"times includes {max(dates):g}: pass times before {horizon:.6g}, where the march starts")
        stops = sorted({horizon, *(horizon - date for date in dates)})
        schedule = stages(experiment.problem, stops, False)
        levels = [
            dict(zip(stops, experiment.slices(run.grid, schedule, experiment.steps(run.level, schedule)), strict=True))
            for run in self._outcome.runs
        ]
        references = self._reference.slices(dates) if self._reference else [None] * len(dates)
        return [
            Solution(self._outcome, reference, date, [level[horizon - date] for level in levels])
            for date, reference in zip(dates, references, strict=True)
        ]

    def plot(self, derivative: int = 0, *, times: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw the value, or a derivative, against the state. Returns the Matplotlib axes."""
        derivative = check.count("derivative", derivative, 0, 2)
        ax = ax or pyplot().subplots(layout="constrained")[1]
        for solution in [self] if times is None else self.slices(times):
            states = solution._to_state(np.linspace(*self._range, 400))
            states = np.union1d(states, solution.states)
            curve = solution._derivative(self._grid, solution._slices[-1], states, derivative)
            ax.plot(states, curve, label=f"t = {solution.time:g}")
        ax.set(xlabel="state", ylabel=_LABELS[derivative], xscale="linear" if self._frame.origin is None else "log")
        ax.legend(frameon=False)
        return ax

    def _to_state(self, x: Array) -> Array:
        return self._frame.to_state(x, self.time, self.maturity)

    def _covers(self, states: Array) -> Any:
        x = self._frame.from_state(states, self.time, self.maturity)
        slack = 1e-14 * (1 + np.abs(x))
        return (self._range[0] - slack <= x) & (x <= self._range[1] + slack)

    def _derivative(self, grid: Line, values: Array, states: Array, derivative: int) -> Array:
        x = np.clip(self._frame.from_state(states, self.time, self.maturity), *grid.axis.nodes[[0, -1]])
        mixture = self._frame.mixture(states, derivative, self.time, self.maturity)
        result = np.zeros(x.size)
        for chunk in np.array_split(np.arange(x.size), 1 + x.size // 50_000):
            columns, weights = grid.axis.weights(x[chunk], grid.order)
            for k in range(derivative + 1):
                result[chunk] += mixture[k, chunk] * (weights[k] * values[columns]).sum(axis=1)
        return result

    def _evaluate(self, states: Array, derivative: int) -> tuple[Array, Array]:
        value = self._derivative(self._grid, self._slices[-1], states, derivative)
        if self._reference is not None:
            exact, error = self._reference._evaluate(states, derivative)
            return value, np.where(self._reference._covers(states), np.abs(value - exact) + error, math.inf)

        experiment, runs = self._outcome.experiment, self._outcome.runs
        x = self._frame.from_state(states, self.time, self.maturity)
        elapsed = experiment.horizon - self.time
        probes = self._to_state(
            np.array([experiment.layout.probes(point, elapsed, *self._range) for point in x.tolist()])
        )
        coarse, middle, fine = (
            self._derivative(run.grid, values, probes.ravel(), derivative).reshape(probes.shape)
            for run, values in zip(runs, self._slices, strict=True)
        )
        jitter = np.full(x.size, experiment.jitter[-1])
        _, discretisation, round_off = estimate(
            coarse, middle, fine, max(experiment.contraction, 0.25), runs[-1].noise, jitter, False
        )
        columns, weights = self._grid.axis.weights(np.clip(x, *self._range), self._grid.order)
        mixture = np.abs(self._frame.mixture(states, derivative, self.time, self.maturity))
        nodal = 4e-15 * np.abs(self._slices[-1][columns]) + experiment.tail
        amplified = sum(mixture[k] * (np.abs(weights[k]) * nodal).sum(axis=1) for k in range(derivative + 1))
        return value, discretisation + round_off + amplified
