"""The one reader of tables, and the account that every reader keeps of what it did with the cells.

A cell with a digit is used, or named in the notes, or the table is refused. A note that changes a number is a warning.
"""

import io
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from creditpde import _checks as check
from creditpde.errors import InputError, ModelWarning
from creditpde.io.caller import option, tell
from creditpde.io.figures import Figure, MarksInDoubt, decimal_mark, figure, tidy, visible
from creditpde.io.text_files import SAMPLE_BYTES, SEPARATORS, Row, encoding_of, lines_of, separator_of, split
from creditpde.io.workbooks import from_values, from_workbook

MAX_BYTES = 5_000_000
# The rows from which the separator, and the decimal mark, are told.
_SEPARATOR_ROWS, _MARK_ROWS = 200, 1000
_MOST_NAMED = 12


@dataclass
class Table:
    """`rows` can be walked once. Blank rows are left out. `separator` is None unless the source is text."""

    name: str
    rows: Iterator[Row]
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    # Those of the notes that change a number or put one in doubt, and the count of notes that have been reported.
    warnings: list[str] = field(default_factory=list)
    reported: int = 0

    @property
    def aligned(self) -> bool:
        """In aligned text, cells have no fixed columns."""
        return self.separator == " "

    def tidied(self) -> list[Row]:
        """All the rows, for a reader that carries no cell along as it is written."""
        rows = (row._replace(cells=list(map(tidy, row.cells))) for row in self.rows)
        return [row for row in rows if any(row.cells)]

    def figure(self, cell: str, line: int, large: bool = False) -> Figure | None:
        """None if the cell is no number. `large` says that it may well run to thousands."""
        try:
            # Where commas part the cells, points do not mark thousands.
            return figure(cell, self.decimal, large and self.separator != ",")
        except MarksInDoubt as doubt:
            choices = " or ".join(option("decimal", repr(mark)) for mark in ",.")
            raise self.fault(line, f"{doubt}: {'use one throughout' if self.decimal else f'pass {choices}'}") from None

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")

    def warn(self, note: str) -> None:
        self.notes.append(note)
        self.warnings.append(note)

    def skipped(self, what: str, lines: Sequence[int]) -> None:
        if lines:
            self.notes.append(f"skipped {what} on {on_lines(lines)}")

    def unused(self, what: str, names: Sequence[str]) -> None:
        if names:
            self.notes.append(f"did not use the {what}{'s' * (len(names) > 1)} {listed(names)}")

    def report(self) -> tuple[str, ...]:
        """Pass the new notes on to the caller, once the table is known to be good. Returns them all."""
        fresh, self.reported = self.notes[self.reported :], len(self.notes)
        tell(self.name, [note for note in fresh if note not in self.warnings])
        if changes := [note for note in fresh if note in self.warnings]:
            check.warn(f"{self.name}: {'; '.join(changes)}", ModelWarning)
        return tuple(self.notes)


def listed(names: Sequence[str]) -> str:
    return _some([repr(str(name)) for name in names[:_MOST_NAMED]], len(names))


def on_lines(lines: Sequence[int]) -> str:
    runs = [[line for _, line in run] for _, run in itertools.groupby(enumerate(lines), lambda at: at[1] - at[0])]
    spans = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs[:_MOST_NAMED]]
    return f"line{'s' * (len(lines) > 1)} {_some(spans, len(runs))}"


def _some(shown: list[str], count: int) -> str:
    return ", ".join(shown) + f" and {count - len(shown):,} more" * (count > len(shown))


def read_table(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    limit: int | None = MAX_BYTES,
) -> Table:
    """`source` is a path, an open file, text with line breaks, a DataFrame, or rows. With no `limit`, text is
    streamed.
    """
    if decimal is not None:
        check.choice("decimal", decimal, (".", ","))
    if hasattr(source, "read"):
        content = source.read(-1 if limit is None else limit + 1)
        return _from_stream(
            "the file",
            io.BytesIO(content.encode() if isinstance(content, str) else content),
            sheet,
            encoding,
            decimal,
            limit,
        )
    if isinstance(source, str) and "\n" in source:
        return _from_stream("the text", io.BytesIO(source.encode()), sheet, "utf-8", decimal, limit)
    if not isinstance(source, str | os.PathLike):
        return _finished(Table("the table", _numbered(from_values(source)), decimal=decimal))
    path = Path(source)
    if not path.is_file():
        raise InputError(f"{path} is {'not a file' if path.exists() else 'missing'}: pass the path of a table")
    try:
        return _from_stream(path.name, path.open("rb"), sheet, encoding, decimal, limit)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _from_stream(
    name: str, stream: Any, sheet: str | int | None, encoding: str | None, decimal: str | None, limit: int | None
) -> Table:
    notes: list[str] = []
    try:
        sample = _sample(name, stream, limit)
        if sample.startswith(b"PK\x03\x04"):
            with stream:
                return _finished(
                    Table(name, _numbered(from_workbook(name, stream, sheet, limit, notes)), None, decimal, notes)
                )
        encoding = encoding_of(name, sample, encoding, notes)
    except BaseException:
        stream.close()
        raise
    separator = separator_of(visible(sample.decode(encoding, "ignore")).splitlines()[:_SEPARATOR_ROWS])
    if separator != ",":
        notes.append(f"cells are separated by {SEPARATORS[separator]}")
    rows = split(name, lines_of(name, stream, encoding), separator)
    return _finished(Table(name, rows if limit is None else iter(list(rows)), separator, decimal, notes))


def _sample(name: str, stream: Any, limit: int | None) -> bytes:
    if limit is not None and stream.seek(0, os.SEEK_END) > limit:
        raise InputError(f"{name} is larger than the limit of {limit:,} bytes: save the table by itself")
    stream.seek(0)
    sample: bytes = stream.read(SAMPLE_BYTES if limit is None else limit)
    stream.seek(0)
    if sample.startswith((b"\xd0\xcf\x11\xe0", b"%PDF")):
        raise InputError(f"{name} is an old Excel workbook or a PDF: save the table as .xlsx, CSV or text")
    return sample


def _numbered(rows: Iterable[list[str]]) -> Iterator[Row]:
    return (Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells))


def _finished(table: Table) -> Table:
    head = list(itertools.islice(table.rows, _MARK_ROWS))
    if not head:
        raise InputError(f"{table.name} is empty")
    table.rows = itertools.chain(head, table.rows)
    table.decimal = table.decimal or decimal_mark(cell for row in head if row.cells[1:] for cell in row.cells)
    if table.decimal == ",":
        table.notes.append("numbers have decimal commas")
    return table
