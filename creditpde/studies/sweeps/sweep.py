"""One quantity over a table of parameters, on threads or on a Dask cluster."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import parameters_of
from creditpde._types import Array
from creditpde.claims.contracts import Claim
from creditpde.errors import InputError
from creditpde.io.parameter_table import Chunk, column_name, read_chunks
from creditpde.pricing.model import Model
from creditpde.pricing.names import quantity_name
from creditpde.solvers.control.goal import Goal
from creditpde.studies.report import progress_bar
from creditpde.studies.sweeps.job import LABELS, Failure, Job, Part


@dataclass(frozen=True)
class Sweep:
    """`value` and `error` are [row, maturity]. A row in `failures` has the value NaN and the error inf."""

    value: Array
    error: Array
    failures: list[Failure]


def sweep(
    model: type[Model] | Model,
    table: Any,
    quantity: str | Claim = "survival",
    maturities: Any = None,
    *,
    tol: float | None = None,
    workers: int | None = None,
    client: Any = None,
    product: bool = False,
    keep: Sequence[str] = (),
    **arguments: Any,
) -> Sweep:
    """`table` is a file, a DataFrame, or a dictionary of columns; with `product`, of ranges whose last varies fastest.

    `model` is a class, or a model that gives the parameters with no column. `workers` threads, or the Dask
    `client`, do the work. `arguments` go to the quantity.
    """
    job, count = job_for(model, quantity, maturities, tol, keep, arguments), worker_count(workers)
    size = job.chunk_size
    if not product and (isinstance(table, Mapping) or hasattr(table, "columns")):
        # Equal chunks, as many for each thread.
        rows = max((len(column) for _, column in table.items() if check.is_sequence(column)), default=1)
        size = max(-(-rows // (count * max(-(-rows // (count * size)), 1))), min(size // 16, rows), 1)
    job, chunks = checked(job, read_chunks(table, size, job.keep, check.flag("product", product)))
    parts = [part for _, part in solved(job, chunks, count, client)]
    value, error = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    return Sweep(value, error, [failure for part in parts for failure in part.failures])


def job_for(
    model: type[Model] | Model,
    quantity: str | Claim,
    maturities: Any,
    tol: float | None,
    keep: Sequence[str],
    arguments: dict[str, Any],
) -> Job:
    kind = model if isinstance(model, type) else type(model)
    if not issubclass(kind, Model):
        raise InputError(f"model is {check.show(model)}: pass a model or its class, such as BlackCox")
    fixed = {} if model is kind else {name: getattr(model, name) for name in parameters_of(kind)}
    times = None if maturities is None else tuple(check.times("maturities", maturities, infinite=True))
    quantity = quantity if isinstance(quantity, Claim) else quantity_name(kind, quantity)
    kept = LABELS | set(map(column_name, [keep] if isinstance(keep, str) else keep))
    return Job(
        kind,
        fixed,
        quantity,
        times,
        Goal.of(tol, None, None).tol,
        arguments,
        kept - set(map(column_name, parameters_of(kind))),
    )


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return check.count("workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked(job: Job, chunks: Iterator[Chunk]) -> tuple[Job, Iterator[Chunk]]:
    first = next(chunks, None)
    if first is None:
        raise InputError("the table has no rows of parameters under its header")
    job = job.keeping_remarks(first)
    job.check_columns(list(first.columns))
    job.check_call()
    return job, itertools.chain([first], chunks)


def solved(job: Job, chunks: Iterable[Chunk], workers: int, client: Any) -> Iterator[tuple[Chunk, Part]]:
    """In order, with only a few chunks in hand at any time."""
    with contextlib.ExitStack() as stack:
        submit: Callable[[Chunk], Any]
        if client is None:
            pool = ThreadPoolExecutor(workers)
            stack.callback(pool.shutdown, cancel_futures=True)
            submit, window = lambda chunk: pool.submit(job, chunk), workers + 1
        elif hasattr(client, "nthreads"):
            submit, window = partial(client.submit, job, pure=False), 2 * max(sum(client.nthreads().values()), 1)
        else:
            raise InputError(f"client is {check.show(client)}: pass a dask.distributed.Client")
        bar, pending = stack.enter_context(progress_bar("rows")), deque[tuple[Chunk, Any]]()
        stack.callback(lambda: [future.cancel() for _, future in pending])
        for chunk in itertools.chain(chunks, [None]):
            if chunk is not None:
                pending.append((chunk, submit(chunk)))
            while pending and (chunk is None or len(pending) >= window):
                done, future = pending.popleft()
                yield done, future.result()
                bar.update(done.size)
