"""Market quotes by tenor, and reading them and curves from tables."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.io.term_table import read_terms
from creditpde.market.curves import Curve

KINDS = ("cds", "spread", "price")


@dataclass(frozen=True)
class Quotes:
    """CDS par spreads, zero-bond spreads, or dirty prices for a unit face, as decimals. They are kept in order of
    tenor.

    Priced bonds are zeros, unless they have `coupons`, which are paid twice a year.
    """

    tenors: Any
    values: Any
    kind: str = "cds"
    _: KW_ONLY
    coupons: Any = None

    def __post_init__(self) -> None:
        check.choice("kind", self.kind, KINDS)
        tenors = [check.positive("a tenor", tenor) for tenor in check.sequence("tenors", self.tenors)]
        order = np.argsort(tenors).tolist()
        if len(set(tenors)) < len(tenors):
            raise InputError(f"tenors is {check.show(tenors)}: pass each tenor once")
        if self.coupons is not None and self.kind != "price":
            raise InputError(f"coupons are given for quotes of kind {self.kind!r}: only prices have them")
        for name in ("tenors", "values", *["coupons"] * (self.coupons is not None)):
            column = check.sequence(name, getattr(self, name))
            if len(column) != len(tenors):
                raise InputError(f"there are {len(tenors)} tenors and {len(column)} {name}: pass one for each tenor")
            check.store(self, name, tuple(column[k] for k in order))
        if max(self.values) > 10:
            raise InputError(
                f"a quote is {max(self.values):g}: pass decimals, so that 120 bp is 0.012 and a price of 98 is 0.98"
            )


def read_quotes(
    source: Any, *, kind: str | None = None, unit: str | None = None, column: str | None = None, **options: Any
) -> Quotes:
    """From a table with a tenor and a value in each row. `options` are `sheet`, `encoding` and `decimal`.

    With no `kind`, a heading with "price" means prices, one with "zero", "bond" or "yield" spreads, and any other CDS.
    """
    terms = read_terms(source, "spread|cds|price|quote|mid|premium", unit, column, **_reading(options))
    if kind is None:
        of_bonds = any(word in terms.heading for word in ("zero", "bond", "yield"))
        kind = "price" if "price" in terms.heading else "spread" if of_bonds else "cds"
    return Quotes(terms.tenors, terms.values, kind, coupons=terms.coupons if kind == "price" else None)


def read_curve(source: Any, *, unit: str | None = None, column: str | None = None, **options: Any) -> Curve:
    """Continuously compounded zero rates, or discount factors or forward rates if the heading says so."""
    terms = read_terms(source, "rate|zero|yield|discount|forward", unit, column, **_reading(options))
    if "discount" in terms.heading and "rate" not in terms.heading:
        return Curve.from_discounts(terms.tenors, terms.values)
    return (Curve.from_forwards if "forward" in terms.heading else Curve)(terms.tenors, terms.values)


def _reading(options: dict[str, Any]) -> dict[str, Any]:
    for name in options:
        check.choice("an argument's name", name, ("sheet", "encoding", "decimal"))
    return options
