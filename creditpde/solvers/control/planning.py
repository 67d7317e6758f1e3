"""Sorting the values that are asked for into as few solves as will give them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from creditpde.errors import InputError
from creditpde.problems.boundaries import Natural
from creditpde.problems.countdown import in_calendar_time
from creditpde.problems.problem import Problem
from creditpde.solvers.control.forward import Densities, ForwardAverages, ForwardValues, PaymentDensities, PaymentRates
from creditpde.solvers.control.refinement import SMALLEST, Target
from creditpde.solvers.control.replay import refine_or_replay
from creditpde.solvers.control.task import Reading, Run, Task
from creditpde.solvers.method import Method
from creditpde.solvers.sizing.breaks import with_found_dates
from creditpde.solvers.sizing.domain import Extent, Motion, measure
from creditpde.solvers.sizing.jump_ladder import JumpMotion, JumpSizing
from creditpde.solvers.sizing.ladder import LineSizing, Sizing
from creditpde.solvers.sizing.moving_grid import on_moving_grid, serves_every_maturity, should_move
from creditpde.solvers.sizing.tensor_ladder import TensorSizing

_FORWARD = {
    "forward": ForwardValues,
    "forward average": ForwardAverages,
    "density": Densities,
    "payments": PaymentRates,
    "payment density": PaymentDensities,
}


_DENSITIES = ("density", "payment density")
# The forward equation refines a little further than the backward one, so it pays from this many maturities on.
_FORWARD_FROM = 3
# Two times that differ by this part of the maturity are one.
_SAME_TIME = 1e-12


@dataclass(slots=True)
class Outcome:
    """The runs behind some targets."""

    task: Task
    runs: list[Run]
    maturity: float


def own_start(problem: Problem, maturity: float) -> tuple[float, ...]:
    starts = [axis.state.start for axis in problem.terms.axes]
    if starts:
        starts[0] += problem.frame.offset(0.0, maturity)
    return tuple(starts)


def tasks_for(
    problem: Problem, targets: list[Target], method: Method, accuracy: float, reading: Reading
) -> Iterator[tuple[Task, list[Target]]]:
    """`targets` is in order of time."""
    if problem.terms.constrained:
        method = method.for_obstacles()
    first, last = targets[0].time, targets[-1].time
    if last == math.inf and first != last:
        parts = groupby(targets, lambda target: float(target.time == last))
    elif (task := _one_task(problem, targets, method, accuracy, reading)) is None:
        parts = groupby(targets, lambda target: target.time)
    else:
        yield task, targets
        return
    for _, group in parts:
        yield from tasks_for(problem, list(group), method, accuracy, reading)


class Request(NamedTuple):
    """What one solve is to give. `kind` is the reading's, with the choice of equation made."""

    times: list[float]
    points: list[tuple[float, ...]]
    start: tuple[float, ...]
    kind: str

    @property
    def box(self) -> tuple[list[float], list[float]]:
        """The lowest and the highest value of each state that is started from or read."""
        columns = list(zip(self.start, *self.points, strict=True))
        return list(map(min, columns)), list(map(max, columns))

    @property
    def spikes(self) -> tuple[float, ...]:
        """Where the solution starts as a point mass that must be resolved."""
        return self.start if self.kind in _DENSITIES or (self.kind == "payments" and len(self.start) == 1) else ()


def _one_task(
    problem: Problem, targets: list[Target], method: Method, accuracy: float, reading: Reading
) -> Task | None:
    """None if the maturities need a solve each."""
    request = _request(problem, targets, method, reading)
    if request is None:
        return None
    last, rough = request.times[-1], False
    if not problem.terms.autonomous:
        problem, rough = with_found_dates(in_calendar_time(_snapped(problem, last), last), request.start, last)
    sized = _sized(problem, request, method, accuracy, rough, reading.kind in ("value", "backward"))
    if sized is None:
        return None
    sizing, request = sized
    if request.kind in _FORWARD:
        return _FORWARD[request.kind](sizing, request.times, request.points, reading, request.start)
    return Task(sizing, request.times, request.points, reading)


def _request(problem: Problem, targets: list[Target], method: Method, reading: Reading) -> Request | None:
    times, points = [target.time for target in targets], [target.point for target in targets]
    if reading.kind in _DENSITIES:
        start = own_start(problem, times[-1])
        one_start = all(own_start(problem, time) == start for time in times)
    else:
        start, one_start = points[0], points.count(points[0]) == len(points)
    kind = _equation(problem, reading, method, one_start and len(set(times)) >= _FORWARD_FROM)
    forward, backward = one_start and not problem.countdown, problem.terms.autonomous or problem.countdown
    shared = forward if kind in _FORWARD else backward
    return Request(times, points, start, kind) if shared or times[0] == times[-1] else None


