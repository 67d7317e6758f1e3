"""Losses that bound the influence of a bad quote. Each bends at a multiple of the misses' own robust scale."""

import numpy as np

from creditpde._types import Array

# In standard deviations: the first two keep 95% of the efficiency of least squares on normal noise.
BENDS = {"huber": 1.345, "cauchy": 2.385, "soft_l1": 1.0}
LOSSES = ("linear", *BENDS)
# The median of |x| for a standard normal x.
_MEDIAN = 0.6745


def bend(loss: str, misses: Array, parameters: int, least: float) -> float:
    """A fit can make as many misses 0 as it has parameters, so the smallest of them do not count toward the scale."""
    if loss == "linear":
        return 1.0
    spare = np.sort(np.abs(misses))[min(parameters, misses.size - 1) :]
    return max(BENDS[loss] * float(spare[(spare.size - 1) // 2]) / _MEDIAN, least)


def influence(loss: str, bends: Array) -> Array:
    """The weight that the loss gives to misses of this many bends, as a part of that in least squares."""
    if loss == "huber":
        return 1 / np.maximum(np.abs(bends), 1.0)  # type: ignore[no-any-return]
    return (1 + bends**2) ** -{"linear": 0.0, "soft_l1": 0.5, "cauchy": 1.0}[loss]
