"""Seeded families of problems in two states, as a user would state them, and of rights to exercise."""

import math
from functools import partial

import numpy as np

import creditpde as cp
from benchmarks import references
from benchmarks.cases import Case, finer_solve, log_uniform
from benchmarks.references import black


def heston_problem(variance, kappa, theta, xi, rho, rate, spot=1.0, **terms) -> cp.Problem:
    x = cp.State(start=math.log(spot), drift=lambda x, v: rate - v / 2, diffusion=lambda x, v: v / 2)
    v = cp.State(
        start=variance,
        drift=lambda x, v: kappa * (theta - v),
        diffusion=lambda x, v: xi**2 * v / 2,
        lower=cp.Natural(0),
    )
    return cp.Problem([x, v], correlation=rho, discount=rate, **terms)


def put(strike: float):
    return lambda x, v: np.maximum(strike - np.exp(x), 0)


def heston(rng: np.random.Generator) -> Case:
    given = {
        "variance": log_uniform(rng, 0.01, 0.25),
        "kappa": log_uniform(rng, 0.3, 5),
        "theta": log_uniform(rng, 0.02, 0.2),
        "xi": rng.uniform(0.1, 1.5),
        "rho": rng.uniform(-0.95, 0.5),
        "rate": rng.uniform(0, 0.06),
    }
    maturity, tol = log_uniform(rng, 0.1, 15), log_uniform(rng, 1e-6, 1e-4)
    strike = math.exp(rng.uniform(-1.2, 1.2) * math.sqrt(given["theta"] * maturity))
    return Case(
        f"Heston {given}, strike {strike}, maturity {maturity}, tol {tol}",
        partial(cp.solve, heston_problem(**given, payoff=put(strike)), maturity),
        partial(references.heston_put, strike, maturity, **given),
        tol,
        slack=1e-11,
    )


def firms_problem(distances, drifts, sigmas, rho) -> cp.Problem:
    firms = zip(distances, drifts, sigmas, strict=True)
    states = [cp.State(start=x, drift=mu, diffusion=sigma**2 / 2, lower=cp.Dirichlet(0)) for x, mu, sigma in firms]
    return cp.Problem(states, correlation=rho, payoff=1)


def two_firms(rng: np.random.Generator) -> Case:
    sigmas, maturity, tol = rng.uniform(0.15, 0.45, 2), log_uniform(rng, 0.5, 15), log_uniform(rng, 1e-6, 1e-4)
    rho = rng.uniform(0.6, 0.95) if rng.random() < 0.5 else rng.uniform(-0.8, 0.6)
    given = rng.uniform(0.15, 1.2, 2).tolist(), rng.uniform(-0.03, 0.04, 2).tolist(), sigmas.tolist(), rho
    return Case(
        f"two firms {given}, maturity {maturity}, tol {tol}",
        partial(cp.solve, firms_problem(*given), maturity),
        partial(references.joint_survival, *given, maturity),
        tol,
        slack=1e-10,
    )


# Each payoff in the two prices and a strike; and its mean given the second price, from the first one's law.
PAYOFFS = {
    "exchange": (lambda a, b, k: np.maximum(a - b, 0), lambda k, b, f, s: black(f, b, s)),
    "spread": (lambda a, b, k: np.maximum(a - b - k / 8, 0), lambda k, b, f, s: black(f, b + k / 8, s)),
    "basket": (lambda a, b, k: np.maximum((a + b) / 2 - k, 0), lambda k, b, f, s: black(f, 2 * k - b, s) / 2),
    "best": (
        lambda a, b, k: np.maximum(np.maximum(a, b) - k, 0),
        lambda k, b, f, s: black(f, max(b, k), s) + max(b - k, 0),
    ),
    "worst": (
        lambda a, b, k: np.maximum(np.minimum(a, b) - k, 0),
        lambda k, b, f, s: black(f, k, s) - black(f, max(b, k), s),
    ),
    "digital": (lambda a, b, k: 1.0 * (a > k * b), lambda k, b, f, s: black(f, k * b, s, digital=True)),
}


