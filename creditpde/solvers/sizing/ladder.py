"""The sequence of grids on which a problem is solved.

A level has one whole number for each axis and a last one for time. Raising one shrinks that part of the
error by about `contraction`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

from creditpde._types import EPSILON
from creditpde.grids.axis import MAX_NODES
from creditpde.problems.problem import Problem
from creditpde.solvers.method import Method, fewest_nodes
from creditpde.solvers.operators.grid import Grid
from creditpde.solvers.operators.grid_1d import LineGrid
from creditpde.solvers.operators.regimes import Stacked
from creditpde.solvers.sizing.breaks import with_found_kinks
from creditpde.solvers.sizing.domain import Extent, measure
from creditpde.solvers.sizing.layout import Layout
from creditpde.solvers.stepping.schedule import Stage, divide
from creditpde.solvers.stepping.time_loop import stable_step

Level: TypeAlias = tuple[int, ...]

# Refinement stops before one level would take about this many seconds.
BUDGET = 3.0


class Sizing(ABC):
    problem: Problem
    method: Method
    steady: bool
    accuracy: float
    # What cutting the domain off can cost.
    tail: float
    # The entries of a level that rise together. With one group, refinement is a plain ladder.
    groups: list[tuple[int, ...]]
    # The axis along which the drift carries fronts furthest.
    carrier: Layout | None = None

    @abstractmethod
    def grid(self, level: Level) -> Grid: ...

    @abstractmethod
    def seconds(self, level: Level, schedule: Sequence[Stage]) -> float:
        """A rough forecast of one run's time."""

    @abstractmethod
    def probes(self, point: Sequence[float], elapsed: float) -> tuple[list[float], float]:
        """The coordinates of the point and of some neighbours, flattened; and its round-off over their spread."""

    @abstractmethod
    def trusted(self) -> list[tuple[float, float]]:
        """On each axis, the range in which the solution may be shown."""

    @abstractmethod
    def noise(self, grid: Grid, steps: int) -> float:
        """Round-off, relative to the solution."""

    def origin(self) -> Level:
        return (0,) * (len(self.problem.terms.axes) + 1)

    def revise(self, base: Level, schedule: Sequence[Stage]) -> Level | None:
        """Change the discretisation if it will not serve from `base` on, and return where to start again."""
        return None

    def may_revise(self) -> bool:
        """Whether `revise` could still make a costly level affordable."""
        return False

    def balanced(self, level: Level) -> Level:
        return level

    def contraction_of(self, group: tuple[int, ...]) -> float:
        return self.contraction

    def choose_growth(self, seamed: bool, rough: bool, log_growth: float) -> None:
        """Grow nodes and steps so that both errors shrink by `contraction` at each level."""
        method = self.method
        constrained = self.problem.terms.constrained
        self.space_order = min(method.stencil_order, 2) if rough or seamed or constrained else method.stencil_order
        time_order = min(method.stepper.order, 2) if rough else method.stepper.order
        lowest = min(8 if method.nodes else self.space_order, 8 if method.steps or self.steady else time_order)
        self.contraction = 0.25 if lowest <= 2 else 0.125
        self.space_growth = self.contraction ** (-1 / self.space_order)
        self.time_growth = self.contraction ** (-1 / time_order)
        if constrained:
            self.contraction = 0.5 if self.steady else 0.3
        if rough or seamed:
            # Convergence is erratic, so a small change between two levels proves little.
            self.contraction = max(self.contraction, 0.6 if rough else 0.4)
        # First sizes are fitted so that the third level usually passes. A poor guess costs only time.
        self.aim = min(max(self.accuracy, 1e-11), 1e-3)
        self.base_steps = min(max((3e-4 / self.aim) ** (1 / time_order), (-math.log(self.aim) - 3.6) / 3, 2.0), 60.0)

        if constrained:
            self.base_steps = min(max(0.017 / self.aim ** (1 / max(time_order, 2)), 4.0), 60.0)

        # An L-stable scheme damps a growing solution to nothing if its steps are too long, at every level alike.
        self.base_steps = max(self.base_steps, min(log_growth, 1000.0))

    def first_cells(self, layout: Layout) -> float:
        order = self.method.stencil_order
        # What a cut or a boundary does to the stencils fades by a fixed factor at each node.
        clearance = (0.2 + 0.08 * (layout.first_bounds[2] == (None, None))) * -math.log(self.aim) * order
        density = min((0.04 / self.aim) ** (1 / self.space_order), 60.0)
        return max(layout.span * density, clearance, fewest_nodes(order) + 4)

    def steps(self, level: Level, schedule: Sequence[Stage]) -> list[int]:
        if self.method.steps is not None:
            return divide(self.method.steps, schedule) if schedule else []
        carrier = self.carrier
        counts = []
        for stage in schedule:
            share = stage.share
            if carrier is not None and carrier.travel > 2:
                share = max(
                    share, 0.4 * carrier.travel * carrier.extent.motion.travel_share(stage.begin_date, stage.end_date)
                )
            steps = math.ceil(self.base_steps * share)
            for _ in range(level[-1]):
                # Every stage gains a step, or its error would not show between levels.
                steps = max(steps + 1, round(steps * self.time_growth))
            counts.append(steps)
        return counts

    def total_steps(self, level: Level, schedule: Sequence[Stage]) -> float:
        steps = float(sum(self.steps(level, schedule)))
        if self.method.stepper.explicit and self.method.steps is None:
            grid = self.grid(level)
            steps += sum((stage.end - stage.begin) / stable_step(grid, stage) for stage in schedule)
        return steps

    def block_size(self) -> int:
        return 1 if self.problem.regimes is None else len(self.problem.regimes.problems)

    def varies_in_time(self) -> bool:
        return self.problem.terms.moving and not self.problem.stepwise


