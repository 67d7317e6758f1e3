"""What a creditor gets at default."""

from dataclasses import dataclass, field
from typing import Any

from creditpde import _checks as check
from creditpde._parameters import about, clean_fields, fraction


@dataclass(frozen=True)
class Recovery:
    fraction: float = field(metadata=about(fraction, "The part that is recovered, from 0 to 1."))

    def __post_init__(self) -> None:
        clean_fields(self)


class Treasury(Recovery):
    """`fraction` risk-free bonds with the claim's own payments (Jarrow and Turnbull, 1995)."""


class Face(Recovery):
    """`fraction` of the face, paid at default (Madan and Unal, 1998)."""


class Market(Recovery):
    """`fraction` of the claim's value just before default (Duffie and Singleton, 1999)."""


def recovery_rule(name: str, value: Any) -> Recovery | None:
    if value is None:
        return None
    return check.instance(name, value, Recovery, "None, Treasury(fraction), Face(fraction) or Market(fraction)")
