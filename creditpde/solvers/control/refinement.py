"""Refinement until every value meets its tolerance.

From a base level, each group of directions is refined twice by itself. The groups whose errors are too
large move the base up. When all are small enough, one run that is finest in every group gives the value.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from creditpde._work import OutOfTime, current_account
from creditpde.solvers.control.causes import ROUND_OFF, Cause, instability, unresolved, work_limit
from creditpde.solvers.control.sampling import state_text
from creditpde.solvers.control.stability import is_unstable
from creditpde.solvers.control.task import Run, Task, size_text
from creditpde.solvers.sizing.ladder import Level

# Below this the tails of a solution are flushed to zero.
SMALLEST = 1e-270
# All the runs on a tensor grid together are forecast to take at most this part of the work limit.
_TOTAL_SHARE = 0.5
_HIGHEST_LEVEL = 40
# The groups' errors together may take this part of what is allowed. The rest is for how they interact.
_GROUPS_SHARE = 0.85
# While one group's error is this many times another's, the other's estimate is unreliable.
_DOMINANT = 300.0
# A cut-off that takes more than this part of what is allowed needs a wider domain.
_CUT_LIMIT = 0.25
# Round-off that takes this part of what is allowed ends refinement, once the other error is within a multiple of it:
# for one group of directions, and for several.
_ROUND_OFF_LIMIT, _NEAR_ROUND_OFF = 0.8, (4.0, 16.0)
# An error that falls at less than this part of the expected order points to a feature that the grids do not resolve.
_LOW_ORDER = 0.6
# A group's error within this multiple of round-off cannot be lowered.
_AT_ROUND_OFF = 8
# The points on each axis at which two grids are compared, for one to three states.
_COMPARED = (2000, 62, 8)


class TooCostly(Exception):
    """The next level is beyond the task's patience, so a cheaper method should take over."""


@dataclass(slots=True, eq=False)
class Target:
    """One value that is asked for, in the problem's own variables. It must meet both `tol` and `rtol`."""

    time: float
    point: tuple[float, ...]
    tol: float
    rtol: float
    value: float = math.nan
    error: float = math.inf
    # Why the tolerance was missed, if it was.
    cause: Cause | None = None
    # The task that gave the value; and the errors of its discretisation, its cut-off and its round-off.
    task: Task | None = None
    parts: tuple[float, ...] = ()

    def allowed(self, magnitude: float) -> float:
        return self.tol if self.rtol == math.inf else min(self.tol, self.rtol * magnitude)

    @property
    def met(self) -> bool:
        return self.error <= self.allowed(abs(self.value) - self.error)


def refine(task: Task, targets: list[Target]) -> tuple[list[Run], list[Target]]:
    """Fill in the targets. Returns the runs behind the last estimate, and the targets that need a wider domain."""
    refinement = _Refinement(task, targets)
    try:
        refinement.climb()
    except OutOfTime as stop:
        refinement.give_up(work_limit(str(stop) or f"it took more than {current_account().limit:g} s"))
    return refinement.judged, refinement.cramped


