"""The differentiated discrete equations: how a run's unknowns respond to a small change in its problem.

Where du/dτ = A·u + f, the response solves dδ/dτ = A·δ + δA·u + δf. That has the run's own matrix, so the run's own
factors serve. The response is linear in the changes, and its error is in proportion to its own size.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from creditpde._types import EPSILON, Array, ComplexArray
from creditpde.problems.coefficients import largest
from creditpde.solvers.kernels.arnoldi import TOGETHER, changes_times, driven_image, extend_driven
from creditpde.solvers.operators.iteration import Iteration
from creditpde.solvers.operators.operator import Operator
from creditpde.solvers.operators.time_integral import Accumulating
from creditpde.solvers.stepping.krylov import IncrementSpace, Journey, Space

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The most entries of factors and vectors that are kept for the sake of responses.
MOST_KEPT = 20_000_000
# A response first looks for convergence at this part of the vectors that its driver has, for each of its digits.
_VECTORS_A_DIGIT = 0.1
# A response takes on the relative error of the Krylov space that drives it, times this for each of its vectors.
_INHERITED = 1.0


@dataclass(slots=True)
class Passage:
    """From `u`, the `journey` reached these unknowns [stage, unknown]: within a `space`, or else by whole steps."""

    operator: Operator
    u: Array
    journey: Journey
    reached: Array
    space: IncrementSpace | None
    # The vectors that its last response needed.
    vectors: int = 0

    def response(self, moved: Operator, u: Array, accuracy: float, iteration: Iteration) -> Array:
        found = self._projected(self.space, moved, u, accuracy, iteration) if self.space else None
        return self._stepped(moved, u) if found is None else found

    def _projected(
        self, driver: IncrementSpace, moved: Operator, u: Array, accuracy: float, iteration: Iteration
    ) -> Array | None:
        change = u - self.u
        rate = self.operator.apply(change) if change.any() else 0.0
        space = _ResponseSpace(driver, moved, self.u, rate)
        if not 0 < space.length < math.inf:
            return change + 0 * self.reached if space.unmoved else None
        enough = max(accuracy * space.peak, EPSILON * largest(self.reached))
        expected = self.vectors or round(driver.count * min(-_VECTORS_A_DIGIT * math.log10(accuracy), 1.0))
        for found, error in space.looks(self.journey, expected):
            if error <= enough:
                iteration.error += error + _INHERITED * driver.count * driver.error * space.length / driver.length
                self.vectors = space.count
                return change + space.combined(found)  # type: ignore[no-any-return]
        return None

    def _stepped(self, moved: Operator, u: Array) -> Array:
        poles, weights, plan, averaged = self.journey
        operator: Operator = Tangent(self.operator, moved)
        both, found, elapsed = np.append(self.u, u - self.u), [], 0.0
        if averaged:
            operator, both = Accumulating(operator), np.append(both, 0 * both)
        for step, steps in plan:
            both, elapsed = operator.rational_steps(poles, weights, both, step, steps), elapsed + step * steps
            found.append(both[-u.size :] / (elapsed if averaged else 1.0))
        return np.array(found)


@dataclass(slots=True)
class Tape:
    """The passages of one run, in order. Once it is `rewound`, a neighbouring problem's run takes its steps from it."""

    passages: list[Passage] = field(default_factory=list)
    entries: float = 0.0
    # If it is being read: the number of the next passage, and the relative accuracy of its response.
    position: int | None = None
    accuracy: float = 0.0

    def keep(
        self, operator: Operator, u: Array, journey: Journey, reached: Array, space: IncrementSpace | None
    ) -> None:
        if self.position is not None:
            return
        shared = self.passages and self.passages[-1].operator is operator
        self.entries += u.size * (len(reached) + (space.count if space else 0) + (0 if shared else operator.width()))
        self.passages.append(Passage(operator, u.copy(), journey, reached.copy(), space))
        if self.entries > MOST_KEPT:
            self.passages.clear()

    def rewound(self, accuracy: float) -> "Tape":
        return Tape(self.passages, self.entries, 0, accuracy)

    def linearised(self, moved: Operator, u: Array, journey: Journey, iteration: Iteration) -> Array | None:
        """The unknowns [stage, unknown] to first order, if this journey is the next on the tape."""
        if self.position is None or self.position == len(self.passages):
            return None
        passage = self.passages[self.position]
        if passage.journey[2:] != journey[2:] or passage.u.size != u.size:
            return None
        self.position += 1
        return passage.reached + passage.response(moved, u, self.accuracy, iteration)  # type: ignore[no-any-return]


