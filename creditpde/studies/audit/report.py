"""Every published formula against its PDE, with each verdict computed on the spot."""

import contextlib
import functools
import io
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from creditpde._jit import job, one_job
from creditpde.studies.audit import hjm, longstaff_schwartz, madan_unal, surveys
from creditpde.studies.audit.confirmed import confirmed
from creditpde.studies.audit.entries import Entry, Trial
from creditpde.studies.report import Report, progress
from creditpde.studies.validation import Validation, validate

CONFIRMED, FINDING, DOUBTFUL, UNSETTLED = "confirmed", "finding", "not counted", "unsettled"
# The first process ends the second at an interrupt.
_LEAVE_INTERRUPTS = signal.SIGINT, signal.SIG_IGN
# The seconds that a thread of the helper is given to end.
_PATIENCE = 1.0

# By the trial, as several charges share one correction.
_known: dict[int, Validation] = {}
Verdicts = tuple[Validation, list[Validation]]


class Tried(NamedTuple):
    entry: Entry
    found: Validation
    controls: Sequence[Validation] = ()

    @property
    def controlled(self) -> str:
        """The worst verdict on a charge's correction and premises."""
        verdicts = [each.verdict for each in self.controls]
        return next((verdict for verdict in ("disagrees", "inconclusive", "agrees") if verdict in verdicts), "")

    @property
    def gap(self) -> float:
        return self.found.gap / (self.found.worst.unit if self.found.worst else 1.0)

    @property
    def standing(self) -> str:
        charge = self.entry.charge
        if self.found.verdict == "agrees":
            return CONFIRMED
        if charge is None or (self.found.verdict, self.controlled) != ("disagrees", "agrees"):
            return UNSETTLED
        return DOUBTFUL if charge.doubtful else FINDING


class Audit(Report):
    """A row for each formula. The findings come last, where a terminal leaves them in view."""

    def __init__(self, tried: Sequence[Tried]) -> None:
        order = (CONFIRMED, UNSETTLED, DOUBTFUL, FINDING)
        self.tried = sorted(tried, key=lambda each: order.index(each.standing))
        super().__init__([_row(each) for each in self.tried], self._summary(), {})

    def standing(self, kind: str) -> list[Tried]:
        return [each for each in self.tried if each.standing == kind]

    def _summary(self) -> list[str]:
        confirmed, findings, doubtful, unsettled = map(self.standing, (CONFIRMED, FINDING, DOUBTFUL, UNSETTLED))
        notes = [
            f"{len(confirmed)} formulas agree with their equations. Gaps in money are relative to the firm's value.",
            f"{len(doubtful)} slips are not counted, as they may come from extracting the texts from their PDFs.",
            *[f"{len(unsettled)} trials are unsettled: see the table."] * bool(unsettled),
            f"{len(findings)} findings stand. Each fails as printed, and passes once that one error is removed:",
        ]
        return notes + [f"{k:3}. {each.entry.author}: {each.entry.subject}" for k, each in enumerate(findings, 1)]

    def _shown(self) -> list[dict[str, Any]]:
        columns = ("source", "read in", "formula", "verdict", "control", "standing")
        return [{name: row[name] for name in columns} | {"gap": f"{row['gap']:.1e}"} for row in self.rows]


@job
def audit() -> Audit:
    """A second process works from the other end of the list, as the two ends have different kernels to compile."""
    from loky import ProcessPoolExecutor, cpu_count

    entries, helper = _entries(), ProcessPoolExecutor(1, initializer=signal.signal, initargs=_LEAVE_INTERRUPTS)
    futures: list[Future[Verdicts]] = [Future() for _ in entries]
    feeder = threading.Thread(target=_feed, args=(helper, futures if cpu_count() > 1 else []), daemon=True)
    earlier = set(threading.enumerate())
    feeder.start()
    try:
        return Audit([Tried(entry, *_taken(k, futures[k])) for k, entry in enumerate(progress(entries, "formulas"))])
    finally:
        helper.shutdown(kill_workers=not all(future.done() for future in futures))
        feeder.join()
        _wait_for_queues(earlier)
        _entries.cache_clear()
        _known.clear()


def _wait_for_queues(earlier: set[threading.Thread]) -> None:
    """loky does not join the thread that frees a queue's semaphores. If Python exits first, they count as leaked."""
    for thread in set(threading.enumerate()) - earlier:
        if thread.name in ("ExecutorManagerThread", "QueueFeederThread"):
            thread.join(_PATIENCE)


def _feed(helper: Executor, futures: Sequence[Future[Verdicts]]) -> None:
    """One entry at a time, so that the helper holds back none that the first process could take."""
    for k, future in reversed(list(enumerate(futures))):
        if not future.set_running_or_notify_cancel():
            return
        try:
            future.set_result(helper.submit(_in_helper, k).result())
        except Exception as error:
            future.set_exception(error)
            return


def _taken(k: int, future: Future[Verdicts]) -> Verdicts:
    if not future.cancel():
        # If the other process has failed, this one will show why or do without it.
        with contextlib.suppress(Exception):
            return future.result()
    return _verdicts(k)


@functools.cache
def _entries() -> list[Entry]:
    return [*confirmed(), *(each for part in (madan_unal, longstaff_schwartz, surveys, hjm) for each in part.charges())]


def _verdicts(k: int) -> Verdicts:
    """Of the entry with that number, and of its controls."""
    entry = _entries()[k]
    return _validated(entry.trial), list(map(_validated, entry.charge.controls if entry.charge else ()))


def _in_helper(k: int) -> Verdicts:
    with contextlib.redirect_stderr(io.StringIO()), one_job():
        return _verdicts(k)


def _validated(trial: Trial) -> Validation:
    if id(trial) not in _known:
        _known[id(trial)] = validate(trial.formula, trial.models, trial.quantity, trial.maturities, level=trial.level)
    return _known[id(trial)]


def _row(tried: Tried) -> dict[str, Any]:
    entry, found = tried.entry, tried.found
    return {
        "source": entry.author,
        "formula": entry.subject,
        "verdict": found.verdict,
        "level": found.level,
        "gap": tried.gap,
        "gap/error": found.ratio,
        "read in": entry.text,
        "control": tried.controlled,
        "standing": tried.standing,
    }