def searched_layout(
    extent: Extent, shortest: float, method: Method, spikes: tuple[float, ...]
) -> tuple[Layout, list[float] | None]:
    """A layout around the kinks, declared or not; and the coefficients' seams, or None if they are rough."""
    layout, motion = Layout(extent, shortest, method, spikes), extent.motion
    if motion.problem.declared:
        return layout, []
    lower, upper, _ = layout.bounds(2)
    problem, seams = with_found_kinks(motion.problem, lower, upper, math.inf if motion.steady else motion.horizon)
    if problem is not motion.problem:
        motion.problem, motion.axis = problem, problem.terms.axes[0]
        layout = Layout(measure(motion, extent.lowest, extent.highest, extent.accuracy), shortest, method, spikes)
    return layout, seams


def stacked(problem: Problem, build: Callable[[Problem], Grid]) -> Grid:
    return (
        build(problem)
        if problem.regimes is None
        else Stacked(problem, [build(part) for part in problem.regimes.problems])
    )


def jitter(layout: Layout, probes: Sequence[float]) -> float:
    """A point is known only to round-off, which matters where the solution is steep."""
    return 16 * EPSILON * (abs(probes[0]) + layout.extent.rounding) / max(probes[-1] - probes[-2], 1e-300)


def rounding_noise(size: int, span: float) -> float:
    """Rounding a row of the operator acts as a small discount rate, of a sign that is not quite random."""
    return EPSILON * (0.25 * size**1.5 + (size / span) ** 2)  # type: ignore[no-any-return]


def stepping_noise(steps: int) -> float:
    return EPSILON * (20 + 8 * steps)


class LineSizing(Sizing):
    def __init__(self, extent: Extent, shortest: float, method: Method, spikes: tuple[float, ...], rough: bool) -> None:
        self.method, self.steady, self.accuracy = method, extent.motion.steady, extent.accuracy
        self.fixed = method.counts(1)
        if self.fixed and self.fixed[0] < fewest_nodes(method.stencil_order):
            Method(order=method.stencil_order, nodes=method.nodes)
        self.layout, seams = searched_layout(extent, shortest, method, spikes)
        self.carrier, self.problem, self.tail = self.layout, self.layout.extent.motion.problem, self.layout.tail
        self.seams = seams or []
        self.groups = [(0, 1)]
        self.choose_growth(bool(seams), rough or seams is None, extent.motion.log_growth())
        self.cells = self.first_cells(self.layout)
        if self.varies_in_time() and not self.steady:
            # Steps much longer than a burst of variance miss it at every level alike.
            peak = max(diffusion for diffusion, _, _ in extent.motion.history(extent.motion.start))
            mean = extent.motion.local(extent.motion.start)[0]
            if peak > 2 * mean > 0:
                self.base_steps = max(self.base_steps, min(1.5 * peak / mean, 30.0))

    def nodes(self, level: Level) -> int:
        return self.fixed[0] if self.fixed else math.ceil(self.cells * self.space_growth ** level[0]) + 1

    def grid(self, level: Level) -> Grid:
        axis, ends = self.layout.axis(self.nodes(level), 0 if self.fixed else level[0])
        if self.problem.regimes is None:
            return LineGrid(self.problem, axis, ends, self.method, self.seams, self.steady)
        return stacked(
            self.problem, lambda problem: LineGrid(problem, axis, ends, self.method, self.seams, self.steady)
        )

    def revise(self, base: Level, schedule: Sequence[Stage]) -> Level | None:
        """Even a hopeless problem gets three runs within the budget, so that it has a best result."""
        if (self.layout.travel > 20 or self.cells > 2000) and not (self.fixed or self.method.steps):
            while self.seconds((2, 2), schedule) > BUDGET and self.cells > 100:
                self.cells /= 2
                self.base_steps /= 2
        return None

    def seconds(self, level: Level, schedule: Sequence[Stage]) -> float:
        nodes, varying, high = self.nodes(level), self.varies_in_time(), self.method.stepper.order > 2
        per_step = (nodes + 300 * (varying or not high)) * (12 if varying else 1) * (5e-8 if high else 1e-8)
        per_step *= self.block_size() ** 2 * (3 if self.problem.terms.constrained else 1)
        return (self.total_steps(level, schedule) + 3) * per_step if nodes <= MAX_NODES else math.inf

    def probes(self, point: Sequence[float], elapsed: float) -> tuple[list[float], float]:
        probes = self.layout.probes(point[0], elapsed)
        return probes, jitter(self.layout, probes)

    def trusted(self) -> list[tuple[float, float]]:
        return [self.layout.trusted()]

    def noise(self, grid: Grid, steps: int) -> float:
        return stepping_noise(steps) + rounding_noise(grid.axes[0].size, self.layout.span)
