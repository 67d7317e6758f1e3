"""Steps of a rational scheme, taken in a shift-and-invert Krylov space (van den Eshof and Hochbruck, 2006).

The space is built from about twenty solves with one real factorisation. On a wide band that costs an eighth of the two
complex ones that the steps themselves need. The scheme is then run on the operator's small projection.
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from creditpde._types import EPSILON, Array, ComplexArray
from creditpde._work import checkpoint
from creditpde.solvers.kernels.arnoldi import extend, largest_change, orthogonalise, small_march, start_space
from creditpde.solvers.kernels.real_band import factor_real
from creditpde.solvers.operators.iteration import Iteration
from creditpde.solvers.operators.operator import Operator

# The shift, as a part of the geometric mean of the first and the last time. Half or twice this serves as well.
_SHIFT = 1 / 14
# The vectors at which convergence is first looked for, those between two looks, those that are usual, and the most.
_FIRST_LOOK, _LOOKS, _USUAL, _MOST = 13, 3, 22, 80
# The error is taken as this multiple of the change between two looks, which is about ten times the next.
_SAFETY = 2.0
# The projection loses this many units in the last place of the largest value.
_NOISE = 2000
# Where the values grow, that loss may reach this multiple of the accuracy.
_GROWTH = 10
# With a fixed number of vectors, the change may be this multiple of the accuracy before the space is given up.
_SMOOTH = 1000
# In real solves: a step, and a pair of complex factorisations for each unit of the band's width.
_STEP, _FACTORS = 5.0, 0.75
# What a vector costs beside its solve: in entries for each unknown, and outright.
_ORTHOGONALISING, _OVERHEAD = 50, 150_000


def pays(operator: Operator, steps: int, legs: int) -> bool:
    """`legs` runs of so many steps would share their factors."""
    size, width = operator.forcing.size, operator.width()
    vector = 1 + (_ORTHOGONALISING + _OVERHEAD / size) / width
    return _USUAL * vector < _STEP * steps + _FACTORS * width / legs * operator.real_saving()


def projected_steps(
    operator: Operator,
    poles: ComplexArray,
    weights: ComplexArray,
    u: Array,
    plan: Sequence[tuple[float, int]],
    iteration: Iteration,
    averaged: bool = False,
) -> Array | None:
    """As `Operator.rational_steps` for each (step, steps) of the plan in turn, as [stage, unknown].

    With `averaged`, it gives the mean until the end of each stage. None if the iteration's accuracy is not reached.
    """
    size, lengths = float(np.abs(u).max()), [step * steps for step, steps in plan]
    if _NOISE * EPSILON * size > iteration.accuracy:
        return None
    space = _Space(operator, u, _SHIFT * math.sqrt(lengths[0] * sum(lengths)))
    if not 0 < space.length < math.inf:
        return None
    scaled = np.array([(step / space.shift, steps) for step, steps in plan])
    enough, last = iteration.accuracy * min(max(size, space.peak), 1.0) / space.length, None
    for count in range(max(iteration.vectors - _LOOKS, _FIRST_LOOK), _MOST + 1, _LOOKS):
        complete = space.extend(count)
        found = small_march(space.hessenberg, space.count, poles, weights, scaled, averaged)
        error = 0.0 if complete else math.inf if last is None else _SAFETY * largest_change(last, found)
        if error <= enough or (iteration.fixed and last is not None and error <= _SMOOTH * enough):
            values = u + space.length * found @ space.vectors()
            if not (noise := _NOISE * EPSILON * float(np.abs(values).max())) <= _GROWTH * iteration.accuracy:
                return None
            iteration.error += noise if iteration.fixed else space.length * error + noise
            iteration.vectors = count
            return values  # type: ignore[no-any-return]
        if iteration.fixed and last is not None:
            break
        last = found
    return None


class _Space:
    """Its first vector is an implicit Euler increment, which is smooth where the rate itself is not."""

    def __init__(self, operator: Operator, u: Array, shift: float) -> None:
        self.operator, self.shift, self.count = operator, shift, 0
        self.basis, self.hessenberg = np.empty((_MOST + 1, u.size)), np.zeros((_MOST + 1, _MOST))
        self.factors, self.inverse = None, cast(Any, slice(None))
        if (small := operator.small_band()) is None:
            self.basis[0] = operator.solve(shift * operator.rate(u), shift)
        else:
            band, order, self.inverse = small
            lu, rows = factor_real(band.data, band.profile, band.scales, 1.0, shift)
            self.factors = (
                *start_space(band.data, lu, rows, band.profile, band.forcing, u[order], shift, self.basis),
                rows,
            )
        first = self.basis[0]
        self.length, self.peak = math.sqrt(first @ first), float(np.abs(first).max())
        first /= self.length

    def extend(self, count: int) -> bool:
        """Returns whether the space is complete."""
        count = min(count, self.basis.shape[1])
        if self.factors is not None:
            self.count = extend(*self.factors, self.basis, self.hessenberg, self.count, count)
        while self.factors is None and self.count < count:
            checkpoint()
            self.count += 1
            self.basis[self.count] = self.operator.solve(self.basis[self.count - 1], self.shift)
            orthogonalise(self.basis, self.count, self.hessenberg)
        return self.count < count or count == self.basis.shape[1]

    def vectors(self) -> Array:
        return self.basis[: self.count, self.inverse]
