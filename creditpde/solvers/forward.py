"""The forward (Fokker-Planck) equation, as the exact transpose of the backward discretisation.

Its unknowns are masses at the nodes. One march from the start then prices every maturity, even when
the coefficients depend on time, and gives densities.
"""

from collections.abc import Iterator

import numpy as np

from creditpde._types import Array
from creditpde.grids.weights import closure_width
from creditpde.solvers.boundaries import Dirichlet
from creditpde.solvers.experiment import Experiment
from creditpde.solvers.line import Line
from creditpde.solvers.march import march
from creditpde.solvers.method import Method
from creditpde.solvers.schedule import Stage
from creditpde.solvers.survey import Extent

# Transposed one-sided stencils leave a pattern in the masses that has died out this many nodes beyond them.
_PATTERN_NODES = 12


class ForwardValues(Experiment):
    """Values for several maturities from one start."""

    forward = True

    def __init__(
        self, extent: Extent, times: list[float], points: list[float], method: Method, rough: bool, start: float
    ) -> None:
        self.start = start
        super().__init__(extent, times, points, method, rough)
        # With no neighbours to compare, a small change between two levels may be chance.
        self.contraction = max(self.contraction, 0.3)

    def masses(self, grid: Line, counts: list[int]) -> Iterator[tuple[Stage, Array, float]]:
        """At each maturity, the masses and the value of all that has been paid so far."""
        masses, shares = grid.point_mass(self.start)
        u = np.append(masses, grid.boundary_total(shares, 0.0))
        for stage, reached in march(grid, u, self.schedule, counts, True, self.iteration_accuracy):
            yield stage, reached[:-1], reached[-1]

    def observe(self, grid: Line, counts: list[int]) -> tuple[Array, Array]:
        found = {}
        for stage, masses, paid in self.masses(grid, counts):
            found[stage.end] = self.reading(grid, stage, masses, paid)
        return np.array([[found[time]] for time in self.times]), masses

    def reading(self, grid: Line, stage: Stage, masses: Array, paid: float) -> float:
        return float(masses @ grid.payoff(stage.end)) + paid


class PaymentRates(ForwardValues):
    """The rate at which the source and the boundaries pay, discounted to today."""

    def spikes(self) -> tuple[float, ...]:
        return (self.start,)

    def reading(self, grid: Line, stage: Stage, masses: Array, paid: float) -> float:
        return float(masses @ grid.operator(stage.date(stage.end - stage.begin)).forcing)


class Densities(ForwardValues):
    """The density of the state at `points`."""

    def spikes(self) -> tuple[float, ...]:
        return (self.start,)

    def observe(self, grid: Line, counts: list[int]) -> tuple[Array, Array]:
        parts = []
        for (_, masses, _), probes in zip(self.masses(grid, counts), self.probes, strict=True):
            values = nodal_density(grid, masses)
            parts.append(grid.read(values, probes))
        return np.concatenate(parts).reshape(len(self.times), -1), values


def nodal_density(grid: Line, masses: Array) -> Array:
    """Mass per unit of the state. Beside a boundary it is continued from further in."""
    density = np.zeros(grid.axis.size)
    density[grid.first : grid.stop] = masses / np.maximum(grid.axis.geometry[1, grid.first : grid.stop], 1e-300)
    patterned = 1 if grid.order == 2 else min(closure_width(grid.order) + _PATTERN_NODES, density.size // 4)
    for end, way in zip(grid.ends, (1, -1), strict=True):
        if end is None or (grid.order == 2 and isinstance(end, Dirichlet)):
            continue
        view, distance = density[::way], np.abs(grid.axis.nodes[::way] - end.at)
        skipped = max(patterned, 3)
        wanted = distance[skipped] * (1 + 0.4 * np.arange(min(grid.order, 6) + 1))
        anchors = np.unique(np.minimum(np.searchsorted(distance, wanted), density.size - 1))
        if isinstance(end, Dirichlet):
            anchors = np.append(0, anchors)
        fit = np.polynomial.Polynomial.fit(distance[anchors], np.nan_to_num(view[anchors]), anchors.size - 1)
        view[:skipped] = fit(distance[:skipped])
    return density
