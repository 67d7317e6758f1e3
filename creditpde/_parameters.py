"""Declaring a model's parameters once, for its checks and for the command line."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from creditpde import _checks as check

Check = Callable[[str, Any], Any]


def about(cleaner: Check, meaning: str) -> dict[str, Any]:
    """Metadata for a dataclass field."""
    return {"check": cleaner, "help": meaning}


def optional(cleaner: Check) -> Check:
    return lambda name, value: None if value is None else cleaner(name, value)


def fraction(name: str, value: Any) -> float:
    return check.between(name, value, 0, 1)


def clean_fields(instance: Any) -> None:
    values = instance.__dict__
    for name, cleaner in _checks_of(type(instance)):  # type: ignore[arg-type]
        values[name] = cleaner(name, values[name])


@functools.cache
def _checks_of(kind: type) -> list[tuple[str, Check]]:
    return [(field.name, field.metadata["check"]) for field in dataclasses.fields(kind) if field.metadata]


def one_of(*options: str) -> Check:
    return lambda name, value: check.choice(name, value, options)


def correlation(name: str, value: Any) -> float:
    return check.between(name, value, -1, 1)
