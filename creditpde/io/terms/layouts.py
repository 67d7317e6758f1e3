"""The two layouts of a table of tenors and values, as columns with headings: the tenors run down, or across."""

import dataclasses
import functools
import re

from creditpde.io.dates import is_date
from creditpde.io.figures import UNIT_WORDS, as_tenor, has_digit, spelled, unit_named
from creditpde.io.header import header_span, lined_up
from creditpde.io.headings import LABEL, is_ticker, is_time_heading, says
from creditpde.io.keys import filled_down
from creditpde.io.records import Cell, Column
from creditpde.io.table import Table
from creditpde.io.text_files import Row

_UNITS_OF_TIME = "|".join(UNIT_WORDS[unit] for unit in "ymwd")
# A tenor within a heading, as in "Spread5y" or "6 Mo".
_TENOR_IN_HEADING = re.compile(rf"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _-]?({_UNITS_OF_TIME})(?![a-z])", re.IGNORECASE)
# Years that follow their word, as in "Year 1" and in the Federal Reserve's "SVENY01" and "DGS10".
_YEARS_LAST = re.compile(r"(?:years?|yr|y|(?<=dgs))[ _]?(\d\d?)$", re.IGNORECASE)

# By column: a tenor, and the rest of its heading.
Tenors = dict[int, tuple[str, str]]


@dataclasses.dataclass
class TermLayout:
    """It has its own notes and faults, which count only if it is chosen.

    If the tenors run across, the first column has them. The others are the file's rows, whose titles are their labels
    under the headings `keys`. `constants` are the further numbers of those rows, such as a recovery.
    """

    table: Table
    title: str
    columns: list[Column] = dataclasses.field(default_factory=list)
    keys: list[str] = dataclasses.field(default_factory=list)
    constants: list[Column] = dataclasses.field(default_factory=list)

    @staticmethod
    def under(table: Table, titles: list[Row]) -> "TermLayout":
        own = table.with_own_notes()
        own.skipped("titles", [row.line for row in titles if any(map(has_digit, row.cells))])
        return TermLayout(own, " ".join([*(cell for row in titles for cell in row.cells), table.sheet]))

    @property
    def across(self) -> bool:
        return bool(self.keys)


def term_rows(table: Table) -> list[Row]:
    return [row._replace(cells=_joined(row.cells)) if table.aligned else row for row in table.tidied()]


def _joined(cells: list[str]) -> list[str]:
    """In aligned text a unit can stand apart from its number or its heading."""
    joined: list[str] = []
    for cell in cells:
        bracketed = re.fullmatch(r"\(\D*\)|\[\D*\]", cell)
        if joined and (bracketed or (unit_named(cell) and joined[-1][-1:].isdigit())):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def down(table: Table, rows: list[Row]) -> TermLayout | None:
    """None if no row has a tenor and a value."""
    data = [k for k, row in enumerate(rows) if _is_data(row)]
    if not data or table.headed >= len(rows):
        return None
    top, first = header_span(table, rows, data, functools.partial(_heads_tenors, table))
    layout, body = TermLayout.under(table, rows[:top]), rows[first:]
    width = max(row.width for row in body if not table.aligned or _is_data(row) or row is body[0])
    header = lined_up(layout.table, rows[top:first], body, width)
    layout.columns = [Column.of(j, header, body) for j in range(width)]
    return layout


def _is_data(row: Row) -> bool:
    return sum(bool(spelled(cell) or as_tenor(cell) or is_date(cell)) for cell in row.cells) > 1


def _heads_tenors(table: Table, row: Row, below: list[Row]) -> bool:
    numbers = any(map(has_digit, row.cells))
    named = [j for j, cell in enumerate(row.cells) if is_time_heading(cell) and not (numbers and is_ticker(cell))]
    places = [] if row.filled < 2 or (table.aligned and numbers) else [0 if table.aligned else j for j in named]
    return any(_is_data(other) and (as_tenor(other.at(j)) or is_date(other.at(j))) for j in places for other in below)


