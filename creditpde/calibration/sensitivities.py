"""Derivatives in a model's parameters, by differences on frozen grids."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.claims.contracts import Claim
from creditpde.errors import InputError, ToleranceError
from creditpde.market.curves import Curve
from creditpde.pricing.model import Model, pricer_of
from creditpde.pricing.names import bound, changed, number_at, quantity_name, unit_of
from creditpde.solvers.control.estimate import estimate
from creditpde.solvers.control.replay import Recording
from creditpde.solvers.goal import Goal, missed
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result
from creditpde.solvers.stepping.study_mode import study_mode

# Round-off in one solve, relative to its values.
_NOISE = 2e-13
# The steps at which the quantity is taken. The first five serve for a rule that is two orders lower.
_STENCILS = ((0, 1, -1, 2, -2, 3, -3), (0, 1, 2, 3, 4, 5, 6), (0, -1, -2, -3, -4, -5, -6))


def sensitivity(
    model: Model,
    parameter: str,
    quantity: str | Claim,
    maturity: Any = None,
    *,
    tol: float | None = None,
    method: Method | None = None,
    **arguments: Any,
) -> Result:
    """The derivative of a quantity, or of a claim's price, in a parameter such as "sigma" or "rate.kappa".

    A Curve moves in parallel. `tol` is the quantity's own, divided by the parameter if that is above 1 or is money.
    """
    base = bound(model, quantity, maturity, **arguments)
    centre, build = _family(model, parameter)
    if method is not None and not (check.instance("method", method, Method, "a Method").nodes or method.steps):
        base, arguments, method = partial(base, method=method), arguments | {"method": method}, None
    unit = unit_of(model, quantity if isinstance(quantity, Claim) else quantity_name(type(model), quantity))
    wanted, level = Goal.of(tol, None, None).tol, pricer_of(model).level()
    allowed = wanted * unit / (abs(centre) if centre == level else max(abs(centre), 1.0))
    step, best = 3e-3 * (max(abs(centre), 0.03) if centre != level else centre), None
    if method is not None:
        offsets, models = _neighbours(build, centre, step)
        with study_mode():
            own = [bound(each, quantity, maturity, **arguments)(method=method).value for each in models]
        reference = sensitivity(model, parameter, quantity, maturity, tol=tol, **arguments)
        slope = _weights(offsets) @ np.array(own) / step
        gap = np.abs(slope - reference.value) + reference.error
        fixed = Result(slope, gap) if np.ndim(slope) else Result(float(slope), float(gap))
        if tol is not None and np.max(gap) > allowed:
            raise missed(f" for the sensitivity to {parameter}", np.max(gap), "the method is fixed", fixed)
        return fixed
    for _ in range(5):
        with (grids := Recording()).recording():
            _best(base, 0.05 * wanted)
        offsets, models = _neighbours(build, centre, step)
        calls = [bound(each, quantity, maturity, **arguments) for each in models]
        runs = [
            [_replayed(grids, rung, call, 0.05 * wanted) for call in calls[: 7 if rung == 2 else 5]]
            for rung in range(3)
        ]
        sixth, fourth = _weights(offsets) / step, _weights(offsets[:5]) / step
        values = [np.array([np.ravel(result.value) for result in run]) for run in runs]
        with np.errstate(invalid="ignore"):
            slopes, value = [(fourth @ each[:5])[:, None] for each in values], sixth @ values[2]
            truncation = np.abs(value - slopes[2][:, 0])
        grid = estimate(slopes[0], slopes[1], slopes[2], 0.3, 0.0, np.zeros(value.size), False)[1]
        noise = np.array([np.ravel(result.error) for result in runs[2]]) + _NOISE * (np.abs(values[2]) + unit)
        error = np.nan_to_num(grid + truncation + np.abs(sixth) @ noise + 0.01 * allowed, nan=math.inf, posinf=math.inf)
        result = Result(value, error) if np.ndim(runs[2][0].value) else Result(float(value[0]), float(error[0]))
        if error.max() <= allowed:
            return result
        best = result if best is None or error.max() < np.max(best.error) else best
        if truncation.max() > 0.3 * error.max():
            step /= 6
        else:
            wanted = max(wanted * min(0.3 * allowed / error.max(), 0.1), 1e-11)
    assert best is not None
    raise missed(
        f" for the sensitivity to {parameter}",
        np.max(best.error),
        f"the quantity is not smooth enough in it for {allowed:.1e}",
        best,
    )


def _family(model: Model, parameter: str) -> tuple[float, Callable[[float], Model]]:
    curve = getattr(model, str(parameter), None)
    if isinstance(curve, Curve):
        return 0.0, lambda shift: changed(
            model, {parameter: Curve.from_forwards(curve.times, [f + shift for f in curve.forwards])}
        )
    return number_at(model, parameter), lambda value: changed(model, {parameter: value})


def _neighbours(build: Callable[[float], Model], centre: float, step: float) -> tuple[tuple[int, ...], list[Model]]:
    """Centred if the model allows it; one-sided at the end of a parameter's range."""
    for offsets in _STENCILS:
        try:
            return offsets, [build(centre + k * step) for k in offsets]
        except InputError as error:
            cause = error
    raise InputError(f"the parameter cannot move by itself: {cause}")


def _weights(offsets: tuple[int, ...]) -> Array:
    return np.linalg.inv(np.vander(np.array(offsets, dtype=float), increasing=True))[1]  # type: ignore[no-any-return]


def _best(call: Callable[..., Result], tol: float) -> Result:
    try:
        return call(tol=tol)
    except ToleranceError as error:
        return check.instance("the best result", error.best, Result, f"another model, as {error}")


def _replayed(grids: Recording, rung: int, call: Callable[..., Result], tol: float) -> Result:
    with grids.replaying(rung):
        return _best(call, tol)
