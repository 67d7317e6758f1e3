"""Solving again on the grids of an earlier solve, so that a small change in a parameter shows no grid noise."""

import contextlib
import copy
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from creditpde.problems.problem import Problem
from creditpde.solvers.control.refinement import Target, raised, refine
from creditpde.solvers.control.set_up import Request
from creditpde.solvers.control.task import Run, Task
from creditpde.solvers.sizing.ladder import Sizing
from creditpde.solvers.sizing.tensor_ladder import TensorSizing
from creditpde.solvers.stepping.schemes.pade import PADE
from creditpde.solvers.stepping.tangent import MOST_KEPT, Tape

# The rungs of a ladder.
_RUNGS = 3


class _Solve:
    """One recorded solve, with the `runs` behind its estimate."""

    def __init__(self, task: Task, runs: list[Run], rungs: int) -> None:
        self.task, self.sizing, self.vectors = task, copy.copy(task.sizing), task.iteration.vectors
        # Every axis rises from rung to rung, to end where the recorded ladder did.
        pinned, self.sizing.pinned, every = self.sizing.pinned, {}, sum(self.sizing.groups, ())
        lowest = tuple(pinned.get(k, entry + 2) - 2 for k, entry in enumerate(runs[0].level))
        self.levels = [raised(lowest, every, rung) for rung in range(rungs)]
        tapes, task.tapes, task.tape, task.iteration.tape = task.tapes or {}, None, None, None
        # By rung, if this solve is linearised: its own runs there, with their tapes.
        self.taped: dict[int, tuple[Run, Tape]] | None = None
        if tapes and all(tape.passages for tape in tapes.values()):
            own = {raised(runs[0].level, every, rung): rung for rung in range((_RUNGS - 1) * bool(pinned), rungs)}
            self.taped = {own[run.level]: (run, tapes[run.level]) for run in runs if run.level in own.keys() & tapes}

    @property
    def entries(self) -> float:
        return sum(tape.entries for _, tape in (self.taped or {}).values())

    def replayed(self, task: Task, rung: int, accuracy: float, unmoved: bool) -> Run:
        same = task.times == self.task.times and _stages(task) == _stages(self.task)
        if self.taped is not None and same and _is_linear(task):
            run, tape = self.taped.get(rung) or self.taped.setdefault(rung, self._run_at(rung))
            if unmoved:
                return run
            task.tape = tape.rewound(accuracy)
        problem, task.sizing = task.sizing.problem, copy.copy(self.sizing)
        task.sizing.problem, task.differenced, task.iteration.vectors = problem, True, self.vectors
        return task.run(self.levels[rung])

    def _run_at(self, rung: int) -> tuple[Run, Tape]:
        """For a rung that is none of the solve's own grids."""
        task = copy.copy(self.task)
        task.sizing, task.history, task.tape = self.sizing, [], Tape()
        return task.run(self.levels[rung]), task.tape


class Recording:
    """Within `recording`, the grids of every solve are kept. Within `replaying`, solves of the same shape use them.

    Where it can, a replay solves the differentiated equations with the recorded factors, to this relative `accuracy`.
    Only the lowest `rungs` will be replayed.
    """

    def __init__(self, accuracy: float, rungs: int = _RUNGS) -> None:
        self._kept: defaultdict[Hashable, list[_Solve]] = defaultdict(list)
        self._used: Counter[Hashable] = Counter()
        self.accuracy, self.rungs, self.unmoved = accuracy, rungs, False
        self.rung: int | None = None
        # By the shape of what was asked: ladders that serve again as they are, which saves sizing each replay.
        self.ladders: dict[Hashable, Sizing] = {}

    @property
    def contraction(self) -> float:
        """The slowest that any recorded ladder expects from one level to the next."""
        return max((each.sizing.contraction for kept in self._kept.values() for each in kept), default=0.0)

    def recording(self) -> contextlib.AbstractContextManager[None]:
        return self._active(None)

    def replaying(self, rung: int, unmoved: bool = False) -> contextlib.AbstractContextManager[None]:
        """Rung 2 is the finest of the three levels. Replayed values claim no error but their iterations'.

        With `unmoved`, the parameters are those that were recorded.
        """
        self.unmoved = unmoved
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
        key: Any = (type(task), type(task.sizing), task.averaged, task.mixture, len(targets), _ends(problem))
        kept = self._kept[key]
        if self.rung is None:
            return self._recorded(task, targets, kept)
        if not kept:
            return refine(task, targets)
        solve = kept[min(self._used[key], len(kept) - 1)]
        self._used[key] += 1
        if self._used[key] > len(kept):
            solve.taped = None
        with np.errstate(all="ignore"):
            run = solve.replayed(task, self.rung, self.accuracy, self.unmoved)
        for target, value in zip(targets, run.readings[:, 0].tolist(), strict=True):
            target.value, target.error = value, run.unconverged
        return [run], []

    def _recorded(self, task: Task, targets: list[Target], kept: list[_Solve]) -> tuple[list[Run], list[Target]]:
        """Solves of one shape may be the trials of a search, which a replay need not repeat: none is linearised."""
        for earlier in kept:
            earlier.taped = None
        task.recorded, task.tapes = True, {} if _is_linear(task) and not kept else None
        runs, cramped = refine(task, targets)
        if runs:
            kept.append(_Solve(task, runs, self.rungs))
            if sum(each.entries for solves in self._kept.values() for each in solves) > MOST_KEPT:
                kept[-1].taped = None
        return runs, cramped


def _is_linear(task: Task) -> bool:
    """Whether it has one matrix whose factors are worth keeping. In one state they cost less than a response."""
    terms = task.sizing.problem.terms
    plain = not (terms.moving or terms.constrained or terms.nonlinear or terms.jumping or task.steady)
    return plain and len(terms.axes) > 1 and task.sizing.method.stepper is PADE


def _stages(task: Task) -> list[float]:
    return [stage.end for stage in task.schedule]


_ACTIVE: ContextVar[Recording | None] = ContextVar("grids", default=None)


def refine_or_replay(task: Task, targets: list[Target]) -> tuple[list[Run], list[Target]]:
    grids = _ACTIVE.get()
    return refine(task, targets) if grids is None else grids.run(task, targets)


def sized_or_recorded(
    problem: Problem, request: Request, size: Callable[[], tuple[Sizing, Request] | None]
) -> tuple[Sizing, Request] | None:
    """A replay runs on recorded grids, so it needs no ladder of its own unless sizing restates the problem."""
    grids = _ACTIVE.get()
    if grids is None or not (problem.vouched and problem.terms.autonomous):
        return size()
    key = request.kind, len(request.times), _ends(problem)
    if grids.rung is not None and key in grids.ladders:
        sizing = copy.copy(grids.ladders[key])
        sizing.problem = problem
        return sizing, request
    found = size()
    if grids.rung is None and found and isinstance(found[0], TensorSizing) and found[0].problem is problem:
        grids.ladders[key] = found[0]
    return found


def _ends(problem: Problem) -> Any:
    return tuple((type(end), end and end.at) for axis in problem.terms.axes for end in axis.ends)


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
