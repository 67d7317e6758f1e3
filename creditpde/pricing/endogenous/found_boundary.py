"""Quantities of a firm whose default boundary must be solved for first, and so has an error of its own."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from creditpde._types import Array
from creditpde.pricing.composite import assembled, share
from creditpde.solvers import AUTOMATIC, Goal, Result

# A boundary is moved by this part of itself to see how much its error matters.
_NUDGE = 1e-4
# One that is less certain than this bounds nothing.
_MOST_DOUBT = 0.2
# Its share of the tolerance, and the least that keeps it within reach of round-off. `assembled` asks again for more.
BOUNDARY_SHARE, _LEAST_TOL = 0.02, 1e-12


def at_boundary(
    find: Callable[[Goal], Result], compute: Callable[[Array, Goal], Result], start: float, goal: Goal, times: Any
) -> Result:
    """`compute` at the levels that `find` gives, with what their errors add. The state is at `start` today."""

    def both(part: Goal) -> Result:
        wanted = min(part.tol, part.rtol(1.0) if part.rtol else 1.0)
        found = find(replace(part, tol=max(BOUNDARY_SHARE * wanted, _LEAST_TOL), rtol=None, method=AUTOMATIC))
        levels, doubts = np.atleast_1d(found.value), np.atleast_1d(found.error)
        inner = replace(share(part, 0.6), lowest=goal.lowest, highest=goal.highest)
        result = compute(levels, inner)
        error = result.error
        for k in np.flatnonzero(doubts).tolist():
            step = max(_NUDGE * (abs(levels[k]) or abs(start)), doubts[k])
            if step > _MOST_DOUBT * max(abs(levels[k]), abs(start)):
                return result.derived(result.value, np.full(np.shape(error), math.inf)[()])
            # It must not pass the start, where the quantity may jump.
            step = -step if levels[k] < start <= levels[k] + step else step
            nudged = compute(levels + step * (np.arange(levels.size) == k), inner)
            with np.errstate(invalid="ignore"):
                change = np.abs(result.value - nudged.value) + result.error + nudged.error
            error = error + 2 * np.where(result.value == nudged.value, 0.0, change) * doubts[k] / abs(step)
        return result.derived(result.value, error if np.ndim(error) else float(error))

    return assembled(both, goal, "quantity", times)
