"""Finding the numbers and labels of a transition matrix among the rows of a table."""

import re
from dataclasses import dataclass

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.io.table import Figure, Row, Table

MAX_STATES = 200

_ZEROS = {"-", "–", "—", "--", "---", "‒", "."}
_PHRASES = re.compile(r"\b(not|rating|ratings) (rated|withdrawn)\b", re.IGNORECASE)


@dataclass
class Block:
    values: Array
    lines: list[int]
    rows: list[str] | None
    columns: list[str] | None
    percent: bool


@dataclass
class _Numbers:
    """A row of numbers by column, and the text before and after them."""

    line: int
    values: dict[int, float]
    before: str
    after: str
    percent: bool

    @property
    def label(self) -> str:
        return self.before or self.after


def key(label: str) -> str:
    """What is left of a label without its case, footnote marks and punctuation."""
    return re.sub(r"[\s*†‡._/:]|\(\w\)$|\(%\)", "", label.replace("–", "-")).casefold()


def find_blocks(table: Table, notes: list[str]) -> list[Block]:
    """The table's matrices, in order."""
    rows = list(table.rows)
    body, counting = _body(table, rows)
    used = _columns(table, body, counting, notes)
    kept = {numbers.line for numbers in body}
    blocks, headers = [], set()
    for part in _split(body, used):
        labels = _labels(table, part)
        above = [row for row in rows if row.line < part[0].line and row.line not in kept]
        header = _header(table, above, used, labels, counting)
        headers.add(header and header.line)
        blocks.append(_block(part, used, labels, header))
    skipped = [row.line for row in rows if row.line not in kept | headers]
    if skipped:
        notes.append(f"skipped titles or notes on line{'s' * (len(skipped) > 1)} {', '.join(map(str, skipped[:12]))}")
    if counting is not None:
        notes.append(f"line {counting.line} numbers the columns")
    if any(cell in _ZEROS for row in rows if row.line in kept for cell in row.cells):
        notes.append("dashes were read as zeros")
    return blocks


def _body(table: Table, rows: list[Row]) -> tuple[list[_Numbers], _Numbers | None]:
    """The rows of the matrices, and any row above them that numbers the columns."""
    body = [numbers for row in rows if (numbers := _numbers(table, row)) is not None]
    counting = _counting_header(body)
    body = [numbers for numbers in body if numbers is not counting]
    while (
        len(body) > 2
        and not body[0].label
        and max(body[0].values) > max(max(other.values) for other in body[1:])
        and not table.aligned
    ):
        body.pop(0)
    body = _without_stray_text(body)
    if not body:
        raise InputError(f"{table.name} has no rows of numbers: pass a transition matrix")
    return body, counting


def _columns(table: Table, body: list[_Numbers], counting: _Numbers | None, notes: list[str]) -> list[int]:
    """Those that hold entries. One that numbers the rows becomes their labels."""
    first, stop = min(min(numbers.values) for numbers in body), max(max(numbers.values) for numbers in body) + 1
    used = [j for j in range(first, stop) if any(j in numbers.values for numbers in body)]
    if len(used) > MAX_STATES + 3:
        raise InputError(f"{table.name} has {len(used):,} columns, above the limit of {MAX_STATES} states")
    _check_widths(table, body, used, notes)
    if (
        len(used) > 2
        and _counts_up([numbers.values.get(used[0]) for numbers in body])
        and (counting or any(n.label for n in body) or len(body) > 2)
    ):
        notes.append("the first column numbers the rows")
        for numbers in body:
            numbers.before = numbers.label or f"{numbers.values[used[0]]:g}"
        used = used[1:]
    return used


def _labels(table: Table, part: list[_Numbers]) -> list[str] | None:
    labels = [numbers.label for numbers in part]
    if any(labels) and not all(labels):
        raise table.fault(part[labels.index("")].line, "this row has no label, though others do: label it")
    return labels if all(labels) else None


def _block(part: list[_Numbers], used: list[int], labels: list[str] | None, header: Row | None) -> Block:
    values = np.array([[numbers.values.get(j, 0.0) for j in used] for numbers in part])
    percent = any(numbers.percent for numbers in part)
    return Block(values, [numbers.line for numbers in part], labels, header and header.cells, percent)


def _figures(table: Table, row: Row) -> dict[int, Figure]:
    """A row's numbers by column, or none if they are too few for a row of a matrix."""
    figures = {
        j: figure
        for j, cell in enumerate(row.cells)
        if (figure := table.figure(cell, row.line)) and figure.unit in ("", "%")
    }
    if len(figures) + sum(cell in _ZEROS for cell in row.cells) < 2 or not figures:
        # A default row may be a label and a lone 1.
        lone = (
            len(figures) == 1
            and not table.aligned
            and next(iter(figures)) > 1
            and next(iter(figures.values())).value in (1, 100)
        )
        if not lone or sum(map(bool, row.cells)) > 2:
            return {}
    return figures