def asset_pair(spots, sigmas, growths) -> list[cp.State]:
    assets = zip(spots, sigmas, growths, strict=True)
    return [cp.State(start=math.log(s), drift=g - sigma**2 / 2, diffusion=sigma**2 / 2) for s, sigma, g in assets]


def option_on_two(kind, strike, spots, sigmas, rho, rate, maturity, tol) -> Case:
    payoff, mean = PAYOFFS[kind]
    problem = cp.Problem(
        asset_pair(spots, sigmas, (rate, rate)),
        correlation=rho,
        discount=rate,
        payoff=lambda x, y: payoff(np.exp(x), np.exp(y), strike),
    )
    growth = math.exp(rate * maturity)
    laws = np.multiply(spots, growth), np.multiply(sigmas, math.sqrt(maturity)), rho, (strike, 2 * strike)
    return Case(
        f"{kind} at {strike} on {spots}, sigmas {sigmas}, rho {rho}, rate {rate}, maturity {maturity}, tol {tol}",
        partial(cp.solve, problem, maturity),
        lambda: references.given_the_second(partial(mean, strike), *laws) / growth,
        tol,
        slack=1e-11,
    )


def two_assets(rng: np.random.Generator) -> Case:
    kind, strike, spots = str(rng.choice(list(PAYOFFS))), rng.uniform(0.8, 1.2), [1.0, rng.uniform(0.8, 1.2)]
    market = rng.uniform(0.1, 0.5, 2).tolist(), rng.uniform(-0.9, 0.9), rng.uniform(0, 0.06)
    return option_on_two(kind, strike, spots, *market, log_uniform(rng, 0.1, 5), log_uniform(rng, 1e-6, 1e-4))


def asian_problem(kind, strike, maturity, sigma, rate) -> cp.Problem:
    """A call on a spot of 1. The second state is the integral of the price, or of its logarithm."""
    if kind == "geometric":
        total, mean = cp.State(start=0, drift=lambda x, a: x, diffusion=0), np.exp
    else:
        total, mean = cp.State(start=0, drift=lambda x, a: np.exp(x), diffusion=0, lower=cp.Natural(0)), np.asarray
    states = [*asset_pair([1.0], [sigma], [rate]), total]
    return cp.Problem(states, discount=rate, payoff=lambda x, a: np.maximum(mean(a / maturity) - strike, 0))


def _in_one_state(strike, maturity, sigma, rate) -> cp.Result:
    """Večeř's (2001) equation for the arithmetic call: the value, in shares, of a strategy that earns the average."""

    def held(t):
        return -np.expm1(-rate * (maturity - t)) / (rate * maturity)

    start = held(0.0) - strike * math.exp(-rate * maturity)
    state = cp.State(start=start, diffusion=lambda z, t: sigma**2 * (held(t) - z) ** 2 / 2)
    return cp.solve(cp.Problem(state, payoff=lambda z: np.maximum(z, 0)), maturity, tol=1e-7)


def asian(rng: np.random.Generator) -> Case:
    kind, maturity, sigma = (
        str(rng.choice(["geometric", "arithmetic"])),
        log_uniform(rng, 0.25, 3),
        rng.uniform(0.1, 0.5),
    )
    given = math.exp(rng.uniform(-0.7, 0.7) * sigma * math.sqrt(maturity)), maturity, sigma, rng.uniform(0.005, 0.1)
    truth = references.geometric_asian_call if kind == "geometric" else _in_one_state
    return Case(
        f"{kind} Asian {given}", partial(cp.solve, asian_problem(kind, *given), maturity), partial(truth, *given), 1e-5
    )


