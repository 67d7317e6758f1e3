"""Seeded families of perpetual claims and optimal choices. Their truths are closed forms, or found by shooting.

A case's last value is its free boundary. It is held to its own error, and not to the tolerance.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root

import creditpde as cp
from benchmarks.cases import Case, log_uniform, price
from benchmarks.levered import levered_firm
from benchmarks.policy_iteration import CashFirm

# How well the truths that need a root or an ODE are known, relative to their unit.
_BY_A_ROOT, _BY_SHOOTING = 1e-12, 2e-10
_SHIFTS = np.outer([0.1, 0.2, 0.05, 0.3, 0.0], [1, -1])


def _powers(drift: float, sigma: float, rate: float) -> np.ndarray:
    return np.sort(np.roots([sigma**2 / 2, drift - sigma**2 / 2, -rate]))


def _case(
    label: str, problem: object, truth: Callable[[], list[float]], tol: float, kind: str, slack: float = _BY_A_ROOT
) -> Case:
    """The truth ends with the boundary of that `kind`."""

    def solve(tol: float) -> cp.Result:
        try:
            return with_boundary(cp.solve(problem, tol=tol))
        except cp.ToleranceError as error:
            error.best = (
                with_boundary(error.best) if np.isfinite(error.best.error).all() else cp.Result(math.nan, math.inf)
            )
            raise

    def with_boundary(result: cp.Result) -> cp.Result:
        solution = result.solution[0] if isinstance(problem, cp.System) else result.solution
        edge = solution.free_boundary(kind)
        return cp.Result(np.append(result.value, edge.value), np.append(result.error, edge.error))

    return Case(f"{label}, tol {tol}", solve, truth, tol, slack=slack, boundaries=1)


def leland(rng: np.random.Generator) -> Case:
    """The equity of Leland (1994), in any unit of money."""
    rate, sigma, size = rng.uniform(0.01, 0.12), log_uniform(rng, 0.05, 0.8), log_uniform(rng, 0.1, 1000)
    payout = float(rng.choice([0, rng.uniform(0.002, 0.1)]))
    power = _powers(rate - payout, sigma, rate)[0]
    default = size * rng.uniform(0.1, 0.95)
    debt = default * (power - 1) / power
    problem = cp.Problem(
        price(size, rate - payout, sigma),
        payoff=lambda v: v,
        discount=rate,
        source=lambda v: payout * v - rate * debt,
        floor=0,
    )
    truth = [size - debt + (debt - default) * (size / default) ** power, default]
    label = f"rate {rate}, sigma {sigma}, size {size}, payout {payout}, default {default}"
    return _case(label, problem, lambda: truth, size * log_uniform(rng, 1e-8, 1e-4), "floor", size * _BY_A_ROOT)


def jumping_equity(rng: np.random.Generator) -> Case:
    """The same in x = ln V, with exponential jumps downward (Chen and Kou, 2009)."""
    rate, sigma, payout = rng.uniform(0.03, 0.1), rng.uniform(0.1, 0.4), rng.uniform(0.02, 0.06)
    intensity, decay, debt = rng.uniform(0.05, 1), rng.uniform(2, 10), rng.uniform(0.3, 0.9)
    drift = rate - payout - sigma**2 / 2 + intensity / (decay + 1)
    cubic = np.polyadd(np.polymul([sigma**2 / 2, drift, -rate - intensity], [1, decay]), [intensity * decay])
    powers = np.sort(np.roots(cubic))[:2]
    default = debt * np.prod(powers / (powers - 1)) * (decay + 1) / decay
    weights = np.linalg.solve([np.ones(2), powers], [debt - default, -default])
    jumps = cp.Jumps(density=lambda y: intensity * decay * np.exp(decay * y), support=(-36 / decay, 0))
    state = cp.State(start=0, drift=drift, diffusion=sigma**2 / 2)
    problem = cp.Problem(state, discount=rate, source=lambda x: payout * np.exp(x) - rate * debt, floor=0, jumps=jumps)
    truth = [1 - debt + weights @ default**-powers, math.log(default)]
    label = f"rate {rate}, sigma {sigma}, payout {payout}, intensity {intensity}, decay {decay}, debt {debt}"
    return _case(label, problem, lambda: truth, log_uniform(rng, 1e-7, 1e-4), "floor")


def regime_equity(rng: np.random.Generator) -> Case:
    """Two regimes, of which the first earns less and so defaults first (Hackbarth, Miao and Morellec, 2006)."""
    rate, drift, sigma = rng.uniform(0.04, 0.08), rng.uniform(-0.02, 0.02), rng.uniform(0.15, 0.4)
    (up, down), low, coupon = rng.uniform(0.05, 0.6, 2), rng.uniform(0.3, 0.8), rng.uniform(0.3, 0.8)
    generator, earnings = np.array([[-up, up], [down, -down]]), np.array([low, 1.0])
    both = np.array([_powers(drift, sigma, rate + extra)[0] for extra in (0, up + down)])
    modes, alone = np.array([[1, up], [1, -down]]), _powers(drift, sigma, rate + down)
    multiples = np.linalg.solve((rate - drift) * np.eye(2) - generator, earnings)

    def far(x: float, weights: np.ndarray) -> np.ndarray:
        """As [value | x times the slope, regime]."""
        return np.array(
            [
                multiples * x - coupon / rate + modes @ (weights * x**both),
                multiples * x + modes @ (weights * both * x**both),
            ]
        )

    def gaps(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (first, second), multiple = np.exp(edges), 1 / (rate + down - drift)
        weights = np.linalg.solve([modes[0], modes[0] * both], [coupon / rate, 0] - multiples[0] * first) / first**both
        near = (
            np.linalg.solve([np.ones(2), alone], np.array([coupon / (rate + down), 0]) - multiple * second)
            * (first / second) ** alone
        )
        return far(first, weights)[:, 1] - multiple * first - [
            near.sum() - coupon / (rate + down),
            near @ alone,
        ], weights

    def truth() -> list[float]:
        guess = np.log(coupon / rate * both[0] / (both[0] - 1) / multiples)
        # The equations have other roots, and none of those has the first boundary above the second.
        tried = (root(lambda edges: gaps(edges)[0], guess + shift, tol=1e-13).x for shift in _SHIFTS)
        edges = next(each for each in tried if each[0] > each[1] and np.abs(gaps(each)[0]).max() < 1e-11)
        return [*far(1.0, gaps(edges)[1])[0], math.exp(edges[0])]

    parts = [
        cp.Problem(
            price(1, drift, sigma), discount=rate, source=partial(lambda x, part: part * x - coupon, part=part), floor=0
        )
        for part in earnings.tolist()
    ]
    label = f"rate {rate}, drift {drift}, sigma {sigma}, switches {up} and {down}, low {low}, coupon {coupon}"
    return _case(label, cp.System(parts, generator), truth, log_uniform(rng, 1e-6, 1e-3), "floor", _BY_SHOOTING)


def dividends(rng: np.random.Generator) -> Case:
    """De Finetti's barrier."""
    drift, sigma, rate = log_uniform(rng, 0.05, 2), log_uniform(rng, 0.2, 2), rng.uniform(0.02, 0.2)
    roots = np.sort(np.roots([sigma**2 / 2, drift, -rate]))
    barrier = 2 * math.log(-roots[0] / roots[1]) / (roots[1] - roots[0])
    start = barrier * rng.uniform(0.05, 1.3)
    inside = min(start, barrier)
    value = start - inside + np.diff(np.exp(roots * inside)).item() / np.diff(roots * np.exp(roots * barrier)).item()
    state = cp.State(start=start, drift=drift, diffusion=sigma**2 / 2, lower=cp.Dirichlet(0))
    problem, label = (
        cp.Problem(state, discount=rate, min_slope=1),
        f"drift {drift}, sigma {sigma}, rate {rate}, start {start}",
    )
    return _case(label, problem, lambda: [value, barrier], value * log_uniform(rng, 1e-7, 1e-3), "min_slope")


