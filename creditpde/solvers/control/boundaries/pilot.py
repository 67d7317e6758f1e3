"""High order for a steady problem in one state whose rows change at free boundaries.

Its solution is smooth between them. A monotone solve of order 2 shows where they are, and the nodes then crowd at each.
Wide stencils lose their order only across those few tiny cells, which leaves an error of the order of their square.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.problems.boundaries import Neumann, stops
from creditpde.problems.coefficients import Field
from creditpde.problems.matching import rebuilt
from creditpde.problems.problem import Problem
from creditpde.solvers.analysis.analyse import analyse
from creditpde.solvers.analysis.features import FreePoint
from creditpde.solvers.control.boundaries.edges import Line, edges_of, kinds_in
from creditpde.solvers.control.plan import Plan, first_plan
from creditpde.solvers.control.run import Run, run
from creditpde.solvers.mesh.hierarchy import first_hierarchy
from creditpde.solvers.method import is_fixed
from creditpde.solvers.operators.nonlinear.contact import DOWN, UP

_ORDER = 6
# More free boundaries than this are left at order 2. So is one within so many cells of another, a break or an end.
_MOST_POINTS, _CLEAR_CELLS = 8, 3
# A cluster is so many of its cells wide, and at most this part of a deviation.
_CELLS_A_WIDTH, _WIDEST = 6.0, 0.01
# Round-off grows as the cells shrink, so it keeps this part of a deviation. It is wider where u is smoother.
_NARROWEST = {"floor": 3e-5, "cap": 3e-5, "min_slope": 1e-3, "max_slope": 1e-3, "control": 5e-4}
# And wider still at a switch that other components follow, as they need to know exactly where it is.
_NARROWEST_FOLLOWED = 4e-3
# The clusters are moved at most so often, until none moves by more than this part of its width.
MOST_MOVES, _SETTLED = 6, 0.5
# They are moved again if a finer level has the boundary so many widths away.
_ASTRAY = 1.5
# The tails of a steady problem are exponential, so a free boundary is felt from this far into a margin.
_FELT = 0.9
# The curvature at a free boundary is the largest over so many nodes to each side.
_BESIDE = 6


def may_sharpen(plan: Plan) -> bool:
    equation, method = plan.equation, plan.method
    if plan.request.forward or not (plan.request.steady and equation.decides):
        return False
    own = method.order or method.stencil or method.spacing or method.obstacle != "policy" or is_fixed(method)
    return (
        not (own or (plan.request.law and equation.dimension > 1) or plan.hierarchy.structure.features.rough)
        and plan.purpose.sharpens
    )


def sharpened(plan: Plan) -> Plan | None:
    """None if the solution is not smooth enough at a free boundary, or needs monotone stencils."""
    if plan.hierarchy.structure.line is None:
        return None
    found = run(plan, plan.hierarchy.origin())
    if not np.isfinite(found.values).all() or _is_degenerate(found):
        return None
    if sides := _avoided_ends(plan, found):
        return _reflected(plan, found, sides)
    places = _places(plan, found)
    if places is None or not _are_clear(plan, found, [at for at, _ in places]):
        return None
    points = [cluster_at(plan, 0, found.discrete.axes[0].nodes, found.values, *place) for place in places]
    for _ in range(MOST_MOVES):
        plan = with_clusters(plan, 0, points, found)
        found = run(plan, plan.hierarchy.origin())
        points, drift = _followed(plan, found)
        if not drift > _SETTLED:
            return None if math.isnan(drift) else with_clusters(plan, 0, points, found)
    return None


def recentred(plan: Plan, finest: Run) -> Plan | None:
    """None unless a finer level has a free boundary outside its cluster, where the coarse ones had misplaced it."""
    if plan.hierarchy.structure.line is None or not plan.hierarchy.structure.features.located:
        return None
    points, drift = _followed(plan, finest)
    return with_clusters(plan, 0, points, finest) if drift > _ASTRAY else None


def _followed(plan: Plan, found: Run) -> tuple[list[FreePoint], float]:
    """The clusters at the nearest boundaries of that run; and their longest move in widths, or nan if it has none."""
    points = plan.hierarchy.structure.features.axes[0].free
    if not points or not np.isfinite(found.values).all() or not (places := _places(plan, found)):
        return [], math.nan if points else 0.0
    moved = [point._replace(at=min((at for at, _ in places), key=lambda at: abs(at - point.at))) for point in points]
    return moved, max(abs(new.at - old.at) / new.width for new, old in zip(moved, points, strict=True))


def _avoided_ends(plan: Plan, found: Run) -> list[int]:
    """The sides with a Dirichlet end from which every component is pushed away."""
    if not plan.equation.slope_bounded or plan.equation.barriers or found.report.policy is None:
        return []
    policy, ends = (
        found.report.policy.reshape(-1, len(plan.equation.components)),
        found.discrete.mesh.directions[0].ends,
    )
    return [side for side, away in enumerate((UP, DOWN)) if stops(ends[side]) and (policy[-side] == away).all()]


def _reflected(plan: Plan, found: Run, sides: list[int]) -> Plan | None:
    """Such an end's value is never paid. It reflects the state, at the bound's slope."""
    equation, structure = plan.equation, plan.hierarchy.structure
    if not equation.is_local or len(signs := set(map(equation.sign, range(len(equation.components))))) > 1:
        return None
    (sign,) = signs

    def reflecting(problem: Problem) -> Problem:
        ends = list(problem.terms.axes[0].ends)
        for side in sides:
            at, slope = (found.discrete.axes[0].nodes[-side], problem.terms.slopes[(sign > 0) != bool(side)])
            ends[side] = Neumann(at, float(np.ravel(cast(Field, slope)([np.array([at])], 0.0))[0]))
        return rebuilt(problem, False, state=check.altered(problem.states[0], lower=ends[0], upper=ends[1]))

    again = analyse(equation.mapped(reflecting), plan.request, structure.accuracy, False, structure.widening)
    sharp = again and sharpened(first_plan(again, plan.method, plan.purpose, plan.most_work))
    if sharp is None or sharp.hierarchy.start is None:
        return None
    reflected, paid = (np.atleast_2d(each.values)[:, np.negative(sides)] for each in (sharp.hierarchy.start, found))
    return sharp if (sign * (reflected - paid) >= 0).all() else None


def with_clusters(plan: Plan, k: int, points: list[FreePoint], start: Run) -> Plan:
    """At high order, with those on axis k."""
    structure = plan.hierarchy.structure
    axes = [own._replace(free=tuple(points) * (j == k)) for j, own in enumerate(structure.features.axes)]
    features = structure.features._replace(axes=axes, located=True)
    hierarchy = first_hierarchy(structure._replace(features=features), replace(plan.method, order=_ORDER))
    return plan.on(replace(hierarchy, start=start.as_start))


def _places(plan: Plan, found: Run) -> list[tuple[float, str]] | None:
    """Each free boundary with its kind, but for those near a cut, which are the cut's own doing."""
    discrete, (low, high) = found.discrete, plan.hierarchy.layouts[0].trusted(_FELT)
    point, places = np.array(plan.request.start), dict[float, str]()
    for k in range(len(discrete.components)):
        for kind in kinds_in(discrete, k):
            if kind != "control" or discrete.equation.choices[k].chooser == k:
                places |= dict.fromkeys(edges_of(discrete, found.values, kind, Line(k, 0, point)), kind)
    inside = sorted(place for place in places.items() if low <= place[0] <= high)
    return inside if len(inside) <= _MOST_POINTS else None


