"""The one reader of tables: delimited or aligned text, workbooks, arrays and DataFrames, as rows of text cells."""

import codecs
import csv
import io
import itertools
import math
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from creditpde import _checks as check
from creditpde.errors import InputError

MAX_BYTES = 5_000_000
# How many of each unit of time make a year.
A_YEAR = {"": 1.0, "y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}

_SAMPLE_BYTES = 65_536
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_INVISIBLE = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
)
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d+)?")
_FIGURE = re.compile(rf"({_NUMBER.pattern})\s*(%|bps?|BPS?|[dwmyDWMY])?[*†‡]*")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+(?:[{1}]\d*)?"


class Row(NamedTuple):
    line: int
    cells: list[str]


class Figure(NamedTuple):
    """A number and its suffix, in lower case: "", "%", "bp", or a unit of time."""

    value: float
    unit: str


@dataclass
class Table:
    """`rows` can be walked once. Blank rows are left out. In `aligned` text, cells have no fixed columns."""

    name: str
    rows: Iterator[Row]
    aligned: bool = False
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    def figure(self, cell: str, line: int) -> Figure | None:
        """None if the cell is no number."""
        match = _FIGURE.fullmatch(cell)
        if match is None:
            return None
        text, unit = match[1].strip(), (match[2] or "").lower().rstrip("s")
        if self.decimal is None and "," in text and re.fullmatch(_GROUPED.format(",", "."), text):
            raise self.fault(
                line, f"{cell!r} may have a decimal comma or a thousands comma: pass decimal=',' or decimal='.'"
            )
        point = self.decimal or ("," if "," in text else ".")
        group = "." if point == "," else ","
        if re.fullmatch(_GROUPED.format(group, point), text):
            text = re.sub(f"[{group}' ]", "", text)
        elif group in text:
            if text.count(group) == 1 and point not in text:
                raise self.fault(
                    line, f"{cell!r} has another decimal mark than the rest, which use {point!r}: use one throughout"
                )
            return None
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            return None
        return Figure(value, unit) if math.isfinite(value) else None

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")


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
        return _finished(Table("the table", _numbered(_from_values(source)), decimal=decimal))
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
    try:
        size = stream.seek(0, os.SEEK_END)
        if limit is not None and size > limit:
            raise InputError(f"{name} is larger than the limit of {limit:,} bytes: save the table by itself")
        stream.seek(0)
        sample = stream.read(_SAMPLE_BYTES if limit is None else limit)
        stream.seek(0)
        if sample.startswith((b"\xd0\xcf\x11\xe0", b"%PDF")):
            raise InputError(f"{name} is an old Excel workbook or a PDF: save the table as .xlsx, CSV or text")
        notes: list[str] = []
        if sample.startswith(b"PK\x03\x04"):
            with stream:
                return _finished(
                    Table(
                        name, _numbered(_from_workbook(name, stream, sheet, limit, notes)), decimal=decimal, notes=notes
                    )
                )
        encoding = _encoding(name, sample, encoding, notes)
    except BaseException:
        stream.close()
        raise
    head = sample.decode(encoding, "ignore").translate(_INVISIBLE).splitlines()[:200]
    separator = _separator(head)
    if separator != ",":
        notes.append(f"cells are separated by {_SEPARATORS[separator]}")
    lines = _lines(name, stream, encoding)
    rows = _split(name, lines, separator)
    return _finished(Table(name, rows if limit is None else iter(list(rows)), separator == " ", decimal, notes))


def _lines(name: str, stream: Any, encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(stream, encoding) as text:
        try:
            for line in text:
                yield line if line.isascii() and "\x1a" not in line else line.translate(_INVISIBLE)
        except UnicodeError:
            raise InputError(f"{name} is not all {encoding} text: pass encoding=") from None


def _encoding(name: str, sample: bytes, given: str | None, notes: list[str]) -> str:
    if given is not None:
        try:
            return "utf-8-sig" if codecs.lookup(given).name == "utf-8" else given
        except (LookupError, TypeError):
            raise InputError(f"encoding is {check.show(given)}: pass a codec's name, such as 'cp1252'") from None
    found = next((codec for mark, codec in _MARKS if sample.startswith(mark)), None)
    if found is None and b"\0" in sample:
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) < 0.3 * len(sample):
            raise InputError(f"{name} is not text or a workbook: save the table as CSV or .xlsx")
        found = "utf-16-le" if odd > even else "utf-16-be"
    if found is not None:
        notes.append(
            f"read as {found.upper().removesuffix('-SIG')}" + " with a byte-order mark" * (found == "utf-8-sig")
        )
        return found
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample, final=len(sample) != _SAMPLE_BYTES)
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # So little text fits many code pages. Digits are the same in all, so only labels can differ.
        candidates = [
            codec
            for match in from_bytes(sample, cp_isolation=["cp1252", "cp1250", "cp1251", "mac_roman", "cp850"])
            for codec in match.could_be_from_charset
        ]
        found = "cp1252" if "cp1252" in candidates or not candidates else candidates[0]
        notes.append(f"not UTF-8, so read as {found}; if a label looks wrong, pass encoding=")
        return found
    return "utf-8"


