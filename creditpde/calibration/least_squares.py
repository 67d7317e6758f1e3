"""Fitting any model's parameters to quotes, by least squares with Jacobians on recorded grids."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._optional import pyplot
from creditpde._types import Array
from creditpde.claims.contracts import CouponBond, ZeroBond
from creditpde.claims.recovery import Recovery, recovery_rule
from creditpde.errors import InputError, ModelWarning, ToleranceError
from creditpde.io.output import to_table
from creditpde.market.quotes import Quotes
from creditpde.pricing.composite import stacked
from creditpde.pricing.model import Model
from creditpde.pricing.names import changed, numbers
from creditpde.solvers.control.goal import Goal
from creditpde.solvers.control.replay import Recording
from creditpde.solvers.result import Result

# Below this ratio of the scaled Jacobian's singular values, a combination of parameters is not determined.
_DEGENERATE = 1e-4
_MOST_EVALUATIONS = 100


@dataclass(frozen=True)
class Calibration:
    """`residuals` are the model's quotes less the market's. A standard error is inf where the quotes cannot give
    one.
    """

    model: Model
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    quotes: Quotes
    fitted: Result
    residuals: Array
    notes: tuple[str, ...]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each tenor: the quote, the model's, its error, and the residual."""
        columns = (
            self.quotes.tenors,
            self.quotes.values,
            *(a.tolist() for a in (self.fitted.value, self.fitted.error, self.residuals)),
        )
        return [
            dict(zip(("tenor", "quote", "model", "model_error", "residual"), row, strict=True))
            for row in zip(*columns, strict=True)
        ]

    def __str__(self) -> str:
        found = [
            {"parameter": name, "value": f"{value:.8g}", "standard error": f"{self.standard_errors[name]:.2g}"}
            for name, value in self.parameters.items()
        ]
        return f"{to_table(found)}\n{to_table(self.rows)}"

    def plot(self) -> Any:
        """The quotes and the fit, over the residuals. Returns the figure."""
        figure, (top, bottom) = pyplot().subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")
        scale, label = (1.0, "price") if self.quotes.kind == "price" else (1e4, "spread, bp")
        top.plot(self.quotes.tenors, scale * np.array(self.quotes.values), "ko", fillstyle="none", label="quotes")
        top.plot(self.quotes.tenors, scale * self.fitted.value, ".-", label=type(self.model).__name__)
        top.set(ylabel=label)
        top.legend(frameon=False)
        bottom.stem(self.quotes.tenors, scale * self.residuals, basefmt="k-")
        bottom.set(xlabel="tenor, years", ylabel="residual")
        return figure


def calibrate(
    model: Model,
    parameters: Sequence[str],
    quotes: Quotes,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    recovery: Recovery | float | None = None,
    tol: float | None = None,
) -> Calibration:
    """Fit the `parameters` named, such as "sigma", "hazard.theta" or "recovery", starting from `model`.

    `recovery` is a fraction for a CDS (0.4 unless given), and a rule such as Treasury(0.4) for bonds.
    """
    fit = _Fit(model, parameters, quotes, recovery, Goal.of(tol, None, None).tol)
    limits = fit.limits(bounds or {})
    x = fit.promising(fit.start, limits)
    size = float(np.abs(fit.target).max())
    if np.abs(fit.misses(x, True)).max() > 0.3:
        # Far from the answer spreads differ by orders of magnitude, so the first search is in their logarithms.
        x = fit.search(x, limits, True, 0.05).x
    found = fit.search(x, limits, False, fit.tol / size)
    fitted = fit.values(found.x)
    residuals = fitted.value - np.array(quotes.values)
    errors, notes = _standard_errors(found.jac * size, residuals, fit.names)
    for name, value, low, high in zip(fit.names, found.x, *limits, strict=True):
        if min(value - low, high - value) < 1e-6 * max(abs(value), 1e-2):
            notes.append(f"{name} ended at its bound, {value:.6g}")
    if found.status == 0:
        notes.append(f"the search stopped after {_MOST_EVALUATIONS} steps without converging")
    if fitted.error.max() > fit.tol:
        notes.append(f"the model's quotes are good only to {fitted.error.max():.1e} here")
    for note in notes:
        check.warn(note, ModelWarning)
    named = [dict(zip(fit.names, column.tolist(), strict=True)) for column in (found.x, errors)]
    return Calibration(fit.build(found.x)[0], named[0], named[1], quotes, fitted, residuals, tuple(notes))


