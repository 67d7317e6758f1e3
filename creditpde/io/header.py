"""The header of a table whose records run down: which rows it takes, and which of its cells is over each column."""

import itertools
import re
from collections.abc import Callable

from creditpde.io.dates import is_date
from creditpde.io.figures import as_tenor, has_digit, has_time_unit
from creditpde.io.headings import counts_up, is_key, is_time_heading, is_units_row
from creditpde.io.table import SAMPLE_ROWS, Table
from creditpde.io.text_files import Row

# The rows under a heading in which its first value is looked for.
LOOK_DOWN = 4

# Whether these first cells name their rows. Where they could be tenors or parameters, they must count them.
RowNames = Callable[[list[str]], bool]


def header_span(
    table: Table, rows: list[Row], data: list[int], names: Callable[[Row, list[Row]], bool] | None = None
) -> tuple[int, int]:
    """Where the header starts, and where the body does. `data` has the places of the rows that look like records.

    Titles can have numbers too, so the best sign is that a row `names` what the reader expects in the rows below it.
    """
    if table.headed:
        return 0, 1
    named = (k for k in range(data[-1]) if names and names(rows[k], rows[k + 1 : k + LOOK_DOWN]))
    found = next(named, None)
    top, first = _above_the_data(rows, data[0]) if found is None else _from_its_heading(rows, found, next(named, None))
    while 0 < top < first and _continues_upward(table, rows[top - 1], rows[top]):
        top -= 1
    return top, first


def _from_its_heading(rows: list[Row], top: int, lower: int | None) -> tuple[int, int]:
    """A `lower` row that names the same is the header itself, unless it has only units."""
    first = next(k for k in range(top + 1, len(rows)) if any(has_digit(c) or as_tenor(c) for c in rows[k].cells))
    return lower if lower and lower < first and not is_units_row(rows[lower].cells) else top, first


def _above_the_data(rows: list[Row], first: int) -> tuple[int, int]:
    """A row of numbers is a header if it has none over the first ones below, or if it heads their labels."""
    while first and _is_broken_record(rows[first - 1], rows[first : first + SAMPLE_ROWS], first > 1):
        first -= 1
    if first and rows[first - 1].width > 1:
        return first - 1, first
    row, below = rows[first], rows[min(first + 1, len(rows) - 1)]
    over = next((row.at(j) for j, cell in enumerate(below.cells) if as_tenor(cell) or is_date(cell)), "0")
    wide = sum(map(has_time_unit, row.cells)) > 1 + sum(map(has_time_unit, below.cells))
    keyed = is_key(row.cells[0]) and not is_key(below.cells[0])
    return first, first + (row is not below and (wide or keyed or not (has_digit(over) or as_tenor(over))))


def _is_broken_record(row: Row, below: list[Row], under_another: bool) -> bool:
    """It starts with a number or has a date over a date; or it is not the first, and has a label that comes again."""
    dated = any(is_date(cell) and is_date(below[0].at(j)) for j, cell in enumerate(row.cells))
    others = [other for other in below if other.cells != row.cells and under_another]
    again = any(cell and cell == other.at(j) for j, cell in enumerate(row.cells) for other in others)
    return dated or (row.filled > 1 and (has_digit(row.cells[0][:1]) or again))


def _continues_upward(table: Table, above: Row, row: Row) -> bool:
    """A title is narrower than the header, unless it has gaps, as headings that span several columns do."""
    adjacent = above.line == row.line - 1 and not table.aligned and not any(map(has_digit, above.cells))
    return above.width > 1 and (is_units_row(row.cells) or (adjacent and not above.filled == above.width < row.width))


def lacks_first_heading(headings: int, body: list[Row], are_names: RowNames = counts_up) -> bool:
    """R writes none over its row names."""
    return all(len(row.cells) > headings for row in body) and are_names([row.cells[0] for row in body])


def lined_up(
    table: Table, header: list[Row], body: list[Row], width: int, are_names: RowNames = counts_up
) -> list[Row]:
    """With each cell over its column."""
    if table.aligned or not header:
        return [row._replace(cells=_aligned_heading(table, row, width)) for row in header]
    count = max(len(row.cells) for row in header)
    if width == count + 1 > 2 and lacks_first_heading(count, body, are_names):
        return [row._replace(cells=["", *row.cells]) for row in header]
    cause = "stands beyond the last heading: quote any number with a comma, or add a heading"
    table.faults += [table.fault(row.line, f"{c!r} {cause}") for row in body for c in row.cells[count:] if has_digit(c)]
    return [*map(_merged, header[:-1], header[1:]), header[-1]]


def _merged(row: Row, below: Row) -> Row:
    """A heading that spans several columns is written over the first alone."""
    cells: list[str] = []
    for j in range(max(len(row.cells), len(below.cells))):
        cells.append(row.at(j) or (cells[-1] if j > 1 and below.at(j) else ""))
    return row._replace(cells=cells)


def _aligned_heading(table: Table, row: Row, width: int) -> list[str]:
    for cells in (re.split(r"\s{2,}|\t", row.text), row.cells, ["", *row.cells]):
        if len(cells) == width:
            return cells
    if width > 2:
        cause = f"the headings do not fit the {width} columns: put two spaces between them"
        table.faults.append(table.fault(row.line, cause))
    rest = list(itertools.dropwhile(lambda cell: is_time_heading(cell) or cell in ("in", "to"), row.cells[1:]))
    return [" ".join(row.cells[: len(row.cells) - len(rest)]), " ".join(rest)]
