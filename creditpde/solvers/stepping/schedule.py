"""The dates that a march lands on, and the steps between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from creditpde._types import EPSILON
from creditpde.problems.problem import Event, Problem


@dataclass(slots=True)
class Stage:
    """From `begin` to `end` in marching time, which runs from `begin_date` to `end_date` in calendar time."""

    begin: float
    end: float
    begin_date: float
    end_date: float
    # The marching time at which the solution was last rough.
    restart: float
    # This stage's share of the steps that a single smooth stretch would take.
    share: float
    events: Sequence[Event]
    read: bool

    def date(self, elapsed: float) -> float:
        """Kept just inside the stage, so that a coefficient that jumps at its ends takes the right side."""
        low, high = sorted((self.begin_date, self.end_date))
        margin = min(8 * EPSILON * high, (high - low) / 2)
        date = self.begin_date + math.copysign(elapsed, self.end_date - self.begin_date)
        return min(max(date, low + margin), high - margin)


def stages(problem: Problem, stops: Sequence[float], forward: bool) -> list[Stage]:
    """`stops` are the marching times at which the solution is read, in rising order."""
    horizon = stops[-1]
    dates = {stop: stop if forward else horizon - stop for stop in stops}
    events: dict[float, list[Event]] = {}
    rough: set[float] = set()
    if not problem.terms.autonomous:
        data_jump = problem.terms.constrained or any(data.timed for axis in problem.terms.axes for data in axis.data)
        for date in (*problem.dates, *(event.time for event in problem.events)):
            mark = date if forward else horizon - date
            if 0 < mark < horizon:
                dates[mark] = date
                if data_jump:
                    rough.add(mark)
        for event in problem.events:
            if event.time < horizon:
                events.setdefault(horizon - event.time, []).append(event)
                rough.add(horizon - event.time)

    result = []
    begin, begin_date, restart, last_date, upcoming = 0.0, 0.0 if forward else horizon, 0.0, 0.0, 0
    for end in sorted(dates):
        stop = stops[upcoming]
        share = (end - begin) / (stop - last_date)
        if problem.terms.constrained:
            share = math.sqrt(share)
        result.append(Stage(begin, end, begin_date, dates[end], restart, share, events.get(end, ()), end == stop))
        upcoming += end == stop
        begin, begin_date = end, dates[end]
        restart = end if end in rough else restart
        last_date = last_date if end == stop and end not in rough else end
    return result


def divide(steps: int, schedule: Sequence[Stage]) -> list[int]:
    """`steps` in all, shared in proportion to time, and at least one in each stage."""
    horizon = schedule[-1].end
    counts, used = [], 0
    for index, stage in enumerate(schedule):
        latest = steps - (len(schedule) - 1 - index)
        counts.append(max(1, min(round(steps * stage.end / horizon), latest) - used))
        used += counts[-1]
    return counts
