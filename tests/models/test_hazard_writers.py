"""Options whose writer defaults at a hazard rate."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_agree, assert_honest
from zoo import CIR, MODELS, VASICEK

import creditpde as cp
from creditpde import formulas


def black(forward, strike, deviation):
    d = math.log(forward / strike) / deviation + deviation / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - deviation)


def written_by(writer, rho=0.0, option=None):
    option = option or cp.Option("call", 50, 2)
    return cp.VulnerableOption(option=option, stock=50, sigma=0.3, writer=writer, rho=rho, recovery=0.4)


@dataclass(frozen=True, kw_only=True)
class GaussianHazard(cp.Model):
    def dynamics(self):
        return cp.Dynamics([cp.State(start=0.1, diffusion=0.02**2 / 2)], rate=0.05, hazard=lambda h: h)


def test_a_gaussian_hazard_that_moves_with_the_underlying():
    """Weighting by exp(−∫h) shifts the underlying's mean by its covariance with that integral."""
    forward, deviation, option = 50 * math.exp(0.1), 0.3 * math.sqrt(2), written_by(GaussianHazard(), 0.6)
    alive = math.exp(-0.2 + 0.02**2 * 8 / 6) * black(forward * math.exp(-0.6 * 0.3 * 0.02 * 2), 50, deviation)
    price = option.price()
    assert_honest(price, math.exp(-0.1) * (0.6 * alive + 0.4 * black(forward, 50, deviation)), 5e-5)
    assert option.bounds()[0].value < price.value < option.independent().value < option.bounds()[1].value


@pytest.mark.parametrize(
    "writer",
    [
        cp.JarrowTurnbull(hazard=cp.Curve([1, 3], [0.02, 0.06]), rate=cp.Curve([1, 3], [0.01, 0.05])),
        cp.DuffieSingleton(factors=[CIR], rate=cp.Curve([1, 3], [0.01, 0.05]), hazard=[0, 1]),
        *(MODELS[name] for name in ("MadanUnal", "MultipleDefaults", "JumpToDefault")),
    ],
    ids=lambda writer: type(writer).__name__,
)
def test_an_independent_writer_scales_the_price(writer):
    assert_agree(written_by(writer).price(tol=1e-5), written_by(writer).independent())


def test_a_random_rate_moves_the_underlying():
    zero, kappa = formulas.vasicek_bond(rate=VASICEK, maturity=2), VASICEK.kappa
    t = np.linspace(0, 2, 20001)
    bond = VASICEK.sigma * -np.expm1(-kappa * t) / kappa
    deviation = math.sqrt(np.trapezoid(0.09 + 2 * 0.5 * 0.3 * bond + bond**2, t))
    exact = zero * black(50 / zero, 50, deviation) * (0.4 + 0.6 * math.exp(-0.2))
    option = written_by(cp.JarrowTurnbull(hazard=0.1, rate=VASICEK), 0.5)
    assert_honest(option.price(), exact, 5e-5, 1e-9)
    with pytest.raises(cp.InputError, match="deterministic rate"):
        option.bounds()


def test_american_options_at_their_limits():
    put = written_by(cp.JarrowTurnbull(hazard=0.1, rate=0.05), option=cp.Option("put", 50, 1, exercise="american"))
    assert_agree(replace(put, recovery=1).price(), put.default_free())
    discounted = cp.JumpToDefault(stock=50, sigma=0.3, rate=0.15, payout=0.1, hazard=0).price(put.option)
    assert_agree(replace(put, recovery=0).price(), discounted)
    calm = cp.DuffieSingleton(factors=[cp.CIR(0.1, 1, 0.1, 0.001)], rate=0.05, hazard=[0, 1])
    assert replace(put, writer=calm).price(tol=1e-4).value == pytest.approx(put.price().value, abs=5e-3)


def test_a_correlation_for_each_state():
    with pytest.raises(cp.InputError, match="each of its 2 states"):
        written_by(MODELS["MadanUnalTwoFactor"], 0.3)
    with pytest.raises(cp.InputError, match="hazard model"):
        written_by(MODELS["JarrowLandoTurnbull"])
    model = MODELS["DefaultableHJM"]
    free = written_by(cp.JarrowTurnbull(hazard=0.0, rate=cp.HullWhite(curve=0.03, kappa=0.1, sigma=0.01)), 0.3)
    assert_agree(replace(written_by(model, [0.3, 0.2]), recovery=1).price(tol=1e-4), free.price())