def _change(own: Operator, moved: Operator, u: Array) -> Array:
    """δA·u."""
    u = np.ascontiguousarray(u)
    return moved.apply(u) - own.apply(u)  # type: ignore[no-any-return]


class Tangent(Operator):
    """The unknowns under `own`, followed by their response to the change from that to `moved`."""

    def __init__(self, own: Operator, moved: Operator) -> None:
        self.own, self.moved, self.size = own, moved, own.forcing.size
        self.forcing = np.append(own.forcing, moved.forcing - own.forcing)

    def apply(self, u: Array) -> Array:
        own, response = u[: self.size], u[self.size :]
        return np.append(self.own.apply(own), self.own.apply(response) + _change(self.own, self.moved, own))

    def solve(self, rhs: Array, step: float, shift: float = 1.0) -> Array:
        u = self.own.solve(rhs[: self.size], step, shift)
        return np.append(u, self.own.solve(rhs[self.size :] + step * _change(self.own, self.moved, u), step, shift))

    def resolvents(self, poles: ComplexArray, step: float) -> Callable[[ComplexArray], ComplexArray]:
        own = self.own.resolvents(poles, step)

        def solve(rhs: ComplexArray) -> ComplexArray:
            u = own(rhs[:, : self.size].copy())
            sources = np.array(
                [_change(self.own, self.moved, each.real) + 1j * _change(self.own, self.moved, each.imag) for each in u]
            )
            return np.hstack((u, own(rhs[:, self.size :] + step * sources)))

        return solve

    def sparse(self) -> "csr_array":
        from scipy.sparse import block_array

        own = self.own.sparse()
        return block_array([[own, None], [self.moved.sparse() - own, own]], format="csr")

    def adjoint(self) -> Operator:
        raise TypeError("a response is taken of the forward equation itself")


class _ResponseSpace(Space):
    """For the response together with the unknowns that drive it, which are the last entries of each vector.

    Those lie in the `driver`, and are held as its coordinates. So a vector takes one solve and not two.
    """

    def __init__(self, driver: IncrementSpace, moved: Operator, u: Array, rate: Array | float) -> None:
        """`u` is where the driver starts, and `rate` is A times the change in that."""
        super().__init__(driver.size, driver.shift, driver.count)
        self.own, self.factors, self.inverse = driver.operator, driver.factors, driver.inverse
        self.projection = driver.hessenberg[: driver.count, : driver.count].copy()
        self.sources, push = self._changes(driver, moved, u, rate + moved.forcing - self.own.forcing)
        first = self.basis[0]
        first[: self.size], first[self.size :] = self.shift * (push + driver.length * self.sources[0]), 0.0
        first[: self.size] = self._solved(first[: self.size].copy())
        size, self.peak = math.sqrt(first @ first), largest(first)
        self.unmoved = size == 0 and not self.sources.any()
        # The driver's coordinates are scaled to the response, so that neither is lost beside the other.
        first[self.size], self.length = size, math.sqrt(2) * size
        self.sources *= self.shift * driver.length / (size or 1.0)
        first /= self.length or 1.0

    def _changes(self, driver: IncrementSpace, moved: Operator, u: Array, push: Array) -> tuple[Array, Array]:
        """δA times each of the driver's vectors; and δA·u + push. They are in the vectors' order."""
        vectors = driver.basis[: driver.count]
        if self.factors is None:
            products = np.array([_change(self.own, moved, each) for each in (*vectors, u)])
            return products[:-1], products[-1] + push
        (before, order, _), after = self.own.banded(), moved.banded()[0]
        columns = np.zeros((self.size, (driver.count // TOGETHER + 1) * TOGETHER))
        columns[:, : driver.count], columns[:, driver.count] = vectors.T, u[order]
        products = changes_times(before.data, after.data, before.profile, columns).T
        return products[: driver.count].copy(), products[driver.count] + push[order]

    def _solved(self, rhs: Array) -> Array:
        if self.factors is None:
            return self.own.solve(rhs, self.shift)
        driven_image(*self.factors, self.sources, rhs, rhs[:0], found := np.empty(self.size))
        return found

    def _image(self, vector: Array) -> Array:
        driver = self.projection @ vector[self.size :]
        return np.append(self._solved(vector[: self.size] + driver @ self.sources), driver)

    def _extended(self, count: int) -> int:
        assert self.factors is not None
        return extend_driven(
            *self.factors, self.sources, self.projection, self.basis, self.hessenberg, self.count, count
        )
