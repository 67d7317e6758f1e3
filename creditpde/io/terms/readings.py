"""Where a table has its tenors: every reading that fits, the evidence for each, and the one that it supports.

A reading is taken only if no other, with different tenors, has evidence as strong.
"""

import contextlib
import enum
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from creditpde.errors import InputError
from creditpde.io.caller import option
from creditpde.io.dates import is_date
from creditpde.io.figures import A_YEAR, as_tenor, has_time_unit, spelled
from creditpde.io.header import LOOK_DOWN
from creditpde.io.headings import (
    INDEX,
    TIME,
    counts_up,
    is_key,
    is_ticker,
    is_time_heading,
    says,
    time_unit,
    value_unit,
)
from creditpde.io.keys import picked
from creditpde.io.records import Column
from creditpde.io.table import Table
from creditpde.io.terms.layouts import TermLayout, across, down, tenors_in, term_rows
from creditpde.io.text_files import Row

# In years. Insurers' curves run this far. Other tables start within the second, and go beyond the third by no more
# than the factor at a time.
LONGEST, _LATEST_START, LONG, _LONG_STEP = 150, 30, 50, 2.5
_TITLE_ROWS = 50
_HEADER = "header"


class Evidence(enum.IntEnum):
    NONE = 0
    # Plausible tenors: in an index, the first numbers or a header, or under a heading that may be a ticker.
    PLAUSIBLE = 1
    # Dates may be the tenors, or show that the table is a history.
    DATES = 2
    # Units of time, a heading such as "Years", or labels on the rows under a header of plausible tenors.
    STATED = 3
    # A heading such as "Tenor".
    NAMED = 4


class TenorReading(NamedTuple):
    layout: TermLayout
    tenors: Column
    evidence: Evidence

    def __str__(self) -> str:
        line = self.tenors.cells[0].line
        return f"across line {line}" if self.layout.across else f"down the column {self.tenors.name!r}"

    @property
    def choice(self) -> str:
        return option("tenors", repr(_HEADER if self.layout.across else self.tenors.name))

    def has(self, column: Any, row: Any) -> bool:
        """Whether the arguments name values in it: a row if the tenors run across, and otherwise a column."""
        others = [each for each in self.layout.columns if each is not self.tenors]
        if self.layout.across:
            return column is None and row is not None and bool(titled(self.layout, others, row))
        return column is not None and bool(titled(self.layout, others, column))


def titled(layout: TermLayout, columns: list[Column], asked: Any) -> list[Column]:
    """Those that have these titles, with or without their units; or this place, if they have no title."""
    for bare in ("", r"(?i)[ _]*[(\[].*[)\]]|[ _]+(in )?(bps?|pct|%)$"):
        titles = [[re.sub(bare, "", t) for t in each.titles] + [each.name * (not any(each.titles))] for each in columns]
        headings = [*layout.keys, ""] if layout.across else [""] * max(map(len, titles), default=0)
        if found := picked(asked, headings, titles, layout.table.name)[0]:
            return [columns[k] for k in found]
    return []


def chosen_reading(table: Table, values: str, tenors: Any, column: Any, row: Any) -> TenorReading:
    """`values` has the words that head values. The last three are the reader's arguments."""
    rows = term_rows(table)
    readings = [*_readings_down(table, rows, values, column), *_reading_across(table, rows)]
    if not readings:
        raise InputError(f"{table.name} has no row with a tenor and a value, such as 5Y,120bp")
    if tenors is not None:
        best = [each for each in readings if _is_asked(each, tenors)]
    else:
        strongest = max(Evidence.PLAUSIBLE, *(each.evidence for each in readings))
        best = [each for each in readings if each.evidence == strongest]
        best = [each for each in best if each.has(column, row)] or best
    if not best or not all(_agree(best[0], other) for other in best[1:]):
        ways = ", or ".join(f"{each} ({each.choice})" for each in (best or readings)[:LOOK_DOWN])
        cause = "may have its tenors" if best else "shows no tenors, such as 6M, 5Y or 2.5. They could run"
        cause = cause if tenors is None or best else f"has no tenors under {tenors!r}. They could run"
        raise InputError(f"{table.name} {cause} {ways}: choose, or head one 'tenor'")
    best[0].layout.table.confirm()
    return best[0]


def _is_asked(reading: TenorReading, tenors: Any) -> bool:
    if reading.layout.across:
        return str(tenors) == _HEADER
    named = titled(reading.layout, reading.layout.columns, tenors)
    return any(each is reading.tenors for each in named) if named else str(tenors) == str(reading.tenors.place)


def _readings_down(table: Table, rows: list[Row], values: str, column: Any) -> Iterator[TenorReading]:
    if (layout := down(table, rows)) is None:
        return
    fitting = [each for each in layout.columns if any(as_tenor(text) or is_date(text) for text in each.texts)]
    dates = [len(set(filter(is_date, each.texts))) for each in fitting]
    numbers = [each for each in fitting if not each.has_labels]
    asked = [] if column is None else titled(layout, layout.columns, column)
    # Where the values' heading says what they are, the others are no tickers.
    plain = any(says(each.heading, values) and not is_ticker(each.heading) for each in asked or layout.columns)
    for each, count in zip(fitting, dates, strict=True):
        if count:
            evidence = Evidence.DATES if count == max(dates) > (not says(each.heading, TIME)) else Evidence.NONE
        elif each in asked or says(each.heading, f"{values}|start|bid|ask") or value_unit(each.heading):
            evidence = Evidence.NONE
        else:
            evidence = _stated(each, plain) or Evidence(_may_be_tenors(each, numbers))
        yield TenorReading(layout, each, evidence)


