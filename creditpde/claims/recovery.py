"""What a creditor gets at default."""

from dataclasses import dataclass, field
from typing import Any

from creditpde import _checks as check
from creditpde._parameters import about, clean_fields, fraction
from creditpde.errors import InputError


def recovered_part(name: str, value: Any) -> Any:
    """A law is drawn after the default and apart from all else, so only its mean matters."""
    if not hasattr(value, "cdf"):
        return value if callable(value) else fraction(name, value)
    if value.cdf(-1e-12) > 1e-9 or value.cdf(1.0) < 1 - 1e-9 or not callable(getattr(value, "mean", None)):
        raise InputError(f"{name} is {check.show(value)}: pass a law on [0, 1] that has a mean(), such as Beta(a, b)")
    return fraction(f"the mean of {name}", value.mean())


@dataclass(frozen=True)
class Recovery:
    fraction: Any = field(
        metadata=about(
            recovered_part,
            "The part recovered: a number from 0 to 1, a law, or a function of the model's states and the time.",
        )
    )

    def __post_init__(self) -> None:
        clean_fields(self)


class Treasury(Recovery):
    """Recovery of treasury: default leaves risk-free copies of the payments still due (Jarrow and Turnbull, 1995)."""


class Face(Recovery):
    """Recovery of face value: a part of the face is paid at the moment of default (Madan and Unal, 1998)."""


class Market(Recovery):
    """Recovery of market value: default leaves a part of the value just before it (Duffie and Singleton, 1999).

    A model in which default can be seen coming, such as one with a barrier, refuses it.
    """


def recovery_rule(name: str, value: Any) -> Recovery | None:
    if value is None:
        return None
    return check.instance(name, value, Recovery, "None, Treasury(fraction), Face(fraction) or Market(fraction)")
