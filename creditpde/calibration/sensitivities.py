"""Derivatives in a model's parameters, by differences on the grids of one recorded solve."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.claims.contracts import Claim
from creditpde.errors import InputError, ToleranceError
from creditpde.market.curves import Curve
from creditpde.pricing.model import Model, pricer_of
from creditpde.pricing.names import bound, changed, number_at, quantity_name, unit_of
from creditpde.solvers.control.causes import FIXED, unresolved
from creditpde.solvers.control.estimate import estimate
from creditpde.solvers.control.goal import Goal, missed
from creditpde.solvers.control.replay import Recording
from creditpde.solvers.method import Method, is_fixed
from creditpde.solvers.result import Result, accounted
from creditpde.solvers.stepping.study_mode import study_mode

# The step, as a part of the parameter or of the smallest scale that is assumed for one.
_STEP, _SMALLEST_SCALE = 3e-3, 0.03
# Differences magnify the errors of the solves, so each gets only this share of the tolerance.
_SOLVE_SHARE = 0.05
_ATTEMPTS = 5
# Round-off in one solve, relative to its values.
_NOISE = 2e-13
# The steps at which the quantity is taken. The first five serve for a rule that is two orders lower.
_STENCILS = ((0, 1, -1, 2, -2, 3, -3), (0, 1, 2, 3, 4, 5, 6), (0, -1, -2, -3, -4, -5, -6))


@accounted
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
    bound(model, quantity, maturity, **arguments)
    centre, build = _family(model, parameter)
    if method is not None and not is_fixed(check.instance("method", method, Method, "a Method")):
        arguments, method = arguments | {"method": method}, None
    unit = unit_of(model, quantity if isinstance(quantity, Claim) else quantity_name(type(model), quantity))
    wanted, money = Goal.of(tol, None, None).tol, centre == pricer_of(model).level()
    allowed = wanted * unit / (abs(centre) if money else max(abs(centre), 1.0))
    step = _STEP * (centre if money else max(abs(centre), _SMALLEST_SCALE))
    slope = _Slope(parameter, centre, build, partial(bound, quantity=quantity, maturity=maturity, **arguments), unit)
    reference = slope.refined(model, step, wanted, allowed)
    if method is None:
        return reference
    fixed = slope.by_method(method, step, reference)
    if tol is not None and np.max(fixed.error) > allowed:
        raise missed(f" for the sensitivity to {parameter}", np.max(fixed.error), FIXED, fixed)
    return fixed


class _Slope(NamedTuple):
    """`build` gives the model at a value of the parameter, and `call` the quantity of a model."""

    parameter: str
    centre: float
    build: Callable[[float], Model]
    call: Callable[[Model], Callable[..., Result]]
    unit: float

    def by_method(self, method: Method, step: float, reference: Result) -> Result:
        offsets, models = _neighbours(self.build, self.centre, step)
        with study_mode():
            own = [self.call(each)(method=method).value for each in models]
        slope = _weights(offsets) @ np.array(own) / step
        gap = np.abs(slope - reference.value) + reference.error
        return Result(slope, gap) if np.ndim(slope) else Result(float(slope), float(gap))

    def refined(self, model: Model, step: float, wanted: float, allowed: float) -> Result:
        """Shorten the step or tighten the solves, whichever holds the error up."""
        found = []
        for _ in range(_ATTEMPTS):
            with (grids := Recording()).recording():
                _best(self.call(model), _SOLVE_SHARE * wanted)
            result, truncation = self._on(grids, step, _SOLVE_SHARE * wanted, allowed)
            error = float(np.max(result.error))
            if error <= allowed:
                return result
            found.append(result)
            if truncation > 0.3 * error:
                step /= 6
            else:
                wanted = max(wanted * min(0.3 * allowed / error, 0.1), 1e-11)
        best = min(found, key=lambda result: float(np.max(result.error)))
        cause = unresolved(f"the quantity is not smooth enough in it for {allowed:.1e}")
        raise missed(f" for the sensitivity to {self.parameter}", np.max(best.error), cause, best)

    def _on(self, grids: Recording, step: float, tol: float, allowed: float) -> tuple[Result, float]:
        """The slope on the recorded grids, and the largest part of its error that is due to the step."""
        offsets, models = _neighbours(self.build, self.centre, step)
        calls = list(map(self.call, models))
        runs = [[_replayed(grids, rung, call, tol) for call in calls[: 7 if rung == 2 else 5]] for rung in range(3)]
        sixth, fourth = _weights(offsets) / step, _weights(offsets[:5]) / step
        values = [np.array([np.ravel(result.value) for result in run]) for run in runs]
        with np.errstate(invalid="ignore"):
            slopes, value = [(fourth @ each[:5])[:, None] for each in values], sixth @ values[2]
            truncation = np.abs(value - slopes[2][:, 0])
        zeros = np.zeros(value.size)
        grid = estimate(slopes[0], slopes[1], slopes[2], 0.3, 0.0, zeros, False, 1.0, zeros)[1]
        noise = np.array([np.ravel(result.error) for result in runs[2]]) + _NOISE * (np.abs(values[2]) + self.unit)
        error = np.nan_to_num(grid + truncation + np.abs(sixth) @ noise + 0.01 * allowed, nan=math.inf, posinf=math.inf)
        result = Result(value, error) if np.ndim(runs[2][0].value) else Result(float(value[0]), float(error[0]))
        return result, float(truncation.max())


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
