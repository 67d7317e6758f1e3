"""How far a state can travel, and on what scales its solution varies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from creditpde._jit import kernel
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.grids.piecewise import gauss_rule
from creditpde.grids.resolution import Scale
from creditpde.problems.boundaries import Boundary
from creditpde.problems.coefficients import Field, Values
from creditpde.problems.events import updated_or_zero
from creditpde.problems.problem import Problem
from creditpde.solvers.sizing.clusters import TINY

# The cut-off gets this share of the accuracy asked for.
CUT_SHARE = 0.01
# The pieces of time in which the motion is sampled, and the discount.
_TIME_SAMPLES, _DISCOUNT_SAMPLES = 16, 8
_GAUSS = gauss_rule(4)
# exp(x) must stay finite on the grid of a logarithmic frame, with room for a payoff's own factors.
_LOG_LIMIT = 280.0
# A range that had to be widened this much says that the guess missed how the state moves.
_FAR_WIDER = 4.0
# The data are sampled at these multiples of the margins too, in case they leap just beyond the cuts.
_BEYOND = np.linspace(0.05, 2.0, 40)
# Inside the cuts the data's weight falls at this part of a Gaussian's rate.
_INSIDE_DECAY = 0.1
# With no diffusion, a deviation is this part of the drift's travel; or else this part of the state, or of 1.
_OF_TRAVEL, _AT_REST = 0.1, 1e-3
# A deviation is at least this part of the state, so that nodes are distinct numbers.
_LEAST_DEVIATION = 1e-11
# A move is usual if its chance is exp(−this); and no cut is likelier to be reached than exp(−this).
_USUAL, _LEAST_EXPONENT = 0.5, 8.0
# Below this ratio of diffusion to drift²/discount, a steady solution's decay length is lost to cancellation.
_WEAK_DIFFUSION = 1e-8
# The search for a reach: its first distance in deviations, its first range as a multiple of that, and its points.
_NEAREST, _FIRST_RANGE, _POWERS = 1e-4, 3e5, np.append(0.0, np.linspace(0, 1, 240))
# The factor by which that range grows, and how often, as [there is a boundary].
_RANGE_GROWTH, _SEARCHES = 100, (8, 60)
# The search stays this part of the way short of a boundary, where a coefficient may be singular.
_SHORT = 1e-9
# The Laplace rates, times the horizon, among which the Chernoff bound takes its best.
_RATES = np.geomspace(0.3, 3e4, 24)[:, None]
# A logarithm whose diffusion has grown this much has reached infinity.
_EXPLODED = 1e13
# Between two ends a state forgets its start at this multiple of diffusion/length², which is about π².
_FORGETTING = 8
# The data's size is taken this far out, in margins. The next guess is this multiple of it, up to the last number.
_AT_CUTS, _HEADROOM, _LARGEST = 1.05, 8, 1e200


class Motion:
    """One state's drift and diffusion, sampled over the time to `horizon`, and more closely in fast `periods`."""

    # The largest size of its correlation with another state.
    correlation = 0.0
    # Whether it is the problem's only state.
    alone = True
    # A factor on the width of the cluster at a boundary.
    crowding = 1.0
    # The logarithm of what negative discounting can multiply the solution by, if that is known.
    growth: float | None = None

    def __init__(self, problem: Problem, start: float, horizon: float, periods: Sequence[Scale] = ()) -> None:
        self.problem, self.start = problem, start
        self.axis = axis = problem.terms.axes[0]
        self.steady = horizon == math.inf
        # The range through which the paths that matter most are known to run.
        self.corridor = (start, start)
        self.horizon = horizon = self._steady_horizon() if self.steady else horizon
        self.pieces = [(horizon / 2, horizon)]
        if axis.drift.timed or axis.diffusion.timed:
            marks = [] if problem.stepwise else np.linspace(0, horizon, _TIME_SAMPLES + 1).tolist()
            for begin, end, length in periods:
                marks += np.linspace(begin, end, min(math.ceil((end - begin) / length), _TIME_SAMPLES) + 1).tolist()
            marks = sorted({0.0, horizon, *marks, *(date for date in problem.dates if 0 < date < horizon)})
            self.pieces = [((a + b) / 2, b - a) for a, b in pairwise(marks)]
        self._known: dict[float | None, tuple[float, float, float]] = {}
        self.uniform = self.is_uniform(axis.drift) and self.is_uniform(axis.diffusion)

    def is_uniform(self, field: Field) -> bool:
        return field.ignores_states([self.start])

    def history(self, x: float) -> list[tuple[float, float, float]]:
        """(diffusion, drift, duration) at x, as means over each piece of time."""
        axis = self.axis
        if axis.diffusion.constant is not None and axis.drift.constant is not None:
            return [(axis.diffusion.constant, axis.drift.constant, self.horizon)]
        if len(self.pieces) == 1 or self.problem.vouched:
            return [(_scalar(axis.diffusion, x, t), _scalar(axis.drift, x, t), span) for t, span in self.pieces]
        diffusion, drift = ((self.in_pieces(field, x) @ _GAUSS[1]).tolist() for field in (axis.diffusion, axis.drift))
        return list(zip(diffusion, drift, (span for _, span in self.pieces), strict=True))

    def in_pieces(self, field: Field, x: float) -> Array:
        """At x, as [piece, Gauss point]."""
        middles, spans = np.array(self.pieces).T
        times = middles[:, None] + spans[:, None] * (_GAUSS[0] - 0.5)
        return (field.table([np.full((1, 1), x)], times.reshape(-1, 1)) + np.zeros((times.size, 1))).reshape(
            times.shape
        )

    def slack(self) -> float:
        """How far a drift that ignores the state can stray from the path that `history` gives."""
        if self.problem.vouched or not self.axis.drift.timed:
            return 0.0
        return (
            float((np.ptp(self.in_pieces(self.axis.drift, self.start), axis=1) * np.array(self.pieces)[:, 1]).max()) / 2
        )

    def local(self, x: float) -> tuple[float, float, float]:
        """The mean diffusion at x, the largest speed, and the drift's total displacement."""
        place = None if self.uniform and type(self) is Motion else x
        if place in self._known:
            return self._known[place]
        variance = speed = travel = 0.0
        for diffusion, drift, span in self.history(x):
            variance += max(diffusion, 0.0) * span
            speed = max(speed, abs(drift))
            travel += drift * span
        found = self._known[place] = variance / self.horizon, speed, travel
        return found

    def log_growth(self) -> float:
        """The logarithm of what a negative discount multiplies the solution by."""
        if self.growth is not None:
            return self.growth
        discount = self.problem.terms.discount
        if discount.constant is not None:
            return max(-discount.constant * self.horizon, 0.0)
        times = (np.arange(_DISCOUNT_SAMPLES) + 0.5) * self.horizon / _DISCOUNT_SAMPLES if discount.timed else [0.0]
        return max(-min(_scalar(discount, self.start, t) for t in times) * self.horizon, 0.0)

    def travel_share(self, first: float, second: float) -> float:
        """The part of the drift's whole path that is covered between two dates."""
        low, high = sorted((first, second))
        inside = total = 0.0
        for (middle, span), (_, drift, _) in zip(self.pieces, self.history(self.start), strict=True):
            total += abs(drift) * span
            inside += abs(drift) * max(min(high, middle + span / 2) - max(low, middle - span / 2), 0.0)
        return inside / total if total else (high - low) / self.horizon

    def deviation(self, x: float) -> float:
        """The standard deviation over the horizon, kept large enough for nodes to be distinct numbers."""
        diffusion, _, travel = self.local(x)
        if diffusion == 0:
            return _OF_TRAVEL * abs(travel) or _AT_REST * abs(x) or _AT_REST
        return max(math.sqrt(2 * diffusion * self.horizon), _LEAST_DEVIATION * abs(x), TINY)

    def reach(self, origin: float, direction: int, exponent: float) -> tuple[float, float]:
        """The distance that the state passes with probability exp(−exponent) or less, and one that it often does."""
        if self.uniform and not self.steady:
            return gaussian_reach(self.history(origin), direction, exponent), math.inf
        end, discount = self.axis.ends[direction > 0], self.problem.terms.discount.constant or 0.0
        room = math.inf if end is None else abs(end.at - origin)
        limit = min(room, math.inf if self.problem.frame.origin is None else _LOG_LIMIT)
        if type(self) is Motion and self.uniform and discount > 0:
            # A steady solution then fades exponentially.
            ((diffusion, drift, _),) = self.history(origin)
            length = (math.sqrt(drift**2 + 4 * diffusion * discount) + direction * drift) / (2 * discount)
            if diffusion > _WEAK_DIFFUSION * drift**2 / discount and (exponent * length < limit or limit == room):
                return min(exponent * length, limit), _USUAL * length if _USUAL * length < limit else math.inf
        near = _NEAREST * self.deviation(self.start)
        if limit <= near:
            return limit, math.inf
        far = _FIRST_RANGE * near
        for _ in range(_SEARCHES[room < math.inf]):
            far = min(far, limit)
            distance = near * (far * (1 - _SHORT) / near) ** _POWERS
            distance[0] = 0.0
            unlikely = self._unlikeliness(origin + direction * distance, distance, direction)
            rare, usual = (_first_above(distance[1:], unlikely, level) for level in (exponent, _USUAL))
            if rare < math.inf or far == limit:
                return min(rare, limit), usual
            far *= _RANGE_GROWTH
        raise InputError(
            f"the state does not stay within {far:.0e} of its start: give it "
            f"{'an upper' if direction > 0 else 'a lower'} boundary" + (", or a positive discount" * self.steady)
        )

    def _unlikeliness(self, x: Array, distance: Array, direction: int) -> Array:
        """−ln P(reaching x[1:]), by a Chernoff bound with the Laplace transform's decay taken locally."""
        times = [t for t, _ in self.pieces]
        diffusion = envelope(self.axis.diffusion, x, times, 1)
        drift = envelope(self.axis.drift, x, times, direction)
        with np.errstate(all="ignore"):
            drift = drift - _slopes(diffusion, distance) / 2
            rates = _RATES / self.horizon
            cost = rates * self.horizon
            if self.steady:
                rates = np.maximum(self.problem.terms.discount.unchecked([x], 0.0), 0.0) * np.ones((1, x.size))
                cost = np.zeros((1, 1))
            reached = _best_bound(self.decay(x, direction, diffusion, drift, rates), distance, cost)
            # A logarithm whose diffusion explodes reaches infinity, as in a CEV model, and the solution is flat there.
            exploded = diffusion[1:] > _EXPLODED * (diffusion[0] + distance[1:] ** 2 / self.horizon)
        logarithmic = self.problem.frame.origin is not None
        return np.where((exploded & logarithmic) | np.isnan(reached), math.inf, reached)

    def decay(self, x: Array, direction: int, diffusion: Array, drift: Array, rates: Array) -> Array:
        """The root θ of diffusion·θ² + drift·θ = rate, as [rate, point]."""
        return _decay_roots(diffusion, drift, rates)

    def _steady_horizon(self) -> float:
        """The time in which a steady problem forgets its start."""
        diffusion, discount = (_scalar(f, self.start, 0.0) for f in (self.axis.diffusion, self.problem.terms.discount))
        ends = [end.at for end in self.axis.ends if end is not None]
        length = max((abs(at - self.start) for at in ends), default=0.0) or 1.0
        if len(ends) == 2 or discount <= 0:
            return 1 / (max(discount, 0.0) + _FORGETTING * diffusion / length**2 or 1.0)
        return 1 / discount


