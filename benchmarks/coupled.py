"""Systems, nonlinear terms and jumps as a user would state them, and seeded families of each."""

import math
from functools import partial

import numpy as np

import creditpde as cp
from benchmarks import coupled_references as exact
from benchmarks.cases import Case, log_uniform
from benchmarks.jump_references import CGMY, Kou
from benchmarks.references import black
from creditpde import formulas

# Beyond this many scales, a density that falls exponentially is below round-off.
_SCALES = 36


def regimes_problem(distance, drifts, sigmas, generator) -> cp.System:
    firms = zip(drifts, sigmas, strict=True)
    states = [cp.State(start=distance, drift=mu, diffusion=s**2 / 2, lower=cp.Dirichlet(0)) for mu, s in firms]
    return cp.System([cp.Problem(state, payoff=1) for state in states], generator)


def two_sided(above, below):
    return lambda x, t, u: -np.where(u > 0, above, below) * u


def perpetual_problem(x, above, below) -> cp.Problem:
    return cp.Problem(cp.State(start=x, diffusion=0.5), source=lambda x: x, reaction=two_sided(above, below))


def share(spot, drift, sigma) -> cp.State:
    return cp.State(start=spot, drift=lambda s: drift * s, diffusion=lambda s: sigma**2 / 2 * s**2)


def uncertain_problem(payoff, sigmas=(0.15, 0.25), rate=0.1, sense="min", spot=100) -> cp.Controlled:
    return cp.Controlled([cp.Problem(share(spot, rate, s), payoff=payoff, discount=rate) for s in sigmas], sense)


def convertible_parts(rate, spread, sigma, **rights):
    """Tsiveriotis and Fernandes's bond and its cash part, and their coupling."""
    bond = cp.Problem(share(1, rate, sigma), payoff=lambda s: np.maximum(s, 1), discount=rate, **rights)
    cash = cp.Problem(share(1, rate, sigma), payoff=lambda s: 1.0 * (s < 1), discount=rate + spread)
    return [bond, cash], [[0, -spread], [0, 0]]


def forced_problem(call, rate, spread, sigma) -> cp.System:
    parts = convertible_parts(rate, spread, sigma, floor=lambda s: s, cap=lambda s: np.maximum(s, call))
    return cp.System(*parts, at_floor={0: {1: 0}}, at_cap={0: {1: 0}})


def once_callable_problem(call, date, rate, spread, sigma) -> cp.System:
    def exercise(s, bond, cash):
        return np.maximum(np.minimum(bond, call), s), np.where((bond > call) | (s > bond), 0, cash)

    return cp.System(*convertible_parts(rate, spread, sigma), events=[cp.Event(date, exercise)])


def cgmy_problem(law: CGMY, spot, strike, rate, compensated=True) -> cp.Problem:
    support = -_SCALES / law.down, _SCALES / (law.up - 1)
    drift = rate - law.cumulant(1.0) - (0 if compensated else law.mean())
    return cp.Problem(
        cp.State(start=math.log(spot), drift=drift, diffusion=0),
        jumps=cp.Jumps(density=law.density, support=support, compensated=compensated),
        payoff=lambda x: np.maximum(np.exp(x) - strike, 0),
        discount=rate,
    )


def kou_jumps(law: Kou, **more) -> cp.Jumps:
    return cp.Jumps(density=law.density, support=(-_SCALES / law.down, _SCALES / (law.up - 1)), **more)


def kou_state(law: Kou, distance, paid) -> cp.State:
    return cp.State(start=distance, drift=law.drift, diffusion=law.sigma**2 / 2, lower=cp.Dirichlet(0, paid))


def kou_with_rate(law: Kou, distance, rate: cp.Vasicek) -> cp.Problem:
    """A zero bond that recovers nothing."""
    short = cp.State(start=rate.initial, drift=lambda x, r: rate.kappa * (rate.theta - r), diffusion=rate.sigma**2 / 2)
    return cp.Problem([kou_state(law, distance, 0), short], jumps=kou_jumps(law), payoff=1, discount=lambda x, r: r)


def kou_with_rate_value(law: Kou, distance, rate: cp.Vasicek, maturity) -> float:
    return (1 - law.paid_by(distance, maturity)) * formulas.vasicek_bond(rate=rate, maturity=maturity)