def cash(rng: np.random.Generator) -> Case:
    """Bolton, Chen and Wang (2011), by shooting down from the payout boundary."""
    firm = CashFirm(*rng.uniform([0.17, 1.5, 0.07, 0.005, 0.6], [0.18, 2.5, 0.12, 0.02, 0.95]).tolist(), cash=0.04)
    cost, theta = firm.user_cost, firm.adjustment

    def slopes(w: float, p: np.ndarray) -> list[float]:
        i = firm.best_investment(w, *p)
        return [p[1], ((cost - i) * p[0] - firm.drift(w, i) * p[1]) * 2 / firm.sigma**2]

    def shot(barrier: float) -> Callable[[float], np.ndarray]:
        investment = cost - math.sqrt(cost**2 - 2 * (firm.productivity - cost - firm.carry * barrier) / theta)
        top = [1 + theta * investment + barrier, 1]
        return solve_ivp(slopes, (barrier, 0), top, "DOP853", rtol=3e-14, atol=1e-15, dense_output=True).sol

    def truth() -> list[float]:
        barrier = 0.05
        while shot(barrier + 0.01)(0)[0] > firm.liquidated:
            barrier += 0.01
        barrier = brentq(lambda b: shot(b)(0)[0] - firm.liquidated, barrier, barrier + 0.01, xtol=1e-14)
        return [shot(barrier)(firm.cash)[0], barrier]

    return _case(str(firm), firm.problem(), truth, log_uniform(rng, 1e-7, 1e-4), "min_slope", _BY_SHOOTING)


