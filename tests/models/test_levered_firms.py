"""A user's own firm whose shareholders choose when to default, against closed forms."""

import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm
from support import assert_agree, assert_honest

import creditpde as cp
from benchmarks.cases import price
from benchmarks.levered import Leland, closed_form


def firm_on(dynamics, **financing):
    @dataclass(frozen=True, kw_only=True)
    class Firm(cp.LeveredFirm):
        def dynamics(self):
            return dynamics

    return Firm(**{"coupon": 5, "tax": 0.35, "bankruptcy_cost": 0.5} | financing)


class ByEarnings(Leland):
    def dynamics(self):
        return replace(super().dynamics(), assets=None, earnings=lambda v: self.payout * v / (1 - self.tax))


class InLogarithms(Leland):
    def dynamics(self):
        x = cp.State(start=0, drift=self.rate - self.payout - self.sigma**2 / 2, diffusion=self.sigma**2 / 2)
        return cp.Dynamics(
            [x], rate=self.rate, liquidity=self.premium, origin=self.value, assets=lambda x: self.value * np.exp(x)
        )


def assert_sheet(firm, truth, unit=100, tol=1e-6, slack=1e-13):
    for method, value in zip((firm.equity, firm.debt, firm.default_boundary), truth, strict=True):
        assert_honest(method(tol=tol), value, tol * unit, slack)


def survival(distance, drift, sigma, time):
    spread = sigma * np.sqrt(time)
    mirrored = math.exp(-2 * drift * distance / sigma**2) * norm.cdf((drift * time - distance) / spread)
    return norm.cdf((drift * time + distance) / spread) - mirrored


ROLLED = {"principal": 45, "mean_maturity": 2}