def _first_above(distance: Array, values: Array, level: float) -> float:
    first = int((values >= level).argmax())
    return distance.item(first) if values[first] >= level else math.inf


@kernel
def _slopes(values: Array, x: Array) -> Array:
    """By the parabola through each point and its neighbours."""
    chords = (values[1:] - values[:-1]) / (x[1:] - x[:-1])
    slopes = np.empty(x.size)
    slopes[0], slopes[-1] = chords[0], chords[-1]
    for i in range(1, x.size - 1):
        slopes[i] = (chords[i - 1] * (x[i + 1] - x[i]) + chords[i] * (x[i] - x[i - 1])) / (x[i + 1] - x[i - 1])
    return slopes


@kernel
def _decay_roots(diffusion: Array, drift: Array, rates: Array) -> Array:
    """`rates` has a column for each point, or one for all."""
    roots = np.empty((rates.shape[0], drift.size))
    for k in range(rates.shape[0]):
        for i in range(drift.size):
            rate = rates[k, min(i, rates.shape[1] - 1)]
            root = np.sqrt(drift[i] ** 2 + 4 * diffusion[i] * rate)
            above, below = (2 * rate, root + drift[i]) if drift[i] > 0 else (root - drift[i], 2 * diffusion[i] + 1e-300)
            roots[k, i] = above / below
    return roots


