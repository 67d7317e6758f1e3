"""Errors and observed orders as a fixed method is refined, and the work that they cost."""

import dataclasses
import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import CreditPDEError, InputError, ToleranceError
from creditpde.problems.coefficients import evaluate
from creditpde.solvers.method import Method
from creditpde.solvers.operators.grid import mesh
from creditpde.solvers.result import Result, Solution
from creditpde.solvers.stepping.study_mode import study_mode
from creditpde.studies import plots
from creditpde.studies.report import Report, name_of, progress

DIRECTIONS = ("both", "space", "time")
# Errors below the first part of the value are round-off; below the second, they are if they stop falling.
_ROUND_OFF = 3e-14, 1e-9


class _Level(NamedTuple):
    method: Method
    value: Array
    seconds: float
    solution: Solution | None


class Convergence(Report):
    """`errors` are from `exact`, or else between successive levels. `orders` are signed, one for each pair of
    errors.
    """

    def __init__(self, levels: Sequence[_Level], exact: Any, refine: str, settings: Mapping[str, Any]) -> None:
        method, count = levels[0].method, len(levels)
        self.values = np.array([level.value for level in levels])
        self.times = np.array([level.seconds for level in levels])
        self._axis = "steps" if refine == "time" else "nodes"
        self.sizes = np.array([np.max(getattr(level.method, self._axis)) for level in levels])
        truth = _exact_at_start(exact, levels) if callable(exact) else exact
        self.errors = _norms(list(self.values), truth)[0]
        self.max_errors, self.l2_errors = _field_norms(levels, exact if callable(exact) else None)
        growth = np.diff(np.log(self.sizes - (refine != "time")))
        self.orders = _orders(self.errors, growth)
        declared = {"space": method.stencil_order, "time": method.stepper.order}
        self.expected_order = declared.get(refine) or min(declared.values())
        notes, power = _diagnosis(self.errors, self.orders, self.expected_order, float(np.abs(self.values[0]).max()))
        if self.l2_errors is not None and self.l2_errors.size > 2 and 1e-8 < self.l2_errors[-1] < math.inf:
            whole = _orders(self.l2_errors, growth)[-1]
            if whole < 0.7 * min(self.expected_order, self.orders[-1]):
                notes.append(f"Over the whole solution the L2 order is only {whole:.2f}.")
        with np.errstate(invalid="ignore"):
            self.richardson = self.values[1:] + (np.diff(self.values, axis=0).T / np.expm1(power * growth)).T
        if exact is None:
            notes.append("With no exact value, each error is the change from the level before.")

        def column(entries: Any) -> list[Any]:
            return [None] * (count - len(entries)) + np.asarray(entries).tolist()  # type: ignore[no-any-return]

        columns = {
            name: [getattr(level.method, name) for level in levels]
            for name in ("nodes", "steps")
            if getattr(method, name)
        }
        if self.values.ndim == 1:
            columns |= {"value": column(self.values), "richardson": column(self.richardson)}
        columns |= {"error": column(self.errors), "order": column(self.orders)}
        for name, errors in (("max", self.max_errors), ("L2", self.l2_errors)):
            if errors is not None:
                columns |= {f"{name} error": column(errors), f"{name} order": column(_orders(errors, growth))}
        columns["seconds"] = column(self.times)
        super().__init__(
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)], notes, settings
        )

    def plot(self, ax: Any = None) -> Any:
        """The errors on logarithmic axes, with a guide at the declared order."""
        found = {"at the start": self.errors, "maximum": self.max_errors, "L2": self.l2_errors}
        curves = {name: (self.sizes[-len(errors) :], errors) for name, errors in found.items() if errors is not None}
        return plots.log_log(curves, (self._axis, "error"), [self.expected_order], ax)

    def _shown(self) -> list[dict[str, Any]]:
        return [{name: _formatted(name, value) for name, value in row.items()} for row in self.rows]


class WorkPrecision(Report):
    """`studies` has each method's `Convergence`."""

    def __init__(self, studies: dict[str, Convergence]) -> None:
        self.studies = studies
        kept = ("nodes", "steps", "error", "order", "seconds")
        rows = [
            {"method": name} | {key: row.get(key) for key in kept}
            for name, study in studies.items()
            for row in study.rows
        ]
        notes = [f"{name}: {note}" for name, study in studies.items() for note in study.notes]
        super().__init__(rows, notes, {name: study.settings for name, study in studies.items()})

    def plot(self, ax: Any = None) -> Any:
        curves = {name: (study.times, study.errors) for name, study in self.studies.items()}
        return plots.log_log(curves, ("seconds", "error"), [], ax)

    def _shown(self) -> list[dict[str, Any]]:
        return [{name: _formatted(name, value) for name, value in row.items()} for row in self.rows]


