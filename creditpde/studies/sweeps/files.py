"""A sweep into a file, which survives being killed.

Each chunk's rows are written whole to a folder beside the output. The output appears, at once, when all are there.
"""

import csv
import hashlib
import io
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from creditpde._optional import require
from creditpde._version import __version__
from creditpde.errors import InputError
from creditpde.io.output import inert, plain
from creditpde.io.parameter_table import Chunk, Unreadable
from creditpde.studies.sweeps.job import Failure, Job, Part
from creditpde.studies.sweeps.sweep import checked, solved

FORMAT = 1


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sweep_to_file(
    job: Job, chunks: Iterator[Chunk], inputs: dict[str, Any], out: Path, workers: int, client: Any, restart: bool
) -> tuple[int, int, list[Failure]]:
    """`inputs` identifies the table. Returns the counts of rows and of failures, and the first few of those."""
    parquet = out.suffix.lower() == ".parquet"
    if not parquet and out.suffix.lower() != ".csv":
        raise InputError(f"{out} is neither .csv nor .parquet: pass one of those")
    if parquet:
        require("pyarrow.parquet", "tables")
    (job, chunks), folder = checked(job, chunks), out.with_name(f"{out.name}.partial")
    settings = {"model": job.kind.__name__, "keep": sorted(job.keep)}
    settings |= {name: getattr(job, name) for name in ("fixed", "quantity", "maturities", "tol", "arguments")}
    manifest = plain({"format": FORMAT, "creditpde": __version__, "chunk": job.chunk_size, "inputs": inputs | settings})
    _open(folder, manifest, restart)
    firsts: list[int] = []
    numeric: dict[str, bool] = {}

    def unfinished() -> Iterator[Chunk]:
        for chunk in chunks:
            if not firsts:
                numeric.update(
                    {name: name not in job.keep and _mostly_numbers(column) for name, column in chunk.columns.items()}
                )
            firsts.append(chunk.first)
            if not (folder / f"{chunk.first}.json").exists():
                yield chunk

    for chunk, part in solved(job, unfinished(), workers, client):
        columns = _columns(job, chunk, part)
        _write(
            folder / f"{chunk.first}.rows",
            _as_parquet(columns, numeric) if parquet else _as_csv(columns, chunk.first == 0),
        )
        _write(
            folder / f"{chunk.first}.json", json.dumps([chunk.size, len(part.failures), part.failures[:10]]).encode()
        )

    rows = failed = 0
    examples: list[Failure] = []
    for first in firsts:
        size, count, some = json.loads((folder / f"{first}.json").read_bytes())
        rows, failed, examples = rows + size, failed + count, (examples + [Failure(*each) for each in some])[:10]
    whole = folder / f"whole.{os.getpid()}"
    with whole.open("wb") as file:
        (_join_parquet if parquet else _join_csv)([folder / f"{first}.rows" for first in firsts], file, manifest)
        file.flush()
        os.fsync(file.fileno())
    whole.replace(out)
    (folder / "sweep.json").unlink()
    shutil.rmtree(folder)
    return rows, failed, examples


def _open(folder: Path, manifest: dict[str, Any], restart: bool) -> None:
    path = folder / "sweep.json"
    if folder.exists() and not all(
        item.name.partition(".")[0].strip("0123456789") in ("", "sweep", "whole") for item in folder.iterdir()
    ):
        raise InputError(f"{folder} holds other files than a sweep's: move it, or choose another --out")
    if folder.exists() and (restart or not path.exists()):
        shutil.rmtree(folder)
    if not folder.exists():
        folder.mkdir()
        _write(path, json.dumps(manifest, indent=1).encode())
        return
    way_out = "restore them, or pass --restart to discard that work"
    try:
        stored = json.loads(path.read_bytes())
        changes = [
            name
            for name, value in manifest["inputs"].items()
            if stored["format"] == FORMAT and stored["inputs"].get(name) != value
        ]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged: pass --restart to start again") from None
    if stored["format"] != FORMAT or stored["chunk"] != manifest["chunk"]:
        raise InputError(
            f"{folder} is from creditpde {stored.get('creditpde')}, whose files differ: use that version, "
            "or pass --restart"
        )
    if changes:
        raise InputError(
            f"the inputs have changed since the unfinished sweep in {folder} ({', '.join(changes)}): {way_out}"
        )


def _write(path: Path, content: bytes) -> None:
    temporary = path.with_name(f"{path.name}.{os.getpid()}")
    with temporary.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)


def _mostly_numbers(column: Any) -> bool:
    return column.dtype != object or (
        not any(isinstance(cell, bool) for cell in column)
        and sum(isinstance(cell, float) for cell in column) * 2 >= sum(cell is not None for cell in column)
    )


def _columns(job: Job, chunk: Chunk, part: Part) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {"row": list(range(chunk.first + 1, chunk.first + chunk.size + 1))}
    for name, column in chunk.columns.items():
        columns[name] = (
            column.tolist()
            if column.dtype != object
            else [None if isinstance(cell, Unreadable) else cell for cell in column]
        )
    stem = job.quantity if isinstance(job.quantity, str) else "price"
    times = job.maturities or np.atleast_1d(getattr(job.quantity, "maturity", 0.0)).tolist()
    causes: list[Any] = [None] * chunk.size
    for k, time in enumerate(times):
        name = stem if len(times) == 1 else f"{stem}_{time:.12g}"
        name += "_result" * (name in columns)
        values, errors = columns[name], columns[f"{name}_error"] = part.value[:, k].tolist(), part.error[:, k].tolist()
        for failure in part.failures:
            at = failure.row - chunk.first
            values[at], errors[at], causes[at] = None, None, failure.cause
    return columns | {"failure": causes}


def _as_csv(columns: dict[str, list[Any]], header: bool) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([list(map(inert, columns))] * header)
    safe = (list(map(inert, column)) if str in set(map(type, column)) else column for column in columns.values())
    writer.writerows(zip(*safe, strict=True))
    return text.getvalue().encode()


def _as_parquet(columns: dict[str, list[Any]], numeric: dict[str, bool]) -> bytes:
    arrow, arrays = require("pyarrow", "tables"), {}
    for name, column in columns.items():
        if name == "row":
            arrays[name] = arrow.array(column, arrow.int64())
        elif numeric.get(name, name != "failure"):
            arrays[name] = arrow.array([cell if isinstance(cell, float) else None for cell in column], arrow.float64())
        else:
            arrays[name] = arrow.array([None if cell is None else str(cell) for cell in column], arrow.string())
    require("pyarrow.parquet", "tables").write_table(arrow.table(arrays), buffer := io.BytesIO())
    return buffer.getvalue()


def _join_csv(paths: list[Path], file: Any, manifest: dict[str, Any]) -> None:
    for path in paths:
        file.write(path.read_bytes())


def _join_parquet(paths: list[Path], file: Any, manifest: dict[str, Any]) -> None:
    parquet = require("pyarrow.parquet", "tables")
    schema = parquet.read_schema(paths[0]).with_metadata({"creditpde": json.dumps(manifest)})
    with parquet.ParquetWriter(file, schema) as writer:
        for path in paths:
            writer.write_table(parquet.ParquetFile(io.BytesIO(path.read_bytes())).read())
