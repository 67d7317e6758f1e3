"""Problems with any coefficients and ends, made to have a chosen solution."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

import creditpde as cp
from benchmarks.cases import log_uniform
from benchmarks.mixed.draws import IN_TIME, draw_accuracy, draw_maturities, solve_case
from benchmarks.mixed.profiles import KINDS, Profile, draw_profile


@dataclass(frozen=True)
class Manufactured:
    """u = Π factors[k](x_k) · clock(t). A factor is the antiderivative of a profile, or a fractional power."""

    factors: tuple[Profile | float, ...]
    clock: Profile | None

    def factor(self, k, x, order):
        f = self.factors[k]
        if isinstance(f, float):
            return (order == 0) + (1, f, f * (f - 1))[order] * x ** (f - order)
        return 1 + f.integral(0.0, x) if order == 0 else (f, f.slope)[order - 1](x)

    def __call__(self, states, t, *by):
        """Its derivative in the states `by`."""
        return math.prod(self.factor(k, x, by.count(k)) for k, x in enumerate(states)) * self.scale(t)

    def scale(self, t):
        return 1.0 if self.clock is None else 1 + self.clock.integral(0.0, t)


@dataclass(frozen=True)
class Coefficient:
    """The product of a profile in each state and one in time."""

    in_states: tuple[Profile, ...]
    in_time: Profile

    def __call__(self, *point):
        return math.prod(profile(x) for profile, x in zip((*self.in_states, self.in_time), point, strict=True))


def _end(kind, at, outward, u, k, count):
    def value(*point, alpha, beta):
        states, t = [*point[:k], np.float64(at), *point[k : count - 1]], point[-1]
        return alpha * u(states, t) + (beta * u(states, t, k) if beta else 0.0)

    alpha, beta = {"dirichlet": (1, 0), "neumann": (0, 1), "robin": (1.5, 0.5 * outward)}.get(kind, (0, 0))
    given = _taking(partial(value, alpha=alpha, beta=beta), count - 1, u.clock is not None)
    ends = {"dirichlet": cp.Dirichlet, "neumann": cp.Neumann, "robin": partial(cp.Robin, alpha=alpha, beta=beta)}
    return ends[kind](at, given) if kind in ends else cp.Natural(at) if kind == "natural" else None


def _taking(function, states, timed):
    """A function of the states and the time, as one with the signature that says which it uses."""
    if timed:
        return function if states else lambda t: function(t)
    return [
        lambda: float(function(0.0)),
        lambda: lambda x: function(x, 0.0),
        lambda: lambda x, y: function(x, y, 0.0),
        lambda: lambda x, y, z: function(x, y, z, 0.0),
    ][states]()


def manufactured(rng, count=1):
    """Any coefficients and ends, with the source and the data that make a chosen function the solution."""
    steady, longest, sparse = count == 1 and rng.random() < 0.15, log_uniform(rng, 0.3, 10), 1 / count**2
    in_time = partial(
        draw_profile,
        rng,
        low=0.0,
        high=longest,
        kinds=IN_TIME,
        chance=0.25 * sparse * (not steady),
        cycles=10 // count**2,
    )
    in_state = partial(draw_profile, rng, low=0.2, high=2.0, cycles=2, narrowest=0.01)
    lowers = [
        str(rng.choice(["none", "dirichlet", "neumann", "robin", "natural", "power"][: 6 if count == 1 else 5]))
        for _ in range(count)
    ]
    uppers = [
        str(rng.choice(["none", "dirichlet", "neumann", "robin"], p=[0.55, 0.15, 0.15, 0.15])) for _ in range(count)
    ]
    powers = [{"natural": 1.0, "power": rng.uniform(0.2, 1.0)}.get(kind, 0.0) for kind in lowers]
    u = Manufactured(
        tuple(
            rng.uniform(1.1, 1.9)
            if kind == "power"
            else in_state(rng.uniform(-0.4, 0.4), kinds=KINDS[1:], chance=0.8 / count)
            for kind in lowers
        ),
        None if steady else in_time(rng.uniform(-0.2, 0.5) / longest, chance=0.6 / count),
    )

    def coefficient(level, k):
        return Coefficient(
            tuple(in_state(1.0, chance=0.3 / count * (j == k)) for j in range(count)), in_time(level / longest)
        )

    spread = [coefficient(log_uniform(rng, 0.03, 0.4), k) for k in range(count)]
    pull = [
        coefficient(log_uniform(rng, 0.1, 1) if lowers[k] == "natural" else rng.uniform(-0.3, 1) * (not steady), k)
        for k in range(count)
    ]
    discount, rho = (
        coefficient(rng.uniform(0.3 if steady else -0.1, 1), 0),
        rng.uniform(-0.7, 0.7) * (rng.random() < 0.6),
    )

    def diffusion(k, *point):
        return spread[k](*point) * point[k] ** powers[k]

    def drift(k, *point):
        return pull[k](*point) * ((0 if lowers[k] == "power" else 1) - point[k])

    countdown = not steady and rng.random() < 0.25

    def source(*point):
        *states, t = point
        total = discount(*point) * u(states, t)
        total = total + (0.0 if steady else (1 if countdown else -1) * u.clock(t) * u(states, 0.0))
        for k in range(count):
            total = total - drift(k, *point) * u(states, t, k) - diffusion(k, *point) * u(states, t, k, k)
        return total - (
            2 * rho * np.sqrt(diffusion(0, *point) * diffusion(1, *point)) * u(states, t, 0, 1) if count > 1 else 0.0
        )

    start = rng.uniform(0.3, 1.8, count)
    states = [
        cp.State(
            start=start[k],
            drift=_taking(partial(drift, k), count, bool(pull[k].in_time.features)),
            diffusion=_taking(partial(diffusion, k), count, bool(spread[k].in_time.features)),
            lower=_end("dirichlet" if lowers[k] == "power" else lowers[k], 0.0, -1, u, k, count),
            upper=_end(uppers[k], 2.2, 1, u, k, count),
        )
        for k in range(count)
    ]
    correlation = np.eye(count)
    correlation[:2, :2] += rho * (1 - correlation[:2, :2])
    problem = cp.Problem(
        states,
        correlation=correlation,
        payoff=_taking(lambda *point: u(point[:-1], point[-1]), count, not steady),
        discount=_taking(discount, count, bool(discount.in_time.features)),
        source=_taking(source, count, not steady),
        countdown=countdown,
    )
    method, tol = draw_accuracy(rng, (1e-8, 1e-5, 1e-3)[count - 1], 0.25 * (count < 3))
    maturities = [math.inf] if steady else draw_maturities(rng, longest) if count == 1 else [longest]
    by = (0,) * (rng.random() < 0.2)
    return solve_case(
        f"{u}, {lowers} to {uppers}, powers {powers}, diffusion {spread}, drift {pull}, "
        f"discount {discount}, rho {rho}, start {start}, countdown {countdown}",
        problem,
        maturities,
        lambda: np.array([u(start, time if countdown else 0.0, *by) for time in maturities]),
        tol * 5 ** len(by),
        derivative=len(by),
        method=method,
        equation="forward" if not (by or steady) and rng.random() < 0.3 else None,
    )