@kernel
def _best_bound(decay: Array, distance: Array, cost: Array) -> Array:
    """The largest over the rows of ∫decay − cost, with the slower decay in each cell."""
    best = np.full(distance.size - 1, -np.inf)
    for k in range(decay.shape[0]):
        total = -cost[k, 0]
        for i in range(best.size):
            total += np.minimum(decay[k, i], decay[k, i + 1]) * (distance[i + 1] - distance[i])
            best[i] = np.maximum(best[i], total)
    return best


def gaussian_reach(history: Sequence[tuple[float, float, float]], direction: int, exponent: float) -> float:
    """The largest value over time of mean + k·deviation, with k²/2 = exponent."""
    k = math.sqrt(2 * exponent)
    mean = variance = furthest = 0.0
    for diffusion, drift, span in history:
        outward, diffusion = direction * drift, max(diffusion, 0.0)
        if outward < 0 < diffusion:
            turn = ((k * diffusion / outward) * (k * diffusion / outward) - variance) / (2 * diffusion)
            if 0 < turn < span:
                furthest = max(furthest, mean + outward * turn - k * k * diffusion / outward)
        mean += outward * span
        variance += 2 * diffusion * span
        furthest = max(furthest, mean + k * math.sqrt(variance))
    return furthest


@dataclass(slots=True)
class Extent:
    """The range that matters: from `below` under `lowest` to `above` over `highest`.

    Leaving it has probability exp(−exponent), which costs at most `tail`. `usual` has a typical
    move down and up, where that is not simply a standard deviation.
    """

    motion: Motion
    lowest: float
    highest: float
    below: float
    above: float
    usual: tuple[float, float]
    exponent: float
    accuracy: float
    # A bound on the solution at the cuts.
    magnitude: float
    # If the guess was checked: the error that the check found, and the factor by which it widened the range.
    cut_error: float | None = None
    widening: float = 1.0

    @property
    def tail(self) -> float:
        return CUT_SHARE * self.accuracy

    def ends(self) -> tuple[Boundary | None, Boundary | None]:
        """The boundaries within the range, and None at a cut."""
        lower, upper = self.motion.axis.ends
        return (
            lower if lower is not None and self.lowest - lower.at <= self.below else None,
            upper if upper is not None and upper.at - self.highest <= self.above else None,
        )

    def bounds(self) -> tuple[float, float]:
        (lower, upper), least = self.ends(), self.deviation()
        low, high = self.motion.axis.ends
        return (
            max(self.lowest - max(self.below, least), -math.inf if low is None else low.at)
            if lower is None
            else lower.at,
            min(self.highest + max(self.above, least), math.inf if high is None else high.at)
            if upper is None
            else upper.at,
        )

    def deviation(self) -> float:
        """A drift that pulls inward keeps the state closer than its diffusion alone suggests; another state may push
        it further.
        """
        own = min(self.motion.deviation(self.motion.start), max(self.usual))
        return own if self.widening < _FAR_WIDER else max(own, max(self.below, self.above) / (2 * self.exponent))

    def widen(self, side: int, factor: float) -> bool:
        """Move a cut out. Returns False if it can go no further."""
        old = max((self.below, self.above)[side], self.deviation())
        new = factor * old if self.motion.problem.frame.origin is None else min(factor * old, _LOG_LIMIT)
        self.widening *= (self.below + self.above + new - old) / (self.below + self.above or old)
        self.below, self.above = (self.below, new) if side else (new, self.above)
        return new > old

    @property
    def rounding(self) -> float:
        """A logarithm is rounded on the scale of 1, however small it is."""
        return float(self.motion.problem.frame.origin is not None)


