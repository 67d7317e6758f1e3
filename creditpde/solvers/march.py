"""The time loop: it takes one grid through a schedule with one scheme."""

import math
from collections.abc import Iterator, Sequence

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.solvers.grid import Grid
from creditpde.solvers.operator import Operator
from creditpde.solvers.schedule import Stage
from creditpde.solvers.schemes.base import Leg

_DAMPED_STEPS = 2


class _Operators:
    """The operators of one stage. The last one is kept, since a step often starts where one ended."""

    __slots__ = ("forward", "grid", "kept", "kept_at", "stage")

    def __init__(self, grid: Grid, stage: Stage, forward: bool) -> None:
        self.grid, self.stage, self.forward = grid, stage, forward
        self.kept: Operator | None = None
        self.kept_at = math.nan

    def varying(self, elapsed: float) -> Operator:
        if self.kept is None or elapsed != self.kept_at:
            operator = self.grid.operator(self.stage.date(elapsed))
            self.kept, self.kept_at = operator.adjoint() if self.forward else operator, elapsed
        return self.kept

    def constant(self, elapsed: float) -> Operator:
        return self.kept or self.varying((self.stage.end - self.stage.begin) / 2)


def march(
    grid: Grid, u: Array, schedule: Sequence[Stage], counts: Sequence[int], forward: bool, accuracy: float
) -> Iterator[tuple[Stage, Array]]:
    """Yield the unknowns at the end of each stage that is read."""
    problem, method = grid.problem, grid.method
    scheme = method.stepper
    timeless = problem.terms.autonomous or not any(field.timed for field in problem.terms.varying)
    constant = timeless or problem.stepwise
    if scheme.explicit and method.steps is not None:
        _refuse_unstable(grid, schedule, counts)
    operators = None
    for stage, steps in zip(schedule, counts, strict=True):
        if operators is None or not timeless:
            operators = _Operators(grid, stage, forward)
        if scheme.explicit and method.steps is None:
            steps = max(steps, math.ceil((stage.end - stage.begin) / stable_step(grid, stage)))
        step = (stage.end - stage.begin) / steps
        # Counted in time, so that a tiny first stage does not use the damping up.
        damped = math.ceil(_DAMPED_STEPS - (stage.begin - stage.restart) / step - 1e-9) if method.rannacher else 0
        at = operators.constant if constant else operators.varying
        u = scheme.advance(Leg(at, step, steps, constant, min(max(damped, 0), steps), accuracy, len(grid.axes)), u)
        for event in stage.events:
            u = grid.after_event(event, u, stage.end_date, False)
        if stage.read:
            yield stage, u


def stable_step(grid: Grid, stage: Stage) -> float:
    problem = grid.problem
    samples = 1 if problem.terms.autonomous or problem.stepwise else 17
    length = stage.end - stage.begin
    dates = [stage.date(length * (i / (samples - 1) if samples > 1 else 0.5)) for i in range(samples)]
    return min(grid.stable_step(date) for date in dates)


def _refuse_unstable(grid: Grid, schedule: Sequence[Stage], counts: Sequence[int]) -> None:
    for stage, steps in zip(schedule, counts, strict=True):
        step, limit = (stage.end - stage.begin) / steps, stable_step(grid, stage)
        if step > limit:
            limit = min(stable_step(grid, other) for other in schedule)
            # Landing on a date can cost a stage one step.
            shortest = min(other.end - other.begin for other in schedule)
            needed = math.ceil(schedule[-1].end * (1 / limit + (len(schedule) > 1) / max(shortest, limit)))
            raise InputError(
                f"steps is {grid.method.steps:,}, and a step of {step:.3g} exceeds explicit Euler's stability limit "
                f"of {limit:.3g} on this grid: pass at least {needed:,} steps, fewer nodes, or an implicit scheme"
            )