def _numbers(table: Table, row: Row) -> _Numbers | None:
    if not (figures := _figures(table, row)):
        return None
    values = {j: figure.value for j, figure in figures.items()} | {
        j: 0.0 for j, cell in enumerate(row.cells) if cell in _ZEROS
    }
    first, last = min(values), max(values)
    inside = [cell for j, cell in enumerate(row.cells) if first < j < last and cell and j not in values]
    words = sum(bool(cell) for cell in row.cells) - len(values)
    if words > len(values) or (inside and len(inside) > len(values) / 3):
        return None
    if inside:
        raise table.fault(
            row.line, f"{inside[0]!r} stands among the numbers: replace it with a number, or a dash for zero"
        )
    before, after = (" ".join(cell for cell in cells if cell) for cells in (row.cells[:first], row.cells[last + 1 :]))
    shift = first if table.aligned else 0
    return _Numbers(
        row.line,
        {j - shift: value for j, value in values.items()},
        before,
        after,
        any(f.unit for f in figures.values()),
    )


def _counts_up(values: list[float | None]) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and values == [(values[0] or 0) + k for k in range(len(values))]


def _counting_header(body: list[_Numbers]) -> _Numbers | None:
    """A first row of 0, 1, 2… or 1, 2, 3… names the columns."""
    values: list[float | None] = [body[0].values[j] for j in sorted(body[0].values)] if len(body) > 1 else []
    return body[0] if _counts_up(values) and (len(values) > 2 or len(body) > 2) else None


def _without_stray_text(body: list[_Numbers]) -> list[_Numbers]:
    """Titles and footnotes can hold a few numbers, such as years."""
    widest = max((len(numbers.values) for numbers in body), default=0)

    def prose(numbers: _Numbers) -> bool:
        return len(numbers.values) <= min(3, widest / 2) and (
            len(numbers.label.split()) > 1 or max(numbers.values.values()) > 1800
        )

    while body and prose(body[0]):
        body = body[1:]
    while body and prose(body[-1]):
        body = body[:-1]
    return body


def _check_widths(table: Table, body: list[_Numbers], used: list[int], notes: list[str]) -> None:
    short = [numbers for numbers in body if len(numbers.values) != len(used)]
    for numbers in short:
        if (
            table.aligned
            or (numbers.after and max(numbers.values) < used[-1])
            or (len(short) < 3 and min(numbers.values) > used[0] and len(numbers.values) > 1)
        ):
            usual = int(np.median([len(other.values) for other in body]))
            odd = next((other for other in body if len(other.values) != usual), numbers)
            raise table.fault(
                odd.line,
                f"this row has {len(odd.values)} numbers where others have {usual}: write every entry, with 0 for none",
            )
    if short:
        notes.append(
            f"empty cells were read as zeros on line{'s' * (len(short) > 1)} "
            f"{', '.join(str(n.line) for n in short[:12])}"
        )


def _split(body: list[_Numbers], used: list[int]) -> list[list[_Numbers]]:
    """A new matrix starts where the first label comes again, or, without labels, where the best rating leads again."""
    if body[0].label:
        starts = [i for i, numbers in enumerate(body) if key(numbers.label) == key(body[0].label)]
    elif len(body) > len(used) + 2:
        leads = [max(numbers.values, key=lambda j: numbers.values[j]) == used[0] for numbers in body]
        height = leads.index(True, 1) if True in leads[1:] else len(body)
        starts = list(range(0, len(body), height if len(body) % height == 0 and height > 1 else len(body)))
    else:
        starts = [0]
    return [body[start:stop] for start, stop in zip(starts, [*starts[1:], len(body)], strict=True)]


def _header(
    table: Table, above: list[Row], used: list[int], labels: list[str] | None, counting: _Numbers | None
) -> Row | None:
    known = set(map(key, labels or ()))
    for row in reversed(above):
        cells = _heading_cells(table, row, used)
        names = cells[-len(used) :]
        if cells and counting is not None and row.line == counting.line:
            return Row(row.line, names)
        numeric = all(table.figure(name, row.line) for name in names)
        if not numeric and _names_states(names, len(cells) - len(used), known, table.aligned):
            return Row(row.line, names)
    return None


def _heading_cells(table: Table, row: Row, used: list[int]) -> list[str]:
    """The cells that could head the columns, or none if their count rules that out."""
    if table.aligned:
        cells = _PHRASES.sub(r"\1_\2", " ".join(row.cells)).split()
        return cells if len(cells) >= len(used) else []
    if len(row.cells) > used[-1] and all(row.cells[j] for j in used):
        return [row.cells[j] for j in used]
    cells = [cell for cell in row.cells if cell]
    return cells if len(used) <= len(cells) <= len(used) + 1 else []


def _names_states(names: list[str], spare: int, known: set[str], aligned: bool) -> bool:
    """`known` are the rows' labels, and `spare` counts the cells before the names."""
    keys = set(map(key, names))
    if known and len(known & keys) >= min(len(known), len(names)) / 2:
        return True
    if len(keys) < len(names):
        return False
    if not aligned and (not known or spare == 0):
        return True
    return not known and spare <= 1 and sum(len(name) <= 5 for name in names) >= len(names) - 2
