"""Where rights are used, also when one boundary does not describe that."""

import math
from dataclasses import replace

import numpy as np
import pytest

import creditpde as cp

pytestmark = pytest.mark.filterwarnings("error")

NEGATIVE = cp.JumpToDefault(stock=100, sigma=0.08, rate=-0.005, hazard=0, payout=-0.01)
PUT = cp.Option("put", 100, 10, exercise="american")


def exercised_on_a_tree(steps=4000):
    """The lowest and the highest price at which the put is used today, on a binomial tree that starts from many."""
    step = 10 / steps
    move = 0.08 * math.sqrt(step)
    up = (math.exp(0.005 * step) - math.exp(-move)) / (2 * math.sinh(move))
    prices = 100 * np.exp(move * np.arange(-steps - 200, steps + 1))
    values = np.maximum(100 - prices, 0)
    for _ in range(steps):
        prices, kept = prices[1:-1], (up * values[2:] + (1 - up) * values[:-2]) * math.exp(0.005 * step)
        values = np.maximum(kept, 100 - prices)
    used = prices[100 - prices > kept]
    return used[0], used[-1]


def test_a_put_under_negative_rates_is_used_between_two_boundaries():
    region = NEGATIVE.exercise_region(PUT, 0)
    assert region.value.shape == (1, 2)
    assert region.value[0] == pytest.approx(exercised_on_a_tree(), abs=0.35)
    assert region.value[0] == pytest.approx([58.0, 68.9], abs=0.1)
    with pytest.warns(cp.ModelWarning, match=r"from 5\d\.\d+ to 6\d\.\d+.*exercise_region"):
        boundary = NEGATIVE.exercise_boundary(PUT, [0, 5])
    assert boundary.value[0] == pytest.approx(region.value[0, 1], abs=boundary.error[0] + region.error[0, 1])
    assert boundary.value.shape == (2,)


@pytest.mark.parametrize(("kind", "payout"), [("put", 0.0), ("call", 0.08), ("call", 0.0)])
def test_the_usual_shapes_need_no_warning(kind, payout):
    share, option = (
        cp.JumpToDefault(stock=100, sigma=0.2, rate=0.05, hazard=0, payout=payout),
        cp.Option(kind, 100, 1, exercise="american"),
    )
    times = [0, 0.5, 0.99]
    for level, region in zip(
        share.exercise_boundary(option, times).value, share.exercise_region(option, times), strict=True
    ):
        assert region.value.tolist() == (
            [] if level == math.inf else [[0, level]] if kind == "put" else [[level, math.inf]]
        )


def test_a_convertible_s_put_and_conversion_are_told_apart():
    share = cp.JumpToDefault(stock=100, sigma=0.2, rate=0.05, hazard=0.02, payout=0.04)
    bond = cp.Convertible(5, 0.01, face=100, ratio=1, puts=cp.Put(95))
    (put,), (conversion,) = (share.exercise_region(bond, 1.2, right=right).value for right in ("put", "conversion"))
    assert put[0] == 0 < put[1] < 95 < conversion[0] < conversion[1] == math.inf
    assert share.exercise_boundary(bond, 1.2, right="conversion").value == conversion[0]
    # On a coupon's date the values include it, and so must the put's price.
    assert share.exercise_boundary(bond, 1).value == pytest.approx(put[1], abs=0.1)
    assert share.exercise_region(bond, 1, right="call").value.shape == (0, 2)


def test_a_call_that_is_used_where_the_rate_is_low_is_not_reported_as_unused():
    model = cp.JarrowTurnbull(hazard=0.01, rate=cp.Vasicek(0.05, 0.2, 0.05, 0.015))
    bond = cp.CouponBond(8, 0.06, calls=cp.Call(1.0))
    ((lowest, highest),) = model.exercise_region(bond, 1.2, right="call").value
    assert lowest == -math.inf
    # The bond that is left is worth the call price and its accrued interest just under that rate, and less above it.
    left, moved = replace(bond, maturity=6.8), [replace(model.rate, initial=highest + gap) for gap in (-0.002, 0.002)]
    under, above = (replace(model, rate=rate).price(left, tol=1e-5) for rate in moved)
    assert abs(under - 1.012) < 1e-5 < 1.012 - above
    with pytest.warns(cp.ModelWarning, match="from -inf to"):
        model.exercise_boundary(bond, 1.2, right="call")
