"""A table with one set of parameters in each row, read in chunks."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde._optional import require
from creditpde._types import AnyArray
from creditpde.errors import InputError
from creditpde.io.figures import A_WHOLE as UNITS
from creditpde.io.figures import A_YEAR
from creditpde.io.table import Row, Table, read_table

MAX_PRODUCT = 100_000_000

_SCALES = A_YEAR | UNITS


class Unreadable(str):
    """In place of a cell: why it cannot be read."""

    __slots__ = ()


class Chunk(NamedTuple):
    """A column is an array of floats, or of objects in which None is an empty cell. `first` counts from 0."""

    first: int
    size: int
    columns: dict[str, AnyArray]
    # Each row's line in its file.
    lines: list[int] | None = None


def column_name(heading: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(heading).strip()).casefold()


def read_chunks(source: Any, size: int, text: frozenset[str], product: bool = False, **options: Any) -> Iterator[Chunk]:
    """Columns named in `text` are kept as they are written."""
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        return _from_columns(dict(source.items()), size, product)
    if product:
        raise InputError("product is True, which needs a dictionary of ranges, not a file")
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith(".parquet"):
        return _from_parquet(Path(source), size)
    return _from_table(read_table(source, limit=None, **options), size, text)


def _named(headings: list[Any]) -> list[str]:
    names = list(map(column_name, headings))
    for name in names:
        if name and names.count(name) > 1:
            raise InputError(f"the table has the column {name!r} twice: keep one")
    return names


def _array(values: Any) -> AnyArray:
    if not check.is_sequence(values):
        values = [values]
    numeric = getattr(getattr(values, "dtype", None), "kind", "O") in "fiu" and np.ndim(values) == 1
    if numeric or all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return np.asarray(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))


def _from_columns(given: dict[Any, Any], size: int, product: bool, offset: int = 0) -> Iterator[Chunk]:
    columns = dict(zip(_named(list(given)), map(_array, given.values()), strict=True))
    lengths = [column.size for column in columns.values()]
    total = math.prod(lengths) if product else max(lengths, default=0) * (0 not in lengths)
    if not product and set(lengths) - {1, max(lengths, default=0)}:
        raise InputError(
            f"the columns have the lengths {check.show(lengths)}: give them one length, or pass product=True"
        )
    if total > MAX_PRODUCT:
        raise InputError(f"the table has {total:,} rows: keep it within {MAX_PRODUCT:,}")
    for first in range(0, total if columns else 0, size):
        rows = np.arange(first, min(first + size, total))
        places = np.unravel_index(rows, lengths) if product else [rows % length for length in lengths]
        yield Chunk(
            offset + first,
            rows.size,
            {name: column[at] for (name, column), at in zip(columns.items(), places, strict=True)},
        )


def _from_parquet(path: Path, size: int) -> Iterator[Chunk]:
    parquet, first = require("pyarrow.parquet", "tables"), 0
    try:
        with parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(size):
                yield from _from_columns(
                    {k: v for k, v in batch.to_pydict().items() if not k.startswith("__index")}, size, False, first
                )
                first += batch.num_rows
    except (OSError, require("pyarrow", "tables").ArrowException) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None


def _from_table(table: Table, size: int, text: frozenset[str]) -> Iterator[Chunk]:
    head = list(itertools.islice(table.rows, 20))
    widths = [sum(map(bool, row.cells)) for row in head]
    # Titles may stand above the header.
    top = next(k for k, width in enumerate(widths) if width > 1 or max(widths) == 1)
    names, rows, first = _named(head[top].cells), itertools.chain(head[top + 1 :], table.rows), 0
    while part := list(itertools.islice(rows, size)):
        yield Chunk(first, len(part), _columns_of(table, part, names, text), [row.line for row in part])
        first += len(part)


def _columns_of(table: Table, part: list[Row], names: list[str], text: frozenset[str]) -> dict[str, AnyArray]:
    cells = itertools.zip_longest(*(row.cells for row in part), fillvalue="")
    columns, stray = {}, set()
    for k, (name, column) in enumerate(itertools.zip_longest(names, cells)):
        column = column or ("",) * len(part)
        if name:
            columns[name] = np.array(column, dtype=object) if name in text else _numbers(table, part, column)
        elif k:
            stray |= {i for i, cell in enumerate(column) if cell}
    if stray or table.aligned:
        name = next((name for name in columns if name not in text), "")
        columns[name] = columns[name].astype(object)
        for i, row in enumerate(part):
            if i in stray or (table.aligned and len(row.cells) < len(names)):
                columns[name][i] = Unreadable(
                    f"the row's {len(row.cells)} cells do not match the header's {len(names)}"
                )
    return columns


def _numbers(table: Table, rows: list[Row], cells: tuple[str, ...]) -> AnyArray:
    if table.decimal != ",":
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    return _array([_cell(table, row.line, cell) for row, cell in zip(rows, cells, strict=True)])


def _cell(table: Table, line: int, cell: str) -> Any:
    try:
        figure = table.figure(cell, line)
    except InputError as error:
        return Unreadable(str(error).partition(f"line {line}: ")[2])
    if figure is not None:
        return figure.value / _SCALES[figure.unit]
    return {"": None, "inf": math.inf, "true": True, "false": False}.get(cell.casefold(), cell)
