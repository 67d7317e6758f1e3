"""Steps of a rational scheme, taken in a shift-and-invert Krylov space (van den Eshof and Hochbruck, 2006).

The space is built from about twenty solves with one real factorisation. On a wide band that costs an eighth of the two
complex ones that the steps themselves need. The scheme is then run on the operator's small projection.
"""

import math

import numpy as np

from creditpde._types import EPSILON, Array, ComplexArray
from creditpde._work import checkpoint
from creditpde.solvers.kernels.arnoldi import orthogonalise
from creditpde.solvers.operators.iteration import Iteration
from creditpde.solvers.operators.operator import Operator

# The shift, as a part of the time that is covered. Anything from half to twice this serves as well.
_SHIFT = 1 / 14
# The vectors at which convergence is first looked for, those between two looks, those that are usual, and the most.
_FIRST_LOOK, _LOOKS, _USUAL, _MOST = 10, 3, 22, 64
# The error is taken as this multiple of the change between two looks, which is about ten times the next.
_SAFETY = 2.0
# The projection loses this many units in the last place of the largest value.
_NOISE = 2000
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
    step: float,
    steps: int,
    iteration: Iteration,
) -> Array | None:
    """As `Operator.rational_steps`, to the iteration's accuracy. None if that is not reached."""
    size, shift = float(np.abs(u).max()), _SHIFT * step * steps
    if _NOISE * EPSILON * size > iteration.accuracy:
        return None
    basis, hessenberg = np.empty((_MOST + 1, u.size)), np.zeros((_MOST + 1, _MOST))
    # An implicit Euler increment, which is smooth where the rate itself is not.
    basis[0] = operator.solve(shift * operator.rate(u), shift)
    length = float(np.linalg.norm(basis[0]))
    if not 0 < length < math.inf:
        return None
    basis[0] /= length
    enough, last = iteration.accuracy * min(max(size, float(np.abs(basis[0]).max()) * length), 1.0), np.empty(0)
    for count in range(1, _MOST + 1):
        checkpoint()
        basis[count] = operator.solve(basis[count - 1], shift)
        orthogonalise(basis, count, hessenberg)
        if count >= _FIRST_LOOK and (count - _FIRST_LOOK) % _LOOKS == 0:
            try:
                found = length * _small_steps(hessenberg[:count, :count], poles, weights, step / shift, steps)
            except np.linalg.LinAlgError:
                return None
            increment = found @ basis[:count]
            if last.size and (error := _SAFETY * float(np.abs(increment - last).max())) <= enough:
                iteration.error += error + _NOISE * EPSILON * float(np.abs(u + increment).max())
                return u + increment  # type: ignore[no-any-return]
            last = increment
    return None


def _small_steps(hessenberg: Array, poles: ComplexArray, weights: ComplexArray, ratio: float, steps: int) -> Array:
    """The increment's coordinates. H stands for (1 − shift·A)⁻¹, and `ratio` is the step over the shift.

    So (pole − step·A)⁻¹ is ((pole − ratio)·H + ratio)⁻¹·H, and H⁻¹ times the first vector is shift·rate.
    """
    size = len(hessenberg)
    inverses = np.linalg.inv((poles - ratio)[:, None, None] * hessenberg + ratio * np.eye(size))
    matrix = (weights[0, 0] * inverses[0] + weights[0, 1] * inverses[1]).real @ hessenberg
    push = ratio * (weights[1] @ inverses[:, :, 0]).real
    found = push
    for _ in range(steps - 1):
        found = matrix @ found + push
    return found  # type: ignore[no-any-return]
