"""Finding the numbers and labels of each transition matrix among the rows of a table."""

import bisect
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.io.figures import spelled
from creditpde.io.headings import counts_up, says
from creditpde.io.ratings.labels import key
from creditpde.io.ratings.rows import (
    ZEROS,
    Entries,
    entries_of,
    is_bound,
    is_entry,
    matrix_rows,
    no_entry,
    with_rows_of_known_states,
    without_stray_text,
)
from creditpde.io.table import Table, on_lines
from creditpde.io.text_files import Row

MAX_STATES = 200
_PHRASES = re.compile(r"\b(not|rating|ratings) (rated|withdrawn)\b", re.IGNORECASE)
_OTHER_PERIOD = r"(?:two|three|five|ten|[2-9]|10) year|quarterly|monthly"
# A matrix's header is among this many rows of text above it, or else it shares the last one's.
_HEADER_ROWS = 30


@dataclass
class Block:
    values: Array
    lines: list[int]
    rows: list[str] | None
    columns: list[str] | None
    percent: bool
    # Whether its entries are counts, if that is known; and whether it was a list, which says where each move starts.
    counts: bool | None = None
    listed: bool = False


def find_blocks(table: Table, rows: list[Row]) -> list[Block]:
    """The table's matrices, in order."""
    rows = matrix_rows(table, rows)
    body, counting, named = _body(table, rows)
    used = _columns(table, body, counting, named)
    kept = {each.line for each in body}
    others = sorted((row for row in rows if row.line not in kept), key=lambda row: row.line)
    blocks, header = [], None
    for part in _split(body, used):
        labels, end = _labels(table, part), bisect.bisect(others, part[0].line, key=lambda row: row.line)
        header = _header(table, others[max(end - _HEADER_ROWS, 0) : end], used, labels, counting) or header
        kept |= {header.line} if header else set()
        blocks.append(_block(part, used, labels, header))
    table.skipped("titles or notes", [row.line for row in others if row.line not in kept])
    _check_most_are_kept(table, body, others)
    if counting is not None:
        table.notes.append(f"line {counting.line} numbers the columns")
    _note_odd_cells(table, body)
    titles = " ".join(cell for row in others if row.line < body[0].line for cell in row.cells)
    if says(titles, r"%|percent\w*|pct") and not says(titles, "counts?|numbers?"):
        blocks = [replace(each, counts=False) for each in blocks]
    if len(blocks) == 1 and says(titles, _OTHER_PERIOD):
        table.warn("its title names another period than a year, so check the period that the chain is given")
    return blocks


def _check_most_are_kept(table: Table, body: list[Entries], others: list[Row]) -> None:
    """A comma that splits one count of a list makes a row that passes for a matrix, with the rest as its notes."""
    below = [row for row in others if row.line > body[0].line and row.filled > 2 and is_entry(row.cells[row.width - 1])]
    if len(below) > len(body) and table.separator == ",":
        raise table.fault(below[0].line, f"most rows have fewer numbers than line {body[0].line}: make them alike")


def _note_odd_cells(table: Table, body: list[Entries]) -> None:
    if any(cell in ZEROS for each in body for cell in each.row.cells):
        table.notes.append("dashes were read as zeros")
    table.skipped("text after the numbers", [each.line for each in body if each.before and each.after])
    if bounds := [(each.line, cell) for each in body for cell in each.row.cells if is_bound(cell)]:
        lines = on_lines(sorted({line for line, _ in bounds}))
        table.warn(f"upper bounds such as {bounds[0][1]!r} were read as 0, and lower ones as they stand, on {lines}")


def _body(table: Table, rows: list[Row]) -> tuple[list[Entries], Entries | None, set[int]]:
    """The rows of the matrices, any row above them that numbers the columns, and the columns named as states."""
    body = [found for row in rows if (found := entries_of(table, row)) is not None]
    counting = _numeric_header(table, body)
    body = [each for each in body if each is not counting]
    # Unlabelled rows that run further than all below them are metadata.
    reach = [*itertools.accumulate((max(each.values) for each in reversed(body)), max)][::-1]
    first = 0
    while not table.aligned and first < len(body) - 2 and not body[first].label and reach[first] > reach[first + 1]:
        first += 1
    body = without_stray_text(body[first:])
    if not body:
        raise InputError(f"{table.name} has no rows of numbers: pass a transition matrix, with a column for each state")
    body, named = with_rows_of_known_states(
        table, [row for row in rows if not counting or row is not counting.row], body
    )
    return body, counting, named


