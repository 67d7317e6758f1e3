"""One axis of a grid: nodes that are evenly spaced in a smooth map of the state."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import AnyArray, Array
from creditpde.errors import InputError
from creditpde.grids import interpolation
from creditpde.grids.stretching import Term, cluster, graded, place_nodes, stretch
from creditpde.grids.weights import ORDERS

MAX_NODES = 2_000_000


class Axis:
    """Nodes that are even in a smoothly stretched coordinate. Build one with `uniform`, `log`, `sinh` or `graded`.

    `nodes` is the array of them, and `size` is their number.

    Parameters
    ----------
    terms
        The stretching, which those four methods set.
    size
        The number of nodes.

    Examples
    --------
    >>> from creditpde.grids import Axis
    >>> Axis.log(1, 100, 3).nodes.round(6)
    array([  1.,  10., 100.])
    """

    __slots__ = ("geometry", "nodes", "origin", "size", "step", "terms")

    def __init__(self, terms: Array, lower: float, upper: float, size: int) -> None:
        self.terms = terms
        self.size = size
        self.geometry = np.empty((3, size))
        self.origin, self.step = place_nodes(terms, lower, upper, self.geometry)
        self.nodes: Array = self.geometry[0]

    def __repr__(self) -> str:
        return f"<Axis of {self.size} nodes from {self.nodes[0]:g} to {self.nodes[-1]:g}>"

    @staticmethod
    def uniform(lower: float, upper: float, nodes: int, *, pins: Sequence[float] = ()) -> "Axis":
        """Space the nodes evenly.

        Returns
        -------
        Axis
            The axis.
        """
        lower, upper = _ends(lower, upper)
        return _build(graded(lower, upper - lower, 1.0), lower, upper, nodes, pins)

    @staticmethod
    def log(lower: float, upper: float, nodes: int, *, pins: Sequence[float] = ()) -> "Axis":
        """Space the nodes evenly in ln x.

        Returns
        -------
        Axis
            The axis.
        """
        lower, upper = _ends(check.positive("lower", lower), upper)
        return _build(logarithmic(lower), lower, upper, nodes, pins)

    @staticmethod
    def sinh(
        lower: float, upper: float, nodes: int, *, centre: float, width: float, pins: Sequence[float] = ()
    ) -> "Axis":
        """Cluster the nodes at a point.

        Parameters
        ----------
        centre
            Where they are densest.
        width
            The distance from the centre over which they stay dense.

        Returns
        -------
        Axis
            The axis.
        """
        term = cluster(check.number("centre", centre), check.positive("width", width))
        return _build(term, *_ends(lower, upper), nodes, pins)

    @staticmethod
    def graded(
        lower: float, upper: float, nodes: int, *, power: float, end: str = "lower", pins: Sequence[float] = ()
    ) -> "Axis":
        """Grade the nodes toward an end, so that node i lies at a distance from it in proportion to i^power.

        Parameters
        ----------
        power
            The power, 1 or more.
        end
            Either "lower" or "upper".

        Returns
        -------
        Axis
            The axis.
        """
        lower, upper = _ends(lower, upper)
        edge = lower if check.choice("end", end, ("lower", "upper")) == "lower" else upper
        term = graded(edge, upper - lower, check.between("power", power, 1, 16))
        return _build(term, lower, upper, nodes, pins)

    def interpolate(self, values: ArrayLike, at: ArrayLike, *, derivative: int = 0, order: int = 6) -> Array:
        """Interpolate values on the nodes.

        Parameters
        ----------
        values
            One for each node.
        at
            The points to read.
        derivative
            The order of a derivative, from 0 to 2.
        order
            The least order of accuracy.

        Returns
        -------
        float or ndarray
            The values or the derivatives at those points.
        """
        data = np.asarray(values, dtype=float)
        points = np.array(check.sequence("at", at))
        if data.shape != (self.size,):
            raise InputError(f"values has shape {data.shape}: pass one value for each of {self.size} nodes")
        if points.min() < self.nodes[0] or points.max() > self.nodes[-1]:
            raise InputError(f"at is {check.show(at)}: pass points from {self.nodes[0]:g} to {self.nodes[-1]:g}")
        columns, weights = self.weights(points, check.count("order", order, ORDERS[0], ORDERS[-1]))
        result: Array = (weights[check.count("derivative", derivative, 0, 2)] * data[columns]).sum(axis=1)
        return result

    def read(self, values: Array, at: Array, order: int) -> Array:
        """`interpolate` without checks or derivatives, for the solvers.

        :meta private:
        """
        points = interpolation.interpolation_points(order)
        return interpolation.interpolate(self.terms, self.origin, self.step, values, at, points)

    def weights(self, at: Array, order: int) -> tuple[AnyArray, Array]:
        """Node numbers [point, j], and their weights [derivative, point, j].

        :meta private:
        """
        points = min(interpolation.interpolation_points(order), self.size)
        starts, weights = interpolation.derivative_weights(self.terms, self.origin, self.step, self.size, at, points)
        return starts.astype(int)[:, None] + np.arange(points), weights

    def index(self, x: float) -> float:
        """Locate a point among the nodes.

        Parameters
        ----------
        x
            The point.

        Returns
        -------
        float
            Its fractional node number, from 0.
        """
        return (stretch(self.terms, x)[0] - self.origin) / self.step

    def pinned(self, pins: Sequence[float]) -> "Axis":
        """Bend the axis smoothly, so that the node nearest to each pin lands on it.

        Returns
        -------
        Axis
            The new axis.
        """
        lower, upper = float(self.nodes[0]), float(self.nodes[-1])
        if any(not lower <= pin <= upper for pin in pins):
            raise InputError(f"pins is {check.show(pins)}: pass points from {lower:g} to {upper:g}")
        marks = sorted({lower, *pins, upper})
        if len(marks) == 2:
            return self
        numbers = [0, *(min(max(round(self.index(x)), 1), self.size - 2) for x in marks[1:-1]), self.size - 1]
        if len(set(numbers)) == len(numbers):
            # Each gap between marks gets one more term, whose weight makes its count of cells whole.
            gaps = list(pairwise(marks))
            bends = np.array([cluster((left + right) / 2, right - left) for left, right in gaps])
            effect = np.diff([[stretch(bend[None], x)[0] for bend in bends] for x in marks], axis=0)
            missing = np.diff([number - self.index(x) for number, x in zip(numbers, marks, strict=True)])
            bends[:, 2] = np.linalg.solve(effect, missing * self.step)
            bent = Axis(np.vstack([self.terms, bends]), lower, upper, self.size)
            on_marks = np.allclose(bent.nodes[numbers], marks, rtol=0, atol=1e-10 * (upper - lower))
            if on_marks and bent.geometry[1, 1:-1].min() > 0:
                bent.nodes[numbers] = marks
                return bent
        raise InputError(f"pins is {check.show(pins)}, too close together for {self.size} nodes: pass more nodes")


def logarithmic(lower: float) -> Term:
    # asinh(x/width) is ln x plus a constant, to round-off, once x is 1e8 widths.
    return cluster(0.0, 1e-8 * lower)


def _ends(lower: float, upper: float) -> tuple[float, float]:
    lower, upper = check.number("lower", lower), check.number("upper", upper)
    if lower >= upper:
        raise InputError(f"upper is {upper:g}: pass a number above lower, {lower:g}")
    return lower, upper


def _build(term: Term, lower: float, upper: float, nodes: int, pins: Sequence[float]) -> Axis:
    size = check.count("nodes", nodes, 2, MAX_NODES)
    points = check.sequence("pins", pins, empty=True)
    return Axis(np.array([term]), lower, upper, size).pinned(points)
