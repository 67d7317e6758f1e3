"""Refinement until every value meets its tolerance.

From a base level, each group of directions is refined twice by itself. The groups whose errors are too
large move the base up. When all are small enough, one run that is finest in every group gives the value.
With several ordinary axes such runs are dear, so `anisotropic` picks the base, and all directions rise as one group.
"""

import contextlib
import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from creditpde._types import Array
from creditpde._work import OutOfWork
from creditpde.errors import ToleranceError
from creditpde.problems.coefficients import largest
from creditpde.solvers.control.anisotropic import Forecast, changes, forecast_rises
from creditpde.solvers.control.boundaries.curves import straightened
from creditpde.solvers.control.boundaries.pilot import MOST_MOVES, may_sharpen, recentred, sharpened
from creditpde.solvers.control.causes import ROUND_OFF, Cause, instability, rough_or_work_limit, why_not_converged
from creditpde.solvers.control.diagnosis import diagnosis
from creditpde.solvers.control.estimate import extrapolated
from creditpde.solvers.control.level_errors import (
    cut_gain,
    derivative_noise,
    extrapolates,
    forecast_shares,
    group_errors,
    joint_errors,
    round_off_of,
)
from creditpde.solvers.control.plan import Plan
from creditpde.solvers.control.run import Run, run, size_text
from creditpde.solvers.control.scheme_choice import may_turn_to_adi
from creditpde.solvers.control.stability import is_unstable
from creditpde.solvers.control.target import Outcome, Target, Trace
from creditpde.solvers.control.wider_domain import Cuts, crowded_cuts, cut_errors_of, cuts_to_check, narrow_cuts
from creditpde.solvers.mesh.directions import Entries, Level, raised
from creditpde.solvers.mesh.forecast import total_steps
from creditpde.solvers.operators.iteration import NotConverged
from creditpde.solvers.stepping.propagator import Start

# Below this the tails of a solution are flushed to zero.
SMALLEST = 1e-270
# All the runs on a tensor grid together are forecast to take at most this part of the work limit.
_TOTAL_SHARE = 0.5
_HIGHEST_LEVEL = 40
# A run of these seconds is worth fitting to its tolerance more closely than whole levels can.
_DEAR = 2.0
# The groups' errors together may take this part of what is allowed. The rest is for how they interact.
_GROUPS_SHARE = 0.85
# While one group's error is this many times another's, the other's estimate is unreliable.
_DOMINANT = 300.0
# A cut-off that takes more than this part of what is allowed needs a wider domain.
_CUT_LIMIT = 0.25
# Round-off that takes this part of what is allowed ends refinement, once the other error is within a multiple of it:
# for one group of directions, and for several. As it only grows, it also does once it passes the least error so far.
_ROUND_OFF_LIMIT, _NEAR_ROUND_OFF = 0.8, (4.0, 16.0)
# A group's error within this multiple of round-off cannot be lowered.
_AT_ROUND_OFF = 8
# After an iteration fails the steps rise by so many levels, at most this many times.
_SHORTER, _RETRIES = 2, 4
# The steps alone rise while kinks in time take more than this part of what is allowed.
_SWITCHING_SHARE = 0.7
# The part of what is allowed that pinned axes may take.
_PINNED_SHARE = 0.3


class TooCostly(Exception):
    """The next level is beyond its budget, so a cheaper method should take over."""


class Estimate(NamedTuple):
    """The outcome is None if no three levels were finished. The `too_narrow` targets need a wider domain."""

    outcome: Outcome | None
    too_narrow: Sequence[Target] = ()
    # The cuts that a run on a wider domain showed to cost too much, though the guess had passed them.
    narrow_cuts: Cuts = ()


def refine(plan: Plan, targets: list[Target], level_budget: float = math.inf) -> Estimate:
    """Fill in the targets. It raises TooCostly before a level that is forecast to take over `level_budget` seconds."""
    if crowded := crowded_cuts(plan):
        return Estimate(None, targets, crowded)
    # Wide stencils are not monotone, so the choice of rows may fail on them.
    with contextlib.suppress(NotConverged, ToleranceError):
        if may_sharpen(plan) and (sharp := sharpened(plan) or straightened(plan)):
            found = _refined(sharp, targets, math.inf)
            if all(target.cause is None or target.cause.kind in ("round-off", "work limit") for target in targets):
                return found
    return _refined(plan, targets, level_budget)


