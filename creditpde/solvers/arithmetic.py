"""Interval arithmetic in midpoint and radius, for values with errors. Each operation adds its own rounding."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from creditpde._types import EPSILON

# A value and its error, each a float or an array.
Ball: TypeAlias = tuple[Any, Any]
Operation: TypeAlias = Callable[[Ball, Ball], Ball]


def _rounded(operation: Operation) -> Operation:
    @functools.wraps(operation)
    def rounded(first: Ball, second: Ball) -> Ball:
        with np.errstate(all="ignore"):
            value, error = operation(first, second)
            error = np.fmin(error + EPSILON * (np.abs(value) + 4 * error), math.inf)
        return (value, error) if np.ndim(value) else (float(value), float(error))

    return rounded


@_rounded
def add(first: Ball, second: Ball) -> Ball:
    return first[0] + second[0], first[1] + second[1] + EPSILON * np.abs(first[0])


def subtract(first: Ball, second: Ball) -> Ball:
    return add(first, (-second[0], second[1]))


@_rounded
def multiply(first: Ball, second: Ball) -> Ball:
    (a, da), (b, db) = first, second
    return a * b, da * (np.abs(b) + db) + np.abs(a) * db


@_rounded
def matmul(first: Ball, second: Ball) -> Ball:
    (a, da), (b, db) = (np.broadcast_arrays(*ball) for ball in (first, second))
    summing = EPSILON * a.shape[-1] * np.abs(a) if a.ndim else 0.0
    return a @ b, (da + summing) @ (np.abs(b) + db) + np.abs(a) @ db


@_rounded
def divide(first: Ball, second: Ball) -> Ball:
    """The error is infinite if the divisor may be 0."""
    (a, da), (b, db) = first, second
    value, margin = np.where(a == 0, 0.0, np.divide(a, b)), np.abs(b) - db
    return value, np.where(margin > 0, (da + np.abs(value) * db) / margin, math.inf)


@_rounded
def power(first: Ball, second: Ball) -> Ball:
    """The largest change is at a corner, unless the range holds a pole."""
    (a, da), (b, db) = first, second
    value, whole = np.float_power(a, b), (np.round(b) == b) & (db == 0)
    # A fractional power is real only from 0 on.
    lowest = np.where(whole, a - da, np.maximum(a - da, 0.0))
    changes = [np.abs(np.float_power(x, y) - value) for x in (lowest, a + da) for y in (b - db, b + db)]
    rounding = EPSILON * (2 + np.abs(b)) * np.abs(value)
    return value, np.where((b - db < 0) & (np.abs(a) <= da), math.inf, np.max(changes, axis=0) + rounding)


OF_UFUNC = {
    np.add: add,
    np.subtract: subtract,
    np.multiply: multiply,
    np.matmul: matmul,
    np.divide: divide,
    np.power: power,
}
