"""Where an axis ends, and the map that spreads its nodes. One layout serves every level of a refinement."""

import contextlib
import copy
import math
from collections.abc import Sequence

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.grids.axis import Axis
from creditpde.grids.node_axis import extended
from creditpde.grids.resolution import Scale
from creditpde.grids.stretching import Term, rooted, stretch
from creditpde.problems.boundaries import Boundary, Natural
from creditpde.solvers.analysis.domain import Extent
from creditpde.solvers.analysis.features import PLAIN, AxisFeatures
from creditpde.solvers.analysis.motion import LOG_LIMIT
from creditpde.solvers.mesh.clusters import Grading, add_cluster, add_scale, density_at
from creditpde.solvers.mesh.gradings import Site, gradings, jump_paths, wedges
from creditpde.solvers.mesh.placement import ROOT_WIDTH, THINNEST_RIDGE, Placement
from creditpde.solvers.mesh.spacings import plain_term
from creditpde.solvers.mesh.user_range import user_range
from creditpde.solvers.method import Method
from creditpde.solvers.operators.nodes.breaks import AxisBreaks

# Each level moves the cuts out by this fraction, so that differences between levels show their effect.
WIDENING = 0.05
# A boundary this little beyond a cut takes its place.
NEAR = 1.3
# The least distance from a reading to a cut, in the stretched coordinate.
CLEARANCE = 0.6
_CLUSTERED = (None, "sinh", "gauss")


# Beyond this correlation a ridge is at its thinnest.
_NEARLY_ONE = math.sqrt(1 - THINNEST_RIDGE**2)
# A cut is at least this many deviations from any reading, and moves out for about this many levels.
_LEAST_MARGIN, _LEVELS = 3, 6
# Probes lie at these parts of a deviation to each side, which is at least the last part of a stretched unit.
NEAR_PROBE, FAR_PROBE, LEAST_PROBE = 0.25, 0.6, 0.2
# The drift counts as covering at most this part of a margin.
_MOST_CARRIED = 0.99
# A member of a group stands still if it moves by less than this part of what the broadest does.
_STILL = 1e-4


