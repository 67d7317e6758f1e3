"""One state of a problem seen by itself, so that its axis can be laid out as in one dimension."""

import math
from collections.abc import Sequence

from creditpde.problems.coefficients import Field, Values
from creditpde.problems.frame import IDENTITY, Frame
from creditpde.problems.problem import Event, Problem
from creditpde.problems.restating import Change, restated
from creditpde.solvers.sizing.domain import Motion
from creditpde.solvers.sizing.moments import Moments


def marginal(problem: Problem, index: int, lines: Sequence[Sequence[float]]) -> Problem:
    """The problem along one axis, averaged over lines through the given points."""
    if len(problem.terms.axes) == 1:
        return problem
    return restated(problem, _Restriction(index, lines), regimes=None)


class _Restriction(Change):
    def __init__(self, index: int, lines: Sequence[Sequence[float]]) -> None:
        self.index = index
        self.sides = [(tuple(point[:index]), tuple(point[index + 1 :])) for point in lines]

    def kept_states(self, count: int) -> Sequence[int]:
        return [self.index]

    def function(self, function: Field) -> Field:
        def along(states: Sequence[Values], t: Values) -> Values:
            return sum(function.unchecked((*before, *states, *after), t) for before, after in self.sides) / len(
                self.sides
            )

        return Field.of(along, True, function.timed) if function.spatial else function

    def boundary_value(self, value: Field) -> Field:
        before, after = self.sides[0]
        return Field.of(lambda _, t: value.unchecked(before + after, t), False, value.timed) if value.spatial else value

    def event(self, event: Event) -> None:
        return None

    def frame(self, frame: Frame) -> Frame:
        return frame if self.index == 0 else IDENTITY


class MarginalMotion(Motion):
    """Adds what the other states and the discount do to this one. `moments` was made for `exponent`."""

    def __init__(
        self,
        line: Problem,
        index: int,
        horizon: float,
        moments: Moments,
        exponent: float,
        correlation: float,
        beside_root: bool,
    ) -> None:
        super().__init__(line, float(moments.start[index]), horizon)
        self.index, self.moments, self.exponent = index, moments, exponent
        self.correlation, self.growth = correlation, moments.growth
        # Under a strong mixed term, one-sided stencils are stable only if theirs is the finer axis. That takes
        # more beside a square-root factor, whose nodes crowd toward 0.
        self.crowding = (1 - 0.85 * correlation**4) ** (2.5 if beside_root else 1)
        # The same state with the others held far out, where linearising says too little.
        self.extremes: list[Motion] = []
        self.pulled = moments.is_pulled(index)
        self.normal = moments.is_normal(index)
        if not self.uniform or moments.tilt[index] > moments.deviation[index]:
            self.corridor = float(moments.path[0][index]), float(moments.path[1][index])

    def local(self, x: float) -> tuple[float, float, float]:
        diffusion, speed, travel = super().local(x)
        return diffusion, max(speed, float(self.moments.speed[self.index])) if self.pulled else speed, travel

    def reach(self, origin: float, direction: int, exponent: float) -> tuple[float, float]:
        moments, k = self.moments, self.index
        edge = moments.highest[k] if direction > 0 else moments.lowest[k]
        # A diffusion that is itself random fattens the tails.
        noise = moments.slopes[moments.start.size + k] @ moments.deviation if self.pulled else 0.0
        fattening = 1 + 2.5 * noise / max(moments.diffusion[k], 1e-300)
        linearised = float(abs(edge - self.start) * math.sqrt(fattening * exponent / self.exponent))
        if self.normal and not self.steady:
            return linearised, float(moments.deviation[k] + 0.1 * (moments.path[1][k] - moments.path[0][k])) or math.inf
        own, usual = super().reach(origin, direction, exponent)
        own = max([own, *(motion.reach(origin, direction, exponent)[0] for motion in self.extremes)])
        if self.pulled or self.axis.ends[direction > 0] is None:
            return max(own, linearised), usual
        return own, usual