@pytest.mark.parametrize("kind", [Leland, ByEarnings, InLogarithms])
@pytest.mark.parametrize("terms", [{}, ROLLED, ROLLED | {"premium": 0.01}, {"premium": 0.01}])
def test_the_balance_sheet(kind, terms):
    firm = kind(**terms)
    equity, debt, _ = truth = closed_form(firm)
    assert_sheet(firm, truth)
    assert_honest(firm.firm_value(), equity + debt, 1e-4)
    assert_honest(firm.leverage(), debt / (equity + debt), 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_random_firms(seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-1, 3)
    firm = Leland(
        value=size,
        coupon=size * rng.uniform(0.01, 0.05),
        principal=size * rng.uniform(0.2, 0.5),
        mean_maturity=rng.choice([math.inf, 0.5, 3, 10]),
        premium=rng.choice([0, 0.01]),
        sigma=rng.uniform(0.1, 0.5),
        rate=rng.uniform(0.04, 0.1),
        payout=rng.choice([0, 0.02, 0.07]),
        bankruptcy_cost=rng.uniform(0, 0.6),
    )
    assert_sheet(firm, closed_form(firm), size, 10 ** rng.uniform(-7, -3))


@pytest.mark.parametrize("kind", [Leland, InLogarithms])
@pytest.mark.parametrize(
    "quantity",
    [
        lambda model: model.survival([1, 10, math.inf]),
        lambda model: model.default_probability(1, rtol=1e-4),
        lambda model: model.default_density([2, 5]),
        lambda model: model.spread([0, 5], recovery=cp.Treasury(0.4)),
        lambda model: model.forward_spread(5),
        lambda model: model.forward_spread(5, period=1),
        lambda model: model.par_spread([1, 5]),
        lambda model: model.legs(cp.CDS(5, 0.01)).protection,
        lambda model: model.price(cp.CouponBond(5, 0.06, recovery=cp.Face(0.4))),
        lambda model: model.state_derivative(cp.ZeroBond(5)),
        lambda model: cp.jump_to_default(model, cp.ZeroBond(5, recovery=cp.Face(0.4))),
    ],
)
def test_every_claim_has_the_chosen_barrier(kind, quantity):
    firm = kind(**ROLLED)
    fixed = cp.BlackCox(value=100, barrier=closed_form(firm)[2], sigma=0.2, rate=0.06, payout=0.03)
    assert_agree(quantity(firm), quantity(fixed))


@pytest.mark.parametrize("parameter", ["sigma", "coupon", "value"])
@pytest.mark.parametrize("quantity", ["equity", "debt", "default_boundary", "survival"])
def test_sensitivities_move_the_boundary(parameter, quantity):
    def exact(step):
        firm = replace(Leland(), **{parameter: getattr(Leland(), parameter) * (1 + step)})
        equity, debt, boundary = closed_form(firm)
        alive = survival(math.log(firm.value / boundary), 0.03 - firm.sigma**2 / 2, firm.sigma, 10)
        return {"equity": equity, "debt": debt, "default_boundary": boundary, "survival": alive}[quantity]

    slope = (exact(1e-5) - exact(-1e-5)) / (2e-5 * getattr(Leland(), parameter))
    found = cp.sensitivity(Leland(), parameter, quantity, 10 if quantity == "survival" else None, tol=1e-4)
    assert_honest(found, slope, 1e-2, 1e-8)


@pytest.mark.parametrize("terms", [{}, {"mean_maturity": 5}])
def test_the_optimal_structure(terms):
    def at_par(coupon):
        firm = Leland(coupon=coupon, principal=50, **terms)
        for _ in range(300):
            firm = replace(firm, principal=closed_form(firm)[1])
        return closed_form(firm)

    coupon = minimize_scalar(lambda c: -at_par(c)[:2].sum(), bounds=(1, 7), options={"xatol": 1e-10}).x
    (equity, debt, boundary), best = at_par(coupon), Leland(**terms).optimal_structure(tol=1e-5)
    truth = debt, coupon, boundary, equity + debt, debt / (equity + debt), coupon / debt - 0.06
    for found, value in zip(best, truth, strict=True):
        assert_honest(found, value, 1e-2, 1e-7)


def test_regimes_against_their_closed_form():
    def regime(level, drift, sigma):
        return cp.Dynamics([price(1, drift, sigma)], rate=0.055, earnings=lambda x: level * x)

    cycle = cp.Regimes([regime(1, -0.01, 0.3), regime(2, 0.02, 0.2)], [[-0.15, 0.15], [0.1, -0.1]], start=1)
    firm = firm_on(cycle, coupon=0.8, tax=0.15, bankruptcy_cost=0.4)
    # From sums of powers that are matched at the two boundaries, as in Hackbarth, Miao and Morellec (2006).
    assert_sheet(firm, [20.9037849825, 12.55467904, [0.22441185595, 0.205977538716]], 33, slack=1e-9)
    assert_honest(firm.survival(10), 0.936985874315, 1e-6, 1e-8)


def test_the_jumps_of_chen_and_kou():
    intensity, decay, debt = 0.3, 4.0, 0.65 * 0.05 / 0.06
    drift = 0.03 - 0.02 + intensity / (decay + 1)
    powers = np.sort(
        np.roots(np.polyadd(np.polymul([0.02, drift, -0.06 - intensity], [1, decay]), [intensity * decay]))
    )
    powers = powers[:2]
    boundary = debt * np.prod(powers / (powers - 1)) * (decay + 1) / decay

    def claim(fixed, proportional):
        """It pays fixed + proportional·V at default, however far below the boundary V lands."""
        landing = fixed / decay + proportional * boundary / (decay + 1)
        weights = np.linalg.solve([np.ones(2), 1 / (decay + powers)], [fixed + proportional * boundary, landing])
        return weights @ boundary**-powers

    jumps = cp.Jumps(density=lambda y: intensity * decay * np.exp(decay * y), support=(-9, 0))
    x = cp.State(start=0, drift=drift, diffusion=0.02)
    firm = firm_on(cp.Dynamics([x], rate=0.06, jumps=jumps, origin=1, assets=np.exp), coupon=0.05)
    assert_sheet(firm, [1 - debt + claim(debt, -1), 5 / 6 + claim(-5 / 6, 0.5), boundary], 1, 1e-5, 1e-12)


@pytest.mark.parametrize("kind", ["assets", "earnings"])
def test_a_hazard_takes_the_equity_and_pays_the_recovery(kind):
    given = {"assets": lambda v: v} if kind == "assets" else {"earnings": lambda v: 0.03 * v / 0.65}
    firm = firm_on(cp.Dynamics([price(100, 0.03, 0.2)], rate=0.06, hazard=0.02, **given))
    power, perpetuity = np.roots([0.02, 0.01, -0.08]).min(), 5 / 0.08
    boundary = 0.65 * perpetuity / 0.6 * power / (power - 1)
    hit = (100 / boundary) ** power
    equity = 60 - 0.65 * perpetuity + (0.65 * perpetuity - 0.6 * boundary) * hit
    assert_sheet(firm, [equity, perpetuity + 20 + (0.3 * boundary - perpetuity) * hit, boundary])
    assert_honest(firm.survival(5), math.exp(-0.1) * survival(math.log(100 / boundary), 0.01, 0.2, 5), 1e-6)


@pytest.mark.parametrize("covenant", [20.0, 60.0])
def test_default_comes_at_the_covenant_or_the_choice_whichever_is_first(covenant):
    firm = firm_on(cp.Dynamics([price(100, 0.03, 0.2, lower=cp.Default(covenant))], rate=0.06, assets=lambda v: v))
    boundary = max(covenant, closed_form(Leland())[2])
    assert_sheet(firm, closed_form(Leland(), boundary))
    assert_honest(firm.survival(5), survival(math.log(100 / boundary), 0.01, 0.2, 5), 1e-6)


def test_a_state_that_harms_the_firm():
    firm = firm_on(cp.Dynamics([price(0.01, 0.01, 0.2)], rate=0.06, assets=lambda z: 1 / z))
    equity, debt, boundary = closed_form(Leland())
    assert_sheet(firm, [equity, debt, 1 / boundary])
    assert_honest(firm.survival(5), survival(math.log(100 / boundary), 0.01, 0.2, 5), 1e-6)


@pytest.mark.parametrize("value", [30.0, 0.5])
def test_a_firm_that_starts_in_default(value):
    firm = Leland(value=value)
    assert_sheet(firm, [0, value / 2, closed_form(firm)[2]], max(value, 50), 1e-5)
    assert firm.survival(1).value == 0
    assert_honest(firm.leverage(), 1, 1e-6)


def test_a_firm_that_never_defaults():
    firm = Leland(coupon=0)
    assert_sheet(firm, [100, 0, 0])
    assert_honest(firm.survival(10), 1, 1e-6)


def test_a_changed_variable_is_noticed_and_the_firm_pickles():
    sigma = [0.2]
    v = cp.State(start=100, drift=lambda v: 0.03 * v, diffusion=lambda v: sigma[0] ** 2 / 2 * v * v)
    firm = firm_on(cp.Dynamics([v], rate=0.06, assets=lambda v: v))
    for sigma[0] in (0.2, 0.3):
        assert_sheet(firm, closed_form(Leland(sigma=sigma[0])))
    plain = Leland()
    assert plain.equity().value == pickle.loads(pickle.dumps(plain)).equity().value == plain.equity().value


STATE = price(100, 0.03, 0.2)


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (cp.Dynamics([STATE], rate=0.06), "pass assets= or earnings="),
        (cp.Dynamics([STATE], rate=0.02, earnings=lambda v: v), "no finite value"),
        (cp.Dynamics([STATE], rate=0.03, earnings=lambda v: v), "no finite value"),
        (cp.Dynamics([STATE], rate=0.06, assets=lambda v: -v), "give it positive assets"),
        (cp.Dynamics([STATE], rate=lambda t: 0.06 + 0.01 * t, assets=lambda v: v), "depend on the time"),
        (cp.Dynamics([STATE], rate=0.06, assets=lambda v: v, solvent=50), "give a Default end"),
        (cp.Dynamics([], rate=0.06, assets=100), "takes one or two"),
    ],
)
def test_bad_dynamics(dynamics, message):
    with pytest.raises(cp.InputError, match=message):
        firm_on(dynamics).equity()


