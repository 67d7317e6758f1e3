"""A function whose argument's name says other than its place is read by its place, with a warning."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import assert_honest

import creditpde as cp

WALK = cp.State(start=0, diffusion=0.5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: cp.JumpToDefault(stock=100, sigma=0.2, rate=0, hazard=lambda S: 0.02),
            "'S' of hazard is read as the time",
        ),
        (lambda: cp.BlackCox(value=2, barrier=1, sigma=0.2, rate=lambda v: 0.02), "'v' of rate"),
        (lambda: cp.BlackCox(value=2, barrier=1, sigma=lambda tau: 0.2, rate=0), "'tau' of sigma is read as a state"),
        (lambda: cp.Problem(WALK, discount=lambda x, u: 0.1), "cannot depend on the solution"),
        (lambda: cp.Problem(WALK, source=lambda x, r: r), "'r' of source is read as the time"),
        (lambda: cp.Problem(WALK, source=lambda t, w: t), "'t' of source is read as a state"),
        (lambda: cp.Problem(WALK, source=lambda x, tau: x), "countdown=True"),
        (lambda: cp.Problem([WALK, WALK], payoff=lambda x, t: x), "after all 2 states"),
        (
            lambda: cp.Problem(replace(WALK, lower=cp.Dirichlet(-1, lambda x: x))),
            "boundary's value is read as the time",
        ),
        (lambda: cp.Problem(WALK, events=[cp.Event(1, lambda u, x: u)]), "read as the solution u"),
        (lambda: cp.Problem(WALK, events=[cp.Event(1, lambda x, t: x)]), "read as the solution u"),
        (lambda: cp.Dynamics([WALK], hazard=lambda x, h: h), "'h' of hazard"),
    ],
)
def test_a_name_that_says_otherwise_is_warned_of(build, message):
    with pytest.warns(cp.ModelWarning, match=message) as caught:
        build()
    assert caught[0].filename == __file__


def test_the_reading_stays_that_of_its_place():
    with pytest.warns(cp.ModelWarning):
        model = cp.JarrowTurnbull(hazard=lambda S: 0.1 * S, rate=0)
    assert_honest(model.survival(2), math.exp(-0.2), 1e-6)


def test_names_that_agree_or_were_not_chosen_pass_in_silence(recwarn):
    cp.Problem(WALK, source=lambda x, tau: x, countdown=True)
    cp.Problem(
        [WALK, WALK], payoff=lambda u, v: u, source=lambda x, y, t, scale=2: x, events=[cp.Event(1, lambda x, y, v: v)]
    )
    cp.JarrowTurnbull(hazard=CubicSpline([0, 1, 2], [0.1, 0.2, 0.1]), rate=np.sqrt)
    assert not recwarn
