"""With σ = 0 each firm follows one known path."""

import math
from dataclasses import replace

import pytest
from support import assert_honest
from zoo import MODELS

import creditpde as cp
from creditpde import formulas

FALLING = {"value": 100, "sigma": 0, "rate": 0.05, "payout": 0.2}


def test_a_falling_firm_defaults_on_a_known_date():
    firm, date = cp.BlackCox(**FALLING, barrier=60), math.log(100 / 60) / 0.15
    assert_honest(firm.survival([0.99 * date, 1.01 * date]), [1, 0], 1e-6)
    assert_honest(firm.price(cp.DefaultSecurity(5)), math.exp(-0.05 * date), 1e-6)
    assert formulas.cash_at_hit(**FALLING, barrier=60, maturity=5) == pytest.approx(math.exp(-0.05 * date))


def test_mertons_debt_is_the_lesser_of_two_known_amounts():
    firm = cp.Merton(**FALLING, face=70)
    assert_honest(firm.debt([1, 5]), [70 * math.exp(-0.05), 100 * math.exp(-1)], 1e-4)
    assert firm.distance_to_default(5, drift=0.05) == -math.inf


def test_an_unseen_barrier_is_met_with_the_chance_that_it_lies_above_the_end_of_the_path():
    exact = 100 * math.exp(-0.75) / 85
    assert_honest(cp.IncompleteInformation(**FALLING, low=85).survival(5), exact, 1e-6)
    assert formulas.incomplete_information_survival(**FALLING, low=85, maturity=5) == pytest.approx(exact)


def test_hazards_stand_still():
    assert_honest(replace(MODELS["MadanUnal"], sigma=0).survival(5), math.exp(-0.05 / math.log(2) ** 2), 1e-6)
    call = replace(MODELS["JumpToDefault"], sigma=0).price(cp.Option("call", 90, 2))
    assert_honest(call, 100 - 90 * math.exp(-0.16), 1e-4)


def test_a_firm_that_only_jumps():
    terms = {"value": 100, "face": 80, "sigma": 0, "rate": 0.05, "intensity": 0.5, "jump_mean": -0.2, "jump_sigma": 0.3}
    assert_honest(cp.JumpDiffusion(**terms).survival(3), formulas.jump_diffusion(**terms, maturity=3).survival, 1e-6)


def test_smooth_pasting_needs_diffusion():
    with pytest.raises(cp.InputError, match="needs a firm that diffuses"):
        replace(MODELS["LelandToft"], sigma=0)
    with pytest.raises(cp.ToleranceError, match="default boundary"):
        replace(MODELS["LelandToft"], sigma=1e-8, payout=0.2).survival(5)
