"""`creditpde sweep MODEL TABLE --out FILE`."""

import contextlib
import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from creditpde import _checks as check
from creditpde._optional import require
from creditpde.cli import options as shared
from creditpde.cli.files import new_file
from creditpde.cli.values import parse
from creditpde.errors import InputError
from creditpde.io.output import printable
from creditpde.io.parameter_table import column_name, read_chunks
from creditpde.pricing.model import Model
from creditpde.studies.sweeps.files import fingerprint, sweep_to_file
from creditpde.studies.sweeps.sweep import job_for, worker_count

SOME_ROWS_FAILED = 1


@click.group()
def sweep() -> None:
    """One quantity for each row of a table of parameters. After a kill, the same command resumes."""


def _run(kind: type[Model], table: str | None, **options: Any) -> int:
    out = new_file(options["out"], options["force"])
    if (table is None) == (not options["ranges"]):
        raise InputError("pass either a table of parameters or --range")
    quantity, extras = shared.chosen_quantity(kind, options), shared.given_extras(kind, options)
    fixed = {f.name: options[f.name] for f in dataclasses.fields(kind) if f.metadata and options[f.name] is not None}
    job = job_for(kind, quantity, options["horizon"], options["tol"], options["keep"], extras)
    job = dataclasses.replace(job, fixed=fixed, parse=parse)
    reading = {name: options[name] for name in ("sheet", "encoding", "decimal")}
    if table is None:
        chunks, inputs = (
            read_chunks(dict(map(_range, options["ranges"])), job.chunk_size, job.keep, True),
            {"table": options["ranges"]},
        )
    else:
        if out.exists() and Path(table).exists() and out.samefile(table):
            raise InputError(f"--out is the table itself, {table}: pass another file")
        chunks, inputs = (
            read_chunks(table, job.chunk_size, job.keep, **reading),
            {"table": fingerprint(Path(table)), **reading},
        )
    with _client(options["scheduler"]) as client:
        rows, failed, examples = sweep_to_file(
            job, chunks, inputs, out, worker_count(options["workers"]), client, options["restart"]
        )
    for failure in examples:
        click.echo(
            f"row {failure.row + 1}{f' (line {failure.line})' if failure.line else ''}: {printable(failure.cause)}",
            err=True,
        )
    click.echo(
        f"{rows:,} rows are in {out}" + (f"; {failed:,} failed, and the column 'failure' says why" if failed else ""),
        err=True,
    )
    return SOME_ROWS_FAILED if failed else 0


def _range(text: str) -> tuple[str, Any]:
    name, _, values = text.partition("=")
    parts = [parse(name, part) for part in values.split(":" if ":" in values else ",")]
    if ":" not in values and values:
        return column_name(name), parts
    if len(parts) != 3:
        raise InputError(f"--range is {text!r}: pass NAME=LOW:HIGH:COUNT or NAME=A,B,C")
    return column_name(name), np.linspace(
        check.number(name, parts[0]), check.number(name, parts[1]), check.count("the count", parts[2], 1, 10**7)
    )


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        return require("distributed", "dask").Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler is {address}, where no Dask scheduler answers: {error}") from None


def _command(name: str, kind: type[Model]) -> click.Command:
    options: list[click.Parameter] = [
        click.Argument(["table"], required=False),
        click.Option(["--out"], required=True, metavar="FILE", help="A .csv or .parquet file."),
        click.Option(
            ["--range", "ranges"],
            multiple=True,
            metavar="NAME=LOW:HIGH:COUNT...",
            help="Their product, in place of a table.",
        ),
        *shared.parameter_options(kind, required=False),
        *shared.quantity_options(kind),
        shared.option("tol", "The largest error allowed in each row.  [default: 1e-6]"),
        click.Option(["--keep"], multiple=True, metavar="NAME...", help="Columns to carry along."),
        *shared.table_options(),
        click.Option(["--workers"], type=int, help="Threads.  [default: every core]"),
        click.Option(["--scheduler"], metavar="ADDRESS", help="Run on this Dask cluster."),
        click.Option(["--force"], is_flag=True, help="Replace the output if it exists."),
        click.Option(["--restart"], is_flag=True, help="Discard an unfinished sweep."),
    ]
    return shared.ListCommand(name, params=options, callback=partial(_run, kind), help=shared.summary(kind))


for _name, _kind in shared.models().items():
    sweep.add_command(_command(_name, _kind))
