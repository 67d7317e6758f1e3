"""The whole solution of a problem at one time, in the user's variables."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._optional import log_scale_x, pyplot
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.grids.gauss import GaussAxis
from creditpde.solvers.control.planning import Outcome
from creditpde.solvers.control.task import read
from creditpde.solvers.free_boundary import edge_errors, locate
from creditpde.solvers.method import Method
from creditpde.solvers.operators.grid import Grid, mesh, obstacles_at
from creditpde.solvers.points import read_orders, read_points
from creditpde.solvers.result import Result
from creditpde.solvers.stepping.schedule import stages

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LABELS = ("value", "delta", "gamma")
_CHUNK = 2000


class Discretised(NamedTuple):
    """du/dτ = matrix @ u + forcing, in the problem's own variables.

    `nodes` has the unknowns' coordinates: an array, or one for each axis, with u flattened in C order.
    """

    matrix: "csr_array"
    forcing: Array
    nodes: Any


class Solution:
    """Call it with states for values or derivatives, each with an error estimate.

    Only the value that was asked for is held to the tolerance. The arrays cover the nodes that lie
    well inside any cut-off end. With several states, `delta` and `gamma` are in the first.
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
        self._frame = self._grid.problem.frame
        self._dimension = len(self._grid.axes)
        self.time = time
        self.maturity = outcome.maturity
        self._lowest, self._highest = np.array(outcome.task.sizing.trusted()).reshape(-1, 2).T
        # Other solutions that add to this one: each one's weight, and which of our states it takes.
        self._weight = 1.0
        self._addends: list[tuple[float, Solution, list[int]]] = []

    def __repr__(self) -> str:
        return f"<Solution at time {self.time:g} for maturity {self.maturity:g}, by {self.method}>"

    def __call__(self, state: ArrayLike, derivative: int | Sequence[int] = 0) -> Result:
        """`state` is a point or a list of points. `derivative` is an order in the first state, or one in each."""
        points, several = read_points("state", state, self._dimension)
        orders = read_orders(derivative, self._dimension)
        outside = ~self._covers(points)
        if outside.any():
            ranges = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in self._box().T)
            raise InputError(
                f"state is {', '.join(f'{x:g}' for x in points[outside][0])}: this solution covers {ranges}; "
                "solve again from a start near that state"
            )
        value, error = self._total(points, orders), self._total_error(points, orders)
        return Result(value, error) if several else Result(float(value[0]), float(error[0]))

    @property
    def states(self) -> Any:
        """An array, or one for each state."""
        return self._axes[0] if self._dimension == 1 else tuple(self._axes)

    @property
    def values(self) -> Array:
        return self._on(self._axes, 0)

    @property
    def delta(self) -> Array:
        return self._on(self._axes, 1)

    @property
    def gamma(self) -> Array:
        return self._on(self._axes, 2)

    @property
    def method(self) -> Method:
        """The discretisation that gave these values."""
        given, axes = self._outcome.task.sizing.method, self._grid.axes
        return dataclasses.replace(
            given,
            order=given.stencil_order,
            scheme=given.stepper.name,
            nodes=[axis.size for axis in axes] or None,
            steps=self._outcome.runs[-1].steps or None,
            spacing="gauss" if any(isinstance(axis, GaussAxis) for axis in axes) else given.spacing or "sinh",
        )

    def operator(self) -> Discretised:
        operator, nodes = self._grid.operator(self.time), [x.copy() for x in self._grid.unknowns]
        return Discretised(operator.sparse(), operator.forcing, nodes[0] if len(nodes) == 1 else tuple(nodes))

    def slices(self, times: ArrayLike) -> list["Solution"]:
        """The solution at other calendar times. None are stored, so this marches once more on the same grids."""
        task = self._outcome.task
        dates = check.times("times", times)
        horizon = task.horizon
        if task.steady:
            raise InputError("times were given for a steady solution, which is the same at all times")
        if max(dates) >= horizon:
            raise InputError(f"times includes {max(dates):g}: pass times before {horizon:.6g}, where the march starts")
        stops = sorted({horizon, *(horizon - date for date in dates)})
        schedule = stages(self._grid.problem, stops, False)
        levels = [
            dict(zip(stops, task.slices(run.grid, schedule, task.sizing.steps(run.level, schedule)), strict=True))
            for run in self._outcome.runs
        ]
        references = self._reference.slices(dates) if self._reference else [None] * len(dates)
        addends = [(weight, other.slices(dates), taken) for weight, other, taken in self._addends]
        return [
            Solution(self._outcome, reference, date, [level[horizon - date] for level in levels])._plus(
                self._weight, [(weight, others[i], taken) for weight, others, taken in addends]
            )
            for i, (date, reference) in enumerate(zip(dates, references, strict=True))
        ]

    def free_boundary(self, obstacle: str = "floor", *, axis: int = 0, through: ArrayLike | None = None) -> Result:
        """The states at which the solution leaves its "floor" or its "cap", in rising order. There may be none.

        With several states, they lie on the line along `axis` through the point `through`, or through the start.
        """
        on_cap = check.choice("obstacle", obstacle, ("floor", "cap")) == "cap"
        axis = check.count("axis", axis, 0, max(self._dimension - 1, 0))
        return self._free_boundary(on_cap, axis, through, None)

    def _free_boundary(self, on_cap: bool, axis: int, through: ArrayLike | None, contact_below: bool | None) -> Result:
        if not self._grid.problem.terms.constrained or not self._dimension:
            raise InputError("this problem has no floor or cap on a state, so it has no free boundary")
        point = np.array(self._outcome.task.points[-1])
        if through is not None:
            point = self._to_own(read_points("through", through, self._dimension)[0])[0]
        levels = [
            self._edges(run.grid, values, on_cap, axis, point, contact_below)
            for run, values in zip(self._outcome.runs, self._slices, strict=True)
        ]
        low, high = self._lowest[axis], self._highest[axis]
        edges = np.array([edge for edge in levels[-1] if low <= edge <= high])
        reference = self._reference
        if reference is not None:
            levels = [
                reference._edges(run.grid, values, on_cap, axis, point, contact_below)
                for run, values in zip(reference._outcome.runs, reference._slices, strict=True)
            ]
        errors = edge_errors(levels[:-1] if reference is None else levels, edges, high - low)
        if axis == 0:
            further = self._frame.to_state(edges + errors, self.time, self.maturity)
            edges = self._frame.to_state(edges, self.time, self.maturity)
            errors = further - edges
        return Result(edges, errors)

    def plot(self, derivative: int = 0, *, times: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draw the value, or a derivative in the first state. Returns the Matplotlib axes.

        One state gives a curve for each of `times`. More give a map over the first two, at the start of any third.
        """
        derivative = check.count("derivative", derivative, 0, 2)
        solutions = [self] if times is None else self.slices(times)
        if self._dimension == 0 or (self._dimension > 1 and len(solutions) > 1):
            raise InputError(f"a solution in {self._dimension} states has no plot over several times: plot one slice")
        ax = ax or pyplot().subplots(layout="constrained")[1]
        for solution in solutions:
            box = solution._box()
            lines = [np.linspace(low, high, 300 // self._dimension**2) for low, high in box.T[:2]]
            if self._frame.origin is not None:
                lines[0] = np.geomspace(box[0, 0], box[1, 0], lines[0].size)
            lines[0] = np.union1d(lines[0], solution._axes[0][:: 1 + solution._axes[0].size // 300])
            lines += [np.array([state.start]) for state in self._grid.problem.states[2:]]
            heights = solution._on(lines, derivative)
            if self._dimension == 1:
                ax.plot(lines[0], heights, label=f"t = {solution.time:g}")
                ax.set(xlabel="state", ylabel=_LABELS[derivative])
                ax.legend(frameon=False)
            else:
                filled = ax.contourf(lines[0], lines[1], heights.reshape(heights.shape[:2]).T, levels=20)
                ax.figure.colorbar(filled, ax=ax, label=_LABELS[derivative])
                ax.set(xlabel="first state", ylabel="second state")
        if self._frame.origin is not None:
            log_scale_x(ax)
        return ax

    def _edges(
        self, grid: Grid, values: Array, on_cap: bool, axis: int, point: Array, below: bool | None
    ) -> list[float]:
        nodes = [each.nodes for each in grid.axes]
        floor, cap = obstacles_at(grid.problem, mesh(nodes), self.time)
        gap: Any = cap - values if on_cap else values - floor
        room: Any = cap - floor
        for k in reversed([k for k in range(self._dimension) if k != axis]):
            # Linear interpolation keeps the gap at 0 wherever it is 0 on both neighbouring lines.
            place = np.interp(point[k], nodes[k], np.arange(nodes[k].size))
            left = min(int(place), nodes[k].size - 2)
            with np.errstate(invalid="ignore"):
                gap = gap.take(left, k) * (left + 1 - place) + gap.take(left + 1, k) * (place - left)
            room = room.take(left, k)
        inner = np.isin(nodes[axis], grid.unknowns[axis])
        return locate(
            nodes[axis][inner],
            gap[inner],
            room[inner],
            float(np.abs(grid.read(values, point))[0]) + float(np.abs(np.median(values))),
            below,
        )

    def _plus(self, weight: float, addends: list[tuple[float, "Solution", list[int]]]) -> "Solution":
        total = Solution(self._outcome, self._reference, self.time, self._slices)
        total._weight, total._addends = weight, addends
        return total

    def _box(self) -> Array:
        """Rows of the lowest and the highest states that are covered."""
        box = self._to_user(np.array([self._lowest, self._highest]))
        for _, other, taken in self._addends:
            theirs = other._box()
            box[:, taken] = np.maximum(box[0, taken], theirs[0]), np.minimum(box[1, taken], theirs[1])
        return box

    @functools.cached_property
    def _axes(self) -> list[Array]:
        axes = [axis.nodes for axis in self._grid.axes]
        axes[:1] = [self._frame.to_state(x, self.time, self.maturity) for x in axes[:1]]
        return [x[(low <= x) & (x <= high)] for x, (low, high) in zip(axes, self._box().T, strict=True)]

    def _on(self, axes: Sequence[Array], derivative: int) -> Array:
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) if axes else np.zeros((1, 0))
        orders = read_orders(derivative, self._dimension)
        return self._total(points.reshape(math.prod(points.shape[:-1]), -1), orders).reshape(points.shape[:-1])

    def _to_user(self, x: Array) -> Array:
        return np.hstack([self._frame.to_state(x[:, :1], self.time, self.maturity), x[:, 1:]])

    def _to_own(self, points: Array) -> Array:
        return np.hstack([self._frame.from_state(points[:, :1], self.time, self.maturity), points[:, 1:]])

    def _covers(self, points: Array) -> Any:
        lowest, highest = self._box()
        slack = 1e-14 * np.abs(points)
        return ((lowest - slack <= points) & (points <= highest + slack)).all(axis=1)

    def _total(self, points: Array, orders: tuple[int, ...]) -> Array:
        total = self._weight * self._read(self._grid, self._slices[-1], points, orders)
        for weight, other, taken in self._addends:
            if sum(orders[k] for k in taken) == sum(orders):
                total += weight * other._total(points[:, taken], tuple(orders[k] for k in taken))
        return total

    def _total_error(self, points: Array, orders: tuple[int, ...]) -> Array:
        total = abs(self._weight) * self._error(points, orders)
        for weight, other, taken in self._addends:
            if sum(orders[k] for k in taken) == sum(orders):
                total += abs(weight) * other._total_error(points[:, taken], tuple(orders[k] for k in taken))
        return total

    def _read(self, grid: Grid, values: Array, points: Array, orders: tuple[int, ...]) -> Array:
        x, mixture = self._to_own(points), self._frame.mixture(orders)
        parts = [read(grid, values, x[i : i + _CHUNK], mixture) for i in range(0, len(x), _CHUNK)]
        return np.concatenate(parts or [np.empty(0)]) * self._frame.unit(points, orders, self.time, self.maturity)

    def _error(self, points: Array, orders: tuple[int, ...]) -> Array:
        reference, runs, task = self._reference, self._outcome.runs, self._outcome.task
        if reference is not None:
            gap = np.abs(self._read(self._grid, self._slices[-1], points, orders) - reference._total(points, orders))
            return np.where(reference._covers(points), gap + reference._error(points, orders), math.inf)

        x, mixture = self._to_own(points), self._frame.mixture(orders)
        found = [task.sizing.probes(point, task.horizon - self.time) for point in x.tolist()]
        probes = (
            np.array([coordinates for coordinates, _ in found]).reshape(len(x), -1, max(self._dimension, 1))
            if self._dimension
            else x[:, None]
        )
        probes = np.clip(probes, self._lowest, self._highest).reshape(len(x) * probes.shape[1], -1)
        readings = [
            read(run.grid, values, probes, mixture).reshape(len(x), -1)
            for run, values in zip(runs, self._slices, strict=True)
        ]
        _, discretisation, round_off = task.judge(
            readings, runs[-1].noise, np.array([blur for _, blur in found]), False
        )
        amplified = task.derivative_noise(runs[-1], x, mixture, self._slices[-1])
        own = 2 * discretisation + round_off + amplified + task.sizing.tail * task.cut_gain(mixture)
        return own * np.abs(self._frame.unit(points, orders, self.time, self.maturity))  # type: ignore[no-any-return]
