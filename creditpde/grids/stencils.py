"""The stencils that a user names, as banded matrices on any nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditpde import _checks as check
from creditpde._types import AnyArray, Array
from creditpde.errors import InputError

# The declared order of each named stencil but the central one, which has any.
ORDER_OF = {"upwind": 1, "fitted": 2, "compact": 4}
NAMES = ("central", *ORDER_OF)

_FURTHEST = 8
# A compact derivative's weights shrink by 2 − √3 at each node, and so to round-off within this many.
COMPACT_REACH = 30
# The points in the explicit end rows of its two derivatives. Fewer would hide its order on coarse grids, and more
# would have growing modes at a cell Péclet number of 20.
COMPACT_CLOSURE = 6, 7


@dataclass(frozen=True)
class Stencil:
    """Finite differences on nodes of your choice.

    Parameters
    ----------
    first
        The offsets, counted from each node itself, of the nodes that give its first derivative.
    second
        The same for its second derivative.
    """

    first: Sequence[int] = (-1, 0, 1)
    second: Sequence[int] = (-1, 0, 1)

    def __post_init__(self) -> None:
        for derivative, name in enumerate(("first", "second"), 1):
            given = check.sequence(name, getattr(self, name))
            offsets = sorted({check.count(name, offset, -_FURTHEST, _FURTHEST) for offset in given})
            if len(offsets) < max(len(given), derivative + 1):
                raise InputError(f"{name} is {given}: pass at least {derivative + 1} offsets, all different")
            check.store(self, name, tuple(offsets))

    @property
    def order(self) -> int:
        """Its order of accuracy on even or smoothly stretched nodes, which is the lower of the two derivatives'."""
        orders = []
        for derivative, offsets in enumerate((self.first, self.second), 1):
            nodal = np.polynomial.polynomial.polyfromroots(offsets)
            orders.append(len(offsets) - derivative + int(nodal[derivative] == 0))
        return min(orders)

    @property
    def reach(self) -> int:
        """The furthest offset.

        :meta private:
        """
        return max(map(abs, (*self.first, *self.second)))


def difference_weights(distances: Array) -> Array:
    """As [derivative 0 to 2, row, point], for points at these distances [row, point]: Lagrange's polynomials at 0."""
    weights = np.zeros((3, *distances.shape))
    weights[0] = 1.0
    for other in range(distances.shape[1]):
        gaps, factor = distances - distances[:, other, None], -distances[:, other, None]
        gaps[:, other], own = 1.0, weights[:, :, other].copy()
        weights[2] = (weights[2] * factor + 2 * weights[1]) / gaps
        weights[1] = (weights[1] * factor + weights[0]) / gaps
        weights[0] *= factor / gaps
        weights[:, :, other] = own
    return weights


class Derivatives:
    """`weights[derivative − 1, i, j]` multiplies the node `left[i] + j`."""

    def __init__(self, nodes: Array, reach: int, width: int) -> None:
        self.nodes, self.numbers, self.width = nodes, np.arange(nodes.size), min(width, nodes.size)
        self.left = (self.numbers - reach).clip(0, nodes.size - self.width)
        self.stop = (self.numbers + reach + 1).clip(self.width, nodes.size)
        self.weights = np.zeros((2, nodes.size, self.width))

    def put(self, derivative: int, rows: AnyArray, columns: AnyArray) -> None:
        """Those rows become the differences on the nodes columns[row, point]."""
        found = difference_weights(self.nodes[columns] - self.nodes[rows, None])[derivative]
        self.weights[derivative - 1, rows] = 0.0
        self.weights[derivative - 1, rows[:, None], columns - self.left[rows, None]] = found

    def put_offsets(self, derivative: int, offsets: Sequence[int], closure: int) -> None:
        """Rows whose offsets do not fit take the `closure` nodes nearest to that end."""
        fits = (self.numbers + offsets[0] >= 0) & (self.numbers + offsets[-1] < self.nodes.size)
        self.put(derivative, self.numbers[fits], self.numbers[fits, None] + offsets)
        rows = self.numbers[~fits]
        starts = np.where(rows + offsets[0] < 0, 0, self.nodes.size - closure)
        self.put(derivative, rows, starts[:, None] + np.arange(closure))


def closure_points(stencil: Stencil) -> int:
    """Enough for its order at an end, but three points stay tridiagonal."""
    return 3 if stencil.reach == 1 else min(max(stencil.order + 2, stencil.reach + 1), 2 * stencil.reach + 2)


def explicit(nodes: Array, stencil: Stencil) -> Derivatives:
    closure = closure_points(stencil)
    found = Derivatives(nodes, stencil.reach, max(2 * stencil.reach + 1, closure))
    found.put_offsets(1, stencil.first, closure)
    found.put_offsets(2, stencil.second, closure)
    return found


def compact(nodes: Array) -> Derivatives:
    """Three neighbouring derivatives are tied to three values, at order 4 (Collatz, 1960; Lele, 1992).

    They are solved for here, so that the system needs no mass matrix. Columns far apart share a right-hand side.
    """
    from scipy.linalg import solve_banded

    size, found = nodes.size, Derivatives(nodes, COMPACT_REACH, 2 * COMPACT_REACH + 1)
    inner, columns = found.numbers[1:-1], found.left[:, None] + np.arange(found.width)
    for derivative, closure in enumerate(COMPACT_CLOSURE, 1):
        tied, values = _compact_rows(nodes, derivative)
        band, sides = np.zeros((3, size)), np.zeros((size, found.width))
        band[0, 2:], band[1], band[2, :-2] = tied[:, 1], 1.0, tied[:, 0]
        sides[inner[:, None], (inner[:, None] + np.arange(-1, 2)) % found.width] = values
        for row, near in ((0, found.numbers[:closure]), (-1, found.numbers[-closure:])):
            sides[row, near % found.width] = difference_weights(nodes[None, near] - nodes[row])[derivative, 0]
        solved = np.take_along_axis(solve_banded((1, 1), band, sides), columns % found.width, 1)
        found.weights[derivative - 1] = np.where(columns < found.stop[:, None], solved, 0.0)
    return found


def _compact_rows(nodes: Array, derivative: int) -> tuple[Array, Array]:
    """For each inner node, the weights of its neighbours' derivatives and of three values, exact up to degree 4."""
    cells = (nodes[2:] - nodes[:-2])[:, None] / 2
    x = (np.column_stack([nodes[:-2], nodes[1:-1], nodes[2:]]) - nodes[1:-1, None]) / cells
    system, own = np.empty((len(x), 5, 5)), np.zeros((len(x), 5, 1))
    for degree in range(5):
        system[:, degree, :2] = -math.perm(degree, derivative) * x[:, ::2] ** max(degree - derivative, 0)
        system[:, degree, 2:] = x**degree
    own[:, derivative] = math.factorial(derivative)
    weights = np.linalg.solve(system, own)[..., 0].astype(float)
    return weights[:, :2], weights[:, 2:] / cells**derivative
