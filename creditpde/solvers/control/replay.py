"""Solving again on the grids of an earlier solve, so that a small change in a parameter shows no grid noise."""

import contextlib
import copy
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from creditpde.solvers.control.refinement import Target, raised, refine
from creditpde.solvers.control.task import Run, Task
from creditpde.solvers.sizing.ladder import Level, Sizing


class Recording:
    """Within `recording`, the grids of every solve are kept. Within `replaying`, solves of the same shape use them."""

    def __init__(self) -> None:
        self._kept: defaultdict[Hashable, list[tuple[Sizing, Level]]] = defaultdict(list)
        self._used: Counter[Hashable] = Counter()
        self.rung: int | None = None

    def recording(self) -> contextlib.AbstractContextManager[None]:
        return self._active(None)

    def replaying(self, rung: int) -> contextlib.AbstractContextManager[None]:
        """Rung 2 is the finest of the three levels. Replayed values claim no error: the caller compares rungs."""
        return self._active(rung)

    @contextlib.contextmanager
    def _active(self, rung: int | None) -> Iterator[None]:
        self.rung, token = rung, _ACTIVE.set(self)
        self._used.clear()
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def run(self, task: Task, targets: list[Target]) -> tuple[list[Run], list[Target]]:
        problem = task.sizing.problem
        ends = tuple((type(end), end and end.at) for axis in problem.terms.axes for end in axis.ends)
        key: Any = (type(task), type(task.sizing), task.averaged, task.mixture, len(targets), ends)
        kept, task.differenced = self._kept[key], True
        if self.rung is None or not kept:
            runs, cramped = refine(task, targets)
            if self.rung is None and runs:
                kept.append((task.sizing, runs[0].level))
            return runs, cramped
        sizing, base = kept[min(self._used[key], len(kept) - 1)]
        self._used[key] += 1
        task.sizing = copy.copy(sizing)
        task.sizing.problem = problem
        with np.errstate(all="ignore"):
            run = task.run(raised(base, sum(sizing.groups, ()), self.rung))
        for target, value in zip(targets, run.readings[:, 0].tolist(), strict=True):
            target.value, target.error = value, 0.0
        return [run], []


_ACTIVE: ContextVar[Recording | None] = ContextVar("grids", default=None)


def refine_or_replay(task: Task, targets: list[Target]) -> tuple[list[Run], list[Target]]:
    grids = _ACTIVE.get()
    return refine(task, targets) if grids is None else grids.run(task, targets)


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """For a check that a replay will not repeat."""
    token = _ACTIVE.set(None)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def is_recording() -> bool:
    return _ACTIVE.get() is not None


def is_replaying() -> bool:
    grids = _ACTIVE.get()
    return grids is not None and grids.rung is not None