def test_bad_requests():
    with pytest.raises(cp.InputError, match="no second state"):
        Leland().default_boundary(at=0.05)
    with pytest.raises(cp.InputError, match="tax is 0"):
        Leland(tax=0).optimal_structure()
    with pytest.raises(cp.InputError, match="principal is 0"):
        Leland(mean_maturity=5).debt()
    with pytest.raises(cp.InputError, match="both given"):
        cp.Dynamics([STATE], assets=lambda v: v, earnings=lambda v: v)


def with_random_coupon(lower=None, **financing):
    v = cp.State(start=100, drift=lambda v, c: 0.03 * v, diffusion=lambda v, c: 0.02 * v * v, lower=lower)
    c = cp.State(start=5, drift=lambda v, c: 0.01 * c, diffusion=lambda v, c: 0.005 * c * c)
    dynamics = cp.Dynamics([v, c], rate=0.06, correlation=0.3, assets=lambda v, c: v)
    return firm_on(dynamics, coupon=lambda v, c: c, **financing)


def test_a_random_coupon_is_one_state_by_homogeneity():
    firm, sigma = with_random_coupon(), math.sqrt(0.04 + 0.01 - 2 * 0.3 * 0.02)
    *_, boundary = truth = closed_form(Leland(rate=0.05, sigma=sigma))
    assert_sheet(firm, truth, tol=1e-4)
    assert_honest(firm.default_boundary(at=[3, 8], tol=1e-4), boundary * np.array([0.6, 1.6]), 1e-2)
    alive = survival(math.log(100 / boundary), 0.005, sigma, np.array([2, 10]))
    assert_honest(firm.survival([2, 10], tol=1e-4), alive, 1e-4)
    fixed = cp.BlackCox(value=100, barrier=boundary, sigma=sigma, rate=0.06, payout=0.055 - sigma**2 / 2)
    bond = cp.CouponBond(3, 0.06, recovery=cp.Face(0.4))
    assert_agree(firm.price(bond, tol=1e-4), fixed.price(bond))
    assert_agree(firm.par_spread(5, tol=1e-4), fixed.par_spread(5))
    assert_agree(firm.state_derivative(bond, tol=1e-4), fixed.state_derivative(bond))
    # The recovery is the same everywhere on the true boundary, and only there.
    varying = cp.Face(lambda v, c: np.minimum(0.4 * v / boundary * 5 / c, 1))
    assert_agree(firm.price(replace(bond, recovery=varying), tol=1e-4), fixed.price(bond))
    with pytest.raises(cp.InputError, match="curve"):
        firm.state_derivative(bond, state=1, tol=1e-4)
    with pytest.raises(cp.InputError, match="hardly ever goes"):
        firm.default_boundary(at=1e6, tol=1e-4)


