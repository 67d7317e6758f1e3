"""Rights to call or put a bond."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from creditpde import _checks as check
from creditpde._parameters import Check, about, clean_fields, optional
from creditpde.errors import InputError


def _dates(name: str, value: Any) -> tuple[float, ...]:
    dates = check.times(name, value)
    check.positive(f"the first of {name}", min(dates))
    return tuple(sorted(set(dates)))


@dataclass(frozen=True)
class Right:
    """At a clean `price`: on the dates `at`, or at any time from `start` to `end`, which default to the whole life."""

    WORD: ClassVar[str]

    price: float = field(
        metadata=about(
            check.positive, "The clean price, to which accrued interest is added. It is in the unit of the bond's face."
        )
    )
    _: KW_ONLY
    start: float = field(
        default=0.0, metadata=about(check.non_negative, "The time from which the right may be used, in years.")
    )
    end: float | None = field(
        default=None,
        metadata=about(
            optional(check.positive), "The time until which it may be used, in years. By default that is the maturity."
        ),
    )
    at: float | Sequence[float] | None = field(
        default=None,
        metadata=about(optional(_dates), "The dates on which it may be used, in years, in place of `start` and `end`."),
    )

    def __post_init__(self) -> None:
        clean_fields(self)
        if self.at is not None and (self.start or self.end is not None):
            raise InputError("at is given together with start or end: pass dates, or a period, in each right")
        if self.end is not None and self.end <= self.start:
            raise InputError(f"end is {self.end:g}: pass a time after start, {self.start:g}, or use at= for one date")

    def dates(self) -> tuple[float, ...]:
        """The times at which the right starts, ends or may be used.

        :meta private:
        """
        return self.at if isinstance(self.at, tuple) else ()

    def holds(self, t: float) -> bool:
        """Whether the right's period covers time t.

        :meta private:
        """
        return t in self.dates() if self.at is not None else self.start <= t <= (self.end or float("inf"))


class Call(Right):
    """The issuer's right to redeem a bond, on given dates or at any time in a period."""

    WORD = "call"


class Put(Right):
    """The holder's right to hand a bond back, on given dates or at any time in a period."""

    WORD = "put"


def schedule_of(kind: type[Right]) -> Check:
    def clean(name: str, value: Any) -> tuple[Right, ...]:
        given = () if value is None else value if check.is_sequence(value) else (value,)
        return tuple(
            check.instance(name, right, kind, f"{kind.__name__}(price, ...) or a list of them") for right in given
        )

    return clean


def check_schedules(calls: Sequence[Right], puts: Sequence[Right], maturity: float, face: float) -> None:
    for right in (*calls, *puts):
        if not 0.1 * face <= right.price <= 10 * face:
            raise InputError(
                f"the {right.WORD} price is {right.price:g}: pass it in the units of the face, which is {face:g}"
            )
        if max((right.start, *right.dates())) > maturity:
            raise InputError(
                f"a {right.WORD} begins after the maturity of {maturity:g}: pass times in years from today"
            )
    for call in calls:
        for put in puts:
            marks = (call.start, put.start, *call.dates(), *put.dates())
            shared = [t for t in marks if call.holds(t) and put.holds(t)]
            if shared and call.price < put.price:
                raise InputError(
                    f"the call price {call.price:g} is below the put price {put.price:g} at time {shared[0]:g}: "
                    "raise the call price, lower the put price, or keep their dates apart"
                )
