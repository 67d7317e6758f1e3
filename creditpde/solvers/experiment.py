"""One problem and its readings, ready to be solved at any level of refinement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from creditpde._types import EPSILON, Array
from creditpde.grids.axis import MAX_NODES
from creditpde.solvers.hidden import with_hidden_kinks
from creditpde.solvers.layout import Layout
from creditpde.solvers.line import Line
from creditpde.solvers.march import march, stable_step
from creditpde.solvers.method import Method, fewest_nodes
from creditpde.solvers.schedule import Stage, divide, stages
from creditpde.solvers.survey import Extent, measure

# Refinement stops before one level would cost more than this many node-steps, a few seconds' work.
_BUDGET = 60_000_000
_STEP_OVERHEAD = 300
_VARYING_COST = 12


@dataclass(slots=True)
class Run:
    """One level's readings [target, probe], its last time slice, and its round-off relative to the values."""

    level: int
    grid: Line
    steps: int
    readings: Array
    values: Array
    noise: float


class Experiment:
    """Reads the backward solution at `points[j]` for the maturity `times[j]`. `times` does not decrease."""

    forward = False

    def __init__(self, extent: Extent, times: list[float], points: list[float], method: Method, rough: bool) -> None:
        self.times, self.points, self.method = times, points, method
        self.horizon = times[-1]
        self.steady = self.horizon == math.inf
        self.layout = Layout(extent, times[0], method, self.spikes())
        self.problem = problem = extent.survey.problem
        self.seams: list[float] = []
        if not problem.declared:
            rough |= self._search(extent)
        self.tail = self.layout.tail
        self.schedule = [] if self.steady else stages(self.problem, sorted(set(times)), self.forward)
        self._choose_sizes(rough)
        self._place_probes()

    def spikes(self) -> tuple[float, ...]:
        return ()

    def nodes(self, level: int) -> int:
        return self.method.nodes or math.ceil(self.cells * self.space_growth**level) + 1

    def steps(self, level: int, schedule: Sequence[Stage]) -> list[int]:
        if self.method.steps is not None:
            return divide(self.method.steps, schedule) if schedule else []
        survey, layout = self.layout.extent.survey, self.layout
        counts = []
        for stage in schedule:
            share = stage.share
            if layout.travel > 2:
                share = max(share, 0.4 * layout.travel * survey.travel_share(stage.begin_date, stage.end_date))
            steps = math.ceil(self.base_steps * share)
            for _ in range(level):
                # Every stage gains a step, or its error would not show between levels.
                steps = max(steps + 1, round(steps * self.time_growth))
            counts.append(steps)
        return counts

    def grid(self, level: int) -> Line:
        axis, ends = self.layout.axis(self.nodes(level), 0 if self.method.nodes else level)
        return Line(self.problem, axis, ends, self.method, self.seams, self.steady)

    def affordable(self, level: int) -> bool:
        return self.nodes(level) <= MAX_NODES and self._cost(level) <= _BUDGET

    def run(self, level: int) -> Run:
        grid = self.grid(level)
        counts = self.steps(level, self.schedule)
        readings, values = self.observe(grid, counts)
        size, steps = grid.axis.size, sum(counts)
        # Rounding a row of the operator acts as a small discount rate, of a sign that is not quite random.
        noise = EPSILON * (20 + 8 * steps + 0.25 * size**1.5 + (size / self.span) ** 2)
        return Run(level, grid, steps, readings, values, noise)

    def observe(self, grid: Line, counts: list[int]) -> tuple[Array, Array]:
        """The readings, and the last time slice."""
        parts = []
        for values, probes in zip(self.slices(grid, self.schedule, counts), self.probes, strict=True):
            parts.append(grid.read(values, probes))
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(len(self.times), -1), values

    def slices(self, grid: Line, schedule: Sequence[Stage], counts: list[int]) -> Iterator[Array]:
        if self.steady:
            operator = grid.operator(0.0)
            yield grid.values(operator.solve(operator.forcing, 1.0, 0.0), 0.0)
            return
        u = grid.payoff(self.horizon)
        at_maturity = True
        for event in self.problem.events:
            if event.time == self.horizon:
                u, at_maturity = grid.after_event(event.update, u, self.horizon, at_maturity), False
        for stage, reached in march(grid, u, schedule, counts, False, self.iteration_accuracy):
            yield grid.values(reached, stage.end_date)

    def _search(self, extent: Extent) -> bool:
        """Lay the grid out again around any kinks that the problem did not declare. True if it is rough."""
        lower, upper, _ = self.layout.bounds(2)
        self.problem, seams = with_hidden_kinks(self.problem, lower, upper, self.horizon)
        if self.problem is not extent.survey.problem:
            extent = measure(self.problem, extent.lowest, extent.highest, self.horizon, extent.accuracy)
            self.layout = Layout(extent, self.times[0], self.method, self.spikes())
        self.seams = seams or []
        return seams is None

    def _choose_sizes(self, rough: bool) -> None:
        """Grow nodes and steps so that both errors shrink by `contraction` at each level."""
        method = self.method
        space_order = min(method.stencil_order, 2) if rough or self.seams else method.stencil_order
        time_order = min(method.stepper.order, 2) if rough else method.stepper.order
        lowest = min(8 if method.nodes else space_order, 8 if method.steps or self.steady else time_order)
        self.contraction = 0.25 if lowest <= 2 else 0.125
        self.space_growth = self.contraction ** (-1 / space_order)
        self.time_growth = self.contraction ** (-1 / time_order)
        if rough or self.seams:
            # Convergence is erratic, so a small change between two levels proves little.
            self.contraction = 0.6 if rough else 0.4

        accuracy = min(max(self.layout.extent.accuracy, 1e-11), 1e-3)
        self.iteration_accuracy = 0.0 if method.steps else 1e-3 * self.layout.extent.accuracy
        self.span = max(self.layout.span(), 1.0)
        # Fitted to plain problems, so that the third level usually passes. A poor guess costs only time.
        digits = -math.log(accuracy)
        # What a cut or a boundary does to the stencils fades by a fixed factor at each node.
        clearance = (0.2 + 0.08 * (self.layout.first_bounds[2] == (None, None))) * digits * method.stencil_order
        density = min((0.04 / accuracy) ** (1 / space_order), 60.0)
        self.cells = max(self.span * density, clearance, fewest_nodes(method.stencil_order) + 4)
        self.base_steps = min(max((3e-4 / accuracy) ** (1 / time_order), (digits - 3.6) / 3, 2.0), 60.0)
        if self.layout.travel > 20 or self.cells > 2000:
            while not self.affordable(2) and self.cells > 100 and not (method.nodes or method.steps):
                self.cells /= 2
                self.base_steps /= 2

    def _cost(self, level: int) -> float:
        steps = sum(self.steps(level, self.schedule)) + 3.0
        scheme = self.method.stepper
        if scheme.explicit and self.method.steps is None:
            grid = self.grid(level)
            steps += sum((stage.end - stage.begin) / stable_step(grid, stage) for stage in self.schedule)
        varying = not self.problem.stepwise and any(field.timed for field in self.problem.terms.varying)
        per_step = (self.nodes(level) + _STEP_OVERHEAD * (varying or scheme.order < 3)) * (
            _VARYING_COST if varying else 1
        )
        return steps * per_step * (1.0 if scheme.order > 2 else 0.2)

    def _place_probes(self) -> None:
        lower, upper, _ = self.layout.first_bounds
        groups: list[list[float]] = []
        jitter = []
        previous = math.nan
        for time, point in zip(self.times, self.points, strict=True):
            probes = self.layout.probes(point, time, lower, upper)
            if time != previous:
                groups.append([])
            groups[-1] += probes
            # The point itself is known only to round-off, which matters where the solution is steep.
            jitter.append(
                16 * EPSILON * (abs(point) + self.layout.extent.rounding) / max(probes[-1] - probes[-2], 1e-300)
            )
            previous = time
        self.probes = [np.array(group) for group in groups]
        self.jitter = np.array(jitter)
