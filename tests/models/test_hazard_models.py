"""Hazards that are shifted, negative, or functions of the share; and the parts of Schönbucher's models."""

import math
from dataclasses import replace

import pytest
from support import assert_honest
from zoo import MODELS

import creditpde as cp

INVERTED = replace(MODELS["DefaultableHJM"], risky_rate=0.02)


@pytest.mark.parametrize(
    "model",
    [
        INVERTED,
        cp.JarrowTurnbull(hazard=lambda t: -0.01, rate=0.03),
        cp.JarrowTurnbull(hazard=0.0, rate=cp.Vasicek(0.04, 1, 0.06, 0.03), rate_loading=-0.2),
        replace(MODELS["MadanUnalTwoFactor"], a=-0.02),
    ],
)
def test_a_negative_hazard_gets_a_warning_wherever_it_shows(model):
    for name in ("survival", "default_probability", "default_density", "spread", "par_spread"):
        with pytest.warns(cp.ModelWarning, match="hazard is negative too often"):
            getattr(model, name)([1, 5])
    with pytest.warns(cp.ModelWarning, match="price of 1 at default is -"):
        model.price(cp.DefaultSecurity(5))


def test_the_value_is_still_the_equations():
    with pytest.warns(cp.ModelWarning, match=r"default probability is -0\.0512711"):
        assert_honest(replace(INVERTED, rho=0).default_probability(5, tol=1e-9), -math.expm1(0.05), 1e-9)


@pytest.mark.parametrize(
    ("shift", "integral"),
    [(-0.01, -0.05), (cp.Curve.from_forwards([2, 3], [-0.02, 0.01]), -0.01), (lambda t: 0.004 * t - 0.01, 0.0)],
)
def test_a_shifted_cir_hazard(shift, integral):
    factor = cp.CIR(0.03, 0.5, 0.05, 0.1)
    model = cp.DuffieSingleton(factors=[factor], rate=[shift, 0], hazard=[shift, 1])
    alive = 0.85090365 * math.exp(-0.05 - integral)
    assert_honest(model.survival(5, tol=1e-8), alive, 1e-8, slack=5e-9)
    assert_honest(model.price(cp.ZeroBond(5, cp.Treasury(0.4))), math.exp(-integral) * (0.4 + 0.6 * alive), 1e-6, 5e-9)
