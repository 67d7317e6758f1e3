"""The time loop: it takes one grid through a schedule with one scheme."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from creditpde._types import Array
from creditpde._work import checkpoint
from creditpde.errors import InputError
from creditpde.solvers.operators.grid import Grid
from creditpde.solvers.operators.obstacle import Banded, Constrained
from creditpde.solvers.operators.operator import Forced, Operator, matrix_of
from creditpde.solvers.stepping.schedule import Stage
from creditpde.solvers.stepping.schemes.base import Leg, Scheme
from creditpde.solvers.stepping.study_mode import STUDYING

_DAMPED_STEPS = 2


class Stepping(Protocol):
    """What the time loop reads of a `Method`."""

    @property
    def stepper(self) -> Scheme: ...

    @property
    def steps(self) -> int | None: ...

    @property
    def rannacher(self) -> bool: ...

    @property
    def obstacle(self) -> str: ...


class _Operators:
    """The operators of a march. The last one is kept, since a step often starts where one ended."""

    def __init__(self, grid: Grid, wrap: Callable[[Operator], Operator] | None) -> None:
        self.grid, self.wrap = grid, wrap
        self.timeless = not grid.problem.terms.moving
        self.constant = self.timeless or grid.problem.stepwise
        self.kept: Operator | None = None
        self.kept_at = math.nan
        self.first: Operator | None = None
        moving = any(data.timed for axis in grid.problem.terms.axes for data in axis.data)
        lifted = moving and len(grid.axes) > 1 and wrap is None and not self.constant
        self.lift = self._lift_at if lifted else None
        # A step starts where the last one ended.
        self._lifted = functools.lru_cache(1)(grid.lift) if lifted else grid.lift

    def _lift_at(self, elapsed: float) -> Array:
        return self._lifted(self.stage.date(elapsed + self.offset))

    def enter(self, stage: Stage) -> None:
        self.stage, self.offset = stage, 0.0
        if not self.timeless:
            self.kept = None

    def at(self, elapsed: float) -> Operator:
        checkpoint()
        if self.kept is None or not (self.constant or elapsed + self.offset == self.kept_at):
            stage = self.stage
            self.kept_at = (stage.end - stage.begin) / 2 if self.constant else elapsed + self.offset
            operator = self.grid.operator(stage.date(self.kept_at))
            if self.wrap is not None:
                operator = self.wrap(operator)
            elif not (self.constant or self.grid.problem.terms.matrix_moves):
                self.first = self.first or operator
                operator = Forced(self.first, operator.forcing)
            self.kept = operator
        return self.kept


class _ConstrainedOperators(_Operators):
    def __init__(self, grid: Grid, size: int, solver: str) -> None:
        super().__init__(grid, None)
        self.solver = solver
        self.policy = np.zeros(size, np.int8)
        self.fixed = grid.obstacles(0.0) if grid.problem.terms.autonomous else None
        self.last: Constrained | None = None

    def at(self, elapsed: float) -> Operator:
        operator, last = super().at(elapsed), self.last
        same = last is not None and last.banded_form.operator is matrix_of(operator)
        if last is None or not (same and self.fixed):
            floor, cap = self.fixed or self.grid.obstacles(self.stage.date(elapsed + self.offset))
            banded = last.banded_form if last and same else Banded(matrix_of(operator))
            last = self.last = Constrained(banded, operator.forcing, floor, cap, self.policy, self.solver)
        return last


def march(
    grid: Grid,
    method: Stepping,
    u: Array,
    schedule: Sequence[Stage],
    counts: Sequence[int],
    wrap: Callable[[Operator], Operator] | None,
    accuracy: float,
    for_today: bool,
    graded: bool,
) -> Iterator[tuple[Stage, Array]]:
    """Yield the unknowns at the end of each stage that is read. `wrap` alters each operator first.

    With `for_today`, each reading is today's value for another maturity, so an event on its date is past.
    With `graded`, the steps start short wherever the solution is rough.
    """
    scheme, constrained = method.stepper, grid.problem.terms.constrained
    if scheme.explicit and method.steps is not None and not STUDYING.get():
        _refuse_unstable(grid, schedule, counts, method.steps)
    operators = _ConstrainedOperators(grid, u.size, method.obstacle) if constrained else _Operators(grid, wrap)
    if not (operators.constant or graded):
        grid.expect(
            np.concatenate([stage.dates(steps, scheme.stages) for stage, steps in zip(schedule, counts, strict=True)])
        )
    for stage, steps in zip(schedule, counts, strict=True):
        operators.enter(stage)
        length, since = stage.end - stage.begin, stage.begin - stage.restart
        if scheme.explicit and method.steps is None:
            scheme = _subdivided(method.stepper, stable_step(grid, stage))
        if constrained and since == 0:
            u = np.clip(u, *grid.obstacles(stage.date(0.0)))
        for operators.offset, step, count in (
            _graded(length, steps, since) if graded and method.rannacher else ((0.0, length / steps, steps),)
        ):
            # Counted in time, so that a tiny first stage does not use the damping up.
            damped = math.ceil(_DAMPED_STEPS - (since + operators.offset) / step - 1e-9) if method.rannacher else 0
            damped = min(max(damped, 0), count)
            leg = Leg(operators.at, step, count, operators.constant, damped, accuracy, len(grid.axes), operators.lift)
            u = scheme.advance(leg, u)
        before = u
        for event in stage.events:
            u = grid.after_event(event, u, stage.last_date, False)
        if stage.read:
            yield stage, before if for_today else u


def _subdivided(scheme: Scheme, stable: float) -> Scheme:
    """Each step in as many as stability needs. Accuracy needs no more operators, so they share that of its middle."""

    def advance(leg: Leg, u: Array) -> Array:
        parts = max(math.ceil(leg.step / stable), 1)
        if leg.constant:
            return scheme.advance(replace(leg, step=leg.step / parts, steps=leg.steps * parts), u)
        for n in range(leg.steps):
            held = partial(lambda operator, _: operator, leg.at((n + 0.5) * leg.step))
            u = scheme.advance(Leg(held, leg.step / parts, parts, True, 0, leg.accuracy, leg.dimension), u)
        return u

    return replace(scheme, advance=advance)


def _graded(length: float, steps: int, since: float) -> Iterator[tuple[float, float, int]]:
    """Runs of equal steps (start, step, count) that are even in the square root of the time since a restart.

    A free boundary moves as that root, which would otherwise cost half an order. And only short steps of ADI damp the
    modes that are stiff along two axes at once, as those of a kink across them are.
    """
    marks = [steps]
    while marks[-1] > 3:
        marks.append(marks[-1] // 2)
    first, last = math.sqrt(since), math.sqrt(since + length)
    begin, done = 0.0, 0
    for mark in reversed(marks):
        end = length if mark == steps else (first + (last - first) * mark / steps) ** 2 - since
        yield begin, (end - begin) / (mark - done), mark - done
        begin, done = end, mark


def stable_step(grid: Grid, stage: Stage) -> float:
    problem = grid.problem
    samples = 17 if problem.terms.moving and not problem.stepwise else 1
    length = stage.end - stage.begin
    dates = [stage.date(length * (i / (samples - 1) if samples > 1 else 0.5)) for i in range(samples)]
    return min(grid.stable_step(date) for date in dates)


def _refuse_unstable(grid: Grid, schedule: Sequence[Stage], counts: Sequence[int], given: int) -> None:
    for stage, steps in zip(schedule, counts, strict=True):
        step, limit = (stage.end - stage.begin) / steps, stable_step(grid, stage)
        if step > limit:
            limit = min(stable_step(grid, other) for other in schedule)
            # Landing on a date can cost a stage one step.
            shortest = min(other.end - other.begin for other in schedule)
            needed = math.ceil(schedule[-1].end * (1 / limit + (len(schedule) > 1) / max(shortest, limit)))
            raise InputError(
                f"steps is {given:,}, and a step of {step:.3g} exceeds explicit Euler's stability limit "
                f"of {limit:.3g} on this grid: pass at least {needed:,} steps, fewer nodes, or an implicit scheme"
            )