def _equation(problem: Problem, reading: Reading, method: Method, term_structure: bool) -> str:
    """The forward equation where the backward one would take a solve for each maturity."""
    if problem.terms.autonomous:
        return reading.kind
    if reading.kind == "average":
        if reading.mixture:
            raise InputError("a state's derivative of accrued premiums needs constant rates: use sensitivity() for it")
        return "forward average"
    backward_only = problem.countdown or problem.events or problem.terms.constrained or method.steps or reading.mixture
    return "forward" if reading.kind == "value" and term_structure and not backward_only else reading.kind


def _snapped(problem: Problem, maturity: float) -> Problem:
    """A schedule built by arithmetic often misses its maturity by round-off."""
    events = [
        replace(e, time=maturity) if abs(e.time - maturity) < _SAME_TIME * maturity else e for e in problem.events
    ]
    return replace(problem, events=events) if events != list(problem.events) else problem


def _sized(
    problem: Problem, request: Request, method: Method, accuracy: float, rough: bool, may_move: bool
) -> tuple[Sizing, Request] | None:
    """The ladder of grids, and the request in its variables. None if a moving grid needs a solve for each maturity."""
    (lowest, highest), times, last = request.box, request.times, request.times[-1]
    # The solution is sharpest just after the payoff or an event.
    shortest = min([times[0], *(event.time for event in problem.events)])
    if problem.jumps is not None:
        around = measure(JumpMotion(problem, (lowest[0] + highest[0]) / 2, last), lowest[0], highest[0], accuracy)
        readings = [(time, x) for time, (x,) in zip(times, request.points, strict=True)]
        # What is paid at a boundary is read from the start, so there the start is no place to keep clear of.
        spikes = request.spikes if request.kind == "density" else ()
        return JumpSizing(around, shortest, method, spikes, rough, readings), request
    extent = _line_extent(problem, lowest, highest, last, accuracy)
    if extent is None:
        return TensorSizing(
            problem, lowest, highest, (shortest, last), accuracy, method, request.spikes, rough
        ), request
    if may_move and should_move(extent):
        if times[0] != last and not serves_every_maturity(extent):
            return None
        extent, request = _moved(extent, request)
    return LineSizing(extent, min(shortest, request.times[0]), method, request.spikes, rough), request


def _moved(extent: Extent, request: Request) -> tuple[Extent, Request]:
    moving, horizon, ahead = on_moving_grid(extent)
    points: list[tuple[float, ...]] = [
        (x + ahead(time),) for (x,), time in zip(request.points, request.times, strict=True)
    ]
    (low,), (high,) = min(points), max(points)
    request = Request([min(time, horizon) for time in request.times], points, points[0], "backward")
    return measure(Motion(moving, (low + high) / 2, horizon), low, high, extent.accuracy), request


def _line_extent(
    problem: Problem, lowest: list[float], highest: list[float], horizon: float, accuracy: float
) -> Extent | None:
    """None for a problem that is for the tensor grids: also a smooth one, or one that the discount tilts."""
    if len(lowest) != 1:
        return None
    (low,), (high,), terms = lowest, highest, problem.terms
    tilting = terms.discount.spatial and horizon < math.inf and not terms.constrained
    if tilting and problem.declared and all(end is None or isinstance(end, Natural) for end in terms.axes[0].ends):
        return None
    extent = measure(Motion(problem, (low + high) / 2, horizon), low, high, accuracy)
    for part in problem.regimes.problems if problem.regimes else ():
        other = measure(Motion(part, (low + high) / 2, horizon), low, high, accuracy)
        extent.below, extent.above = max(extent.below, other.below), max(extent.above, other.above)
    if tilting:
        edges = np.array([low - 0.99 * extent.below, high + 0.99 * extent.above])
        if np.min(terms.discount.unchecked([edges], horizon / 2)) * horizon < -3:
            return None
    return extent


def reach_tolerance(problem: Problem, targets: list[Target], method: Method, reading: Reading) -> Outcome:
    """Fill in the targets as well as can be done. The outcome is that of the longest maturity."""
    accuracy = min(min(target.tol, 0.2 * target.rtol) for target in targets)
    outcome = None
    longest = targets[-1]
    while targets:
        accuracy = min(max(accuracy, SMALLEST), 1e-3)
        cramped = []
        for task, group in tasks_for(problem, targets, method, accuracy, reading):
            runs, more = refine_or_replay(task, group)
            cramped += more
            if group[-1] is longest:
                outcome = Outcome(task, runs, longest.time)
        if accuracy == SMALLEST:
            for target in cramped:
                target.cause = f"the value is below {SMALLEST:g}, where no relative accuracy is possible"
            break
        # A value that is lost in its error may be far smaller still.
        needed = (
            t.allowed(abs(t.value) - t.error if abs(t.value) > 2 * t.error else t.error * min(1e-3, accuracy**0.5))
            for t in cramped
        )
        accuracy = min(0.01 * accuracy, min(needed, default=0.0))
        targets = cramped
    assert outcome is not None
    return outcome
