"""The dynamics of one state, joined to a short rate as a second state."""

import numpy as np

from creditpde import _checks as check
from creditpde.market.curves import Rate
from creditpde.market.factors import Factor
from creditpde.market.processes import process
from creditpde.pricing.dynamics import Dynamics, Traits
from creditpde.problems.coefficients import Field, combination, composed, of_states


def beside_a_rate(firm: Dynamics, factor: Factor, rho: float, sigma: float, forward: float | None = None) -> Dynamics:
    """The firm's shocks have the volatility `sigma`, and the correlation `rho` with the rate's.

    `forward` is the maturity of the zero bond that is the numeraire, if one is.
    """
    rate, (state,), traits = process(factor, 1), firm.states, firm.traits or Traits()
    short, volatility = rate.level(), rate.volatility()
    pull = combination((rho * sigma * (traits.payout is not None), volatility))
    drift = combination((1.0, short), (1.0, Field("drift", state.drift, 2)))
    countdown = forward is not None and rate.steady
    if forward is not None:
        # The bond's own volatility, which is minus its duration times the rate's.
        bond = Field.of(
            lambda states, t: -rate.duration(t if countdown else forward - t) * volatility(states, t), True, True
        )
        pull = composed(np.multiply, bond, volatility)
        drift = combination((1.0, drift), (rho * sigma, bond))
    return check.altered(
        firm,
        states=(check.altered(state, drift=drift), rate.state(pull)),
        rate=short,
        correlation=rho if rate.sigma else 0.0,
        dates=rate.dates,
        traits=traits._replace(stepwise=rate.steady and forward is None, countdown=countdown),
    )


def with_independent_rate(own: Dynamics, rate: Rate | Factor) -> Dynamics:
    """For a state that neither moves with the rate nor is correlated with it."""
    if not isinstance(rate, Factor):
        return check.altered(own, rate=rate)
    short, (state,), traits = process(rate, 1), own.states, own.traits or Traits()
    drift, diffusion = (of_states(Field("", term, 1), slice(1)) for term in (state.drift, state.diffusion))
    return check.altered(
        own,
        states=(check.altered(state, drift=drift, diffusion=diffusion), short.state()),
        rate=short.level(),
        hazard=of_states(Field("", own.hazard, 1), slice(1)),
        dates=short.dates,
        traits=traits._replace(stepwise=traits.stepwise and short.steady),
    )
