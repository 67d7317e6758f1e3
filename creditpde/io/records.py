"""Columns with their headings, and a table that has one record in each row."""

import statistics
from functools import partial
from typing import NamedTuple

from creditpde.errors import InputError
from creditpde.io.dates import is_date
from creditpde.io.figures import spelled
from creditpde.io.header import header_span, lined_up
from creditpde.io.headings import INDEX, LABEL, counts_up, says
from creditpde.io.table import SAMPLE_ROWS, Table, listed
from creditpde.io.text_files import Row

MISSING = ("", "n/a", "na", "nan", "nd", "-", "–", ".")


class Cell(NamedTuple):
    line: int
    text: str


class Column(NamedTuple):
    """Any of its `titles` picks it. `heading` has those that say what its cells are. `place` counts from 1."""

    titles: tuple[str, ...]
    heading: str
    cells: list[Cell]
    place: int = 0

    @staticmethod
    def of(j: int, header: list[Row], body: list[Row]) -> "Column":
        titles = tuple(row.at(j) for row in header)
        return Column(titles, " ".join(titles).strip(), [Cell(row.line, row.at(j)) for row in body], j + 1)

    @property
    def name(self) -> str:
        return " ".join(filter(None, self.titles)) or str(self.place)

    @property
    def texts(self) -> list[str]:
        return [cell.text for cell in self.cells if cell.text]

    @property
    def has_labels(self) -> bool:
        """By a heading that says no more, or by cells that are mostly words or dates."""
        texts = [cell.text for cell in self.cells[:SAMPLE_ROWS] if cell.text.casefold() not in MISSING]
        words = sum(is_date(text) or not spelled(text) for text in texts)
        return 2 * words > len(texts) or says(self.heading.rpartition(" ")[2], LABEL)

    @property
    def is_index(self) -> bool:
        """It counts the rows. Sorting or filtering leaves those numbers in any order, if they come first."""
        texts = self.texts
        shuffled = self.place == 1 and bool(self.titles) and len(set(filter(spelled, texts))) == len(texts)
        return (shuffled and not self.heading) or (counts_up(texts) and (not self.heading or says(self.heading, INDEX)))


def records(table: Table, rows: list[Row]) -> list[Column]:
    """Without titles, remarks and empty columns. A record is as wide as most rows, and has a number or a date."""
    width = statistics.mode(row.width for row in rows[:SAMPLE_ROWS][::-1])
    data = (k for k, row in enumerate(rows) if row.width >= width and any(map(_is_value, row.cells)))
    top, first = header_span(table, rows, [next(data, 0)])
    header, body, remarks = rows[top:first], list[Row](), rows[:top]
    for row in rows[first:]:
        lone = row.width == 1 and not _is_value(row.cells[0])
        (remarks if lone or any(row.cells == each.cells for each in header) else body).append(row)
    table.skipped("titles or remarks", [row.line for row in remarks])
    width = max((row.width for row in body), default=0)
    header = lined_up(table, header, body, width, partial(_are_row_names, header))
    return [column for j in range(width) if (column := Column.of(j, header, body)).texts]


def _are_row_names(header: list[Row], cells: list[str]) -> bool:
    """Any cells that all differ, but for dates under their own heading."""
    return len(set(cells)) == len(cells) and not (is_date(cells[0]) and says(header[-1].cells[0], "dates?"))


def _is_value(cell: str) -> bool:
    return is_date(cell) or bool(spelled(cell))


def headed(columns: list[Column], *patterns: str) -> list[Column]:
    """Those whose headings have the first pattern that any has."""
    return next((found for each in patterns if (found := [c for c in columns if says(c.heading, each)])), [])


def the_one(table: Table, columns: list[Column], what: str, way: str) -> Column:
    if len(columns) != 1:
        found = f"may have {what} in any of the columns {listed([each.name for each in columns])}"
        raise InputError(f"{table.name} {found if columns else f'has no column of {what}'}: {way}")
    return columns[0]
