"""What each state's axis must resolve because of the other states."""

import math
from dataclasses import dataclass, field

import numpy as np

from creditpde.problems.boundaries import Natural
from creditpde.problems.coefficients import Field
from creditpde.problems.problem import Problem
from creditpde.solvers.sizing.moments import Moments

# A diffusion below this part of its usual size has vanished. It is sampled at this many times.
_VANISHED, _TIMES = 1e-12, 17
# At a correlation ρ a boundary's cluster narrows by 1 − this·ρ⁴; and by this power of that beside a square-root factor.
_CROWDING, _BESIDE_ROOT = 0.85, 2.5
# Cluster widths beside a variance that can vanish, in the scales of `_add_quiet_end`: of the variance and of its asset.
_OF_VARIANCE, _OF_ASSET = 0.3, 0.4


@dataclass(slots=True)
class Coupling:
    # A factor on the width of the cluster at a boundary.
    crowding: float = 1.0
    # The Natural ends at which a mixed term makes the solution a series in the square root of the distance.
    rooted: list[Natural] = field(default_factory=list)
    # The Natural ends at which another state's diffusion vanishes too, each with the width of its cluster.
    quiet: list[tuple[float, float]] = field(default_factory=list)
    # The widest cluster at a kink and at the start, which stay sharp on the paths along another state's quiet end.
    sharpest: float = math.inf

    @property
    def is_sharp(self) -> bool:
        return bool(self.quiet) or self.sharpest < math.inf


UNCOUPLED = Coupling()


def couplings(problem: Problem, moments: Moments) -> list[Coupling]:
    terms = problem.terms
    found = [Coupling() for _ in terms.axes]
    for k, axis in enumerate(terms.axes):
        for end in axis.ends if axis.diffusion.spatial else ():
            if isinstance(end, Natural):
                _add_natural_end(found, problem, moments, k, end)
    power = _BESIDE_ROOT if any(each.rooted for each in found) else 1.0
    for pair in terms.pairs:
        for k in pair:
            found[k].crowding = min(found[k].crowding, (1 - _CROWDING * float(terms.correlation[pair]) ** 4) ** power)
    return found


def _add_natural_end(found: list[Coupling], problem: Problem, moments: Moments, k: int, end: Natural) -> None:
    terms = problem.terms
    points = [np.array([[x, end.at if j == k else x]]) for j, x in enumerate(moments.centre.tolist())]

    def sizes(function: Field) -> list[float]:
        """Where the states usually are, and with this one at its end."""
        times = np.linspace(0, moments.horizon, _TIMES if function.timed else 1)[:, None]
        return (np.abs(function.table(points, times)) + np.zeros((1, 2))).mean(axis=0).tolist()  # type: ignore[no-any-return]

    for j, other in enumerate(terms.axes):
        inside, at_end = sizes(other.diffusion) if j != k else (0.0, 0.0)
        if at_end > _VANISHED * inside:
            found[k].rooted += [end] * bool(terms.correlation[k, j] and end not in found[k].rooted)
        elif inside and (own := sizes(terms.axes[k].diffusion)[0]):
            supply = abs(moments.start[k] - end.at) + sizes(terms.axes[k].drift)[1] * moments.horizon
            _add_quiet_end(found[k], found[j], end, float(supply), math.sqrt(inside / own))


def _add_quiet_end(variance: Coupling, asset: Coupling, end: Natural, supply: float, ratio: float) -> None:
    """`supply` is the variance's start plus all that flows in at its end, and `ratio` is that of the two volatilities.

    In Heston's (1993) model the asset's characteristic function falls only as exp(−|frequency|·supply·ratio), so the
    solution keeps features that small however large the deviations are.
    """
    if supply:
        variance.quiet.append((end.at, _OF_VARIANCE * supply))
        asset.sharpest = min(asset.sharpest, _OF_ASSET * supply * ratio)