def _stated(column: Column, plain: bool) -> Evidence:
    """By its heading, or by the units in its cells."""
    found = list(filter(None, map(as_tenor, column.texts)))
    named = _of_heading(column.heading)
    if named and is_ticker(column.heading):
        named = Evidence.STATED if plain and _plausible(_years(found, column.heading)) else Evidence.NONE
    if named and time_unit(column.heading) != "d" and all(re.fullmatch(r"\d{4,}", text) for text in found):
        return Evidence.DATES
    units = 2 * sum(map(has_time_unit, found)) > len(column.texts) and not column.has_labels
    return max(named, Evidence.STATED if units else Evidence.NONE)


def _of_heading(heading: str) -> Evidence:
    return Evidence.NAMED if says(heading, TIME) else Evidence.STATED if is_time_heading(heading) else Evidence.NONE


def _may_be_tenors(column: Column, numbers: list[Column]) -> bool:
    """The first numbers may. So may the second, if the first could be the numbers of the rows."""
    years = _years(column.texts, column.heading)
    if not _plausible(years) or spelled(column.heading) or not any(column is each for each in numbers):
        return False
    if is_time_heading(column.heading):
        return True
    first = numbers[0]
    index = all(map(str.isdigit, first.texts)) and (not first.heading or says(first.heading, INDEX))
    counts = index and counts_up(first.texts)
    if column is first:
        return not (counts and first.texts[0] == "0" and bool(first.titles or numbers[2:]))
    return column is numbers[1] and bool(numbers[2:]) and (counts or (index and _usual(years)))


def _reading_across(table: Table, rows: list[Row]) -> Iterator[TenorReading]:
    """Under the first of the rows that look most like a header of tenors."""
    tops = range(1 if table.headed else min(len(rows), _TITLE_ROWS))
    fitting = {top: evidence for top in tops if (evidence := _as_header(table, rows, top)) is not None}
    if fitting:
        layout = across(table, rows, top := max(fitting, key=fitting.__getitem__))
        yield TenorReading(layout, layout.columns[0], fitting[top])


def _as_header(table: Table, rows: list[Row], top: int) -> Evidence | None:
    """None if it does not fit: it needs two tenors, with values under them."""
    header, tenors = rows[top], tenors_in(rows[top])
    body = [row for row in rows[top + 1 : top + _TITLE_ROWS] if any(spelled(row.at(j)) for j in tenors)]
    if len(tenors) < 2 or not body or body[0] not in rows[top : top + LOOK_DOWN]:
        return None
    if any(has_time_unit(body[0].at(j)) for j in tenors):
        return None
    texts, keys = [tenor for tenor, _ in tenors.values()], header.cells[: min(tenors)]
    if 2 * sum(map(has_time_unit, texts)) > len(texts):
        return Evidence.STATED
    # Under a row of headings or of numbers, plain numbers are data.
    above = [rows[top - 1].at(j) for j in tenors] * (top > 0)
    if len(set(above) - {""}) == len(tenors) or (above and all(map(spelled, above))):
        return Evidence.NONE
    return _of_plain_numbers(texts, keys, [" ".join(row.cells[: len(keys)]).strip() for row in body])


def _of_plain_numbers(texts: list[str], keys: list[str], labels: list[str]) -> Evidence:
    """That they are a header of tenors. The `keys` stand before them, over the rows' `labels`."""
    corner = keys[0] if keys else ""
    if not _plausible(years := _years(texts, corner)):
        return Evidence.NONE
    if is_time_heading(corner) and not is_ticker(corner):
        return _of_heading(corner)
    if any(map(is_key, keys)) or says(corner, "id") or not (any(keys) or all(map(as_tenor, filter(None, labels)))):
        return Evidence.STATED
    # Several rows need labels, and a label that comes again is no heading.
    apart = len(labels) == 1 or (any(labels) and " ".join(keys) not in filter(None, labels))
    return Evidence(apart and _usual(years))


def _years(texts: Sequence[str], heading: str) -> list[float]:
    """Of those that could be tenors. It raises nothing, as the numbers are only evidence."""
    years = []
    for digits, unit in filter(None, (spelled(as_tenor(text) or "") for text in texts)):
        with contextlib.suppress(ValueError):
            years.append(float(digits.replace(",", ".")) / A_YEAR[unit or time_unit(heading) or ""])
    return years


def _plausible(years: list[float]) -> bool:
    rising = sorted(set(years))
    steady = all(later <= max(LONG, _LONG_STEP * earlier) for earlier, later in itertools.pairwise(rising))
    return bool(rising) and 0 <= rising[0] <= _LATEST_START and rising[-1] <= LONGEST and steady


def _usual(years: list[float]) -> bool:
    return all(abs(12 * each - round(12 * each)) < 0.05 for each in years) and max(years) <= LONG


def _agree(first: TenorReading, second: TenorReading) -> bool:
    one, other = (_years(each.tenors.texts, each.tenors.heading) for each in (first, second))
    pairs = zip(one, other, strict=False)
    alike = first.layout is second.layout and len(one) == len(other) > 0
    return alike and all(math.isclose(a, b, rel_tol=0.03, abs_tol=0.02) for a, b in pairs)