def converge(
    function: Callable[..., Any],
    method: Method | None = None,
    levels: int = 5,
    exact: Any = None,
    *,
    refine: str | None = None,
    factor: float = 2.0,
) -> Convergence:
    """Call `function(method=...)` with `factor` times more cells, steps or both at each of `levels`.

    `refine` is "space", "time" or "both"; by default, whatever `method` fixes. `exact` is the value, or a function
    of the states that gives the whole solution today.
    """
    if not callable(function):
        raise InputError(
            f"function is {check.show(function)}: pass a call that takes method=, such as partial(firm.survival, 5)"
        )
    try:
        inspect.signature(function).bind(method=method)
    except TypeError as error:
        raise InputError(f"function must take method= alone, as partial(firm.survival, 5) does: {error}") from None
    method = (
        Method(order=2, scheme="crank-nicolson")
        if method is None
        else check.instance("method", method, Method, "a Method")
    )
    implied = "both" if bool(method.nodes) == bool(method.steps) else "space" if method.nodes else "time"
    refine, factor = check.choice("refine", refine or implied, DIRECTIONS), check.between("factor", factor, 1.1, 10)
    if exact is not None and not callable(exact):
        given = getattr(exact, "value", exact)
        exact = np.reshape(check.sequence("exact", np.ravel(given)), np.shape(given))
    methods = [_refined(method, refine, factor**k) for k in range(check.count("levels", levels, 2, 30))]
    with study_mode():
        _run(function, methods[0])  # so that no time includes compiling
        runs = [_run(function, each) for each in progress(methods, "levels")]
        if isinstance(exact, np.ndarray) and exact.shape not in ((), runs[0].value.shape):
            raise InputError(f"exact has shape {exact.shape}, and the values {runs[0].value.shape}: pass one for each")
        settings = {"function": name_of(function), "method": dict(vars(methods[0])), "levels": levels, "refine": refine}
        settings |= {"factor": factor, "exact": name_of(exact) if callable(exact) else np.asarray(exact).tolist()}
        return Convergence(runs, exact, refine, settings)


def work_precision(
    function: Callable[..., Any],
    methods: Mapping[str, Method] | Sequence[Method],
    levels: int = 5,
    exact: Any = None,
    *,
    factor: float = 2.0,
) -> WorkPrecision:
    """Error against time for several methods. With no `exact`, it is `function(tol=1e-11)`, or the nearest to that."""
    listed = list(methods.values()) if isinstance(methods, Mapping) else methods
    if not check.is_sequence(listed) or not listed or not all(isinstance(method, Method) for method in listed):
        raise InputError(f"methods is {check.show(methods)}: pass a list of Method, or a dictionary of them by name")
    names = (
        list(map(str, methods))
        if isinstance(methods, Mapping)
        else [f"{m.stepper.name}, order {m.stencil_order}" for m in listed]
    )
    names = [name if names.count(name) == 1 else f"{name} ({k + 1})" for k, name in enumerate(names)]
    if exact is None:
        try:
            exact = function(tol=1e-11)
        except ToleranceError as error:
            exact = error.best
    return WorkPrecision(
        {
            name: converge(function, method, levels, exact, factor=factor)
            for name, method in zip(names, listed, strict=True)
        }
    )


def _refined(method: Method, refine: str, growth: float) -> Method:
    changes: dict[str, Any] = {}
    if refine != "time":
        changes["nodes"] = [round((count - 1) * growth) + 1 for count in np.atleast_1d(method.nodes or 33).tolist()]
    if refine != "space":
        changes["steps"] = round((method.steps or 8) * growth)
    return dataclasses.replace(method, **changes)


def _run(function: Callable[..., Any], method: Method) -> _Level:
    call, began = partial(function, method=method), time.perf_counter()
    try:
        result = call()
    except ToleranceError as error:
        if not isinstance(error.best, Result):
            raise
        result = Result(np.where(np.isinf(error.best.error), math.inf, error.best.value), 0.0)
    seconds = time.perf_counter() - began
    for _ in range(3 if seconds < 0.01 and np.isfinite(getattr(result, "value", result)).all() else 0):
        began = time.perf_counter()
        call()
        seconds = min(seconds, time.perf_counter() - began)
    try:
        solution = result.solution if isinstance(result, Result) else None
    except CreditPDEError:
        solution = None
    value = np.nan_to_num(
        np.array(getattr(result, "value", result), dtype=float), nan=math.inf, posinf=math.inf, neginf=-math.inf
    )
    return _Level(method, value, seconds, solution if solution is not None and solution.snapshot.dimension else None)


