"""Reading the points, and the orders of derivatives, that a user asks for."""

from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError


def read_points(name: str, given: Any, dimension: int) -> tuple[Array, bool]:
    """Rows of coordinates, and whether a list of points was given."""
    if dimension == 1:
        return np.array(check.sequence(name, given))[:, None], check.is_sequence(given)
    given = check.rows(given)
    several = check.is_sequence(given) and len(given) > 0 and check.is_sequence(given[0])
    if several and len(given) > check.MAX_VALUES:
        raise InputError(f"{name} has {len(given):,} points: pass at most {check.MAX_VALUES:,}")
    rows = [check.sequence(name, row, empty=True) for row in (given if several else [given])]
    if any(len(row) != dimension for row in rows):
        raise InputError(f"{name} is {check.show(given)}: pass {dimension} numbers for a point, or a list of points")
    return np.array(rows), several


def read_orders(derivative: Any, dimension: int) -> tuple[int, ...]:
    """The order of a derivative in each state. One number is an order in the first."""
    if not check.is_sequence(derivative):
        return (check.count("derivative", derivative, 0, 2 * bool(dimension)), *(0,) * dimension)[:dimension]
    if len(derivative) != dimension:
        raise InputError(f"derivative is {check.show(derivative)}: pass one order for each of {dimension} states")
    return tuple(check.count("derivative", order, 0, 2) for order in derivative)