def _columns(table: Table, body: list[Entries], counting: Entries | None, named: set[int]) -> list[int]:
    """Those that hold entries. One that numbers the rows becomes their labels."""
    filled = {j for each in body for j in each.values}
    used = sorted(filled | {j for j in named if j > min(filled)})
    if len(used) > MAX_STATES + 3:
        raise InputError(f"{table.name} has {len(used):,} columns, above the limit of {MAX_STATES} states")
    _check_widths(table, body, used)
    starts = [each.values.get(used[0]) for each in body]
    unheaded = counting is not None and used[0] not in counting.values and set(starts) <= {*counting.values.values()}
    numbered = len(used) > 2 and (counts_up(starts) or _begins(counting, starts) or unheaded)
    if numbered and used[0] not in named and (counting or any(each.label for each in body) or len(body) > 2):
        table.notes.append("the first column numbers the rows")
        for each in body:
            each.before = each.label or f"{each.values[used[0]]:g}"
        used = used[1:]
    return used


def _check_widths(table: Table, body: list[Entries], used: list[int]) -> None:
    short = [each for each in body if len(each.values) != len(used)]
    usual = int(np.median([len(each.values) for each in body]))
    for each in short:
        texts = [cell for j, cell in enumerate(each.row.cells) if cell and j in used and j not in each.values]
        if texts := each.after.split() * bool(each.before) if table.aligned else texts:
            raise no_entry(table, each.line, texts[0])
        if table.aligned:
            odd = next((other for other in body if len(other.values) != usual), each)
            raise table.fault(
                odd.line,
                f"this row has {len(odd.values)} numbers where others have {usual}: write every entry, with 0 for none",
            )
    if short:
        table.notes.append(f"empty cells were read as zeros on {on_lines([each.line for each in short])}")


def _header(
    table: Table, above: list[Row], used: list[int], labels: list[str] | None, counting: Entries | None
) -> Row | None:
    known = set(map(key, labels or ()))
    for row in reversed(above):
        cells = _heading_cells(table, row, used)
        names = cells[-len(used) :]
        if cells and counting is not None and row.line == counting.line:
            return Row(row.line, names)
        numeric = all(map(spelled, names))
        if not numeric and _names_states(names, len(cells) - len(used), known, table.aligned):
            return Row(row.line, names)
    return None


def _labels(table: Table, part: list[Entries]) -> list[str] | None:
    labels = [numbers.label for numbers in part]
    if any(labels) and not all(labels):
        raise table.fault(part[labels.index("")].line, "this row has no label, though others do: label it")
    return labels if all(labels) else None


def _block(part: list[Entries], used: list[int], labels: list[str] | None, header: Row | None) -> Block:
    values = np.array([[numbers.values.get(j, 0.0) for j in used] for numbers in part])
    percent = any(numbers.percent for numbers in part)
    return Block(values, [numbers.line for numbers in part], labels, header and header.cells, percent)


def _numeric_header(table: Table, body: list[Entries]) -> Entries | None:
    """A first row of numbers names the columns if they count up, or if the rows below start with the same ones."""
    if len(body) < 2:
        return None
    values, starts = list(body[0].values.values()), [next(iter(each.values.values())) for each in body[1:]]
    named = table.headed or (len(body[1].values) > len(values) and _begins(body[0], starts))
    return body[0] if named or (counts_up(values) and (len(values) > 2 or len(body) > 2)) else None


def _begins(header: Entries | None, starts: Sequence[float | None]) -> bool:
    """Whether the rows' first numbers are the header's, of which the last may have no row."""
    names = list(header.values.values()) if header else []
    return list(starts) in (names, names[:-1])


def _split(body: list[Entries], used: list[int]) -> list[list[Entries]]:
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