class _Refinement:
    def __init__(self, task: Task, targets: list[Target]) -> None:
        self.task, self.sizing, self.targets = task, task.sizing, targets
        self.relative = any(target.rtol != math.inf for target in targets)
        self.known: dict[Level, Run] = {}
        self.judged: list[Run] = []
        self.unfinished, self.cramped = targets, list[Target]()
        # The forecast seconds so far, and the slowest contraction among the unfinished targets.
        self.spent = self.contraction = 0.0

    def climb(self) -> None:
        base = self.sizing.origin()
        while True:
            if (restart := self.task.revised(base)) is not None:
                base, self.known = restart, {}
            groups, patience = self.sizing.groups, self.task.patience
            if patience < math.inf and self.sizing.seconds(_top(base, groups), self.task.schedule) > patience:
                raise TooCostly
            runs = self._runs(base)
            following = None
            if len(groups) > 1 and sum(excess := self._excess(runs)) > _GROUPS_SHARE:
                following = self._aimed(base, excess)
                if self._went_unstable(runs):
                    return
                if self._can_go_on(following):
                    base = self._moved(base, following)
                    continue
            if len(groups) > 1:
                runs.append(self.task.run(_top(base, groups)))
            self._record(runs)
            if not self.unfinished or self._went_unstable(runs):
                return
            following = following or raised(base, tuple(range(len(base))), 1)
            if not self._can_go_on(following):
                self.give_up(self._diagnosis())
                return
            base = self._moved(base, following)

    def give_up(self, cause: Cause) -> None:
        """A value with no estimate behind it is still better than none."""
        for k, target in enumerate(self.targets):
            if not target.met and target not in self.cramped:
                target.cause = cause
                if math.isnan(target.value) and self.known and cause.kind != "instability":
                    target.value = float(next(reversed(self.known.values())).readings[k, 0])

    def _runs(self, base: Level) -> list[Run]:
        groups, known = self.sizing.groups, self.known
        levels = _levels(base, tuple(groups))
        for level in levels:
            if level not in known:
                if self.sizing.method.stepper.explicit:
                    self._refuse_hopeless(level)
                self.spent += self.sizing.seconds(level, self.task.schedule) if len(groups) > 1 else 0.0
                known[level] = self.task.run(level)
        self.known = {level: known[level] for level in levels}
        return list(self.known.values())

    def _refuse_hopeless(self, level: Level) -> None:
        """The steps that stability needs are known in advance, so there is no need to wait for the clock."""
        if self.sizing.seconds(level, self.task.schedule) > current_account().limit:
            raise OutOfTime(f"an explicit scheme needs {self.sizing.total_steps(level, self.task.schedule):.1e} steps")

    def _moved(self, base: Level, following: Level) -> Level:
        self.task.confirmed.update(group for group in self.sizing.groups if following[group[0]] > base[group[0]])
        return following

    def _can_go_on(self, base: Level) -> bool:
        if max(base) >= _HIGHEST_LEVEL or self.spent > _TOTAL_SHARE * current_account().limit:
            return False
        return (
            self.sizing.may_revise()
            or self.task.patience < math.inf
            or self.task.affordable(_top(base, self.sizing.groups))
        )

    def _went_unstable(self, runs: list[Run]) -> bool:
        """Asked only of levels that disagree. A coarse grid may overshoot, so it is a finest one that counts."""
        for run in runs[2::2]:
            # A value within its own scale is no explosion, and needs no bound.
            if not np.abs(run.readings).max() <= 1 and is_unstable(self.task, run) and self.task.confirmed:
                where = size_text([axis.size for axis in run.grid.axes], run.steps)
                self.cramped = []
                self.give_up(instability(f"on {where} the solution left the bound that its data set"))
                return True
        return False

    def _diagnosis(self) -> Cause:
        """For targets that are still short when no finer grid is affordable."""
        sizing, finest = self.sizing, self.judged[-1]
        need = f"it needs more than {size_text([axis.size for axis in finest.grid.axes], finest.steps)}"
        if sizing.features.rough:
            return unresolved(f"{sizing.features.rough}, and {need}")
        if finest.grid.axes and not self.task.forward and self.contraction > sizing.contraction**_LOW_ORDER:
            return unresolved(
                f"the error falls slowly, the last grids differ most near {self._worst_place()}, and {need}"
            )
        return work_limit(need)

    def _worst_place(self) -> str:
        coarse, fine = self.judged[0], self.judged[-1]
        lines = [
            x[(low <= x) & (x <= high)]
            for x, (low, high) in zip(coarse.grid.unknowns, self.sizing.trusted(), strict=True)
        ]
        lines = [x[:: 1 + x.size // _COMPARED[len(lines) - 1]] for x in lines]
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
        gaps = np.abs(coarse.grid.read(coarse.values, points) - fine.grid.read(fine.values, points))
        worst = points[np.nan_to_num(gaps).argmax()].tolist()
        return " and ".join(state_text(fine.grid.problem, k, x, self.task.horizon) for k, x in enumerate(worst))

    def _excess(self, runs: list[Run]) -> list[float]:
        """Each group's largest error, over what is allowed or what round-off and the cut-off leave in reach."""
        excess = []
        for part in self.task.parts(
            [run.readings for run in runs], self.task.noise(runs[-1]), self.task.jitter, self.relative
        ):
            ratios = [
                error / max(target.allowed(abs(value) + error), _AT_ROUND_OFF * round_off, self.sizing.tail, 1e-300)
                if error < math.inf
                else math.inf
                for target, value, error, round_off, _ in zip(self.targets, *part.tolist(), strict=True)
            ]
            excess.append(max(ratios))
        return excess

    def _aimed(self, base: Level, excess: list[float]) -> Level:
        """Raise the groups that have more than their share; by two levels if far off and affordable."""
        sizing, groups = self.sizing, self.sizing.groups
        threshold = max(_GROUPS_SHARE / len(groups), min(max(excess), 1e300) / _DOMINANT)
        careful = bold = base
        for group, ratio in zip(groups, excess, strict=True):
            if ratio >= threshold:
                careful = raised(careful, group, 1)
                bold = raised(bold, group, 2 if ratio * sizing.contraction_of(group) > 1 else 1)
        careful, bold = map(sizing.balanced, (careful, bold))
        if self.task.affordable(_top(bold, groups)):
            return bold
        return careful if self._can_go_on(careful) else raised(base, groups[excess.index(max(excess))], 1)

    def _record(self, runs: list[Run]) -> None:
        """Keep each target's best value. Sort out those that a finer grid may help, and those that a wider one may."""
        task, finest, tail = self.task, runs[-1], self.sizing.tail
        readings = [run.readings for run in runs]
        parts = task.parts(readings, task.noise(finest), task.jitter, self.relative)
        found, task.observed = task.judge(readings, parts, self.relative), [part[3] for part in parts]
        if task.mixture:
            found[2] += task.derivative_noise(finest, np.array(task.points), task.mixture)
            tail *= task.cut_gain(task.mixture)
        self.judged, self.unfinished, self.cramped, self.contraction = runs, [], [], 0.0
        for target, value, discretisation, round_off, contraction in zip(self.targets, *found.tolist(), strict=True):
            error = discretisation + round_off + tail
            # An earlier estimate that this value contradicts was too small.
            refuted = abs(value - target.value) > error + target.error
            if refuted or error < target.error or error <= target.allowed(abs(value) - error):
                target.value, target.error, target.task, target.parts = (
                    value,
                    error,
                    task,
                    (discretisation, tail, round_off),
                )
            target.cause = None
            if target.met:
                continue
            hope = target.allowed(abs(value) + discretisation + round_off)
            if tail > _CUT_LIMIT * hope:
                self.cramped.append(target)
            elif round_off > _ROUND_OFF_LIMIT * hope and discretisation < _NEAR_ROUND_OFF[len(runs) > 3] * round_off:
                target.cause = ROUND_OFF
            else:
                self.unfinished.append(target)
                self.contraction = max(self.contraction, contraction)


def raised(level: Level, group: tuple[int, ...], by: int) -> Level:
    if len(group) == len(level):
        return tuple([entry + by for entry in level])
    return tuple([entry + by if k in group else entry for k, entry in enumerate(level)])


@functools.cache
def _levels(base: Level, groups: tuple[tuple[int, ...], ...]) -> list[Level]:
    return [base, *(raised(base, group, by) for group in groups for by in (1, 2))]


def _top(base: Level, groups: list[tuple[int, ...]]) -> Level:
    return raised(base, sum(groups, ()), 2)