class _Fit:
    def __init__(self, model: Model, parameters: Sequence[str], quotes: Quotes, recovery: Any, tol: float) -> None:
        self.model = check.instance("model", model, Model, "a model to start from")
        self.quotes, self.tol = check.instance("quotes", quotes, Quotes, "Quotes(...) or read_quotes(...)"), tol
        if quotes.kind == "cds":
            self.recovery = 0.4 if recovery is None else recovery
        else:
            self.recovery = recovery_rule("recovery", recovery)
        known = numbers(model)
        if self.recovery is not None:
            known["recovery"] = check.between("recovery", getattr(self.recovery, "fraction", self.recovery), 0, 1)
        given = [parameters] if isinstance(parameters, str) else parameters
        self.names = [check.choice("a parameter", name, known) for name in given]
        if not 0 < len(self.names) == len(set(self.names)):
            raise InputError(f"parameters is {check.show(parameters)}: name at least one, and each once")
        self.start = np.array([known[name] for name in self.names])
        self.target = np.array(quotes.values)
        if not self.target.any():
            raise InputError("every quote is 0, so there is nothing to fit")
        self.last: tuple[bytes, Result, Recording] | None = None

    def build(self, x: Array) -> tuple[Model, Any]:
        changes, recovery = dict(zip(self.names, x.tolist(), strict=True)), self.recovery
        if "recovery" in changes:
            fraction = check.between("recovery", changes.pop("recovery"), 0, 1)
            recovery = dataclasses.replace(recovery, fraction=fraction) if isinstance(recovery, Recovery) else fraction
        return changed(self.model, changes), recovery

    def limits(self, bounds: Mapping[str, Any]) -> tuple[Array, Array]:
        """The user's bounds, within those that the model's own checks reveal."""
        for name in bounds:
            check.choice("a name in bounds", name, self.names)
        ends = np.empty((2, len(self.names)))
        for k, name in enumerate(self.names):
            low = -math.inf if self._valid(k, -1.5) else -1.0 if self._valid(k, -0.9) else 0.0
            high = 1.0 if self._valid(k, 1.0) and not self._valid(k, 1 + 1e-9) and self.start[k] <= 1 else math.inf
            given = check.sequence(f"the bounds of {name}", bounds.get(name, (-math.inf, math.inf)), infinite=True)
            if len(given) != 2 or not given[0] <= self.start[k] <= given[1] or given[0] == given[1]:
                raise InputError(
                    f"the bounds of {name} are {check.show(given)}: pass (low, high) around its start, "
                    f"{self.start[k]:g}"
                )
            ends[:, k] = max(min(low, self.start[k]), given[0]), min(high, given[1])
        return ends[0], ends[1]

    def promising(self, x: Array, limits: tuple[Array, Array]) -> Array:
        """A firm that is dead or riskless gives no slope, so such a start is moved, one parameter at a time."""
        for round_number in range(4):
            try:
                credit = np.abs(self.values(x).value)
                if (
                    np.isfinite(credit).all()
                    and 1e-3 < credit.max() / np.abs(self.target).max() < 1e3
                    and self._has_risk(x)
                ):
                    break
            except InputError:
                if round_number == 3:
                    raise
            trials = [x]
            for k, factor in itertools.product(range(x.size), (0.1, 0.3, 0.6, 1.5, 3.0, 10.0)):
                trials.append(np.clip(np.where(np.arange(x.size) == k, factor * (x[k] or 0.01), x), *limits))
            x = min(trials, key=lambda trial: float(np.square(self.misses(trial, True)).sum()))
        return x

    def _has_risk(self, x: Array) -> bool:
        """Prices, unlike spreads, do not show by their size that default is out of reach or certain."""
        return self.quotes.kind != "price" or 1e-5 < self.build(x)[0].survival(self.quotes.tenors[-1]).value < 1 - 1e-4

    def values(self, x: Array) -> Result:
        if self.last is None or self.last[0] != x.tobytes():
            with (grids := Recording()).recording():
                self.last = x.tobytes(), self._solve(x), grids
        return self.last[1]

    def misses(self, x: Array, logarithmic: bool) -> Array:
        try:
            return self._scaled(self.values(x).value, logarithmic)
        except (InputError, ToleranceError):
            return np.full(self.target.size, math.inf)

    def search(self, x: Array, limits: tuple[Array, Array], logarithmic: bool, enough: float) -> Any:
        from scipy.optimize import least_squares

        # A positive parameter moves by factors, which keeps the search out of degenerate corners.
        scaled = (limits[0] >= 0) & (x > 0)
        scales = np.maximum(np.abs(x), 0.1)

        def outer(z: Array) -> Array:
            return np.clip(np.where(scaled, x * np.exp(z - 1), x + scales * (z - 1)), *limits)

        def misses(z: Array) -> Array:
            found = self.misses(outer(z), logarithmic)
            # A fit within the solver's own error is exact, and a zero gradient ends the search.
            return 0 * found if np.abs(found).max() < 0.5 * enough else found

        def jacobian(z: Array) -> Array:
            trial = outer(z)
            lengths = np.where(scaled, trial, scales)
            steps = np.where(trial + 1e-6 * lengths > limits[1], -1e-6, 1e-6)
            base, *moved = (
                self._replayed(trial, point, logarithmic) for point in (trial, *(trial + np.diag(steps * lengths)))
            )
            return np.nan_to_num((np.array(moved) - base).T / steps, posinf=0.0, neginf=0.0)

        close, start = 1e-2 if logarithmic else 1e-8, np.ones(x.size)
        with np.errstate(all="ignore"):
            if not np.isfinite(misses(start)).all():
                raise InputError("the starting model gives no finite quotes: start from a firm that is not in default")
            low, high = (1 + np.where(scaled, np.log(end / x), (end - x) / scales) for end in limits)
            found = least_squares(
                misses,
                start,
                jacobian,
                (low, high),
                ftol=close**0.7,
                xtol=close,
                gtol=1e-12,
                max_nfev=_MOST_EVALUATIONS,
            )
            found.x = outer(found.x)
            found.jac = np.asarray(found.jac) / np.where(scaled, found.x, scales)
        return found

    def _replayed(self, centre: Array, x: Array, logarithmic: bool) -> Array:
        self.values(centre)
        assert self.last is not None
        try:
            with self.last[2].replaying(0):
                return self._scaled(self._solve(x).value, logarithmic)
        except (InputError, ToleranceError):
            return np.full(self.target.size, math.nan)

    def _solve(self, x: Array) -> Result:
        (model, recovery), tenors, tol = self.build(x), self.quotes.tenors, self.tol
        try:
            if self.quotes.kind == "cds":
                return model.par_spread(tenors, recovery=recovery, tol=tol)
            if self.quotes.kind == "spread":
                return model.spread(tenors, recovery=recovery, tol=tol)
            if self.quotes.coupons is None:
                return model.price(ZeroBond(tenors, recovery), tol=tol)
        except ToleranceError as error:
            if not isinstance(error.best, Result) or np.shape(error.best.value) != np.shape(tenors):
                raise
            return error.best
        bonds = [
            CouponBond(t, coupon, recovery=recovery) for t, coupon in zip(tenors, self.quotes.coupons, strict=True)
        ]
        return stacked([model.price(bond, tol=tol) for bond in bonds])

    def _scaled(self, values: Array, logarithmic: bool) -> Array:
        size = np.abs(self.target).max()
        if logarithmic:
            return np.arcsinh(values / (1e-3 * size)) - np.arcsinh(self.target / (1e-3 * size))  # type: ignore[no-any-return]
        return (values - self.target) / size  # type: ignore[no-any-return]

    def _valid(self, k: int, value: float) -> bool:
        try:
            self.build(np.where(np.arange(self.start.size) == k, value, self.start))
        except InputError:
            return False
        return True


def _standard_errors(jacobian: Array, residuals: Array, names: list[str]) -> tuple[Array, list[str]]:
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    _, singular, directions = np.linalg.svd(jacobian / lengths)
    singular = np.pad(singular, (0, len(names) - singular.size))
    weak = singular <= _DEGENERATE * singular[0]
    tangled = (np.abs(directions[weak]) > 0.02).any(axis=0)
    spare = residuals.size - np.count_nonzero(~weak)
    errors = np.full(len(names), math.inf)
    if spare > 0:
        spreads = np.linalg.norm(directions[~weak] / singular[~weak, None], axis=0)
        errors[~tangled] = math.sqrt(residuals @ residuals / spare) * spreads[~tangled] / lengths[~tangled]
    lost = [name for name, is_lost in zip(names, tangled, strict=True) if is_lost]
    if len(lost) == 1:
        return errors, [f"the quotes do not depend on {lost[0]} here, so it is not determined"]
    return errors, [f"{' and '.join(lost)} cannot be told apart by these quotes: fix one, or add other quotes"] * bool(
        lost
    )
