"""An axis whose stencils span all of its few nodes, for a state on which the solution is very smooth.

The nodes are the Gauss points of the state's own law, normal or gamma, so it needs no ends.
"""

import functools
import math

import numpy as np

from creditpde._jit import kernel
from creditpde._types import AnyArray, Array

MAX_GAUSS_NODES = 48


class GaussAxis:
    __slots__ = ("barycentric", "derivatives", "nodes", "scales", "size")

    def __init__(self, nodes: Array) -> None:
        self.nodes, self.size = nodes, nodes.size
        self.barycentric, self.derivatives = _differentiation(nodes)
        self.scales = np.abs(self.barycentric)

    @staticmethod
    def normal(mean: float, deviation: float, size: int) -> "GaussAxis":
        return GaussAxis(mean + deviation * _hermite_nodes(size))

    @staticmethod
    def gamma(edge: float, mean: float, deviation: float, size: int) -> "GaussAxis":
        """`mean` is measured from `edge`, which lies below it."""
        shape, k = (mean / deviation) ** 2, np.arange(size)
        jacobi = np.diag(2.0 * k + shape) + np.diag(np.sqrt(k[1:] * (k[1:] + shape - 1)), -1)
        return GaussAxis(edge + np.linalg.eigvalsh(jacobi) * mean / shape)

    @staticmethod
    def rooted(edge: float, mean: float, deviation: float, size: int) -> "GaussAxis":
        """For a gamma law, but with polynomials in the square root of the distance to `edge`."""
        shape = (mean / deviation) ** 2
        middle = math.sqrt(shape)
        reach = 3 + 2 * math.sqrt(size)
        points, weights = _legendre()
        y = max(middle - reach, 0.0) + (min(middle, reach) + reach) * (points + 1) / 2
        density = max(2 * shape - 1, 0.0) * np.log(y / middle) - (y - middle) * (y + middle)
        roots = np.linalg.eigvalsh(_jacobi_matrix(y, np.sqrt(weights) * np.exp((density - density.max()) / 2), size))
        return RootedAxis(edge, roots * math.sqrt(mean / shape))

    def weights(self, at: Array, order: int) -> tuple[AnyArray, Array]:
        """Node numbers [point, j], and their weights [derivative, point, j]."""
        return np.broadcast_to(np.arange(self.size), (at.size, self.size)), self.dense_weights(at)

    def dense_weights(self, at: Array) -> Array:
        return _weights(self.nodes, self.barycentric, self.derivatives, at)


class RootedAxis(GaussAxis):
    """Its polynomials in y = √(x − edge) have no linear term, as the slope in x is finite at the edge."""

    __slots__ = ("edge", "extension", "inner")

    def __init__(self, edge: float, roots: Array) -> None:
        self.edge, self.nodes, self.size = edge, edge + roots**2, roots.size
        self.inner = GaussAxis(np.append(0.0, roots))
        self.scales = self.inner.scales[1:]
        slope = self.inner.derivatives[0, 0]
        self.extension = np.vstack([-slope[1:] / slope[0], np.eye(roots.size)])
        self.derivatives = self._in_x(roots, self.inner.derivatives[:, 1:] @ self.extension)

    def dense_weights(self, at: Array) -> Array:
        y = np.sqrt(np.maximum(at - self.edge, 0.0))
        weights = self.inner.dense_weights(y) @ self.extension
        weights[1:] = self._in_x(np.maximum(y, 1e-300), weights[1:]) if y.min() > 0 else math.nan
        return weights

    @staticmethod
    def _in_x(y: Array, in_y: Array) -> Array:
        first = in_y[0] / (2 * y[:, None])
        return np.array([first, (in_y[1] - 2 * first) / (4 * y[:, None] ** 2)])


@functools.cache
def _legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(160)


@kernel
def _jacobi_matrix(x: Array, start: Array, size: int) -> Array:
    """Lanczos's recurrence for the measure start² at the points x. Only the lower triangle is filled."""
    matrix = np.zeros((size, size))
    current, previous = start.copy(), np.zeros(x.size)
    for k in range(size):
        norm = mean = 0.0
        for i in range(x.size):
            norm += current[i] ** 2
            mean += x[i] * current[i] ** 2
        matrix[k, k], norm = mean / norm, math.sqrt(norm)
        if k:
            matrix[k, k - 1] = norm
        for i in range(x.size):
            unit = current[i] / norm
            current[i], previous[i] = (x[i] - matrix[k, k]) * unit - norm * previous[i], unit
    return matrix


@functools.cache
def _hermite_nodes(size: int) -> Array:
    return np.polynomial.hermite_e.hermegauss(size)[0]


@functools.cache
def highest_modes(size: int) -> Array:
    """Rows that give the last three coefficients of values at so many Hermite nodes, in orthonormal polynomials."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    polynomials = np.polynomial.hermite_e.hermevander(nodes, size - 1).T[-3:]
    rows = polynomials * weights / np.sqrt(polynomials**2 @ weights * weights.sum())[:, None]
    return np.ascontiguousarray(rows)


@kernel
def _differentiation(x: Array) -> tuple[Array, Array]:
    size = x.size
    scale = 4.0 / (x[size - 1] - x[0])
    barycentric = np.ones(size)
    for i in range(size):
        for j in range(size):
            if i != j:
                barycentric[i] /= scale * (x[i] - x[j])
    matrices = np.zeros((2, size, size))
    for i in range(size):
        # The sums of 1/(x_i − x_j) give the diagonals without the cancellation of a row sum.
        total = squares = 0.0
        for j in range(size):
            if i != j:
                total += 1.0 / (x[i] - x[j])
                squares += 1.0 / (x[i] - x[j]) ** 2
        for j in range(size):
            if i != j:
                matrices[0, i, j] = barycentric[j] / barycentric[i] / (x[i] - x[j])
                matrices[1, i, j] = 2.0 * matrices[0, i, j] * (total - 1.0 / (x[i] - x[j]))
        matrices[0, i, i], matrices[1, i, i] = total, total * total - squares
    return barycentric, matrices


@kernel
def _weights(x: Array, barycentric: Array, derivatives: Array, at: Array) -> Array:
    size = x.size
    scale = 4.0 / (x[size - 1] - x[0])
    weights = np.zeros((3, at.size, size))
    for p in range(at.size):
        for i in range(size):
            cardinal = barycentric[i]
            for j in range(size):
                if i != j:
                    cardinal *= scale * (at[p] - x[j])
            weights[0, p, i] = cardinal
            for j in range(size):
                weights[1, p, j] += cardinal * derivatives[0, i, j]
                weights[2, p, j] += cardinal * derivatives[1, i, j]
    return weights
