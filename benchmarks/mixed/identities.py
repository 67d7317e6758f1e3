"""States that drive each other only in distress, and chains on another clock."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import expm

import creditpde as cp
from benchmarks.cases import Case, log_uniform
from benchmarks.mixed.draws import IN_TIME, SLACK, draw_maturities, solve_case
from benchmarks.mixed.profiles import draw_profile, draw_shape, time_rule


def distress(rng):
    """A second state that moves only while a Brownian first one is in some range. Its mean is a quadrature."""
    maturity, deviation, reversion = (
        log_uniform(rng, 0.5, 10),
        log_uniform(rng, 0.2, 1),
        rng.choice([0, rng.uniform(0.5, 3)]),
    )
    shape = draw_shape(rng, 0.0, 2.5 * deviation, deviation, ("step", "ramp", "bump"))
    shape = replace(shape, width=max(shape.width, 0.2 * deviation))
    noise, tol = rng.choice([0, log_uniform(rng, 0.003, 0.1)]), log_uniform(rng, 1e-5, 1e-3)
    first = cp.State(start=0, diffusion=deviation**2 / (2 * maturity))
    second = cp.State(
        start=0,
        drift=lambda x, y: (shape(x) - reversion * y) / maturity,
        diffusion=noise**2 / (2 * maturity),
        lower=cp.Natural(0) if not noise and rng.random() < 0.5 else None,
    )
    t, weights = time_rule([], 1.0)
    truth = weights * np.exp(-reversion * (1 - t)) @ shape.mean(0 * t, deviation**2 * t)[0]
    label = f"{shape}, deviation {deviation}, reversion {reversion}, noise {noise}, {second.lower}"
    return solve_case(label, cp.Problem([first, second], payoff=lambda x, y: y), [maturity], lambda: truth, tol)


def occupation(rng):
    """Lévy's arcsine law for the time that a Brownian motion spends below its start."""
    maturity, share, level = log_uniform(rng, 0.5, 10), rng.uniform(0.1, 0.9), rng.uniform(-1, 1)
    first = cp.State(start=level, diffusion=log_uniform(rng, 0.01, 0.5))
    clock = cp.State(
        start=0,
        drift=lambda x, c: 1.0 * (x < level),
        diffusion=0,
        lower=cp.Natural(0),
        upper=cp.Dirichlet(share * maturity, 0),
    )
    label = f"occupation of {share} below {first}"
    return solve_case(
        label, cp.Problem([first, clock], payoff=1), [maturity], lambda: 2 / math.pi * math.asin(share**0.5), 1e-3
    )


def chain(rng):
    """A generator whose speed varies, which only changes the clock."""
    longest, base = log_uniform(rng, 1, 30), cp.RatingChain.example().generator
    speed, times = (
        draw_profile(rng, log_uniform(rng, 0.3, 3), 0.0, longest, IN_TIME, 1.0),
        draw_maturities(rng, longest),
    )
    equation, tol = str(rng.choice(["forward", "backward"])), log_uniform(rng, 1e-10, 1e-3)
    solve = partial(cp.RatingChain(generator=lambda t: base * speed(t)).transition, times, equation=equation)
    label = f"{speed}, {times}, {equation}, tol {tol}"
    return Case(label, solve, lambda: np.array([expm(base * speed.integral(0.0, t)) for t in times]), tol, slack=SLACK)