def with_vasicek_rate(rate_sigma, lower=None, **financing):
    v = cp.State(start=100, drift=lambda v, r: (r - 0.03) * v, diffusion=lambda v, r: 0.02 * v * v, lower=lower)
    r = cp.State(start=0.06, drift=lambda v, r: 0.3 * (0.06 - r), diffusion=rate_sigma**2 / 2)
    return firm_on(cp.Dynamics([v, r], rate=lambda v, r: r, correlation=-0.25, assets=lambda v, r: v), **financing)


def test_a_rate_that_hardly_moves_gives_the_rolled_over_firm():
    firm = with_vasicek_rate(1e-6, **ROLLED)
    assert_sheet(firm, closed_form(Leland(**ROLLED)), tol=1e-4, slack=1e-5)


def test_a_covenant_that_always_comes_first_in_two_states():
    firm = with_vasicek_rate(0.015, cp.Default(70))
    rate = cp.Vasicek(0.06, 0.3, 0.06, 0.015)
    fixed = cp.LongstaffSchwartz(value=100, barrier=70, sigma=0.2, payout=0.03, rate=rate, rho=-0.25)
    assert firm.default_boundary(tol=1e-4).value == 70
    assert_agree(firm.survival(5, tol=1e-4), fixed.survival(5))


@pytest.mark.parametrize("terms", [{}, ROLLED])
def test_regimes_that_are_alike_are_one(terms):
    firm = firm_on(cp.Regimes([Leland().dynamics()] * 2, [[-1, 1], [2, -2]]), **terms)
    *_, boundary = truth = closed_form(Leland(**terms))
    assert_sheet(firm, truth)
    assert_honest(firm.survival(5), survival(math.log(100 / boundary), 0.01, 0.2, 5), 1e-6)


def test_a_tolerance_that_round_off_hides_is_no_reason_to_widen_the_domain():
    firm = Leland()
    assert_honest(firm.debt(tol=1e-10), closed_form(firm)[1], 1e-8)
    assert_honest(cp.sensitivity(firm, "coupon", "default_boundary"), closed_form(firm)[2] / 5, 2e-5)


@pytest.mark.parametrize("rates", [(0.3, 0.7), (1.5, 1), (3, 0.2), (0.9, 2.1), (2, 2.5)])
def test_boundaries_that_cannot_be_told_apart_are_one(rates):
    """A sliver of a cell between them would make the equity's slopes noisy."""
    up, down = rates
    firm = firm_on(cp.Regimes([Leland().dynamics()] * 2, [[-up, up], [down, -down]]), **ROLLED)
    assert_honest(firm.default_boundary(tol=1e-7), closed_form(Leland(**ROLLED))[2], 1e-5)


def test_refinement_ends_where_round_off_between_two_close_boundaries_outgrows_the_error():
    """Each lies near those of the two firms that never switch."""
    apart = Leland(sigma=0.2 + 1e-6, **ROLLED)
    firm = firm_on(cp.Regimes([Leland().dynamics(), apart.dynamics()], [[-1, 1], [2, -2]]), **ROLLED)
    boundary, other = closed_form(Leland(**ROLLED))[2], closed_form(apart)[2]
    found = firm.default_boundary()
    assert_honest(found, boundary, 1e-4, slack=abs(other - boundary))
    assert max(level["nodes"][0] for solve in found.diagnostics.solves for level in solve.levels) < 5000


def test_a_boundary_that_was_closer_than_asked_for_is_still_improved():
    debt = {"coupon": 5.319, "principal": 65.39737, "mean_maturity": 5.0901, "tax": 0.17808, "bankruptcy_cost": 0.55679}
    firm, times = Leland(**debt, sigma=0.10788, rate=0.029962, payout=0.051229), np.array([0.5, 3, 20])
    drift, distance = firm.rate - firm.payout - firm.sigma**2 / 2, math.log(100 / closed_form(firm)[2])
    assert_honest(firm.survival(times, tol=2.2e-6), survival(distance, drift, firm.sigma, times), 2.2e-6)