def _separator(lines: list[str]) -> str:
    """The one that leaves the most whole numbers as cells, and the fewest broken ones."""
    if lines and re.fullmatch(r'"?sep=[\t;|,]"?', lines[0].strip(" ")):
        return lines[0].strip(' "')[-1]

    def score(separator: str) -> tuple[int, int]:
        try:
            rows = [row.cells for row in _split("", lines, separator)]
        except InputError:
            return -1, 0
        whole = sum(
            len(cells) > 1 and all(_FIGURE.fullmatch(c) and not re.search(r"\d[ ,]\d+[ ,]", c) for c in cells[-2:] if c)
            for cells in rows
        )
        mixed = sum(bool(re.search(r"\d[;|\t]|[\d%] +\d+(\D|$)|,\d+,", cell)) for cells in rows for cell in cells)
        return (whole > 0) - (mixed > len(rows) / 2), sum(len(cells) > 1 for cells in rows)

    scores = {separator: score(separator) for separator in _SEPARATORS if any(separator in line for line in lines)}
    best = max((quality for quality, _ in scores.values()), default=0)
    most = max((count for quality, count in scores.values() if quality == best), default=0)
    return next((s for s, (quality, count) in scores.items() if quality == best and count >= 0.6 * most), ",")


def _split(name: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            cells = [
                quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', re.sub(r"(?<=\d) (?=%|bp)", "", line))
            ]
            if any(cells):
                yield Row(number, cells)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not (reader.line_num == 1 and cells[0].startswith("sep=")):
                yield Row(
                    reader.line_num,
                    [_unwrapped(cell) for cell in cells] if any(cell[:1] in ("=", "'") for cell in cells) else cells,
                )
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}") from None


def _unwrapped(cell: str) -> str:
    """Spreadsheets keep a cell as text by writing ="…" or a leading apostrophe."""
    if re.fullmatch(r'=".*"', cell):
        return cell[2:-1]
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def _from_workbook(
    name: str, stream: Any, sheet: str | int | None, limit: int | None, notes: list[str]
) -> list[list[str]]:
    import openpyxl

    try:
        if limit is not None and sum(item.file_size for item in zipfile.ZipFile(stream).infolist()) > 10 * limit:
            raise InputError(f"{name} unpacks to more than {10 * limit:,} bytes: save the table by itself")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        filled = [
            page
            for page in book.worksheets
            if any(any(v is not None for v in row) for row in page.iter_rows(values_only=True, max_row=200))
        ]
        chosen = (
            [page for number, page in enumerate(book.worksheets, 1) if sheet in (page.title, number)]
            if sheet is not None
            else filled
        )
        if len(chosen) != 1:
            raise InputError(f"{name} has the sheets {[page.title for page in filled]}: pass sheet= to choose one")
        notes.append(f"read the sheet {chosen[0].title!r}")
        chosen[0].reset_dimensions()
        return [[_text(cell.value, "%" in (cell.number_format or "")) for cell in row] for row in chosen[0].iter_rows()]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable .xlsx workbook ({type(error).__name__}): save it again, or as CSV"
        ) from error


def _from_values(source: Any) -> list[list[str]]:
    if hasattr(source, "columns") and hasattr(source, "index"):
        labelled = type(source.index).__name__ != "RangeIndex"
        header = [[source.index.name] * labelled + list(source.columns)] * (
            type(source.columns).__name__ != "RangeIndex"
        )
        source = header + [list(row) for row in source.itertuples(index=labelled, name=None)]
    elif isinstance(source, dict):
        columns = [list(column) if check.is_sequence(column) else [column] for column in source.values()]
        source = [list(source), *itertools.zip_longest(*columns)]
    if not check.is_sequence(source) or not all(map(check.is_sequence, source)):
        raise InputError(f"the table is {check.show(source)}: pass a path, a DataFrame or a list of rows")
    return [[_text(value, False) for value in row] for row in source]


def _text(value: Any, percent: bool) -> str:
    if value is None or isinstance(value, str):
        return (value or "").translate(_INVISIBLE).strip()
    try:
        number = float(value)
    except (TypeError, ValueError):
        return str(value)
    if isinstance(value, bool):
        return str(value)
    return (
        f"{number * 100:.15g}%"
        if percent
        else repr(int(number) if number.is_integer() and abs(number) < 1e15 else number)
    )


def _numbered(rows: Iterable[list[str]]) -> Iterator[Row]:
    return (Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells))


def _finished(table: Table) -> Table:
    """Settle the decimal mark from the first rows, if any number there leaves no doubt."""
    head = list(itertools.islice(table.rows, 500))
    if not head:
        raise InputError(f"{table.name} is empty")
    table.rows = itertools.chain(head, table.rows)
    numbers = [
        match[1].strip()
        for row in head
        if len(row.cells) > 1
        for cell in row.cells
        if (match := _FIGURE.fullmatch(cell))
    ]
    votes = {
        point: sum(
            point in text
            and text.rfind(point) > text.rfind(other)
            and not re.fullmatch(_GROUPED.format(point, other), text)
            for text in numbers
        )
        for point, other in ((".", ","), (",", "."))
    }
    if table.decimal is None and any(votes.values()):
        table.decimal = max(votes, key=lambda point: votes[point])
    if table.decimal == ",":
        table.notes.append("numbers have decimal commas")
    return table