def _refined(plan: Plan, targets: list[Target], level_budget: float) -> Estimate:
    refinement = _Refinement(plan, targets, level_budget)
    try:
        refinement.refine()
    except OutOfWork as stop:
        refinement.give_up(rough_or_work_limit(plan.hierarchy.structure.features.rough, str(stop)))
    return Estimate(refinement.outcome, refinement.too_narrow, refinement.narrow_cuts)


class _Refinement:
    def __init__(self, plan: Plan, targets: list[Target], level_budget: float) -> None:
        self.targets, self.level_budget = targets, level_budget
        self.relative = any(target.rtol != math.inf for target in targets)
        self.outcome: Outcome | None = None
        self.unfinished, self.too_narrow = targets, list[Target]()
        # The forecast seconds so far, and the slowest contraction among the unfinished targets.
        self.spent = self.contraction = 0.0
        self.narrow_cuts: Cuts = ()
        self.failures: list[NotConverged] = []
        # The vectors that the last Krylov space needed, and how often the nodes have followed a free boundary.
        self.vectors = self.moves = 0
        self._start(plan)

    def _start(self, plan: Plan) -> None:
        """Nothing that another plan's runs have shown holds for this one."""
        self.plan, self.hierarchy, self.trace = plan, plan.hierarchy, Trace(plan)
        self.known: dict[Level, Run] = {}
        self.start: Start | None = None
        # The groups of directions that have been refined beyond their first three levels.
        self.confirmed: frozenset[Entries] = frozenset()
        # Under anisotropic refinement, the forecast behind the present base.
        self.forecast: Forecast | None = None

    def refine(self) -> None:
        base: Level | None = self.hierarchy.origin()
        while base is not None:
            if (revision := self.plan.revised(base)) is not None:
                self._start(revision[0])
                base = revision[1]
            if self.level_budget < math.inf and self.plan.seconds(self.hierarchy.top(base)) > self.level_budget:
                raise TooCostly
            if self.hierarchy.pinned and (excess := self._pinned_excess(base)) > 1:
                self._start(self.plan.on(self.hierarchy.repinned(excess)))
                base = base if self.hierarchy.pinned else self.hierarchy.origin()
            else:
                base = self._after(base)

    def _pinned_excess(self, base: Level) -> float:
        """Judged on the finest run so far; the coarsest shows it before any other is made."""
        each = next(reversed(self.known.values())) if self.known else self._runs([base])[0]
        allowed = [
            target.allowed(abs(value)) for target, value in zip(self.targets, each.readings[:, 0].tolist(), strict=True)
        ]
        excess = largest(each.erratic / np.maximum(allowed, 1e-300)) / _PINNED_SHARE
        return math.inf if math.isnan(excess) else float(excess)

    def _after(self, base: Level) -> Level | None:
        try:
            return (
                self._anisotropic_base(base)
                if self.hierarchy.directions.anisotropic and self.forecast is None
                else self._judged_at(base)
            )
        except NotConverged as failure:
            self.known, self.forecast = {}, None
            return self._with_shorter_steps(base, failure)

    def _with_shorter_steps(self, base: Level, failure: NotConverged) -> Level | None:
        """None if they did not help, or cannot be had."""
        self.failures.append(failure)
        following, hierarchy = raised(base, (len(base) - 1,), _SHORTER), self.hierarchy
        if (
            self.plan.request.steady
            or hierarchy.method.steps
            or len(self.failures) > _RETRIES
            or not self._can_go_on(following)
        ):
            self.give_up(why_not_converged(self.failures))
            return None
        return following

    def _judged_at(self, base: Level) -> Level | None:
        """Returns the next base, or None when refinement ends."""
        groups, runs, following = (
            self.hierarchy.directions.groups,
            self._runs(_levels(base, self.hierarchy.directions.groups)),
            None,
        )
        if (plan := recentred(self.plan, runs[-1])) is not None:
            return self._again_with(plan, base)
        if len(groups) > 1 and sum(excess := self._excess(runs)) > _GROUPS_SHARE:
            following = self._aimed(base, excess)
            if self._went_unstable(runs[2::2]):
                return None
            if self._can_go_on(following):
                return self._moved(base, following)
        if len(groups) > 1:
            runs.append(self._run(self.hierarchy.top(base)))
        self._record(runs)
        if not self.unfinished or self._went_unstable(runs[2::2]):
            return None
        following, self.forecast = following or self._above(base, runs[-1]), None
        if self._can_go_on(following):
            return self._moved(base, following)
        self.give_up(diagnosis(self.plan, runs, self.contraction))
        return None

    def _again_with(self, plan: Plan, base: Level) -> Level:
        self.moves += 1
        if self.moves > MOST_MOVES:
            raise NotConverged("a free boundary does not stay where the nodes crowd")
        self._start(plan)
        return base

    def _above(self, base: Level, finest: Run) -> Level:
        """Every direction rises, which reuses two runs. But where a level is dear, only those that the miss calls for
        rise; or only the worst, if more cannot be afforded.
        """
        every, hierarchy = raised(base, tuple(range(len(base))), 1), self.hierarchy
        allowed = min(target.allowed(abs(target.value)) for target in self.unfinished)
        if finest.report.switching > _SWITCHING_SHARE * allowed:
            # The error of a kink in time need not show in any change, and more nodes would not lower it.
            return raised(base, (len(base) - 1,), _SHORTER)
        if self.forecast is None:
            return every
        shares = forecast_shares(self.plan)
        major = self.forecast.major(shares, hierarchy.regularity.aimed)
        if hierarchy.regularity.time_order <= 2:
            miss = max(target.error / max(target.allowed(abs(target.value)), 1e-300) for target in self.unfinished)
            major = self.forecast.needed(shares, hierarchy.regularity.aimed, miss) or major
        following = (
            every if all(major[:-1] if hierarchy.regularity.time_order > 2 else major) else self._risen(base, major)
        )
        return following if self._can_go_on(following) else self._risen(base, self.forecast.major(shares, 1.0))

    def _risen(self, base: Level, rises: Sequence[int]) -> Level:
        for direction, by in zip(self.hierarchy.directions.anisotropic, rises, strict=True):
            base = raised(base, direction, by)
        return self.hierarchy.balanced(base)

    def _anisotropic_base(self, base: Level) -> Level | None:
        """The base from which a hierarchy should do, with `forecast` set; or the next one at which to look."""
        hierarchy, known = self.hierarchy, self.known
        first, *finer = runs = self._runs(
            [base, *(raised(base, direction, 1) for direction in hierarchy.directions.anisotropic)]
        )
        self.known |= known
        gaps = changes(first.readings, [each.readings for each in finer], self.relative)
        errors, values = forecast_shares(self.plan) * gaps, np.abs(first.readings[:, 0])
        least = np.maximum(_AT_ROUND_OFF * round_off_of(self.plan, first) * values, max(hierarchy.tail, 1e-300))
        sizes = (values + gaps.sum(axis=0)).tolist()
        allowed = np.fmax([target.allowed(size) for target, size in zip(self.targets, sizes, strict=True)], least)
        forecast = forecast_rises(errors, allowed, hierarchy.regularity.aimed)
        if not forecast.suffices and max(base) > 0 and self._went_unstable(runs[1:], True):
            return None
        while any(forecast.rises) and not self._can_go_on(self._risen(base, forecast.rises)):
            allowed *= 2
            forecast = forecast_rises(np.minimum(errors, 1e300), allowed, hierarchy.regularity.aimed)._replace(
                suffices=True
            )
        self.forecast, following = forecast if forecast.suffices else None, self._risen(base, forecast.rises)
        dear = self.plan.seconds(self.hierarchy.top(following)) > _DEAR
        if self.forecast and extrapolates(self.plan) and dear and hierarchy.structure.line is None:
            self.forecast, part = self.forecast.thinned(allowed)
            self.hierarchy, self.known = hierarchy.thinned(part), {}
            self.trace.plan = self.plan = self.plan.on(self.hierarchy)
        return following

    def give_up(self, cause: Cause) -> None:
        """A value with no estimate behind it is still better than none."""
        for k, target in enumerate(self.targets):
            if not target.met and target not in self.too_narrow:
                target.cause = cause
                if math.isnan(target.value) and self.known and cause.kind != "instability":
                    target.value = float(next(reversed(self.known.values())).readings[k, 0])

    def _runs(self, levels: Sequence[Level]) -> list[Run]:
        known, several = self.known, len(self.hierarchy.directions.groups) > 1 or self.hierarchy.directions.anisotropic
        for level in levels:
            if level not in known:
                if self.hierarchy.method.conditional:
                    self._refuse_hopeless(level)
                self.spent += self.plan.seconds(level) if several else 0.0
                if self.spent == math.inf and not self.hierarchy.fixed:
                    raise OutOfWork(f"a grid of {size_text(self.hierarchy.counts(level), 0)} is too large")
                known[level] = self._run(level)
        self.known = {level: known[level] for level in levels}
        return list(self.known.values())

    def _run(self, level: Level) -> Run:
        found = self.trace.add(run(self.plan, level, self.vectors, self.start))
        # With a reaction each level finds its own steady state, so that they can disagree.
        self.start = None if self.plan.equation.reacting else found.as_start
        self.vectors = found.report.vectors or self.vectors
        return found

    def _group_errors(
        self, runs: Sequence[Run], confirmed: Collection[Entries], least: Array | None = None
    ) -> list[Array]:
        readings, noise = [each.readings for each in runs], round_off_of(self.plan, runs[-1])
        return group_errors(self.plan, readings, noise, self.plan.probes.jitter, self.relative, confirmed, least)

    def _refuse_hopeless(self, level: Level) -> None:
        """The steps that stability needs are known in advance, so there is no need to start on them."""
        if self.plan.seconds(level) > self.plan.most_work:
            raise OutOfWork(
                f"an explicit scheme needs {total_steps(self.hierarchy, level, self.plan.schedule):.1e} steps"
            )

    def _moved(self, base: Level, following: Level) -> Level:
        self.confirmed |= {
            group for group in self.hierarchy.directions.groups if any(following[k] > base[k] for k in group)
        }
        return following

    def _can_go_on(self, base: Level) -> bool:
        if max(base) >= _HIGHEST_LEVEL or self.spent > _TOTAL_SHARE * self.plan.most_work:
            return False
        return (
            may_turn_to_adi(self.hierarchy)
            or self.level_budget < math.inf
            or self.plan.affords(self.hierarchy.top(base))
        )

    def _went_unstable(self, finest: list[Run], refined: bool = False) -> bool:
        """Asked only of levels that disagree. A coarse grid may overshoot, so one counts only after refinement."""
        for each in finest if refined or self.confirmed else ():
            # A value within its own scale is no explosion, and needs no bound.
            if not np.abs(each.readings).max() <= 1 and is_unstable(self.plan, each):
                where = size_text(each.nodes, each.steps)
                self.too_narrow = []
                self.give_up(
                    instability(
                        f"on {where} the solution grew beyond what its payoff, source and boundary values allow"
                    )
                )
                return True
        return False

    def _excess(self, runs: list[Run]) -> list[float]:
        """Each group's largest error, over what is allowed or what round-off and the cut-off leave in reach."""
        excess = []
        parts = self._group_errors(runs, self.confirmed)
        parts[0][1] += runs[2].erratic
        for part in parts:
            ratios = [
                error / max(target.allowed(abs(value) + error), _AT_ROUND_OFF * round_off, self.hierarchy.tail, 1e-300)
                if error < math.inf
                else math.inf
                for target, value, error, round_off, _ in zip(self.targets, *part.tolist(), strict=True)
            ]
            excess.append(max(ratios))
        return excess

    def _aimed(self, base: Level, excess: list[float]) -> Level:
        """Raise the groups that have more than their share; by two levels if far off and affordable."""
        hierarchy, groups = self.hierarchy, self.hierarchy.directions.groups
        threshold = max(_GROUPS_SHARE / len(groups), min(max(excess), 1e300) / _DOMINANT)
        careful = bold = base
        for group, ratio in zip(groups, excess, strict=True):
            if ratio >= threshold:
                careful = raised(careful, group, 1)
                bold = raised(bold, group, 2 if ratio * hierarchy.contraction_of(group) > 1 else 1)
        careful, bold = map(hierarchy.balanced, (careful, bold))
        if self.plan.affords(self.hierarchy.top(bold)):
            return bold
        return careful if self._can_go_on(careful) else raised(base, groups[excess.index(max(excess))], 1)

    def _errors(self, runs: list[Run]) -> Array:
        """Rows: the values, their discretisation errors, their round-off, and the slowest contraction."""
        plan, readings = self.plan, [each.readings for each in runs]
        least = None if self.forecast is None else self.forecast.measured(forecast_shares(plan))
        parts = self._group_errors(runs, self.confirmed, least)
        found, self.trace.observed = joint_errors(readings, parts, self.relative), [part[3] for part in parts]
        if self.forecast is not None and least is not None:
            found[1] = self.forecast.checked(
                found[1], self._group_errors(runs, self.hierarchy.directions.groups, least)[0][1]
            )
            if extrapolates(plan):
                value, error = extrapolated(
                    readings[0], readings[1], readings[2], self.hierarchy.regularity.aimed, least
                )
                error = self.forecast.checked(error, error)
                found[:2] = np.where(error < found[1], (value, error), found[:2])
        found[1] += runs[-1].erratic
        if derivative := plan.request.derivative:
            found[2] += derivative_noise(
                plan, runs[-1].discrete, runs[-1].values, np.array(plan.request.points), derivative
            )
        return found

    def _tails(self, runs: list[Run], found: Array) -> list[float]:
        """What the cuts can cost each target. A run on a wider domain checks that before any value is accepted."""
        plan = self.plan
        tail = self.hierarchy.tail * (cut_gain(plan, plan.request.derivative) if plan.request.derivative else 1.0)
        if not (cuts := cuts_to_check(plan)):
            return [tail] * len(self.targets)
        allowed = np.array([target.allowed(abs(value)) for target, value in zip(self.targets, found[0], strict=True)])
        if not ((found[1] <= allowed).any() or (plan.request.steady and not plan.request.forward)):
            return [tail] * len(self.targets)
        errors = cut_errors_of(plan, runs, cuts, allowed)
        failed = (errors > np.maximum(tail, _CUT_LIMIT * allowed)).any()
        self.narrow_cuts = narrow_cuts(plan, runs[-1], cuts, allowed) if failed else ()
        return np.maximum(errors, tail).tolist()  # type: ignore[no-any-return]

    def _record(self, runs: list[Run]) -> None:
        """Keep each target's best value. Sort out those that a finer grid may help, and those that a wider one may."""
        found, finest = self._errors(runs), runs[-1]
        columns = *found.tolist(), self._tails(runs, found)
        self.outcome = Outcome(self.plan, runs, self.targets[-1].time, self.confirmed)
        self.unfinished, self.too_narrow, self.contraction = [], [], 0.0
        near = _NEAR_ROUND_OFF[len(runs) > 3]
        for target, value, discretisation, round_off, contraction, tail in zip(self.targets, *columns, strict=True):
            error = discretisation + round_off + tail + finest.unconverged
            # An earlier estimate that this value contradicts was too small.
            refuted = abs(value - target.value) > error + target.error
            if refuted or error < target.error or error <= target.allowed(abs(value) - error):
                target.take(value, error, self.trace, (discretisation, tail, round_off, finest.unconverged))
            target.cause = None
            if target.met:
                continue
            hope = target.allowed(abs(value) + discretisation + round_off)
            if tail + finest.unconverged > _CUT_LIMIT * hope:
                self.too_narrow.append(target)
            elif round_off > max(_ROUND_OFF_LIMIT * hope, min(discretisation / near, target.error)):
                target.cause = ROUND_OFF
            else:
                self.unfinished.append(target)
                self.contraction = max(self.contraction, contraction)


@functools.cache
def _levels(base: Level, groups: tuple[tuple[int, ...], ...]) -> list[Level]:
    return [base, *(raised(base, group, by) for group in groups for by in (1, 2))]
