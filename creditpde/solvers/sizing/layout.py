"""Where an axis ends and where its nodes crowd. One layout serves every level of a refinement."""

import contextlib
import math

import numpy as np

from creditpde.errors import InputError
from creditpde.grids.axis import Axis, logarithmic
from creditpde.grids.stretching import Term, cluster, graded
from creditpde.problems.boundaries import Boundary, Dirichlet, Natural
from creditpde.solvers.method import Method
from creditpde.solvers.sizing.domain import Extent, Survey

# Each level moves the cuts out by this fraction, so that differences between levels show their effect.
_WIDENING = 0.05
# A boundary this little beyond a cut takes its place.
_NEAR = 1.3
# The least distance from a reading to a cut, in the stretched coordinate.
_CLEARANCE = 0.6
# Cluster widths, in standard deviations and in boundary-layer thicknesses.
_DEVIATIONS = 0.6
_DEVIATIONS_AT_ORDER_2 = 1.3
_LAYERS = 3.0
# Functions of exp(x) vary on this scale, however large the deviation is.
_LOG_SCALE = 2.0
_CLUSTERED = (None, "sinh", "gauss")


class Layout:
    """`shortest` is the first time at which the solution is read; `spikes` are points where it starts as one."""

    __slots__ = (
        "clusters",
        "deviation",
        "extent",
        "first_bounds",
        "margins",
        "method",
        "span",
        "tail",
        "terms",
        "travel",
    )

    def __init__(self, extent: Extent, shortest: float, method: Method, spikes: tuple[float, ...] = ()) -> None:
        self.extent, self.method = extent, method
        survey = extent.survey
        # A drift that pulls inward keeps the state closer than its diffusion alone suggests.
        self.deviation = deviation = min(survey.deviation(survey.start), max(extent.usual))
        self.margins = (
            max(extent.below, 3 * min(deviation, extent.usual[0])),
            max(extent.above, 3 * min(deviation, extent.usual[1])),
        )
        # The longest way that the drift carries a front, in deviations.
        self.travel = 0.0
        self.tail = extent.tail
        lower, upper, ends = self.bounds(0)
        terms = self._clusters(lower, upper, ends, shortest, spikes)
        # Far from every cluster the cells are long, and a cut must still be several cells from any reading.
        self.clusters = terms
        self.margins = (
            max(self.margins[0], _CLEARANCE * self._length_at(extent.lowest)),
            max(self.margins[1], _CLEARANCE * self._length_at(extent.highest)),
        )
        lower, upper, ends = self.first_bounds = self.bounds(0)
        self.span = max(self._span(), 1.0)
        self.terms = np.array(terms if method.spacing in _CLUSTERED else [self._plain_term(lower, upper, ends)])

    def bounds(self, level: int) -> tuple[float, float, tuple[Boundary | None, Boundary | None]]:
        """Both ends of the axis, and the boundary at each, or None at a cut."""
        extent, growth = self.extent, 1 + _WIDENING * level
        low, high = extent.survey.axis.ends
        if low is not None and extent.lowest - low.at > max(growth, _NEAR) * self.margins[0]:
            low = None
        if high is not None and high.at - extent.highest > max(growth, _NEAR) * self.margins[1]:
            high = None
        lower = extent.lowest - growth * self.margins[0] if low is None else low.at
        upper = extent.highest + growth * self.margins[1] if high is None else high.at
        return lower, upper, (low, high)

    def trusted(self) -> tuple[float, float]:
        """The part of the axis that is far enough from the cuts to be shown."""
        lower, upper, (low, high) = self.first_bounds
        return (
            (lower + self.extent.lowest) / 2 if low is None else lower,
            (upper + self.extent.highest) / 2 if high is None else upper,
        )

    def probes(self, x: float, elapsed: float) -> list[float]:
        """x and some neighbours that the state is likely to visit within the time `elapsed`."""
        lower, upper, _ = self.first_bounds
        width = min(self.deviation * math.sqrt(min(elapsed / self.extent.survey.horizon, 1.0)), upper - lower)
        # They must span a cell or so, as the interpolation error vanishes at each node.
        cell = 0.2 * self._length_at(x)
        down, up = max(min(width, self.extent.usual[0]), cell), max(min(width, self.extent.usual[1]), cell)
        return [
            x,
            max(x - 0.25 * down, lower),
            min(x + 0.25 * up, upper),
            max(x - 0.6 * down, lower),
            min(x + 0.6 * up, upper),
        ]

    def _span(self) -> float:
        """The axis's length in the stretched coordinate, in which features are about one unit wide."""
        lower, upper, _ = self.first_bounds
        if self.method.spacing not in _CLUSTERED:
            return (upper - lower) / self.deviation
        return sum(w * (math.asinh((upper - c) / s) - math.asinh((lower - c) / s)) for c, s, w, _ in self.clusters)

    def axis(self, nodes: int, level: int) -> tuple[Axis, tuple[Boundary | None, Boundary | None]]:
        lower, upper, ends = self.bounds(level)
        terms = np.array([self._plain_term(lower, upper, ends)]) if self.method.spacing == "log" else self.terms
        # A mixed term makes the solution a series in the square root of the distance to a Natural end.
        for end in ends if self.extent.survey.correlation else ():
            if isinstance(end, Natural):
                length = min(self._length_at(end.at), upper - lower)
                terms = np.vstack([terms, graded(end.at, length, 2.0)])
        axis = Axis(terms, lower, upper, nodes)
        if not self.method.smoothing:
            axis = axis.pinned(self._kinks_within(lower, upper))
        elif self.extent.survey.problem.terms.constrained:
            # An obstacle clips the smoothing, by an amount that is regular only if the kink is a node.
            with contextlib.suppress(InputError):
                axis = axis.pinned(self._kinks_within(lower, upper))
        return axis, ends

    def _kinks_within(self, lower: float, upper: float) -> list[float]:
        return [kink for kink in self.extent.survey.axis.state.kinks if lower < kink < upper]

    def _may_include(self, x: float) -> bool:
        """Whether x is on the axis, or will be once the cuts have moved out."""
        lower, upper, _ = self.bounds(6)
        return lower < x < upper

    def _length_at(self, x: float) -> float:
        """The length of one unit of the stretched coordinate."""
        density = 0.0
        for centre, width, weight, _ in self.clusters:
            density += weight / math.hypot(width, x - centre)
        return 1 / density

    def _plain_term(self, lower: float, upper: float, ends: tuple[Boundary | None, Boundary | None]) -> Term:
        spacing = self.method.spacing
        if spacing == "graded":
            end = ends[0] or ends[1]
            if end is None:
                raise InputError("spacing is 'graded', but no boundary is within reach to grade toward: use 'sinh'")
            exponent = end.exponent if isinstance(end, Dirichlet) else None
            power = 2.0 if exponent is None else (self.method.stencil_order + 1) / max(2 * exponent - 1, 0.5)
            return graded(end.at, upper - lower, min(max(power, 2.0), 8.0))
        # In a logarithmic frame, a uniform axis is the logarithmic one.
        if spacing == "uniform" or self.extent.survey.problem.frame.origin is not None:
            return graded(lower, upper - lower, 1.0)
        if lower <= 0:
            raise InputError(f"spacing is 'log', but the axis starts at {lower:g}: give the state a positive lower end")
        return logarithmic(lower)

    def _clusters(
        self,
        lower: float,
        upper: float,
        ends: tuple[Boundary | None, Boundary | None],
        shortest: float,
        spikes: tuple[float, ...],
    ) -> list[Term]:
        survey = self.extent.survey
        problem, state = survey.problem, survey.axis.state
        if state.focus:
            return [cluster(centre, width) for centre, width in state.focus]
        early = math.sqrt(min(shortest / survey.horizon, 1.0))
        breadth = _DEVIATIONS if self.method.stencil_order > 2 else _DEVIATIONS_AT_ORDER_2
        widest = math.inf if problem.frame.origin is None else _LOG_SCALE
        kinks = [k for k in state.kinks if self._may_include(k)]
        wishes: list[tuple[float, float, float]] = []
        fronts: list[tuple[float, float, float]] = []

        confinement = self.deviation / survey.deviation(survey.start)

        def deviation_at(x: float) -> float:
            return self.deviation if survey.uniform else max(confinement * survey.deviation(x), 1e-3 * self.deviation)

        for end, inward in zip(ends, (1.0, -1.0), strict=True):
            if end is None or isinstance(end, Natural):
                continue
            inside = end.at + inward * 1e-3 * min(self.deviation, upper - lower)
            diffusion, speed, travel = survey.local(inside)
            deviation = deviation_at(inside)
            width = min(breadth * early * deviation, widest)
            if speed * width > _LAYERS * diffusion > 0:
                width = _LAYERS * diffusion / speed
            width *= survey.crowding
            for kink in kinks:
                # Smoothing needs some cells between a kink and the boundary, unless the gap is too small to matter.
                width = min(width, max(abs(kink - end.at) / 1.6, deviation * math.sqrt(self.extent.tail)))
            width = max(width * (0.05 if spikes else 1.0), 1e-13 * abs(end.at), 1e-9 * early * deviation)
            wishes.append((width, end.at, 1.0))
            if power := _singular_power(survey, end, inside):
                # That error shrinks too slowly to show between levels, so it is allowed for in advance.
                self.tail = 10 * self.extent.tail
                shrink = max(300 * self.extent.tail, 1e-13) ** (1 / power)
                nearest = min(width, abs(self.extent.lowest - end.at), abs(self.extent.highest - end.at)) or width
                wishes.append((max(nearest * min(shrink, 0.1), 1e-13 * abs(end.at), 1e-100), end.at, 0.5))
            if travel * inward < 0:
                fronts.append((end.at, -travel, deviation))

        for centre in (*kinks, *spikes):
            deviation = deviation_at(centre)
            wishes.append((min(breadth * early * deviation, widest), centre, 1.0))
            travel = survey.local(centre)[2]
            fronts.append((centre, travel if centre in spikes else -travel, deviation))
        if not wishes or problem.terms.constrained or not all(map(survey.is_uniform, problem.terms.varying)):
            low, high = min(self.extent.lowest, survey.corridor[0]), max(self.extent.highest, survey.corridor[1])
            wishes.append((min(breadth * self.deviation, widest) + (high - low) / 2, (low + high) / 2, 1.0))

        terms: list[Term] = []
        for origin, travel, deviation in () if survey.steady else fronts:
            length = abs(min(max(origin + travel, lower), upper) - origin)
            self.travel = max(self.travel, length / deviation)
            if length > 2 * deviation:
                add_cluster(terms, origin + math.copysign(length / 2, travel), length / 2, 0.4 * length / deviation)
        for width, centre, weight in sorted(wishes):
            add_cluster(terms, centre, width, weight)
        return terms


def _singular_power(survey: Survey, end: Boundary, inside: float) -> float:
    """If the solution is singular at `end`, the power of the first cell's size that the error follows."""
    if not isinstance(end, Dirichlet):
        return 0.0
    if end.exponent is not None:
        return max(2 * end.exponent - 1, 0.25)
    if survey.uniform:
        return 0.0
    # A diffusion that vanishes as a power of the distance, as a CEV one does at 0.
    near, nearer = survey.local(inside)[0], survey.local(end.at + 0.01 * (inside - end.at))[0]
    vanishing = math.log(near / nearer, 100) if near > nearer > 0 else 0.0
    return min(max(2 - vanishing, 0.1), 1.0) if 0.05 < vanishing < 1.95 else 0.0


def add_cluster(terms: list[Term], centre: float, width: float, weight: float) -> None:
    """Add as much of a cluster as the others do not already supply."""
    supplied = 0.0
    for other, other_width, other_weight, _ in terms:
        supplied += other_weight * width / math.hypot(other_width, max(abs(centre - other), width))
    if supplied < 0.75 * weight:
        terms.append(cluster(centre, width, weight - supplied))
