"""The one reader of tables, and the account that every reader keeps of what it did with the cells.

A cell with a digit is used, or named in the notes, or the table is refused. A note that changes a number is a warning.
"""

import contextlib
import io
import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from creditpde import _checks as check
from creditpde._optional import require
from creditpde.errors import InputError, ModelWarning
from creditpde.io.caller import option, tell
from creditpde.io.figures import CURRENCY, Figure, MarksInDoubt, decimal_mark, figure, tidy, visible
from creditpde.io.frames import rows_of
from creditpde.io.text_files import SAMPLE_BYTES, SEPARATORS, Row, encoding_of, lines_of, separator_of, split
from creditpde.io.workbooks import from_workbook

MAX_BYTES = 5_000_000
PARQUET = b"PAR1"
# The rows from which the separator is told, and those for the decimal mark, the width and the kind of a column.
_SEPARATOR_ROWS, SAMPLE_ROWS = 200, 1000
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
    # The name of a workbook's sheet, and whether the first row is known to be a header though it has numbers.
    sheet: str = ""
    headed: bool = False
    # What is wrong with it under one reading, which counts only if that reading is taken.
    faults: list[InputError] = field(default_factory=list)

    @property
    def aligned(self) -> bool:
        """In aligned text, cells have no fixed columns."""
        return self.separator == " "

    def with_own_notes(self) -> "Table":
        """For a reading that may not be the one."""
        return replace(self, notes=list(self.notes), faults=[])

    def confirm(self) -> None:
        """Take this reading."""
        if self.faults:
            raise self.faults[0]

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

    def number(self, cell: str, line: int, what: str) -> float:
        """Of a cell with no unit, or with that of money."""
        if (found := self.figure(cell, line, True)) is None or found.unit not in ("", CURRENCY):
            raise self.fault(line, f"the value is {cell!r}: write {what}")
        return found.value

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

    def report(self, read: str = "") -> tuple[str, ...]:
        """Tell the caller what was `read`, and the new notes, once the table is known to be good. Returns all notes."""
        fresh, self.reported = self.notes[self.reported :], len(self.notes)
        tell(self.name, [f"read {read}"] * bool(read) + [note for note in fresh if note not in self.warnings])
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
    """`source` is a path, an open file, text with line breaks, or in memory. With no `limit`, text is streamed."""
    if decimal is not None:
        check.choice("decimal", decimal, (".", ","))
    if isinstance(source, str) and "\n" in source:
        name, stream, encoding = "the text", io.BytesIO(source.encode()), "utf-8"
    elif isinstance(source, str | os.PathLike):
        name, stream = opened(source, limit)
    elif hasattr(source, "read"):
        name, stream = "the file", _in_memory(source, limit)
    else:
        return _from_memory("the table", source, decimal)
    return _from_stream(name, stream, sheet, encoding, decimal, limit)


def opened(source: "str | os.PathLike[str]", limit: int | None) -> tuple[str, Any]:
    """Its name, and its bytes as a file that can seek. The path "-" is standard input."""
    path = Path(source)
    if source == "-" and not path.exists():
        return "standard input", _in_memory(getattr(sys.stdin, "buffer", sys.stdin), limit)
    if path.is_dir() or not path.exists():
        raise InputError(f"{path} is {'not a file' if path.exists() else 'missing'}: pass the path of a table")
    try:
        if path.is_file():
            return path.name, path.open("rb")
        with path.open("rb") as pipe:
            return path.name, _in_memory(pipe, limit)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _in_memory(stream: Any, limit: int | None) -> io.BytesIO:
    content = stream.read(-1 if limit is None else limit + 1)
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def _from_memory(name: str, source: Any, decimal: str | None) -> Table:
    rows, headed = rows_of(source)
    return _finished(Table(name, _numbered(rows), decimal=decimal, headed=headed))


@contextlib.contextmanager
def parquet_file(name: str, source: Any) -> Iterator[Any]:
    try:
        with require("pyarrow.parquet", "tables").ParquetFile(source) as file:
            yield file
    except (OSError, require("pyarrow", "tables").ArrowException) as error:
        raise InputError(f"{name} cannot be read as Parquet: {error}") from None


def _from_stream(
    name: str, stream: Any, sheet: str | int | None, encoding: str | None, decimal: str | None, limit: int | None
) -> Table:
    notes: list[str] = []
    try:
        sample = _sample(name, stream, limit)
        if sample.startswith(b"PK\x03\x04"):
            with stream:
                title, cells = from_workbook(name, stream, sheet, limit)
            return _finished(Table(name, _numbered(cells), None, decimal, [f"read the sheet {title!r}"], sheet=title))
        if sample.startswith(PARQUET) and b"\0" in sample:
            with stream, parquet_file(name, stream) as file:
                return _from_memory(name, file.read(), decimal)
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
    head = list(itertools.islice(table.rows, SAMPLE_ROWS))
    if not head:
        raise InputError(f"{table.name} is empty")
    table.rows = itertools.chain(head, table.rows)
    table.decimal = table.decimal or decimal_mark(cell for row in head if row.cells[1:] for cell in row.cells)
    if table.decimal == ",":
        table.notes.append("numbers have decimal commas")
    return table
