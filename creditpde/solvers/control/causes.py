"""Why a tolerance was missed."""

from functools import partial
from typing import NamedTuple


class Cause(NamedTuple):
    """`kind` is what `ToleranceError.cause` gives."""

    kind: str
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}"


instability = partial(Cause, "instability")
round_off = partial(Cause, "round-off")
unresolved = partial(Cause, "unresolved feature")
fixed_method = partial(Cause, "fixed method")

ROUND_OFF = round_off("round-off is larger than that; ask for less")
FIXED = fixed_method("the method is fixed; pass more nodes or steps, or leave them out")
CONFINED = fixed_method("the range is fixed; widen it, or refine whatever else the method fixes")
INCONSISTENT = fixed_method(
    "this scheme or stencil settles away from the default method's value; check its consistency and its order"
)
DIVERGED = instability("the method diverged; pass more steps, or another scheme")


def work_limit(need: str) -> Cause:
    return Cause(
        "work limit", f"{need}; ask for less, or allow more seconds with Method(work_limit=...) (--work-limit)"
    )