def default_barrier(law: Kou, rate, principal, coupon, rollover, tax, cost, tol) -> cp.Result:
    """Chen and Kou's. Equity's slope at the barrier is linear in its level, so two steady solves give the root."""

    def slope(parts):
        problems = [
            cp.Problem(kou_state(law, 0, paid), jumps=kou_jumps(law), discount=discount, source=source)
            for discount, source, paid in parts
        ]
        found = [cp.solve(problem, derivative=1, tol=tol / 30) for problem in problems]
        return sum(each.value for each in found), sum(each.error for each in found)

    later = rate + rollover
    fixed = slope([(rate, -tax * coupon, 0), (later, coupon + rollover * principal, 0)])
    lost = slope([(rate, 0, lambda x, t: -cost * np.exp(x)), (later, 0, lambda x, t: (cost - 1) * np.exp(x))])
    level = fixed[0] / (1 + lost[0])
    return cp.Result(level, (fixed[1] + level * lost[1]) / (1 + lost[0] - lost[1]))


def regimes(rng: np.random.Generator) -> Case:
    count = int(rng.integers(2, 4))
    rates = np.exp(rng.uniform(-3, 2, (count, count))) * (1 - np.eye(count))
    sigmas, maturity, tol = rng.uniform(0.05, 0.6, count), log_uniform(rng, 0.1, 20), log_uniform(rng, 1e-8, 1e-4)
    given = log_uniform(rng, 0.05, 1.5), rng.uniform(-0.08, 0.08, count).tolist(), sigmas.tolist()
    given += ((rates - np.diag(rates.sum(axis=1))).tolist(),)
    return Case(
        f"regimes {given}, maturity {maturity}, tol {tol}",
        partial(cp.solve, regimes_problem(*given), maturity),
        partial(exact.regime_survival, *given, maturity),
        tol,
        slack=1e-10,
    )


def reactions(rng: np.random.Generator) -> Case:
    x, (above, below), tol = rng.uniform(-2, 2), rng.uniform(0.03, 0.5, 2).tolist(), log_uniform(rng, 1e-7, 1e-4)
    label = f"switching at {x} between {above} and {below}, tol {tol}"
    if rng.random() < 0.4:
        solve = partial(cp.solve, perpetual_problem(x, above, below))
        return Case(f"perpetual {label}", solve, partial(exact.perpetual_swap, x, above, below), tol, slack=1e-12)
    drift, diffusion, decay, time = rng.uniform([-0.5, 0.05, 0.55, 0.1], [0.5, 0.5, 1.0, 3]).tolist()
    wave = partial(exact.switching_wave, diffusion=diffusion, decay=decay, above=above, below=below)
    state = cp.State(start=x, drift=drift, diffusion=diffusion)
    return Case(
        f"wave {drift, diffusion, decay, time} {label}",
        partial(cp.solve, cp.Problem(state, payoff=lambda x: wave(x), reaction=two_sided(above, below)), time),
        lambda: math.exp(-decay * time) * wave(x + drift * time),
        tol,
    )


def controls(rng: np.random.Generator) -> Case:
    maturity = log_uniform(rng, 0.1, 3)
    if rng.random() < 0.5:
        x, speed, tol = rng.uniform(0, 1.5), log_uniform(rng, 0.1, 2), log_uniform(rng, 1e-7, 1e-4)
        states = [cp.State(start=x, drift=drift, diffusion=0.5) for drift in (-speed, speed)]
        return Case(
            f"steered from {x} at {speed}, maturity {maturity}, tol {tol}",
            partial(cp.solve, cp.Controlled([cp.Problem(state, payoff=np.square) for state in states]), maturity),
            partial(exact.steered_square, x, speed, maturity),
            tol,
            slack=1e-12,
        )
    sigmas, rate, strike = np.sort(rng.uniform(0.1, 0.5, 2)).tolist(), rng.uniform(0, 0.1), rng.uniform(0.8, 1.25)
    most, tol = int(rng.integers(2)), log_uniform(rng, 1e-6, 1e-4)
    problem = uncertain_problem(lambda s: np.maximum(s - strike, 0), sigmas, rate, ("min", "max")[most], 1)
    return Case(
        f"call at {strike} with {sigmas}[{most}], rate {rate}, maturity {maturity}, tol {tol}",
        partial(cp.solve, problem, maturity),
        lambda: black(1, strike * math.exp(-rate * maturity), sigmas[most] * math.sqrt(maturity)),
        tol,
    )


