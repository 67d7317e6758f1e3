"""Argument checks. Each returns the cleaned value or raises an InputError that names the argument."""

import contextlib
import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np

from creditpde.errors import InputError

T = TypeVar("T")

MAX_VALUES = 100_000

# Frozen dataclasses store their cleaned fields through this.
store = object.__setattr__

# Named, since a union that is written in place is built anew at each call.
_NOT_SEQUENCES, _FLAGS = (float, int, str, bytes, dict, set, frozenset), (bool, np.bool_)

_QUIET = ContextVar("quiet", default=False)


def show(value: object) -> str:
    """A repr that fits on one line."""
    return " ".join(reprlib.repr(value.item() if isinstance(value, np.generic) else value).split())


def altered(item: T, **changes: Any) -> T:
    """`dataclasses.replace` without the checks, which are slow, for changes that are known to pass."""
    copy = object.__new__(type(item))
    store(copy, "__dict__", item.__dict__ | changes)
    return copy


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is int and value.bit_length() < 64:
        return float(value)
    if type(value) is not float:
        # A Result of one value counts as such an array.
        if hasattr(value, "__array_ufunc__") and getattr(value, "ndim", 1) == 0:
            value = value.item()
        if type(value) is not int and (
            isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal)
        ):
            fix = (
                "a plain number, such as 0.05 for 5%"
                if isinstance(value, str)
                else f"one real number, not a {type(value).__name__}"
            )
            raise InputError(f"{name} is {show(value)}: pass {fix}")
        try:
            value = float(value)
        except OverflowError:
            raise InputError(f"{name} is {show(value)}: pass a number below 1e308") from None
    if math.isfinite(value) or (infinite and not math.isnan(value)):
        return float(value)
    raise InputError(f"{name} is {value}: pass a finite number")


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    if type(value) is float and 0 < value < math.inf:
        return value
    cleaned = number(name, value, infinite=infinite)
    if cleaned <= 0:
        raise InputError(f"{name} is {show(value)}: pass a number above 0")
    return cleaned


def non_negative(name: str, value: Any, *, infinite: bool = False) -> float:
    cleaned = number(name, value, infinite=infinite)
    if cleaned < 0:
        raise InputError(f"{name} is {show(value)}: pass 0 or more")
    return cleaned


def between(name: str, value: Any, lowest: float, highest: float) -> float:
    cleaned = number(name, value)
    if not lowest <= cleaned <= highest:
        percent = lowest <= cleaned / 100 <= highest <= 1 and abs(cleaned) >= 2
        hint = f" ({cleaned:g}% is {cleaned / 100:g})" if percent else ""
        raise InputError(f"{name} is {show(value)}: pass a number from {lowest:g} to {highest:g}{hint}")
    return cleaned


def count(name: str, value: Any, lowest: int, highest: int) -> int:
    cleaned = number(name, value)
    if cleaned != int(cleaned) or not lowest <= cleaned <= highest:
        raise InputError(f"{name} is {show(value)}: pass a whole number from {lowest:,} to {highest:,}")
    return int(cleaned)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, _FLAGS):
        raise InputError(f"{name} is {show(value)}: pass True or False")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {show(value)}: pass one of {', '.join(map(repr, options))}")
    return value


def instance(name: str, value: Any, kind: type[T], example: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"{name} is {show(value)}: pass {example}")
    return value


def is_sequence(value: Any) -> bool:
    if isinstance(value, _NOT_SEQUENCES):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) != 0


def rows(table: Any) -> Any:
    """Iterating over a pandas DataFrame gives its column names, not its rows."""
    return table.to_numpy() if hasattr(table, "to_numpy") else table


def sequence(name: str, values: Any, *, infinite: bool = False, empty: bool = False) -> list[float]:
    """The numbers in a list, array or pandas column. One number counts as a list of one."""
    if not is_sequence(values):
        return [number(name, values, infinite=infinite)]
    if getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} has shape {values.shape}: pass a number or a flat list")
    if not (0 if empty else 1) <= len(values) <= MAX_VALUES:
        raise InputError(f"{name} has {len(values):,} entries: pass from 1 to {MAX_VALUES:,}")
    listed = values.tolist() if isinstance(values, np.ndarray) and values.dtype.kind == "f" else values
    return [
        value if type(value) is float and math.isfinite(value) else number(f"{name}[{i}]", value, infinite=infinite)
        for i, value in enumerate(listed)
    ]


def times(name: str, values: Any, *, infinite: bool = False) -> list[float]:
    if type(values) in (float, int) and 0 <= values < 1e300:
        return [float(values)]
    cleaned = sequence(name, values, infinite=infinite)
    if min(cleaned) < 0:
        raise InputError(f"{name} is {min(cleaned):g}: pass a time of 0 or more, in years")
    return cleaned


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Without the library's warnings, in this thread alone: for the trial models of a search."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """As from the line of the user's own that led here."""
    if _QUIET.get():
        return
    frame: Any = sys._getframe(1)
    level = 2
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(("creditpde.", "dataclasses")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
