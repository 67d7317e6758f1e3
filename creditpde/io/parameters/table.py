"""A table with one set of parameters in each row, from a file or from memory, in chunks."""

import datetime
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from creditpde import _checks as check
from creditpde._types import AnyArray
from creditpde.errors import InputError
from creditpde.io.caller import option
from creditpde.io.frames import NamedColumns, frame_of
from creditpde.io.parameters.columns import Roles, check_distinct, column_name, looks_like_percent
from creditpde.io.parameters.file import ParameterFile, is_value
from creditpde.io.table import SAMPLE_ROWS, Table, listed, parquet_file, read_table

MAX_PRODUCT = 100_000_000
_BLOCK = 1 << 20
# The column that carries an index with no name.
INDEX_NAME = "index"


class Chunk(NamedTuple):
    """A column is an array of floats, or of objects in which None is an empty cell. `first` counts from 0."""

    first: int
    size: int
    columns: dict[str, AnyArray]
    # Each row's line in its file.
    lines: list[int] | None = None


class Parameters(NamedTuple):
    """`chunks(size)` can be walked once. The `carried` columns stay as they were given. `rows` may be an estimate."""

    names: list[str]
    carried: frozenset[str]
    rows: int
    chunks: Callable[[int], Iterator[Chunk]]
    table: Table


def open_parameters(source: Any, roles: Roles, product: bool = False, **options: Any) -> Parameters:
    """With `product`, `source` maps names to ranges. `options` are those of `read_table`."""
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        found = _from_columns(cast(NamedColumns, frame_of(source)), roles, product)
    elif product:
        raise InputError("product is True, which needs a dictionary of ranges, not a file")
    elif isinstance(source, str | os.PathLike) and str(source).lower().endswith(".parquet"):
        found = _from_parquet(Path(source), roles)
    else:
        found = _from_file(source, roles, options)
    if unasked := [
        name
        for name in found.names
        if name in found.carried - roles.keep and not any(repr(name) in note for note in found.table.warnings)
    ]:
        found.table.notes.append(f"carried along, and not used: {listed(unasked)}")
    return found


def _from_file(source: Any, roles: Roles, options: dict[str, Any]) -> Parameters:
    file = ParameterFile(read_table(source, limit=None, **options), roles)
    _warn_of(file.table, file.doubtful, roles)

    def chunks(size: int) -> Iterator[Chunk]:
        first = 0
        while rows := list(itertools.islice(file.rows, size)):
            yield Chunk(first, len(rows), file.columns(rows), [row.line for row in rows])
            first += len(rows)

    count = _line_count(source) if file.table.separator else 0
    return Parameters(list(filter(None, file.names)), file.carried, count, chunks, file.table)


def _warn_of(table: Table, doubtful: list[str], roles: Roles) -> None:
    if doubtful := [name for name in doubtful if name not in roles.keep]:
        table.warn(f"{listed(doubtful)} is no parameter, so it was not used: rename it, or name it in {option('keep')}")


def _line_count(source: Any) -> int:
    if isinstance(source, str) and "\n" in source:
        return source.count("\n")
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        return 0
    with Path(source).open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(_BLOCK), b""))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_numeric(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", "O") in "fiu" and np.ndim(values) == 1


def _array(values: Any, carried: bool) -> AnyArray:
    if not carried and (_is_numeric(values) or all(map(_is_number, values))):
        return np.asarray(values, dtype=float)
    return np.fromiter(values.tolist() if _is_numeric(values) else values, dtype=object, count=len(values))


def _told(table: Table, given: Mapping[str, Any], roles: Roles) -> frozenset[str]:
    """The carried columns. pandas marks an empty cell among words with NaN."""

    def has_values(cells: Any) -> bool:
        return _is_numeric(cells) or any(not (c is None or isinstance(c, str | datetime.date) or c != c) for c in cells)

    carried = frozenset(name for name, cells in given.items() if roles.is_carried(name, has_values(cells)))
    _warn_of(
        table,
        [name for name in given if name in carried and any(map(is_value, itertools.islice(given[name], SAMPLE_ROWS)))],
        roles,
    )
    for name in sorted(given.keys() - carried):
        if large := [each for each in itertools.islice(given[name], SAMPLE_ROWS) if looks_like_percent(name, each)]:
            table.warn(f"{name} is {large[0]:g}, which may be in percent, but must be a decimal")
    return carried


def _named(frame: NamedColumns, roles: Roles) -> tuple[dict[str, Any], Roles]:
    """An index is read if it names a parameter, or nearly does, and is otherwise carried along."""
    names, levels = [column_name(name) for name, _ in frame.columns], {}
    check_distinct(names)
    for k, (name, values) in enumerate(frame.index_levels):
        own = column_name(INDEX_NAME + f"_{k}" * bool(frame.index_levels[1:]) if name is None else name)
        levels[own + f"_{INDEX_NAME}" * (own in names)] = values
    labels = {name for name in levels if roles.is_carried(name, False) and name not in roles.others}
    columns = levels | {name: values for name, (_, values) in zip(names, frame.columns, strict=True)}
    return columns, roles._replace(keep=roles.keep | labels)


def _from_columns(frame: NamedColumns, roles: Roles, product: bool) -> Parameters:
    # The ranges of a product have no rows to label.
    labels = [level for level in frame.index_levels if not product or roles.is_parameter(column_name(level[0]))]
    (given, roles), table = _named(frame._replace(index_levels=labels), roles), Table("the table", iter(()))
    carried = _told(table, given, roles)
    columns = {name: _array(values, name in carried) for name, values in given.items()}
    lengths = [column.size for column in columns.values()]
    total = math.prod(lengths) * bool(lengths) if product else max(lengths, default=0) * (0 not in lengths)
    if not product and set(lengths) - {1, max(lengths, default=0)}:
        raise InputError(
            f"the columns have the lengths {check.show(lengths)}: give them one length, or pass product=True"
        )
    if total > MAX_PRODUCT:
        raise InputError(f"the table has {total:,} rows: keep it within {MAX_PRODUCT:,}")

    def chunks(size: int) -> Iterator[Chunk]:
        for first in range(0, total, size):
            rows = np.arange(first, min(first + size, total))
            places = np.unravel_index(rows, lengths) if product else [rows % length for length in lengths]
            yield Chunk(
                first, rows.size, {name: column[at] for (name, column), at in zip(columns.items(), places, strict=True)}
            )

    return Parameters(list(columns), carried, total, chunks, table)


def _from_parquet(path: Path, roles: Roles) -> Parameters:
    table = Table(path.name, iter(()))
    with parquet_file(str(path), path) as file:
        count, (head, own) = file.metadata.num_rows, next(_batches(file, SAMPLE_ROWS, roles), ({}, roles))
    carried = _told(table, head, own)

    def chunks(size: int) -> Iterator[Chunk]:
        first = 0
        with parquet_file(str(path), path) as file:
            for batch, _ in _batches(file, size, roles):
                columns = {name: _array(values, name in carried) for name, values in batch.items()}
                yield Chunk(first, rows := max(map(len, columns.values())), columns)
                first += rows

    return Parameters(list(head), carried, count, chunks, table)


def _batches(file: Any, size: int, roles: Roles) -> Iterator[tuple[dict[str, Any], Roles]]:
    first = 0
    for batch in file.iter_batches(size):
        frame = frame_of(batch.replace_schema_metadata(file.schema_arrow.metadata), first, file.metadata.num_rows)
        yield _named(cast(NamedColumns, frame), roles)
        first += batch.num_rows
