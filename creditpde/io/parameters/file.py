"""The rows of a text file or a workbook of parameters, streamed, with each column's role told from the first rows."""

import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from creditpde._types import AnyArray
from creditpde.io.figures import has_digit, spelled, tidy
from creditpde.io.header import lacks_first_heading
from creditpde.io.headings import is_summary, is_units_row, may_be_summary
from creditpde.io.parameters.columns import ParameterColumn, Roles, Unreadable, check_distinct, column_name, unit_in
from creditpde.io.table import SAMPLE_ROWS, Table, on_lines
from creditpde.io.text_files import Row

# The rows in which the header is looked for.
_TITLE_ROWS = 20


class ParameterFile:
    """`names` has "" for a column with no heading."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self.table, head = table, list(itertools.islice(table.rows, SAMPLE_ROWS))
        top = _header_place(head, roles)
        table.skipped("titles", [row.line for row in head[:top] if any(map(has_digit, row.cells))])
        self.header, head = head[top], head[top + 1 :]
        names = [column_name(tidy(cell)) for cell in self.header.cells]
        names = [""] * lacks_first_heading(len(names), head) + names
        units = head.pop(0) if head[1:] and is_units_row(head[0].cells) else Row(0, [])
        split = [roles.split_unit(name) for name in names]
        self.names = [name for name, _ in split]
        check_distinct(self.names)
        self.carried, self.doubtful = self._told(head, roles)
        self.readers = {
            j: ParameterColumn(table, name, unit or unit_in(column_name(units.at(j))))
            for j, (name, unit) in enumerate(split)
            if name and name not in self.carried
        }
        self.rows = self._data(itertools.chain(head, table.rows))
        first = list(itertools.islice(self.rows, SAMPLE_ROWS))
        self.columns(first, True)
        self.rows = itertools.chain(first, self.rows)

    def _told(self, head: list[Row], roles: Roles) -> tuple[frozenset[str], list[str]]:
        """The carried columns, and those of them that look as if they were meant to be read."""
        columns = dict(zip(self.names, self._transposed(head), strict=False))
        carried = [name for name, cells in columns.items() if name and roles.is_carried(name, _numeric(cells))]
        if not self.names[0] and any(has_digit(row.at(0)) for row in head):
            self.table.unused("column", ["1"])
        return frozenset(carried), [name for name in carried if any(map(is_value, columns[name]))]

    def columns(self, rows: list[Row], strict: bool = False) -> dict[str, AnyArray]:
        cells, lines = self._transposed(rows), [row.line for row in rows]
        columns = {
            name: self.readers[j].read(lines, cells[j], strict)
            if j in self.readers
            else np.array(cells[j], dtype=object)
            for j, name in enumerate(self.names)
            if name
        }
        if (broken := self._misfits(rows, cells)) and self.readers:
            j = min(self.readers)
            columns[self.names[j]] = marked = columns[self.names[j]].astype(object)
            for i in broken:
                cause = f"the row's {len(rows[i].cells)} cells do not match the header's {len(self.names)}"
                marked[i] = Unreadable.of(cells[j][i], cause)
        return columns

    def _misfits(self, rows: list[Row], cells: list[tuple[str, ...]]) -> set[int]:
        """The rows with a cell under no heading; and in aligned text, those with a cell too few."""
        nameless = (column for j, column in enumerate(cells) if j and not any(self.names[j : j + 1]))
        short = {i for i, row in enumerate(rows if self.table.aligned else ()) if len(row.cells) < len(self.names)}
        return short | {i for column in nameless for i, cell in enumerate(column) if cell}

    def _transposed(self, rows: list[Row]) -> list[tuple[str, ...]]:
        cells = list(itertools.zip_longest(*(row.cells for row in rows), fillvalue=""))
        return cells + [("",) * len(rows)] * (len(self.names) - len(cells))

    def _data(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Without totals, remarks and repeats of the header."""
        labels = sorted({0, *(j for j in range(len(self.names)) if j not in self.readers)})[:3]
        above, remarks, totals = deque[Row](maxlen=SAMPLE_ROWS), list[int](), list[int]()
        for row in rows:
            cells = row.cells
            if self._is_remark(cells):
                remarks.append(row.line)
            elif any(j < len(cells) and may_be_summary(cells[j]) and self._sums_up(row, j, above) for j in labels):
                totals.append(row.line)
                above.clear()
            else:
                above.append(row)
                yield row
        self.table.skipped("remarks", remarks)
        if totals:
            self.table.warn(f"skipped a total or an average on {on_lines(totals)}")

    def _is_remark(self, cells: list[str]) -> bool:
        """A line of text, a rule of dashes, or the header again."""
        if len(cells) == 1 < len(self.names):
            return not spelled(cells[0])
        return cells == self.header.cells or (cells[-1][:1] in "-=" and not "".join(cells).strip("-= "))

    def _sums_up(self, row: Row, label: int, above: Sequence[Row]) -> bool:
        """A firm can be called Total or MAX, so those are held against the rows above, where all are at hand."""
        if not is_summary(row.cells[label]):
            return False
        if not re.fullmatch(r"(?i:total)\W*|[A-Z]{3,4}", row.cells[label]) or len(above) == SAMPLE_ROWS:
            return True
        columns = self.columns([*above, row])
        numbers = [columns[self.names[j]] for j in self.readers]
        if any(column[-1] is None and (not above or column[0] is not None) for column in numbers):
            return True
        return any(
            column.dtype != object and column[-1] and math.isclose(column[:-1].sum(), column[-1], rel_tol=1e-3)
            for column in numbers
            if len(above) > 1 or all(each[0] == each[-1] for each in numbers)
        )


def is_value(cell: Any) -> bool:
    """Whether it is a number with a unit, or a call such as Curve(...)."""
    return isinstance(cell, str) and bool(
        (spelled(cell) or "?")[1:2] in (("%",), ("bp",)) or re.match(r"\w+\(.*\d", cell)
    )


def _numeric(cells: Sequence[str]) -> bool:
    filled = [tidy(cell) for cell in cells if cell]
    return 2 * sum(bool(spelled(cell)) and not re.search(r"[a-zA-Z]{3}|^0\d", cell) for cell in filled) > len(filled)


def _header_place(head: list[Row], roles: Roles) -> int:
    """Titles may stand above it. It names the most parameters, or else it is the first row of several cells."""

    def rank(k: int) -> tuple[int, bool, int]:
        cells = [column_name(tidy(cell)) for cell in head[k].cells if cell]
        named = sum(roles.is_parameter(roles.split_unit(cell)[0]) for cell in cells)
        return named * (not any(map(spelled, cells))), len(cells) > 1, -k

    return max(range(min(len(head), _TITLE_ROWS)), key=rank)