def _norms(samples: list[Array], truth: Any) -> tuple[Array, Array]:
    """The largest and the root-mean-square gap from `truth`, or from the next level."""
    with np.errstate(all="ignore"):
        gaps = [b - a for a, b in pairwise(samples)] if truth is None else [sample - truth for sample in samples]
        sizes = np.nan_to_num(np.abs(gaps).reshape(len(gaps), -1), nan=math.inf, posinf=math.inf)
        return sizes.max(axis=1), np.sqrt((sizes**2).mean(axis=1))


def _exact_at_start(exact: Callable[..., Any], levels: Sequence[_Level]) -> float:
    solution = levels[0].solution
    if solution is None or levels[0].value.size > 1:
        raise InputError(
            "exact is a function, which needs one value with a solution on a grid: pass the values themselves"
        )
    start = solution.snapshot.to_user(np.array(solution.snapshot.outcome.task.points[-1:]))[0]
    return float(np.ravel(evaluate("exact", exact, [np.array([x]) for x in start]))[0])


def _field_norms(levels: Sequence[_Level], exact: Callable[..., Any] | None) -> tuple[Array | None, Array | None]:
    """On even points of the range that every level covers."""
    solutions = [level.solution for level in levels if level.solution is not None]
    if len(solutions) < len(levels):
        return None, None
    boxes = np.array([solution.snapshot.box() for solution in solutions])
    count = (1001, 41, 13)[boxes.shape[2] - 1]
    lines = [
        np.linspace(low, high, count)
        for low, high in zip(boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0), strict=True)
    ]
    if solutions[0].snapshot.frame.origin is not None:
        lines[0] = np.geomspace(lines[0][0], lines[0][-1], count)
    with np.errstate(all="ignore"):
        samples = [solution.snapshot.on(lines, 0) for solution in solutions]
    return _norms(samples, None if exact is None else evaluate("exact", exact, mesh(lines)))


def _orders(errors: Array, growth: Array) -> Array:
    with np.errstate(all="ignore"):
        orders = -np.diff(np.log(np.maximum(errors, 1e-300))) / growth[growth.size - errors.size + 1 :]
    return np.where(np.isinf(errors[1:]), -math.inf, orders)


def _diagnosis(errors: Array, orders: Array, expected: float, size: float) -> tuple[list[str], float]:
    """What the orders say, and the power for Richardson's extrapolation."""
    certain, likely = (part * max(size if math.isfinite(size) else 0.0, 1e-3) for part in _ROUND_OFF)
    stalled = (errors[1:] < certain) | (
        (np.maximum(errors[1:], errors[:-1]) < likely) & (orders < 0.5 * min(expected, 2))
    )
    usable = orders[: int(stalled.argmax())] if stalled.any() else orders
    notes = (
        [f"Round-off, or the cut-off domain, has set in at errors near {errors[usable.size + 1]:.0e}."]
        if stalled.any()
        else []
    )
    if not np.isfinite(errors[-1]) or (
        usable.size
        and usable[-1] < -0.2
        and errors[-1] > 3 * errors.min()
        and (usable.size == 1 or usable[-2] < 0 or errors[-1] > errors[0])
    ):
        return ["The scheme diverges: its error grows as it is refined.", *notes], expected
    if usable.size < 2 or abs(usable[-1] - usable[-2]) > 0.1 + 0.05 * expected:
        return [
            "The asymptotic range is not reached: the orders have not settled, so do not trust Richardson's values.",
            *notes,
        ], expected
    if abs(usable[-1] - expected) <= 0.15 + 0.05 * expected:
        return [f"The observed order is {usable[-1]:.2f}, as declared.", *notes], expected
    if usable[-1] < 0.2:
        return [
            "The error has stopped falling: what is not refined dominates it, or the exact value is wrong.",
            *notes,
        ], expected
    return [
        f"The observed order is {usable[-1]:.2f}, not the declared {expected:g}; Richardson's values use it.",
        *notes,
    ], float(usable[-1])


def _formatted(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else " × ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return format(value, ".2f" if name.endswith("order") else ".2e" if name.endswith(("error", "seconds")) else ".13g")
