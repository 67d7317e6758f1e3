"""The commonest solve with its sizing and refinement compiled: constant coefficients, one maturity, at most one kink.

Python would take four times as long as the grids do. The rules are those of `Layout` and `_Refinement` for this case,
and anything that needs more of them is handed back.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from creditpde._jit import inlined_kernel, kernel
from creditpde._types import EPSILON, AnyArray, Array, ComplexArray
from creditpde.grids.interpolation import interpolation_points
from creditpde.grids.piecewise import gauss_rule
from creditpde.grids.smoothing import cardinal_rule
from creditpde.grids.stretching import place_nodes, stretch
from creditpde.grids.weights import stencil_table
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.problem import Problem
from creditpde.solvers.control.estimate import DOUBT, estimate
from creditpde.solvers.control.refinement import Target
from creditpde.solvers.kernels.assembly import CUT, ELIMINATED
from creditpde.solvers.method import HIGH_ORDER, fewest_nodes
from creditpde.solvers.sizing.clusters import SUPPLIED
from creditpde.solvers.sizing.domain import CUT_SHARE, cut_exponent
from creditpde.solvers.sizing.ladder import (
    AT_HIGH_ORDER,
    POINT_NOISE,
    ROW_NOISE,
    RUN_NOISE,
    STEP_NOISE,
    cells_a_unit,
    cells_to_fade,
    first_steps,
    grown,
)
from creditpde.solvers.sizing.layout import (
    CLEARANCE,
    DEVIATIONS,
    FAR_PROBE,
    KINK_GAP,
    LAYERS,
    LEAST_PROBE,
    LOG_SCALE,
    NEAR,
    NEAR_PROBE,
    WIDENING,
)
from creditpde.solvers.stepping.compiled_loop import run_line
from creditpde.solvers.stepping.schemes.pade import PADE, radau

ORDER, _LEVELS = HIGH_ORDER, 4
SPACE_GROWTH, TIME_GROWTH = AT_HIGH_ORDER ** (-1 / ORDER), AT_HIGH_ORDER ** (-1 / PADE.order)
# The tolerances that it takes on.
_TIGHTEST, _LOOSEST = 1e-11, 1e-3
# The range of deviations, and the most drift in them, for which nothing but the usual clusters is needed.
_LEAST_DEVIATION, _MOST_DEVIATION, _MOST_TRAVEL = 1e-3, 3.0, 1.0
# A kink nearer to the barrier than this many deviations is left to the full rules.
_NEAREST_KINK = 0.01
_POINTS = interpolation_points(ORDER)
# The places in the vector of a plan.
DIFFUSION, DRIFT, DISCOUNT, TIME, START, BARRIER, PAID, KINK, TOL, EXPONENT, DENSITY, FEWEST, FEWEST_AT_CUTS = range(13)


class Climb(NamedTuple):
    """For the diagnostics. `levels` has a row (nodes, steps, value) for each run."""

    problem: Problem
    bounds: tuple[float, float]
    levels: Array
    contraction: float


def climb_compiled(problem: Problem, target: Target) -> bool:
    """Fill in the target, if this can meet its tolerance."""
    if not _is_plain(problem) or target.rtol != math.inf or not _TIGHTEST <= target.tol <= _LOOSEST:
        return False
    terms = problem.terms
    (axis,), (sizes, steps) = terms.axes, _first_sizes(target.tol)
    barrier, kinks = axis.ends[0], axis.state.kinks
    plan = np.array(
        (
            axis.diffusion.constant, axis.drift.constant, terms.discount.constant, target.time, target.point[0],
            -math.inf if barrier is None else barrier.at, axis.data[0].constant, kinks[0] if kinks else math.nan,
            target.tol, *sizes,
        )
    )  # fmt: skip
    found, (table, rule, gauss) = np.empty((_LEVELS + 2, 4)), _rules()
    if terms.payoff.constant is not None:
        runs = _climb_from(terms.payoff.constant, plan, steps, table, rule.poles, rule.weights, found)
    elif (laid := _lay_out(plan, gauss))[0].size:
        samples: Any = terms.payoff([laid[-1]], target.time)
        runs = _climb(plan, *laid, samples, steps, table, rule.poles, rule.weights, found)
    else:
        return False
    if runs:
        (value, discretisation, round_off, contraction), (lower, upper, tail, _) = found[_LEVELS:].tolist()
        target.take(value, discretisation + round_off + tail, None, (discretisation, tail, round_off))
        target.climb = Climb(problem, (lower, upper), found[:runs], contraction)
    return bool(runs)


def _is_plain(problem: Problem) -> bool:
    terms = problem.terms
    if len(terms.axes) != 1 or not (problem.vouched and terms.autonomous) or terms.varying or problem.regimes:
        return False
    if terms.constrained or terms.jumping or terms.nonlinear or terms.source.constant or problem.frame.origin is None:
        return False
    state = terms.axes[0].state
    walled = state.lower is None or (type(state.lower) is Dirichlet and state.lower.exponent is None)
    return walled and state.upper is None and len(state.kinks) < 2 and not state.focus


@functools.lru_cache(64)
def _first_sizes(tol: float) -> tuple[tuple[float, ...], AnyArray]:
    """The last entries of a plan, and the steps of each level."""
    fewest = (max(cells_to_fade(tol, ORDER, cuts), fewest_nodes(ORDER) + 4) for cuts in (False, True))
    steps = [grown(math.ceil(first_steps(tol, PADE.order)), TIME_GROWTH, level) for level in range(_LEVELS)]
    return (cut_exponent(tol), cells_a_unit(tol, ORDER), *fewest), np.array(steps)


@functools.cache
def _rules() -> tuple[Array, Any, Array]:
    return stencil_table(ORDER), radau(), gauss_rule((ORDER + 2) // 2 + 2)


@kernel
def _reach(plan: Array, direction: float) -> float:
    """As `gaussian_reach`, for a drift too weak to turn the furthest paths back."""
    spread = math.sqrt(4 * plan[EXPONENT] * plan[DIFFUSION] * plan[TIME])
    return spread + direction * float(plan[DRIFT] * plan[TIME])


@kernel
def _clusters(plan: Array, deviation: float, walled: bool, kinked: bool) -> Array:
    """The narrower of the barrier's and the kink's comes first, and the other adds what that leaves wanting."""
    width, terms = min(DEVIATIONS * deviation, LOG_SCALE), np.zeros((2, 4))
    own = min(width, LAYERS * plan[DIFFUSION] / abs(plan[DRIFT]))
    gap = abs(plan[KINK] - plan[BARRIER])
    terms[0, 0] = plan[BARRIER] if walled else plan[KINK] if kinked else plan[START]
    terms[0, 1], terms[0, 2] = (min(own, gap / KINK_GAP) if kinked else own) if walled else width, 1.0
    supplied = width / math.hypot(terms[0, 1], max(gap, width)) if walled and kinked else 1.0
    terms[1, 0], terms[1, 1], terms[1, 2] = plan[KINK], width, 1 - supplied
    return terms[: 2 if supplied < SUPPLIED else 1]


@kernel
def _lay_out(plan: Array, gauss: Array | None) -> tuple[Array, Array, Array, Array, Array]:
    """The clusters, of which there are none if the case is not plain; and for the levels, one after another:
    their (nodes, origin, spacing, first smoothed row, smoothed rows, points), geometries, smoothing matrices, and the
    points at which the payoff is sampled. A constant needs no `gauss` rule, and then its smoothing is not compiled.
    """
    deviation, x = math.sqrt(2 * plan[DIFFUSION] * plan[TIME]), plan[START]
    below, above, gap = _reach(plan, -1.0), _reach(plan, 1.0), x - plan[BARRIER]
    walled = gap <= NEAR * below
    lowest = plan[BARRIER] if walled else x - below
    kinked = lowest + _NEAREST_KINK * deviation < plan[KINK] < x + above / 2 and plan[KINK] > x - below / 2
    terms, axes, empty = _clusters(plan, deviation, walled, kinked), np.zeros((_LEVELS, 6)), np.empty(0)
    plain = _LEAST_DEVIATION < deviation < _MOST_DEVIATION and abs(plan[DRIFT]) * plan[TIME] <= _MOST_TRAVEL * deviation
    plain &= plan[DISCOUNT] >= 0 and abs(plan[PAID]) <= 1
    plain &= kinked or math.isnan(plan[KINK]) or (walled and plan[KINK] <= lowest)
    if not (plain and CLEARANCE / stretch(terms, x)[1] < min(below, above)):
        return terms[:0], axes, empty, empty, empty
    span = max(stretch(terms, x + above)[0] - stretch(terms, lowest)[0], 1.0)
    cells, total = max(span * plan[DENSITY], plan[FEWEST if walled else FEWEST_AT_CUTS]), 0
    for level in range(_LEVELS):
        axes[level, 0] = math.ceil(cells * SPACE_GROWTH**level) + 1
        total += int(axes[level, 0])
    sampled, most = gauss is not None, 0
    if gauss is not None:
        most = 2 * (ORDER + 2) * gauss.shape[1] * kinked
    geometries, matrices = np.empty(3 * total), np.empty(_LEVELS * (ORDER + 2) * most)
    points, done, used, filled = np.empty(sampled * (total + _LEVELS * most)), 0, 0, 0
    for level in range(_LEVELS):
        size, growth = int(axes[level, 0]), 1 + WIDENING * level
        geometry = geometries[done : done + 3 * size].reshape(3, size)
        origin, spacing = place_nodes(terms, lowest if walled else x - growth * below, x + growth * above, geometry)
        axes[level, 1], axes[level, 2], done = origin, spacing, done + 3 * size
        if gauss is None:
            continue
        used = _append(points, used, geometry[0])
        if kinked:
            rows, own, matrix = cardinal_rule(
                terms, origin, spacing, geometry[0], plan[KINK : KINK + 1], ORDER + 2, gauss
            )
            axes[level, 3], axes[level, 4], axes[level, 5] = rows[0], rows.size, own.size
            used = _append(points, used, own)
            for row in range(rows.size):
                filled = _append(matrices, filled, matrix[row])
    return terms, axes, geometries, matrices, points[:used]


@kernel
def _append(target: Array, used: int, values: Array) -> int:
    for i in range(values.size):
        target[used + i] = values[i]
    return used + values.size


@kernel
def _probes(plan: Array, terms: Array, lower: float, upper: float) -> Array:
    x, probes = plan[START], np.empty(5)
    width = min(math.sqrt(2 * plan[DIFFUSION] * plan[TIME]), upper - lower)
    width = max(width, LEAST_PROBE / stretch(terms, x)[1])
    probes[0] = x
    for k, part in enumerate((-NEAR_PROBE, NEAR_PROBE, -FAR_PROBE, FAR_PROBE)):
        probes[k + 1] = min(max(x + part * width, lower), upper)
    return probes


@kernel
def _payoff(axis: Array, samples: Array, matrix: Array, skip: int) -> Array:
    """At one level's unknowns, from its own samples on. One sample alone is a constant."""
    size, first, rows, count = int(axis[0]), int(axis[3]), int(axis[4]), int(axis[5])
    u = np.empty(size - skip)
    for i in range(u.size):
        u[i] = samples[min(i + skip, samples.size - 1)]
    for row in range(rows):
        u[first + row - skip] = 0.0
        for j in range(count):
            u[first + row - skip] += matrix[row * count + j] * samples[size + j]
    return u


