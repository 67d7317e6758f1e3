"""Sorting the values that are asked for into as few solves as will give them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, TypeAlias

from creditpde.solvers.control import SMALLEST, Target, refine
from creditpde.solvers.experiment import Experiment, Run
from creditpde.solvers.forward import Densities, ForwardValues, PaymentRates
from creditpde.solvers.hidden import with_hidden_dates
from creditpde.solvers.method import Method
from creditpde.solvers.problem import Problem
from creditpde.solvers.ride import ride, rides_freely, wants_ride
from creditpde.solvers.survey import measure

# "value" lets the plan choose between the backward and the forward equation.
Reading: TypeAlias = Literal["value", "backward", "forward", "density", "payments"]

_FORWARD = {"forward": ForwardValues, "density": Densities, "payments": PaymentRates}


@dataclass(slots=True)
class Outcome:
    """The runs behind some targets."""

    experiment: Experiment
    runs: list[Run]
    maturity: float


def experiments(
    problem: Problem, targets: list[Target], method: Method, accuracy: float, reading: Reading
) -> Iterator[tuple[Experiment, list[Target]]]:
    """`targets` is in order of time."""
    first, last = targets[0].time, targets[-1].time
    times, points = [target.time for target in targets], [target.point for target in targets]
    lowest, highest = min(points), max(points)
    autonomous, frame = problem.terms.autonomous, problem.frame

    def one_by_one() -> Iterator[tuple[Experiment, list[Target]]]:
        for _, group in groupby(targets, key=lambda target: target.time):
            yield from experiments(problem, list(group), method, accuracy, reading)

    if last == math.inf and first != last:
        yield from experiments(problem, [t for t in targets if t.time != last], method, accuracy, reading)
        yield from experiments(problem, [t for t in targets if t.time == last], method, accuracy, reading)
        return

    start = lowest
    if reading == "density":
        start = problem.state.start + frame.offset(0.0, last)
        lowest, highest = min(lowest, start), max(highest, start)
        one_start = all(frame.offset(0.0, time) == frame.offset(0.0, last) for time in times)
    else:
        one_start = lowest == highest
    chosen = reading
    if reading == "value" and not autonomous and one_start and not problem.events and not method.steps:
        # The forward equation refines a little further, so it pays from three maturities on.
        chosen = "forward" if len(set(times)) > 2 else reading
    if first != last and not (one_start if chosen in _FORWARD else autonomous):
        yield from one_by_one()
        return

    dated, rough = (problem, False) if autonomous else with_hidden_dates(problem, start, last)
    extent = measure(dated, lowest, highest, last, accuracy)
    if reading not in _FORWARD and wants_ride(extent):
        if first != last and not rides_freely(extent):
            yield from one_by_one()
            return
        moving, horizon, ahead = ride(extent)
        points = [point + ahead(time) for point, time in zip(points, times, strict=True)]
        times = [min(time, horizon) for time in times]
        extent = measure(moving, min(points), max(points), horizon, accuracy)
        chosen = "backward"
    if chosen in _FORWARD:
        yield _FORWARD[chosen](extent, times, points, method, rough, start), targets
    else:
        yield Experiment(extent, times, points, method, rough), targets


def reach_tolerance(problem: Problem, targets: list[Target], method: Method, reading: Reading) -> Outcome:
    """Fill in the targets as well as can be done. The outcome is that of the longest maturity."""
    accuracy = min(min(target.tol, 0.2 * target.rtol) for target in targets)
    outcome = None
    longest = targets[-1]
    while targets:
        accuracy = min(max(accuracy, SMALLEST), 1e-3)
        cramped = []
        for experiment, group in experiments(problem, targets, method, accuracy, reading):
            runs, more = refine(experiment, group)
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
