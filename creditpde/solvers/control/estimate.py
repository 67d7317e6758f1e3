"""An error estimate from three levels of refinement.

The estimate is a multiple of the last change, and the multiple grows as the
observed contraction falls short of the expected one. Each value is compared together with some of its
neighbours, since the error at a single point can pass through zero.
"""

import math

import numpy as np

from creditpde._jit import kernel
from creditpde._types import Array

# The changes still to come sum to the last one times ρ/(1 − ρ). This is Roache's (1998) factor of safety on that.
_SAFETY = 3.0
_SMALLEST_MULTIPLE = 1.0
# A slower contraction is taken as this one, so that the error stays finite.
_STALLED = 0.85
# A contraction this many times the expected one says that the levels are not in their asymptotic range.
_TOO_SLOW = 1.6
# The first three levels cannot confirm a slow contraction. This forces a fourth, unless the error is tiny anyway.
DOUBT = 8.0
# An extrapolated value's error: as a multiple of the gap between two such values, and at least this part of the last
# change.
_OF_GAP, OF_CHANGE = 1.5, 0.15


@kernel
def safe_multiple(contraction: float) -> float:
    """Of the last change, which bounds all those still to come."""
    return max(_SMALLEST_MULTIPLE, _SAFETY * contraction / (1.0 - contraction))


@kernel
def estimate(
    coarse: Array,
    middle: Array,
    fine: Array,
    contraction: float,
    noise: float,
    jitter: Array,
    relative: bool,
    doubt: float,
    least: Array,
) -> Array:
    """Rows: the value, its discretisation error, its round-off and the observed contraction, for each row of probes.

    Column 0 of the probes is the value itself. Round-off is `noise` times its magnitude plus `jitter`
    times the spread of the probes. With `relative`, larger neighbours count in proportion.
    An error that falls too slowly is multiplied by `doubt`. The first change counts as at least `least`.
    """
    result = np.empty((4, fine.shape[0]))
    for j in range(fine.shape[0]):
        value = fine[j, 0]
        earlier, later, magnitude, spread, total = least[j], 0.0, 0.0, 0.0, 0.0
        for p in range(fine.shape[1]):
            size = abs(fine[j, p])
            weight = abs(value) / size if relative and size > abs(value) else 1.0
            earlier = max(earlier, weight * abs(middle[j, p] - coarse[j, p]))
            later = max(later, weight * abs(fine[j, p] - middle[j, p]))
            magnitude = max(magnitude, weight * size)
            spread = max(spread, weight * abs(fine[j, p] - value))
            total += coarse[j, p] + middle[j, p] + fine[j, p]
        round_off = noise * magnitude + jitter[j] * spread
        observed = contraction
        if later - round_off > contraction * earlier:
            observed = min((later - round_off) / earlier, _STALLED)
        multiple = safe_multiple(observed)
        if observed > _TOO_SLOW * contraction:
            multiple *= doubt
        result[0, j], result[3, j] = value, later / earlier if earlier > round_off else 0.0
        result[1, j] = multiple * max(later, contraction * earlier) if math.isfinite(total) else math.inf
        result[2, j] = round_off if math.isfinite(total) else 0.0
    return result


def extrapolated(coarse: Array, middle: Array, fine: Array, contraction: float, least: Array) -> tuple[Array, Array]:
    """Richardson's value from the last two levels and its error, which is inf unless the three confirm the order.

    The error is a multiple of the gap from the value that the first two give. That gap can be small by chance, so the
    error is also at least a part of the last change.
    """
    earlier, later = middle - coarse, fine - middle
    gap = np.abs(later - contraction * earlier).max(axis=1) / (1 - contraction)
    change = np.abs(later).max(axis=1)
    confirmed = change <= _TOO_SLOW * contraction * np.maximum(np.abs(earlier).max(axis=1), least)
    error = np.where(confirmed, np.maximum(_OF_GAP * gap, OF_CHANGE * change), math.inf)
    return fine[:, 0] + later[:, 0] * contraction / (1 - contraction), error
