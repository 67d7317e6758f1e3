"""Refinement until every value meets its tolerance."""

import math
from dataclasses import dataclass

from creditpde.solvers.estimate import estimate
from creditpde.solvers.experiment import Experiment, Run

# Below this the tails of a solution are flushed to zero.
SMALLEST = 1e-270


@dataclass(slots=True)
class Target:
    """One value that is asked for, in the problem's own variables. It must meet both `tol` and `rtol`."""

    time: float
    point: float
    tol: float
    rtol: float
    value: float = math.nan
    error: float = math.inf
    # Why the tolerance was missed, if it was.
    obstacle: str = ""

    def allowed(self, magnitude: float) -> float:
        return self.tol if self.rtol == math.inf else min(self.tol, self.rtol * magnitude)

    @property
    def met(self) -> bool:
        return self.error <= self.allowed(abs(self.value) - self.error)


def refine(experiment: Experiment, targets: list[Target]) -> tuple[list[Run], list[Target]]:
    """Fill in the targets. Returns the last three runs, and the targets that need a wider domain."""
    relative = any(target.rtol != math.inf for target in targets)
    runs = [experiment.run(0), experiment.run(1)]
    tail = experiment.tail
    while True:
        runs = [*runs[-2:], experiment.run(runs[-1].level + 1)]
        coarse, middle, fine = runs
        found = estimate(
            coarse.readings,
            middle.readings,
            fine.readings,
            experiment.contraction,
            fine.noise,
            experiment.jitter,
            relative,
        )
        unfinished, cramped = [], []
        for target, value, discretisation, round_off in zip(targets, *found.tolist(), strict=True):
            error = discretisation + round_off + tail
            if error < target.error or error <= target.allowed(abs(value) - error):
                target.value, target.error = value, error
            if target.met:
                continue
            hope = target.allowed(abs(value) + discretisation + round_off)
            if tail > hope / 4:
                cramped.append(target)
            elif round_off > 0.8 * hope and discretisation < 4 * round_off:
                target.obstacle = "round-off is larger than that"
            else:
                unfinished.append(target)
        if unfinished and not experiment.affordable(fine.level + 1):
            for target in unfinished:
                target.obstacle = f"it needs a finer grid than {fine.grid.axis.size:,} nodes and {fine.steps:,} steps"
            return runs, cramped
        if not unfinished:
            return runs, cramped