def cut_exponent(accuracy: float, magnitude: float = 1.0) -> float:
    return max(math.log(magnitude) - math.log(CUT_SHARE * accuracy), _LEAST_EXPONENT)


def measure(motion: Motion, lowest: float, highest: float, accuracy: float) -> Extent:
    magnitude = 1.0
    while magnitude <= _LARGEST:
        exponent = cut_exponent(accuracy, magnitude)
        (below, down), (above, up) = motion.reach(lowest, -1, exponent), motion.reach(highest, 1, exponent)
        found = _magnitude(motion, lowest - _AT_CUTS * below, highest + _AT_CUTS * above)
        if not motion.problem.vouched:
            found = max(found, _hidden_magnitude(motion, (lowest, highest), (below, above), exponent))
        if found <= magnitude:
            return Extent(motion, lowest, highest, below, above, (down, up), exponent, accuracy, magnitude)
        magnitude = _HEADROOM * found
    raise InputError("the payoff or the source grows too fast to have an expectation: give the state a boundary")


def _magnitude(motion: Motion, lowest: float, highest: float) -> float:
    """A bound on the solution in a range, from the data at its ends."""
    terms, horizon = motion.problem.terms, motion.horizon
    lower, upper = motion.axis.ends
    x = [motion.start]
    if lower is None or lower.at < lowest:
        x.append(lowest)
    if upper is None or upper.at > highest:
        x.append(highest)
    largest = _largest(terms.payoff, x, horizon) + _largest(terms.source, x, horizon) * horizon
    for data in motion.axis.data:
        largest = max(largest, _largest(data, x, horizon))
    if terms.floor is not None:
        floor = terms.floor
        largest = max(
            largest,
            _largest(Field.of(lambda s, t: np.maximum(floor.unchecked(s, t), 0.0), True, False), x, horizon / 2),
        )
    return largest * math.exp(min(motion.log_growth(), _LOG_LIMIT))