class Layout:
    """`shortest` is the first time at which the solution is read; `spikes` are points where it starts as one.

    `first_break` is the first date on which an event may leave a kink anywhere.
    """

    __slots__ = (
        "clusters",
        "deviation",
        "erratic",
        "extent",
        "features",
        "first_bounds",
        "first_break",
        "graded",
        "kinks",
        "margins",
        "method",
        "plain_span",
        "skewed",
        "span",
        "spiked",
        "tail",
        "terms",
        "travel",
        "user_range",
    )

    def __init__(
        self,
        extent: Extent,
        shortest: float,
        method: Method,
        spikes: tuple[float, ...] = (),
        features: AxisFeatures = PLAIN,
        first_break: float = math.inf,
        index: int = 0,
    ) -> None:
        self.first_break, self.user_range = first_break, user_range(method, index, extent)
        self.extent, self.method, self.features = extent, method, features
        self.deviation = deviation = extent.deviation()
        self.kinks, self.spiked = extent.motion.axis.state.kinks, bool(spikes)
        self.skewed = not extent.motion.alone and extent.motion.coupling.is_skewed(method)
        # Clusters that narrow from level to level. They come last among the terms.
        self.graded: list[Grading] = []
        if features.kinks or features.breaks:
            self.kinks = tuple(sorted({*self.kinks, *features.kinks, *features.breaks}))
        self.margins = (
            max(extent.below, _LEAST_MARGIN * min(deviation, extent.usual[0])),
            max(extent.above, _LEAST_MARGIN * min(deviation, extent.usual[1])),
        )
        if features.barriers:
            self._keep_barriers_in_reach()
        # The longest way that the drift carries a front, in deviations.
        self.travel = 0.0
        # Whether a sharp feature falls differently among the nodes at each level.
        self.erratic = extent.motion.jumps is not None and extent.motion.jumps.of_one_size
        self.tail = max(extent.tail, extent.cut_error or 0.0)
        lower, upper, ends = self.bounds(0)
        terms = self._clusters(lower, upper, ends, shortest, spikes)
        for other in extent.others:
            self._add_member(terms, other, shortest, spikes)
        plain = len(terms)
        if not (extent.motion.problem.declared_structure or method.sizes) or features.free:
            self._resolve_features(terms, lower, upper, ends)
        elif self.skewed and not method.sizes and self._may_grade():
            self.graded = list(wedges(self._site(), ends).values())
            terms += [each.term(0) for each in self.graded]
        # Far from every cluster the cells are long, and a cut must still be several cells from any reading.
        self.clusters = terms
        below = CLEARANCE * self._length_at(extent.lowest)
        above = below if extent.highest == extent.lowest else CLEARANCE * self._length_at(extent.highest)
        if below > self.margins[0] or above > self.margins[1]:
            self.margins = max(self.margins[0], below), max(self.margins[1], above)
            lower, upper, ends = self.bounds(0)
        self.first_bounds = lower, upper, ends
        # In the stretched coordinate; and without what the functions' features have added.
        self.span = self._span(terms)
        self.plain_span = self.span if plain == len(terms) else self._span(terms[:plain])
        self.terms = np.array(
            terms
            if method.spacing in _CLUSTERED
            else [plain_term(self.method, self.extent.motion.problem.frame, lower, upper, ends)]
        )

    def bounds(self, level: int) -> tuple[float, float, tuple[Boundary | None, Boundary | None]]:
        """Both ends of the axis, and the boundary at each, or None at a cut."""
        if self.user_range:
            return self.user_range.bounds
        extent, growth = self.extent, 1 + WIDENING * level
        low, high = extent.motion.axis.ends
        if low is not None and extent.lowest - low.at > max(growth, NEAR) * self.margins[0]:
            low = None
        if high is not None and high.at - extent.highest > max(growth, NEAR) * self.margins[1]:
            high = None
        below, above = (min(growth * m, max(m, LOG_LIMIT)) if extent.rounding else growth * m for m in self.margins)
        lower = extent.lowest - below if low is None else low.at
        upper = extent.highest + above if high is None else high.at
        return lower, upper, (low, high)

    @property
    def is_sharp(self) -> bool:
        """Whether the axis has a kink or a boundary."""
        return bool(self.kinks) or any(self.first_bounds[2])

    def trusted(self, share: float = 0.5) -> tuple[float, float]:
        """The part of the axis that is far enough from the cuts to be shown: it has this `share` of each margin."""
        lower, upper, (low, high) = self.first_bounds
        if self.user_range:
            return lower, upper
        return (
            share * lower + (1 - share) * self.extent.lowest if low is None else lower,
            share * upper + (1 - share) * self.extent.highest if high is None else upper,
        )

    def left_out(self, x: Array) -> Array:
        """What the boundaries and kinks beyond the cuts can cost at x. No level has them, so no change shows them."""
        extent, (lower, upper, _), total = self.extent, self.first_bounds, np.zeros(x.size)
        marks = [*self.kinks, *(end.at for end in extent.motion.axis.ends if end is not None)]
        for way, cut, margin in ((-1, lower, self.margins[0]), (1, upper, self.margins[1])):
            if beyond := [way * mark for mark in marks if way * (mark - cut) > 0]:
                # The chance of going that far, on the Gaussian tail that sized the margin.
                carried = min(max(way * extent.motion.local(extent.motion.start)[2], 0.0), _MOST_CARRIED * margin)
                distance = np.maximum(min(beyond) - way * x - carried, 0.0) / (margin - carried)
                total += extent.magnitude * np.exp(-extent.exponent * distance**2)
        return total

    def breaks(self) -> AxisBreaks:
        return AxisBreaks(self.kinks, self.extent.lowest, self.extent.highest)

    def probes(self, x: float, times: Sequence[float]) -> list[tuple[float, ...]]:
        """For each of the `times`, some neighbours of x that the state is likely to visit within it."""
        (lower, upper, ends), motion, length = self.first_bounds, self.extent.motion, self._length_at(x)
        widest = min(upper - lower, length if motion.coupling.is_sharp else math.inf)
        # Paths hardly move along one axis alone, and the solution may be singular on a line that they never reach.
        thin = THINNEST_RIDGE if motion.coupling.correlation > _NEARLY_ONE else 1.0
        for end in [end for end in ends if isinstance(end, Natural)] if self.spiked else motion.coupling.rooted:
            # A density is singular there, and so is a corner with a wall. The error beside it says little of that at x.
            lower, upper = (
                (x + at) / 2 if at == end.at and abs(x - at) > self._length_at(at) / 4 else at for at in (lower, upper)
            )
        # They must span a cell or so, as the interpolation error vanishes at each node.
        cell, found = LEAST_PROBE * length, []
        below, above = (min(thin * min(self.deviation, widest), usual) for usual in self.extent.usual)
        for elapsed in times:
            width = thin * self.deviation * math.sqrt(min(elapsed / motion.horizon, 1.0))
            down, up = max(min(width, below), cell), max(min(width, above), cell)
            near, far = (x - NEAR_PROBE * down, x + NEAR_PROBE * up), (x - FAR_PROBE * down, x + FAR_PROBE * up)
            within = lower <= far[0] and far[1] <= upper
            found.append(near + far if within else tuple([min(max(each, lower), upper) for each in near + far]))
        return found

    def _span(self, terms: list[Term]) -> float:
        """The axis's length in the stretched coordinate, in which features are about one unit wide."""
        lower, upper, _ = self.first_bounds
        if self.method.spacing not in _CLUSTERED:
            return max((upper - lower) / min([self.deviation, *(scale.length for scale in self.features.scales)]), 1.0)
        return max(sum(w * (math.asinh((upper - c) / s) - math.asinh((lower - c) / s)) for c, s, w, _ in terms), 1.0)

    def fewest_cells(self) -> float:
        """With which every component has room for its stencils between its barriers."""
        if not (barriers := self.features.barriers):
            return 0.0
        lower, upper, _ = self.first_bounds
        lows = [lower, *(barrier.at for barrier in barriers if barrier.inward > 0)]
        highs = [upper, *(barrier.at for barrier in barriers if barrier.inward < 0)]
        place = {x: stretch(self.terms, x)[0] for x in (*lows, *highs)}
        least = min(place[high] - place[low] for low in lows for high in highs if high > low)
        return (self.method.fewest_nodes + 2) * (place[upper] - place[lower]) / least

    def axis(self, nodes: int, level: int) -> tuple[Axis, tuple[Boundary | None, Boundary | None]]:
        lower, upper, ends = self.bounds(level) if level else self.first_bounds
        if self.user_range and self.user_range.axis:
            return self.user_range.axis, ends
        terms = (
            np.array([plain_term(self.method, self.extent.motion.problem.frame, lower, upper, ends)])
            if self.method.spacing == "log"
            else self.terms
        )
        if self.graded and level:
            terms = np.vstack([terms[: -len(self.graded)], *(each.term(level) for each in self.graded)])
        for end in self.extent.motion.coupling.rooted if self.method.spacing not in _CLUSTERED else ():
            if end in ends and self.method.stencil is None:
                terms = np.vstack([terms, rooted(end.at, ROOT_WIDTH * (upper - lower), 1.0)])
        axis, marked = Axis(terms, lower, upper, nodes), self.kinks or self.features.barriers
        return self._pinned(axis, self._kinks_within(lower, upper)) if marked else axis, ends

    def extended(self, axis: Axis, ends: tuple[Boundary | None, Boundary | None], shares: Sequence[float]) -> Axis:
        """With each cut moved out by its share of its margin, but short of any boundary."""
        extent, bounds = self.extent, axis.nodes[[0, -1]].tolist()
        for side, (way, read) in enumerate(((-1, extent.lowest), (1, extent.highest))):
            if ends[side] is None:
                end, margin = extent.motion.axis.ends[side], abs(bounds[side] - read)
                room = math.inf if end is None else abs(end.at - bounds[side]) / 2
                bounds[side] += way * min(shares[side] * margin, room, LOG_LIMIT / 2 if extent.rounding else math.inf)
        return extended(axis, *bounds)

    def _pinned(self, axis: Axis, kinks: list[float]) -> Axis:
        barriers = [barrier.at for barrier in self.features.barriers]
        if not self.method.smoothing:
            return axis.pinned([*kinks, *barriers])
        if self.extent.motion.problem.terms.constrained or (self.extent.nonlinear and self.method.stencil_order == 2):
            # An obstacle or a control spoils the smoothing, by an amount that is regular only if the kink is a node.
            with contextlib.suppress(InputError):
                return axis.pinned([*kinks, *barriers])
        return axis.pinned(barriers) if barriers else axis

    def _keep_barriers_in_reach(self) -> None:
        """One beyond the margins is left out, as an end there is. At any other, the coupling has a kink."""
        extent, (below, above) = self.extent, self.margins
        lower, upper = (
            self.user_range.bounds[:2] if self.user_range else (extent.lowest - below, extent.highest + above)
        )
        kept = tuple(barrier for barrier in self.features.barriers if lower < barrier.at < upper)
        levels = [barrier.at for barrier in kept]
        self.features = self.features._replace(
            barriers=kept, discontinuities=tuple(sorted({*self.features.discontinuities, *levels}))
        )
        self.margins = (
            max([below, *(NEAR * (extent.lowest - at) for at in levels)]),
            max([above, *(NEAR * (at - extent.highest) for at in levels)]),
        )

    def _kinks_within(self, lower: float, upper: float) -> list[float]:
        return [kink for kink in self.kinks if lower < kink < upper]

    def _may_include(self, x: float) -> bool:
        """Whether x is on the axis, or will be once the cuts have moved out."""
        lower, upper, _ = self.bounds(_LEVELS)
        return lower < x < upper

    def _length_at(self, x: float) -> float:
        """The length of one unit of the stretched coordinate."""
        return 1 / density_at(self.clusters, x)

    def _placement(self) -> Placement:
        return Placement(self.extent, self.deviation, self.method, self.features.barriers, self.first_break)

    def _clusters(
        self,
        lower: float,
        upper: float,
        ends: tuple[Boundary | None, Boundary | None],
        shortest: float,
        spikes: tuple[float, ...],
    ) -> list[Term]:
        placement, kinks = self._placement(), [kink for kink in self.kinks if self._may_include(kink)]
        terms = placement.clusters(lower, upper, ends, shortest, spikes, kinks)
        self.travel, self.tail = max(self.travel, placement.travel), placement.tail or self.tail
        return terms

    def _add_member(self, terms: list[Term], other: Extent, shortest: float, spikes: tuple[float, ...]) -> None:
        """Add the clusters that another member of a group would have by itself."""
        view = copy.copy(self)
        view.extent, view.deviation = other, other.deviation()
        marks = {*self.bounds(0)[:2], *self.kinks, *spikes, *(barrier.at for barrier in self.features.barriers)}
        for centre, width, weight, power in view._clusters(*self.bounds(0), shortest, spikes):
            # One that hardly moves has no features but those of its data.
            if not power and (width > _STILL * self.deviation or centre in marks):
                add_cluster(terms, centre, width, weight)
        self.travel = max(self.travel, view.travel)

    def span_at(self, level: int) -> float:
        return self.span + sum(each.growth(level, *self.first_bounds[:2]) for each in self.graded)

    def _resolve_features(
        self, terms: list[Term], lower: float, upper: float, ends: tuple[Boundary | None, Boundary | None]
    ) -> None:
        """Add what the functions need, and grade the axis toward each point where the solution is singular."""
        if self._may_grade():
            self.graded = gradings(self._site(), self.features, lower, upper, ends)
            self.tail = max([self.tail, *(grading.left_over for grading in self.graded)])
        graded, scales = [each.term(0) for each in self.graded], [*self.features.scales, *jump_paths(self.extent, ends)]
        for at, length in self.features.corners:
            if all(each.at != at for each in self.graded):
                add_cluster(terms, at, length, 1.0)
        for low, high, length in sorted(scales, key=lambda scale: scale.length):
            add_scale([*terms, *graded], terms, Scale(max(low, lower), min(high, upper), length), upper - lower)
        terms += graded

    def _may_grade(self) -> bool:
        """An explicit scheme's steps shrink with the square of the smallest cell."""
        return self.method.spacing in _CLUSTERED and not self.method.conditional

    def _site(self) -> Site:
        return Site(self.extent, self.deviation, self._placement().deviation_at, self.method.stencil_order, self.skewed)