def reinsurance(rng: np.random.Generator) -> Case:
    """Højgaard and Taksar (1999), where the control switches the diffusion off at the end."""
    drift, sigma, rate = rng.uniform(0.1, 0.5), rng.uniform(0.3, 1), rng.uniform(0.05, 0.15)
    power, roots = rate / (rate + drift**2 / sigma**2 / 2), np.sort(np.roots([sigma**2 / 2, drift, -rate]))
    whole = sigma**2 * (1 - power) / drift
    weights, start = np.linalg.solve([np.ones(2), roots], [1, power / whole]), whole * rng.uniform(0.1, 1)
    gap = math.log(-weights[0] * roots[0] ** 2 / weights[1] / roots[1] ** 2) / (roots[1] - roots[0])

    def kept(a: float) -> cp.Problem:
        state = cp.State(start=start, drift=a * drift, diffusion=(a * sigma) ** 2 / 2, lower=cp.Dirichlet(0))
        return cp.Problem(state, discount=rate, min_slope=1)

    truth = [(start / whole) ** power / (weights @ (roots * np.exp(roots * gap))), whole + gap]
    label = f"drift {drift}, sigma {sigma}, rate {rate}, start {start}"
    return _case(
        label, cp.Controlled(kept, "max", over=(0, 1)), lambda: truth, log_uniform(rng, 1e-4, 1e-2), "min_slope"
    )


def restructuring(rng: np.random.Generator) -> Case:
    """After Goldstein, Ju and Leland (2001): equity and debt, as sums of two powers."""
    rate, payout, sigma = rng.uniform(0.03, 0.08), rng.uniform(0.02, 0.06), rng.uniform(0.15, 0.4)
    upper, debt, paid = rng.uniform(1.2, 3), rng.uniform(0.4, 0.9), rng.uniform(0, 0.2)
    powers = _powers(rate - payout, sigma, rate)

    def weights(default: float, flow: Callable[[float], float], left: float, factor: float, value: float) -> np.ndarray:
        return np.linalg.solve(
            [default**powers, upper**powers - factor], [left - flow(default), value - flow(upper) + factor * flow(1)]
        )

    equity = partial(weights, flow=lambda v: v - debt, left=0, factor=upper, value=debt * (upper - 1) + paid * debt)

    def truth() -> list[float]:
        default = brentq(lambda b: b + equity(b) @ (powers * b**powers), 1e-4, debt, xtol=1e-15)
        return [
            1 - debt + equity(default).sum(),
            debt + weights(default, lambda v: debt, default / 2, 1, 0).sum(),
            default,
        ]

    def firm(**how: float) -> cp.State:
        return price(1, rate - payout, sigma, upper=cp.Restart(upper, 1, **how))

    claims = [
        cp.Problem(
            firm(factor=upper, value=equity.keywords["value"]),
            discount=rate,
            source=lambda v: payout * v - rate * debt,
            floor=0,
        ),
        cp.Problem(firm(), discount=rate, source=rate * debt),
    ]
    label = f"rate {rate}, payout {payout}, sigma {sigma}, upper {upper}, debt {debt}, paid {paid}"
    return _case(
        label, cp.System(claims, at_floor={0: {1: lambda v: v / 2}}), truth, log_uniform(rng, 1e-7, 1e-4), "floor"
    )


def random_coupon(rng: np.random.Generator) -> Case:
    """Leland's equity with a lognormal coupon, which is two states on the grid and one by homogeneity."""
    sigma, eta, rho = rng.uniform(0.15, 0.3), rng.uniform(0.05, 0.15), rng.uniform(-0.6, 0.6)
    payout, growth, debt = rng.uniform(0.02, 0.06), rng.uniform(-0.01, 0.02), rng.uniform(0.3, 0.9)
    power = _powers(0.06 - payout - growth, math.sqrt(sigma**2 + eta**2 - 2 * rho * sigma * eta), 0.06 - growth)[0]
    default = debt * power / (power - 1)
    states = [
        cp.State(start=1, drift=lambda v, c: (0.06 - payout) * v, diffusion=lambda v, c: sigma**2 / 2 * v * v),
        cp.State(
            start=debt * (0.06 - growth), drift=lambda v, c: growth * c, diffusion=lambda v, c: eta**2 / 2 * c * c
        ),
    ]
    problem = cp.Problem(states, correlation=rho, discount=0.06, source=lambda v, c: payout * v - c, floor=0)
    truth = [1 - debt + (debt - default) * default**-power, default]
    label = f"sigmas {sigma} and {eta}, rho {rho}, payout {payout}, growth {growth}, debt {debt}"
    return _case(label, problem, lambda: truth, log_uniform(rng, 1e-5, 1e-3), "floor")


CHOICES = {
    "Leland's equity": (leland, 300),
    "Equity with jumps": (jumping_equity, 100),
    "With regimes": (regime_equity, 100),
    "With a random coupon": (random_coupon, 30),
    "A levered firm": (levered_firm, 300),
    "Dividends": (dividends, 200),
    "Cash and investment": (cash, 60),
    "Reinsurance": (reinsurance, 60),
    "Restructuring": (restructuring, 100),
}