@inlined_kernel
def _climb(
    plan: Array,
    terms: Array,
    axes: Array,
    geometries: Array,
    matrices: Array,
    points: Array,
    samples: Array,
    steps: AnyArray,
    table: Array,
    poles: ComplexArray,
    weights: ComplexArray,
    found: Array,
) -> int:
    """The runs that met the tolerance, or 0. `found` gets their rows, the estimate, and the range and the tail."""
    for sample in samples:
        if not abs(sample) <= 1:
            return 0
    skip, lower, upper = int(geometries[0] == plan[BARRIER]), geometries[0], geometries[int(axes[0, 0]) - 1]
    probes, firsts = _probes(plan, terms, lower, upper), np.arange(0, 6, 5)
    readings, ends, constants, schedule = np.empty((_LEVELS, 1, 5)), np.zeros((2, 3)), np.zeros((4, 1)), np.empty(2)
    ends[0, 0], ends[0, 1], ends[1, 0] = ELIMINATED if skip else CUT, skip, CUT
    constants[0, 0], constants[1, 0], constants[2, 0] = plan[DIFFUSION], plan[DRIFT], plan[DISCOUNT]
    span, tail = max(stretch(terms, upper)[0] - stretch(terms, lower)[0], 1.0), CUT_SHARE * plan[TOL]
    jitter = np.full(1, POINT_NOISE * EPSILON * (abs(probes[0]) + 1) / (probes[4] - probes[3]))
    for level in range(_LEVELS):
        size, origin, spacing = int(axes[level, 0]), axes[level, 1], axes[level, 2]
        geometry, u = geometries[: 3 * size].reshape(3, size), _payoff(axes[level], samples, matrices, skip)
        schedule[0], schedule[1] = plan[TIME], steps[level]
        run_line(
            geometry, constants, table, ends, plan[PAID], 0.0, skip, poles, weights, u, schedule, False,
            terms, origin, spacing, probes, firsts, _POINTS, readings[level, 0], np.empty((1, size)),
        )  # fmt: skip
        found[level, 0], found[level, 1], found[level, 2] = size, steps[level], readings[level, 0, 0]
        geometries, matrices = geometries[3 * size :], matrices[int(axes[level, 4] * axes[level, 5]) :]
        samples = samples[(size + int(axes[level, 5])) * (points.size > 0) :]
        if level >= 2:
            noise = EPSILON * (RUN_NOISE + STEP_NOISE * steps[level] + ROW_NOISE * size**1.5 + (size / span) ** 2)
            judged = estimate(
                readings[level - 2], readings[level - 1], readings[level], AT_HIGH_ORDER, noise, jitter, False,
                DOUBT if level == 2 else 1.0, np.zeros(1),
            )  # fmt: skip
            if judged[1, 0] + judged[2, 0] + tail <= plan[TOL]:
                _append(found[_LEVELS], 0, judged.ravel())
                found[-1, 0], found[-1, 1], found[-1, 2] = geometry[0, 0], geometry[0, -1], tail
                return level + 1
    return 0


@kernel
def _climb_from(
    payoff: float, plan: Array, steps: AnyArray, table: Array, poles: ComplexArray, weights: ComplexArray, found: Array
) -> int:
    """A constant needs no sampling, so the layout need not pass through Python."""
    terms, axes, geometries, matrices, points = _lay_out(plan, None)
    if not terms.size:
        return 0
    return _climb(
        plan, terms, axes, geometries, matrices, points, np.full(1, payoff), steps, table, poles, weights, found
    )
