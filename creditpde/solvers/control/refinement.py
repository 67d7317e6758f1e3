"""Refinement until every value meets its tolerance.

From a base level, each group of directions is refined twice by itself. The groups whose errors are too
large move the base up. When all are small enough, one run that is finest in every group gives the value.
"""

import math
from dataclasses import dataclass

import numpy as np

from creditpde.solvers.control.task import Run, Task
from creditpde.solvers.sizing.ladder import Level

# Below this the tails of a solution are flushed to zero.
SMALLEST = 1e-270
# Forecast seconds for all the runs on a tensor grid together. A forecast, unlike a clock, is repeatable.
_TOTAL_BUDGET = 10.0


@dataclass(slots=True)
class Target:
    """One value that is asked for, in the problem's own variables. It must meet both `tol` and `rtol`."""

    time: float
    point: tuple[float, ...]
    tol: float
    rtol: float
    value: float = math.nan
    error: float = math.inf
    # Why the tolerance was missed, if it was.
    cause: str = ""

    def allowed(self, magnitude: float) -> float:
        return self.tol if self.rtol == math.inf else min(self.tol, self.rtol * magnitude)

    @property
    def met(self) -> bool:
        return self.error <= self.allowed(abs(self.value) - self.error)


def refine(task: Task, targets: list[Target]) -> tuple[list[Run], list[Target]]:
    """Fill in the targets. Returns the runs behind the last estimate, and the targets that need a wider domain."""
    sizing = task.sizing
    relative = any(target.rtol != math.inf for target in targets)
    known: dict[Level, Run] = {}
    base = sizing.origin()
    spent = 0.0
    while True:
        if (restart := task.revised(base)) is not None:
            base, known = restart, {}
        groups = sizing.groups
        levels = [base, *(raised(base, group, by) for group in groups for by in (1, 2))]
        with np.errstate(all="ignore"):
            if len(groups) > 1:
                spent += sum(sizing.seconds(level, task.schedule) for level in levels if level not in known)
            known = {level: known.get(level) or task.run(level) for level in levels}
            runs = list(known.values())
            following = raised(base, tuple(range(len(base))), 1)
            if len(groups) > 1:
                excess = _excess(task, runs, targets, relative)
                if sum(excess) > 0.85:
                    following = _aimed(task, base, excess)
                    if spent < _TOTAL_BUDGET and _can_go_on(task, following):
                        base = following
                        continue
                runs.append(task.run(_top(base, groups)))
            unfinished, cramped = _record(task, runs, targets, relative)
        if unfinished and not (spent < _TOTAL_BUDGET and _can_go_on(task, following)):
            _give_up(unfinished, runs[-1])
            return runs, cramped
        if not unfinished:
            return runs, cramped
        base = following


def _give_up(targets: list[Target], finest: Run) -> None:
    nodes = " × ".join(f"{axis.size:,}" for axis in finest.grid.axes) or "no"
    for target in targets:
        target.cause = f"it needs a finer grid than {nodes} nodes and {finest.steps:,} steps"


def raised(level: Level, group: tuple[int, ...], by: int) -> Level:
    if len(group) == len(level):
        return tuple([entry + by for entry in level])
    return tuple([entry + by if k in group else entry for k, entry in enumerate(level)])


def _top(base: Level, groups: list[tuple[int, ...]]) -> Level:
    return raised(base, sum(groups, ()), 2)


def _can_go_on(task: Task, base: Level) -> bool:
    sizing = task.sizing
    return max(base) < 40 and (sizing.may_revise() or task.affordable(_top(base, sizing.groups)))


def _excess(task: Task, runs: list[Run], targets: list[Target], relative: bool) -> list[float]:
    """Each group's largest error, over what is allowed or what round-off and the cut-off leave in reach."""
    excess = []
    for part in task.parts([run.readings for run in runs], runs[-1].noise, task.jitter, relative):
        ratios = [
            error / max(target.allowed(abs(value) + error), 8 * round_off, task.sizing.tail, 1e-300)
            if error < math.inf
            else math.inf
            for target, value, error, round_off in zip(targets, *part.tolist(), strict=True)
        ]
        excess.append(max(ratios))
    return excess


def _aimed(task: Task, base: Level, excess: list[float]) -> Level:
    """Raise the groups that have more than their share; by two levels if they are far off and that is affordable."""
    groups = task.sizing.groups
    # While one group is far off, the others' estimates are unreliable.
    threshold = max(0.85 / len(groups), min(max(excess), 1e300) / 300)
    careful = bold = base
    for group, ratio in zip(groups, excess, strict=True):
        if ratio >= threshold:
            careful = raised(careful, group, 1)
            bold = raised(bold, group, 2 if ratio * task.sizing.contraction_of(group) > 1 else 1)
    careful, bold = map(task.sizing.balanced, (careful, bold))
    worst = raised(base, groups[excess.index(max(excess))], 1)
    if task.affordable(_top(bold, groups)):
        return bold
    return careful if _can_go_on(task, careful) else worst


def _record(task: Task, runs: list[Run], targets: list[Target], relative: bool) -> tuple[list[Target], list[Target]]:
    """Keep each target's best value. Returns those that a finer grid may help, and those that a wider one may."""
    finest, tail = runs[-1], task.sizing.tail
    found = task.judge([run.readings for run in runs], finest.noise, task.jitter, relative)
    if task.mixture:
        found[2] += task.derivative_noise(finest, np.array(task.points), task.mixture)
        tail *= task.cut_gain(task.mixture)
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
        elif round_off > 0.8 * hope and discretisation < (4 if len(runs) == 3 else 16) * round_off:
            target.cause = "round-off is larger than that"
        else:
            unfinished.append(target)
    return unfinished, cramped