def _is_degenerate(found: Run) -> bool:
    """With no diffusion the solution can have a kink, at which only monotone stencils find the right one."""
    diffusions = [grid.transport(0.0)[0][0] for grids in found.discrete.grids for grid in grids]
    return any(np.median(each) <= 0 or np.min(np.ravel(each)[1:-1], initial=1.0) <= 0 for each in diffusions)


def _are_clear(plan: Plan, found: Run, places: list[float]) -> bool:
    """Of the data's breaks, of the ends, and of any point where a floor meets a cap. There u has a kink."""
    layout, x, policy = plan.hierarchy.layouts[0], found.discrete.unknowns[0], found.report.policy
    marks = [*layout.kinks, *(barrier.at for barrier in layout.features.barriers)]
    floor, cap = found.discrete.obstacles(0.0)
    marks += np.repeat(x, len(found.discrete.components))[floor >= cap].tolist()
    ends = [side for side, end in enumerate(layout.first_bounds[2]) if end is not None]
    marks += [x[-side] for side in ends]
    if policy is not None and any(
        np.ptp(policy.reshape(x.size, -1)[:: 1 - 2 * side][:_CLEAR_CELLS], axis=0).any() for side in ends
    ):
        return False
    cells = [np.interp(each, x, np.arange(x.size)) for each in (places, marks)]
    return not (np.abs(np.subtract.outer(*cells)) < _CLEAR_CELLS).any()


def cluster_at(plan: Plan, k: int, x: Array, values: Array, at: float, kind: str) -> FreePoint:
    """Its cells are so small that their square, times the curvature there, is below the accuracy.

    `values` are those at the nodes x along axis k.
    """
    deviation = plan.hierarchy.layouts[k].deviation
    near = slice(max(int(np.searchsorted(x, at)) - _BESIDE, 0), int(np.searchsorted(x, at)) + _BESIDE)
    x, values = x[near], np.atleast_2d(values)[:, near]
    curvatures = 2 * np.diff(np.diff(values) / np.diff(x)) / (x[2:] - x[:-2])
    # A follower has a kink there, which spoils two of its curvatures.
    curvature = np.sort(np.abs(curvatures))[:, -3].max()
    if kind.endswith("slope"):
        # It leaves its bound with no curvature, and an error in its slope there acts over a deviation.
        curvature += (
            deviation * np.median(np.sort(np.abs(np.diff(curvatures) / np.diff(x[1:-1])))[:, -_BESIDE:], axis=1).max()
        )
    narrowest = deviation * (
        _NARROWEST_FOLLOWED if kind == "control" and plan.equation.has_followers else _NARROWEST[kind]
    )
    width = _CELLS_A_WIDTH * math.sqrt(plan.hierarchy.structure.accuracy / max(curvature, 1e-300))
    return FreePoint(at, min(max(width, narrowest), _WIDEST * deviation), narrowest, kind)