def _called_once(rng: np.random.Generator) -> Case:
    rate, kappa, sigma, hazard = rng.uniform([0.01, 0.03, 0.004, 0], [0.07, 0.5, 0.02, 0.04]).tolist()
    quarters, coupon = int(rng.integers(8, 61)), rate + hazard + rng.uniform(-0.01, 0.015)
    date, price, tol = int(log_uniform(rng, 1, quarters)) / 4, rng.uniform(1, 1.02), log_uniform(rng, 1e-8, 1e-5)
    model = cp.JarrowTurnbull(hazard=hazard, rate=cp.HullWhite(rate, kappa, sigma))
    bond = cp.CouponBond(quarters / 4, coupon, frequency=4, calls=cp.Call(price, at=date))
    payments = [(k / 4, coupon / 4 + (k == quarters)) for k in range(1, quarters + 1)]
    truth = partial(references.once_callable, payments, date, price, rate, kappa, sigma, hazard)
    return Case(f"{model}, {bond}, {tol}", partial(model.price, bond), truth, tol, slack=1e-13)


def _redeemable(rng: np.random.Generator) -> cp.CouponBond:
    maturity = int(rng.integers(3, 11))
    first, price = int(rng.integers(1, maturity)), rng.uniform(1, 1.04)
    calls = cp.Call(price, start=first) if rng.random() < 0.65 else cp.Call(price, at=list(range(first, maturity)))
    puts = [cp.Put(rng.uniform(0.85, 0.97), at=int(rng.integers(1, maturity)))] * (rng.random() < 0.3)
    return cp.CouponBond(maturity, rng.uniform(0.05, 0.1), recovery=cp.Face(0.4), calls=calls, puts=puts)


def callable_bonds(rng: np.random.Generator) -> Case:
    """With one call, against Jamshidian's formula. With more there is none, so against a finer solve."""
    if (kind := rng.random()) < 0.3:
        return _called_once(rng)
    firm, bond = {"value": rng.uniform(1.3, 3), "barrier": 1, "sigma": rng.uniform(0.15, 0.35)}, _redeemable(rng)
    if kind < 0.7:
        model, tol, finer = cp.BlackCox(**firm, rate=rng.uniform(0.02, 0.07)), log_uniform(rng, 3e-7, 1e-4), 30
    else:
        rate = cp.Vasicek(*rng.uniform([0.02, 0.1, 0.03, 0.005], [0.07, 1, 0.07, 0.03]).tolist())
        model, tol, finer = (
            cp.LongstaffSchwartz(**firm, rate=rate, rho=rng.uniform(-0.5, 0.5)),
            log_uniform(rng, 1e-5, 3e-4),
            10,
        )
    solve = partial(model.price, bond)
    return Case(f"{model}, {bond}, {tol}", solve, partial(finer_solve, solve, tol / finer), tol)


def american_exchange_case(spots, sigmas, payouts, rho, maturity, tol) -> Case:
    """With the second asset as numeraire it is a call in one state (Bjerksund and Stensland, 1993)."""

    def payoff(x, y):
        return np.maximum(np.exp(x) - np.exp(y), 0)

    problem = cp.Problem(asset_pair(spots, sigmas, np.negative(payouts)), correlation=rho, payoff=payoff, floor=payoff)
    sigma = math.sqrt(sigmas[0] ** 2 + sigmas[1] ** 2 - 2 * rho * sigmas[0] * sigmas[1])
    share = cp.JumpToDefault(stock=spots[0], sigma=sigma, rate=payouts[1], hazard=0, payout=payouts[0])
    return Case(
        f"American exchange of {spots}, sigmas {sigmas}, payouts {payouts}, rho {rho}, maturity {maturity}, tol {tol}",
        partial(cp.solve, problem, maturity),
        partial(share.price, cp.Option("call", spots[1], maturity, exercise="american"), tol=tol / 50),
        tol,
    )


def american_exchange(rng: np.random.Generator) -> Case:
    assets = [1.0, rng.uniform(0.85, 1.15)], rng.uniform(0.15, 0.4, 2).tolist(), rng.uniform([0.02, 0], 0.08).tolist()
    return american_exchange_case(
        *assets, rng.uniform(-0.7, 0.7), log_uniform(rng, 0.25, 3), log_uniform(rng, 3e-6, 3e-4)
    )


TWO_STATES = {
    "Heston": (heston, 200),
    "TwoFirms": (two_firms, 200),
    "TwoAssets": (two_assets, 200),
    "Asian": (asian, 200),
    "CallableBonds": (callable_bonds, 200),
    "AmericanExchange": (american_exchange, 100),
}
