"""A table of tenors and values, such as quotes or a curve. No unit is guessed."""

import itertools
import re
from typing import Any, NamedTuple

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.io.table import A_YEAR, Row, Table, read_table

UNITS = {"decimal": 1.0, "%": 100.0, "percent": 100.0, "bp": 10_000.0}

_TENOR = re.compile(r"tenor|matur|term|horizon|year|month|expir|^t$|^time")
_WORDS = re.compile(r"(?i)\s*(y|m|w|d)(?:ears?|rs?|onths?|ths?|os?|eeks?|ks?|ays?)$")
_NAMED_UNITS = {"bp": r"(?<![a-z])bps?(?![a-z])|basis", "%": r"%|pct|percent", "decimal": r"decimal|fraction"}


class Terms(NamedTuple):
    """In order of tenor. `heading` is that of the values, in lower case."""

    tenors: list[float]
    values: list[float]
    heading: str
    coupons: list[float] | None


def read_terms(source: Any, wanted: str, unit: str | None, column: str | None, **options: Any) -> Terms:
    """`wanted` matches the headings that the values may have. `column` picks one by its name."""
    table = read_table(source, **options)
    rows = [Row(row.line, _joined(row.cells) if table.aligned else row.cells) for row in table.rows]
    body = [row for row in rows if _figures(table, row) >= 2]
    if not body:
        raise InputError(f"{table.name} has no row with a tenor and a value, such as 5Y,120bp")
    width = max(len(row.cells) for row in body)
    names = _headings(table, rows, body[0].line, width)
    times, values, coupons = _roles(table, names, body, wanted, column)

    found: dict[float, tuple[int, float, float]] = {}
    for row in rows:
        cells = row.cells + [""] * width
        if _is_remark(table, row, cells[times], cells[values], body):
            continue
        tenor = _tenor(table, row.line, cells[times], names[times])
        if tenor in found:
            raise table.fault(row.line, f"the tenor {cells[times]} is also on line {found[tenor][0]}: keep one")
        value = _value(table, row.line, cells[values], names[values], unit)
        found[tenor] = (
            row.line,
            value,
            0.0 if coupons is None else _value(table, row.line, cells[coupons], names[coupons], unit),
        )
    tenors = sorted(found)
    return Terms(
        tenors, [found[t][1] for t in tenors], names[values], None if coupons is None else [found[t][2] for t in tenors]
    )


def _headings(table: Table, rows: list[Row], first_line: int, width: int) -> list[str]:
    # A first row with a broken value is no header.
    titles = itertools.takewhile(
        lambda row: not _figures(table, row) or (row.line < first_line and sum(map(bool, row.cells)) == 1), rows
    )
    above = [row.cells for row in titles if sum(map(bool, row.cells)) > 1]
    names = [cell.casefold() for cell in above[-1]] if above else []
    return names + [""] * (width - len(names))


def _roles(
    table: Table, names: list[str], body: list[Row], wanted: str, column: str | None
) -> tuple[int, int, int | None]:
    """The columns of the tenors, of the values and of any coupons."""
    filled = [j for j in range(len(names)) if any(j < len(row.cells) and row.cells[j] for row in body)]
    times = next((j for j in filled if _TENOR.search(names[j]) and not re.search(wanted, names[j])), filled[0])
    coupons = next((j for j in filled if "coupon" in names[j]), None)
    values = _value_column(table, names, [j for j in filled if j not in (times, coupons)], wanted, column)
    return times, values, coupons


def _is_remark(table: Table, row: Row, tenor: str, value: str, body: list[Row]) -> bool:
    """Notes may stand around the table, but a row with a tenor or a value alone is a fault."""
    if table.figure(_tenor_text(tenor), row.line) or body[0].line < row.line < body[-1].line:
        return False
    return not table.figure(value, row.line) or (row.line < body[0].line and sum(map(bool, row.cells)) == 1)


def _joined(cells: list[str]) -> list[str]:
    """In aligned text a unit can stand apart from its number or its heading."""
    joined: list[str] = []
    for cell in cells:
        if joined and (
            re.fullmatch(r"(?i)bps?|%|\(.*\)", cell) or (_WORDS.fullmatch(cell) and joined[-1][-1].isdigit())
        ):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _tenor_text(cell: str) -> str:
    return _WORDS.sub(r"\1", cell)


def _figures(table: Table, row: Row) -> int:
    return sum(table.figure(_tenor_text(cell), row.line) is not None for cell in row.cells)


def _value_column(table: Table, names: list[str], others: list[int], wanted: str, column: str | None) -> int:
    if column is not None:
        chosen = [j for j in others if names[j] == str(column).casefold()]
    else:
        chosen = others if len(others) == 1 else [j for j in others if re.search(wanted, names[j])]
    if len(chosen) != 1:
        listed = ", ".join(repr(names[j]) for j in others)
        raise InputError(f"{table.name} has the columns {listed}: name the one with the values in column= (--column)")
    return chosen[0]


def _tenor(table: Table, line: int, cell: str, heading: str) -> float:
    figure = table.figure(_tenor_text(cell), line)
    if figure is None or figure.unit not in A_YEAR or figure.value <= 0:
        raise table.fault(line, f"the tenor is {cell!r}: write a time above 0, such as 6M, 5Y or 2.5")
    return figure.value / A_YEAR[figure.unit or next((u[0] for u in ("month", "week", "day") if u in heading), "")]


def _value(table: Table, line: int, cell: str, heading: str, unit: str | None) -> float:
    figure = table.figure(cell, line)
    if figure is None or figure.unit not in ("", "%", "bp"):
        raise table.fault(line, f"the value is {cell!r}: write a number, such as 120bp or 1.2%")
    named = next((name for name, pattern in _NAMED_UNITS.items() if re.search(pattern, heading)), None)
    if unit is not None and UNITS[check.choice("unit", unit, UNITS)] != UNITS[named or unit] and not figure.unit:
        raise InputError(f"unit is {unit!r}, but the heading {heading!r} says {named}: drop one")
    chosen = figure.unit or named or unit
    if chosen is None:
        raise table.fault(
            line,
            f"{cell} has no unit: write bp or % after it or in the heading, or pass unit= (--unit) as bp, % or decimal",
        )
    return figure.value / UNITS[chosen]
