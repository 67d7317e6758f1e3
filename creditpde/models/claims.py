"""Contracts. A claim says what is paid; a model says when default comes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

from creditpde import _checks as check
from creditpde.models.parameters import about, clean_fields
from creditpde.models.recovery import Face, Market, Recovery, recovery_rule


class Flows(NamedTuple):
    """Fixed amounts: `final` at maturity if there is no default, and `at_default` if there is.

    `paid` says when the latter arrives. With "never" nothing is discounted, and the value is a probability.
    `kept` is the part of its own value that the claim keeps at default.
    """

    final: float
    at_default: float
    paid: Literal["never", "at maturity", "at once"]
    kept: float | None = None


SURVIVAL = Flows(1.0, 0.0, "never")
DEFAULT = Flows(0.0, 1.0, "never")


def maturities(name: str, value: Any) -> float | tuple[float, ...]:
    times = check.times(name, value)
    return tuple(times) if check.is_sequence(value) else times[0]


@dataclass(frozen=True)
class Claim:
    def __post_init__(self) -> None:
        clean_fields(self)


@dataclass(frozen=True)
class ZeroBond(Claim):
    """Pays 1 at `maturity`, which may be a list. With no `recovery`, default leaves nothing."""

    maturity: float | Sequence[float] = field(metadata=about(maturities, "In years."))
    recovery: Recovery | None = field(default=None, metadata=about(recovery_rule, "What default leaves."))

    def flows(self) -> Flows:
        recovery = self.recovery
        if isinstance(recovery, Market):
            return Flows(1.0, 0.0, "at maturity", recovery.fraction)
        amount = 0.0 if recovery is None else recovery.fraction
        return Flows(1.0, amount, "at once" if isinstance(recovery, Face) and amount else "at maturity")


@dataclass(frozen=True)
class Option(Claim):
    """A call or put on the firm's value. It dies at the barrier, where `rebate` is paid at once."""

    kind: str = field(metadata=about(lambda name, value: check.choice(name, value, ("call", "put")), "Call or put."))
    strike: float = field(metadata=about(check.positive, "In money."))
    maturity: float | Sequence[float] = field(metadata=about(maturities, "In years."))
    _: KW_ONLY
    rebate: float = field(default=0.0, metadata=about(check.non_negative, "In money."))
    exercise: str = field(
        default="european", metadata=about(lambda name, value: check.choice(name, value, ("european",)), "When.")
    )
