"""Other ways to the same numbers, each tuned by hand to just reach the accuracy asked for."""

import math

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

FIRM = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}


def _crank_nicolson(cells: int, steps: int, below: int) -> float:
    """Survival on an even grid in ln V, with the start on node `below`."""
    spacing, step = math.log(100 / 60) / below, 5 / steps
    diffusion, drift = 0.25**2 / 2 / spacing**2, (0.05 - 0.25**2 / 2) / (2 * spacing)
    down, centre, up = step / 2 * (diffusion - drift), -step * diffusion, step / 2 * (diffusion + drift)
    size = cells - 1
    factors = dgttrf(np.full(size - 1, -down), np.full(size, 1 - centre), np.full(size - 1, -up))[:5]
    u = np.ones(size)
    for _ in range(4):
        u[-1] += up
        u = dgttrs(*factors, u, overwrite_b=True)[0]
    for _ in range(steps - 2):
        # A Crank-Nicolson step is an implicit half step, extrapolated.
        half = 2 * u
        half[-1] += 2 * up
        u = np.subtract(dgttrs(*factors, half, overwrite_b=True)[0], u, out=u)
    return float(u[below - 1])


def baseline() -> float:
    """B: SciPy Crank-Nicolson with a damped start, factored once, and Richardson extrapolation."""
    return (4 * _crank_nicolson(258, 96, 64) - _crank_nicolson(129, 48, 32)) / 3


def quantlib_market(spot: float, sigma: float, rate: float, payout: float = 0.0):
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, level, days)) for level in (payout, rate)]
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days))
    return today, ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, volatility)


def quantlib_equity(nodes: int = 8000, steps: int = 640) -> float:
    import QuantLib as ql

    today, process = quantlib_market(100, 0.25, 0.05)
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 80), ql.EuropeanExercise(today + 5 * 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 60, 0, payoff, exercise)
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, steps, nodes, 0, ql.FdmSchemeDesc.Hundsdorfer()))
    return option.NPV()
