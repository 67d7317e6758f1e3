"""Brownian motions on another clock and in another variable, whose values are Gaussian means."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammaln

import creditpde as cp
from benchmarks.cases import log_uniform
from benchmarks.mixed.draws import FLAT, IN_TIME, draw_accuracy, draw_maturities, of_time, solve_case
from benchmarks.mixed.profiles import KINDS, Feature, Profile, Shape, draw_profile, draw_shape, time_rule


@dataclass(frozen=True)
class Disguise:
    """The map from the state y to a Brownian motion x, which gives y coefficients that depend on it."""

    kind: str
    slope: Profile = FLAT
    power: float = 1.0

    def jet(self, y):
        if self.kind == "logarithm":
            return np.log(y), 1 / y, -1 / y**2
        if self.kind == "power":
            return (
                y**self.power,
                self.power * y ** (self.power - 1),
                self.power * (self.power - 1) * y ** (self.power - 2),
            )
        return self.slope.integral(0.0, y), self.slope(y), self.slope.slope(y)

    def state(self, x):
        """Near the y for this x. It is exactly that at x = 0."""
        return math.exp(x) if self.kind == "logarithm" else x ** (1 / self.power) if self.kind == "power" else x


@dataclass(frozen=True)
class Brownian:
    """x has a drift and a diffusion that depend on time, and perhaps jumps; or an `end` at 0, and then a drift of
    `tilt` times its diffusion. Each event is (time, factor, shape): u becomes factor·u + shape(x).
    """

    diffusion: Profile
    drift: Profile
    discount: Profile
    payoff: Shape
    source: tuple[Profile, Shape] | None
    events: tuple[tuple[float, float, Shape], ...]
    jumps: tuple[Profile, float, float] | None
    end: str | None
    tilt: float
    countdown: bool
    disguise: Disguise

    def problem(self, start):
        jet, plain = self.disguise.jet, self.disguise == Disguise("plain")

        def drift(y, t):
            _, slope, bend = jet(y)
            return (self.drift(t) - self.diffusion(t) * bend / slope**2) / slope

        def update(factor, shape):
            return lambda y, u: factor * u + shape(jet(y)[0])

        edge = self.disguise.state(0.0)
        state = cp.State(
            start=start,
            drift=of_time(self.drift) if plain else drift,
            diffusion=of_time(self.diffusion) if plain else lambda y, t: self.diffusion(t) / jet(y)[1] ** 2,
            lower={"absorbing": cp.Dirichlet(edge), "reflecting": cp.Neumann(edge), None: None}[self.end],
        )
        return cp.Problem(
            state,
            payoff=lambda y: self.payoff(jet(y)[0]),
            discount=of_time(self.discount),
            source=0.0 if self.source is None else lambda y, t: self.source[0](t) * self.source[1](jet(y)[0]),
            events=[cp.Event(time, update(factor, shape)) for time, factor, shape in self.events],
            jumps=self.jumps and _jumps(*self.jumps),
            countdown=self.countdown,
        )

    def value(self, y, maturity, derivative):
        x, slope, bend = self.disguise.jet(np.float64(y))
        events = [(maturity - t if self.countdown else t, factor, shape) for t, factor, shape in self.events]
        # In the order in which paths meet them. Of those on one date, the last to be applied comes first.
        events = sorted((event for event in reversed(events) if 0 < event[0] <= maturity), key=lambda event: event[0])
        total, kept = np.zeros(3), 1.0
        for time, factor, shape in events:
            total, kept = total + kept * self._worth(shape, x, np.array([time]), maturity)[:, 0], kept * factor
        total += kept * self._worth(self.payoff, x, np.array([maturity]), maturity)[:, 0]
        if self.source is not None:
            dates = Profile(1.0, tuple(replace(_STEP, at=time) for time, _, _ in self.events))
            profiles = [self.diffusion, self.drift, self.discount, self.source[0], dates, *(self.jumps or ())[:1]]
            t, weights = time_rule(profiles, maturity, self.countdown)
            weights = weights * self.source[0](maturity - t if self.countdown else t)
            for time, factor, _ in events:
                weights = weights * np.where(t > time, factor, 1.0)
            total += self._worth(self.source[1], x, t, maturity) @ weights
        return (total[0], total[1] * slope, total[2] * slope**2 + total[1] * bend)[derivative]

    def _worth(self, shape, x, t, maturity):
        """Of shape(x) at the times t, with two derivatives in the start."""

        def integral(profile):
            return (profile.integral(maturity - t, maturity) if self.countdown else profile.integral(0.0, t)) + 0 * t

        mean, variance = integral(self.drift), 2 * integral(self.diffusion)
        if self.jumps is not None:
            count, rate = np.arange(60)[:, None], np.maximum(integral(self.jumps[0]), 1e-300)
            chances = np.exp(count * np.log(rate) - rate - gammaln(count + 1))
            found = (shape.mean(x + mean + count * self.jumps[1], variance + count * self.jumps[2] ** 2) * chances).sum(
                axis=1
            )
        else:
            found = shape.mean(x + mean, variance)
        if self.end is not None:
            # The method of images.
            image, slope, bend = shape.mean(mean - x, variance) * math.exp(-self.tilt * x)
            mirrored = np.array(
                [image, -slope - self.tilt * image, bend + 2 * self.tilt * slope + self.tilt**2 * image]
            )
            found = found + (mirrored if self.end == "reflecting" else -mirrored)
        return found * np.exp(-integral(self.discount))


_STEP = Feature("step", 0.0, 1.0, 0.0)


def _jumps(intensity, mean, deviation):
    if not deviation:
        return cp.Jumps(size=mean, intensity=of_time(intensity))
    return cp.Jumps(
        density=lambda y: np.exp(-(((y - mean) / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi)),
        support=(mean - 9 * deviation, mean + 9 * deviation),
        intensity=of_time(intensity),
    )


def _draw_brownian(rng, longest, deviation, jumping):
    in_time = partial(
        draw_profile,
        rng,
        low=0.0,
        high=longest,
        kinds=IN_TIME,
        chance=0.2 if jumping else 0.35,
        cycles=4 if jumping else 20,
    )
    end = None if jumping else rng.choice([None, "absorbing", "reflecting"], p=[0.5, 0.35, 0.15])
    kind = "plain" if jumping else rng.choice(["plain", "warped", "logarithm", "power"], p=[0.4, 0.35, 0.1, 0.15])
    kind = "plain" if kind == "power" and end != "absorbing" else str(kind)
    low, high = (0.1 * deviation, 3 * deviation) if end else (-2 * deviation, 2 * deviation)
    slope = draw_profile(rng, 1.0, low, high, KINDS[1:], float(kind == "warped"), 2, 0.01)
    shape = partial(draw_shape, rng, low, high, deviation, Shape.ONE_SIDED if end else Shape.KINDS)
    diffusion, tilt = in_time(deviation**2 / (2 * longest)), rng.uniform(-3, 3) / deviation * (end == "absorbing")
    dates = np.append(longest * rng.uniform(0.05, 1, 2), longest)
    return Brownian(
        diffusion,
        replace(diffusion, level=tilt * diffusion.level) if end else in_time(rng.uniform(-2, 2) * deviation / longest),
        in_time(rng.uniform(-0.2, 1) / longest),
        shape(),
        (in_time(1 / longest), shape()) if rng.random() < 0.35 else None,
        tuple(
            (float(rng.choice(dates)), float(rng.choice([0, 0.5, 1])), shape())
            for _ in range(rng.integers(1, 4) * (rng.random() < 0.3))
        ),
        (
            in_time(log_uniform(rng, 0.1, 2) / longest, chance=0.5),
            deviation * rng.uniform(-1, 0.5),
            deviation * rng.choice([0, 0.5]),
        )
        if jumping
        else None,
        end and str(end),
        tilt,
        bool(rng.random() < 0.25),
        Disguise(kind, slope, rng.uniform(0.5, 1.7) if kind == "power" else 1.0),
    )


def brownian(rng, jumping=False):
    """A Brownian motion on another clock and in another variable, with payments, events and either equation."""
    longest, deviation = log_uniform(rng, 0.1, 30), log_uniform(rng, 0.1, 1)
    model, (method, tol) = (
        _draw_brownian(rng, longest, deviation, jumping),
        draw_accuracy(rng, 1e-6 if jumping else 1e-8),
    )
    count = 3 if rng.random() < 0.25 else 1
    starts = [model.disguise.state(deviation * rng.uniform(0.2, 2) - deviation * (not model.end)) for _ in range(count)]
    derivative = int(rng.choice([0, 1, 2], p=[0.8, 0.15, 0.05]))
    forward = count == 1 and not (derivative or model.events) and rng.random() < 0.4
    maturities = draw_maturities(rng, longest)
    # A derivative is held to the tolerance in units of the state's own scale.
    tol *= (5 * float(np.max(model.disguise.jet(np.array(starts))[1])) / deviation) ** derivative
    return solve_case(
        f"{model}, starts {starts}",
        model.problem(starts[0]),
        maturities,
        lambda: np.array([[model.value(y, time, derivative) for y in starts] for time in maturities]).reshape(
            len(maturities), *[count] * (count > 1)
        ),
        tol,
        at=starts if count > 1 else None,
        derivative=derivative,
        method=method,
        equation="forward" if forward else None,
    )