def convertibles(rng: np.random.Generator) -> Case:
    market, call = rng.uniform([0.01, 0.005, 0.12], [0.08, 0.06, 0.45]).tolist(), rng.uniform(1.08, 1.5)
    maturity = log_uniform(rng, 0.5, 6)
    # The first reference needs a holder who does not convert before the call.
    if rng.random() < 0.5 and exact.forced_convertible(0.99 * call, call, 0, *market, maturity)[0] > 0.99 * call:
        tol, problem = log_uniform(rng, 1e-5, 1e-3), forced_problem(call, *market)
        truth, date = partial(exact.forced_convertible, 1, call, 0, *market, maturity), None
    else:
        tol, date = log_uniform(rng, 1e-7, 1e-4), maturity * rng.uniform(0.2, 0.8)
        problem = once_callable_problem(call, date, *market)
        truth = partial(exact.once_callable_convertible, 1, call, date, *market, maturity)
    label = f"convertible {market} called at {call} on {date}, maturity {maturity}, tol {tol}"
    return Case(label, partial(cp.solve, problem, maturity), truth, tol, slack=1e-11)


def cgmy(rng: np.random.Generator) -> Case:
    law = CGMY(log_uniform(rng, 0.1, 1), *rng.uniform([2, 4, 0.55], [12, 15, 1.9]).tolist())
    law = law._replace(c=law.c * min(2 - law.order, 1) ** 2)
    strike, maturity, tol = rng.uniform(0.7, 1.3), log_uniform(rng, 0.25, 3), log_uniform(rng, 1e-7, 1e-4)
    compensated = bool(law.order > 0.98 or rng.random() < 0.5)
    return Case(
        f"{law}, {compensated}, strike {strike}, maturity {maturity}, tol {tol}",
        partial(cp.solve, cgmy_problem(law, 1, strike, 0.04, compensated), maturity),
        partial(law.call, 1, strike, 0.04, maturity),
        tol,
        slack=1e-11,
    )


def kou(rng: np.random.Generator) -> Case:
    law = Kou(*rng.uniform([-0.05, 0.08, 0.05, 2, 0, 4], [0.1, 0.4, 2, 15, 2, 25]).tolist())
    distance, maturity, tol = log_uniform(rng, 0.05, 1.2), log_uniform(rng, 0.1, 15), log_uniform(rng, 1e-8, 1e-4)
    label, kind = f"{law} from {distance}, maturity {maturity}, tol {tol}", rng.random()
    if kind < 0.35:
        rate = cp.Vasicek(*rng.uniform([0, 0.1, 0.01, 0.002], [0.08, 1.5, 0.08, 0.03]).tolist())
        solve, truth = kou_with_rate(law, distance, rate), partial(kou_with_rate_value, law, distance, rate, maturity)
        return Case(f"{label}, {rate}", partial(cp.solve, solve, maturity), truth, max(tol, 1e-7), slack=1e-10)
    # What is left of the firm, up to a claim that may be less than the barrier.
    claim = min(rng.uniform(0.5, 1.3), 1.0)
    beyond = claim - claim ** (law.down + 1) / (law.down + 1)
    state = kou_state(law, distance, lambda x, t: np.minimum(np.exp(x), claim))
    problem = cp.Problem(state, jumps=kou_jumps(law), discount=0.05)
    if kind < 0.55:
        steady = lambda: complex(law.passage(distance, 0.05, claim, beyond)).real  # noqa: E731
        return Case(f"steady {label}, {claim}", partial(cp.solve, problem), steady, tol, slack=1e-12)
    truth = partial(law.paid_by, distance, maturity, 0.05, claim, beyond)
    return Case(f"{label}, {claim}", partial(cp.solve, problem, maturity), truth, tol, slack=1e-10)


COUPLED = {
    "Regimes": (regimes, 100),
    "Reactions": (reactions, 200),
    "Controls": (controls, 100),
    "Convertibles": (convertibles, 100),
    "CGMY": (cgmy, 200),
    "Kou": (kou, 200),
}