def _hidden_magnitude(
    motion: Motion, read: tuple[float, float], margins: tuple[float, float], exponent: float
) -> float:
    """The data inside the cuts and beyond them, where they count for less as a Gaussian tail does."""
    terms, horizon = motion.problem.terms, motion.horizon
    if not (terms.payoff.spatial or terms.source.spatial or terms.source.timed or motion.problem.events):
        return 0.0
    x = np.append(read[0] - margins[0] * _BEYOND, read[1] + margins[1] * _BEYOND)
    lower, upper = motion.axis.ends
    inside = (x > (-math.inf if lower is None else lower.at)) & (x < (math.inf if upper is None else upper.at))
    # Inside, the data's own size is what a path that leaves misses; but a singular source says nothing of that.
    weights = np.exp(
        -exponent * np.abs(np.tile(_BEYOND, 2) ** 2 - 1) * np.tile(np.where(_BEYOND > 1, 1.0, _INSIDE_DECAY), 2)
    )[inside]
    states, times = [x[inside, None]], np.linspace(0, 0.0 if motion.steady else horizon, _TIME_SAMPLES + 1)[None]
    sizes = np.abs(terms.payoff.table(states, times[:, -1:])) + horizon * np.abs(terms.source.table(states, times))
    for event in motion.problem.events[:: 1 + len(motion.problem.events) // _TIME_SAMPLES]:
        sizes = np.maximum(sizes, np.abs(updated_or_zero(event, states, np.zeros((1, 1)))))
    return float(np.max(weights[:, None] * sizes, initial=0.0))


def _largest(field: Field, x: list[float], t: float) -> float:
    if field.constant is not None:
        return abs(field.constant)
    with np.errstate(all="ignore"):
        values = field.unchecked([np.array(x)], t)
    found = [values] if isinstance(values, float) else values.tolist()
    return max((abs(value) for value in found if math.isfinite(value)), default=0.0)


def _scalar(field: Field, x: float, t: float) -> float:
    if field.constant is not None:
        return field.constant
    values: Values = field([np.array([x])], t)
    return values if isinstance(values, float) else float(values[0])


def envelope(field: Field, x: Array, times: list[float], sign: int) -> Array:
    if not field.timed:
        return sign * field.unchecked([x], 0.0) + np.zeros(x.size)
    return np.max(sign * field.unchecked([x[None]], np.array(times)[:, None]) + np.zeros((1, x.size)), axis=0)  # type: ignore[no-any-return]