def tenors_in(header: Row) -> Tenors:
    return {j: both for j, cell in enumerate(header.cells) if (both := _tenor_and_stem(cell))}


def _tenor_and_stem(cell: str) -> tuple[str, str] | None:
    if as_tenor(cell):
        return cell, ""
    if years := _YEARS_LAST.search(cell):
        return f"{years[1]}y", cell[: years.start()].strip(" _-")
    match = _TENOR_IN_HEADING.search(cell)
    return match and (match[1] + match[2], (cell[: match.start()] + cell[match.end() :]).strip(" _-"))


def across(table: Table, rows: list[Row], top: int) -> TermLayout:
    """Each row under `top`, and each kind of heading in it, becomes a column."""
    layout, header, tenors = TermLayout.under(table, rows[:top]), rows[top], tenors_in(rows[top])
    places: dict[str, dict[str, int]] = {}
    for j, (tenor, stem) in tenors.items():
        if places.setdefault(stem, {}).setdefault(tenor, j) != j:
            layout.table.faults.append(table.fault(header.line, f"the tenor {tenor} heads two columns: keep one"))
    times, body = list(dict.fromkeys(tenor for tenor, _ in tenors.values())), _wide_rows(layout, rows[top:], tenors)
    labels, numbers = _beside_the_values(header, body, tenors)
    layout.keys = [*(header.cells[j] for j in labels), "", ""]
    corner = next(filter(is_time_heading, layout.keys), "")
    layout.columns = [Column((corner,), corner, [Cell(header.line, time) for time in times])]
    for k, row in enumerate(body):
        own = [each[k] for each in labels.values()]
        titles, heading = (*own, "" if any(own) else f"line {row.line}"), _what_is_quoted(layout.keys, own)
        for stem, at in places.items():
            cells = [Cell(row.line, row.at(at[time]) if time in at else "") for time in times]
            layout.columns.append(Column((*titles, stem), f"{heading} {stem}", cells))
        layout.constants += [Column((*titles, c.heading), c.heading, [c.cells[k]] * len(times)) for c in numbers]
    return layout


def _beside_the_values(header: Row, body: list[Row], tenors: Tenors) -> tuple[dict[int, list[str]], list[Column]]:
    """The labels by column, with those that are written once filled in; and the other columns."""
    labels, numbers = dict[int, list[str]](), []
    for j in sorted(set(range(len(header.cells))) - set(tenors)):
        column = Column.of(j, [header], body)
        if column.has_labels or (j < min(tenors) and not says(column.heading, "recovery|coupons?|cpn|running")):
            labels[j] = filled_down([cell.text for cell in column.cells], list(labels.values()))
        else:
            numbers.append(column)
    return labels, numbers


def _what_is_quoted(keys: list[str], labels: list[str]) -> str:
    """A firm's name says nothing of that. The table's corner may."""
    telling = [label for key, label in zip(keys, labels, strict=False) if not (says(key, LABEL) or spelled(label))]
    return " ".join([*telling, keys[0] * (not is_time_heading(keys[0]) and not says(keys[0], LABEL))])


def _wide_rows(layout: TermLayout, rows: list[Row], tenors: Tenors) -> list[Row]:
    """Those under the first that have values."""
    table, header, body, remarks = layout.table, rows[0], [], []
    for row in rows[1:]:
        units = {found[1] for j in tenors if (found := spelled(row.at(j)))}
        if not units or row.cells == header.cells:
            remarks.append(row.line)
        elif units <= set("ymwd"):
            layout.table.faults.append(table.fault(row.line, "other tenors start here: save each table by itself"))
        elif row.width > len(header.cells) or (table.aligned and len(row.cells) != len(header.cells)):
            cause = f"this row has {len(row.cells)} cells under {len(header.cells)} headings"
            layout.table.faults.append(table.fault(row.line, cause))
        else:
            body.append(row)
    table.skipped("remarks", remarks)
    return body
