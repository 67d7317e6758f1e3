"""Sorting the values that are asked for into as few solves as will give them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from creditpde.errors import InputError
from creditpde.problems.boundaries import Natural
from creditpde.problems.countdown import in_calendar_time
from creditpde.problems.problem import Problem
from creditpde.solvers.control.backward import Experiment, Reading, Run
from creditpde.solvers.control.forward import Densities, ForwardAverages, ForwardValues, PaymentDensities, PaymentRates
from creditpde.solvers.control.refinement import SMALLEST, Target
from creditpde.solvers.control.replay import refine_or_replay
from creditpde.solvers.method import Method
from creditpde.solvers.sizing.breaks import with_hidden_dates
from creditpde.solvers.sizing.domain import Extent, Survey, measure
from creditpde.solvers.sizing.jump_ladder import JumpSizing, JumpSurvey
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


@dataclass(slots=True)
class Outcome:
    """The runs behind some targets."""

    experiment: Experiment
    runs: list[Run]
    maturity: float


def own_start(problem: Problem, maturity: float) -> tuple[float, ...]:
    starts = [axis.state.start for axis in problem.terms.axes]
    if starts:
        starts[0] += problem.frame.offset(0.0, maturity)
    return tuple(starts)


def experiments(
    problem: Problem, targets: list[Target], method: Method, accuracy: float, reading: Reading
) -> Iterator[tuple[Experiment, list[Target]]]:
    """`targets` is in order of time."""
    if problem.terms.constrained:
        method = method.for_obstacles()
    first, last = targets[0].time, targets[-1].time
    times, points = [target.time for target in targets], [target.point for target in targets]
    autonomous = problem.terms.autonomous
    kind: str = reading.kind
    if kind == "average" and not autonomous:
        if reading.mixture:
            raise InputError("a state's derivative of accrued premiums needs constant rates: use sensitivity() for it")
        kind = "forward average"

    def split(key: Callable[[Target], object]) -> Iterator[tuple[Experiment, list[Target]]]:
        for _, group in groupby(targets, key=key):
            yield from experiments(problem, list(group), method, accuracy, reading)

    if last == math.inf and first != last:
        yield from split(lambda target: target.time == last)
        return

    if kind in ("density", "payment density"):
        start = own_start(problem, last)
        one_start = all(own_start(problem, time) == start for time in times)
    else:
        start, one_start = points[0], points.count(points[0]) == len(points)
    # The forward equation refines a little further, so it pays from three maturities on.
    if kind == "value" and not (autonomous or problem.countdown) and one_start and len(set(times)) > 2:
        kind = kind if problem.events or problem.terms.constrained or method.steps or reading.mixture else "forward"
    if first != last and not (
        one_start and not problem.countdown if kind in _FORWARD else autonomous or problem.countdown
    ):
        yield from split(lambda target: target.time)
        return

    if problem.events:
        # A schedule built by arithmetic often misses its maturity by round-off.
        snapped = [
            replace(event, time=last) if abs(event.time - last) < 1e-12 * last else event for event in problem.events
        ]
        problem = replace(problem, events=snapped) if snapped != list(problem.events) else problem
    dated, rough = (problem, False) if autonomous else with_hidden_dates(in_calendar_time(problem, last), start, last)
    # The solution is sharpest just after the payoff or an event.
    shortest = min([first, *(event.time for event in dated.events)])
    columns = list(zip(start, *points, strict=True))
    lowest, highest = list(map(min, columns)), list(map(max, columns))
    spikes = start if kind in ("density", "payment density") or (kind == "payments" and len(start) == 1) else ()
    sizing: Sizing
    if problem.jumps is not None:
        around = measure(JumpSurvey(dated, (lowest[0] + highest[0]) / 2, last), lowest[0], highest[0], accuracy)
        readings = [(time, x) for time, (x,) in zip(times, points, strict=True)]
        # What is paid at a boundary is read from the start, so there the start is no place to keep clear of.
        sizing = JumpSizing(around, shortest, method, spikes if kind == "density" else (), rough, readings)
    elif (extent := _line_extent(dated, lowest, highest, last, accuracy)) is None:
        sizing = TensorSizing(dated, lowest, highest, (shortest, last), accuracy, method, spikes, rough)
    else:
        if reading.kind in ("value", "backward") and should_move(extent):
            if first != last and not serves_every_maturity(extent):
                yield from split(lambda target: target.time)
                return
            moving, horizon, ahead = on_moving_grid(extent)
            points = [(x + ahead(time),) for (x,), time in zip(points, times, strict=True)]
            times = [min(time, horizon) for time in times]
            (low,), (high,) = min(points), max(points)
            extent, kind = measure(Survey(moving, (low + high) / 2, horizon), low, high, accuracy), "backward"
        sizing = LineSizing(extent, min(shortest, times[0]), method, spikes, rough)
    if kind in _FORWARD:
        yield _FORWARD[kind](sizing, times, points, reading, start), targets
    else:
        yield Experiment(sizing, times, points, reading), targets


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
    extent = measure(Survey(problem, (low + high) / 2, horizon), low, high, accuracy)
    for part in problem.regimes.problems if problem.regimes else ():
        other = measure(Survey(part, (low + high) / 2, horizon), low, high, accuracy)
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
        for experiment, group in experiments(problem, targets, method, accuracy, reading):
            runs, more = refine_or_replay(experiment, group)
            cramped += more
            if group[-1] is longest:
                outcome = Outcome(experiment, runs, longest.time)
        if accuracy == SMALLEST:
            for target in cramped:
                target.obstacle = f"the value is below {SMALLEST:g}, where no relative accuracy is possible"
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
