"""Values for systems and nonlinear problems that use no grid."""

from functools import partial

import mpmath as mp
import numpy as np
from scipy.integrate import quad, quad_vec
from scipy.optimize import brentq
from scipy.special import ndtr


def regime_survival(distance, drifts, sigmas, generator, maturity) -> np.ndarray:
    """Of a Brownian motion above 0 whose drift and volatility switch, from each regime, by Laplace inversion.

    The transform of the passage time is a sum of the exponentials that decay, one for each regime.
    """
    count = len(sigmas)

    def transform(s):
        companion = mp.zeros(2 * count)
        for i in range(count):
            companion[i, count + i], companion[count + i, count + i] = 1, -2 * mp.mpf(drifts[i]) / sigmas[i] ** 2
            for j in range(count):
                companion[count + i, j] = 2 * (s * (i == j) - generator[i][j]) / mp.mpf(sigmas[i]) ** 2
        roots, vectors = mp.eig(companion)
        decaying = sorted(range(2 * count), key=lambda k: mp.re(roots[k]))[:count]
        modes = mp.matrix([[vectors[i, k] for k in decaying] for i in range(count)])
        weights = mp.lu_solve(modes, mp.ones(count, 1))
        passage = modes * mp.matrix([w * mp.exp(roots[k] * distance) for w, k in zip(weights, decaying, strict=True)])
        return (mp.ones(count, 1) - passage) / s

    return inverted(transform, maturity)


def inverted(transform, time, terms=18) -> np.ndarray:
    """Abate and Whitt's (2006) Euler algorithm, which stays in the right half-plane. `transform` returns a vector."""
    with mp.workdps(2 * terms):
        shares = [mp.mpf(1) / 2] + [1] * terms
        shares += [sum(mp.binomial(terms, j) for j in range(k, terms + 1)) / 2**terms for k in range(1, terms + 1)]
        total = 0.0
        for k, share in enumerate(shares):
            values = transform((terms * mp.log(10) / 3 + mp.pi * 1j * k) / time)
            total = total + np.array([(-1) ** k * share * mp.re(value) for value in values])
        return (total * mp.mpf(10) ** (mp.mpf(terms) / 3) / time).astype(float)


def perpetual_swap(x, above, below) -> float:
    """u″/2 − R·u + x = 0, where R is `above` if u > 0 and `below` if not. Each side is a line and an exponential."""

    def slope(zero, rate, side):
        return (1 + side * np.sqrt(2 * rate) * zero) / rate

    zero = brentq(lambda z: slope(z, above, 1) - slope(z, below, -1), -1e3, 1e3, xtol=1e-15)
    rate = above if x > zero else below
    return float((x - zero * np.exp(-np.sqrt(2 * rate) * abs(x - zero))) / rate)


def switching_wave(x, diffusion, decay, above, below):
    """The φ with diffusion·φ″ − R·φ = −decay·φ, where R is `above` if φ > 0 and `below` if not: half sines in turn.

    Times exp(−decay·τ), and carried by any drift, it solves the equation of a claim with two-sided default.
    """
    up, down = np.sqrt((decay - above) / diffusion), np.sqrt((decay - below) / diffusion)
    x = np.mod(x + np.pi / down, np.pi / up + np.pi / down) - np.pi / down
    return np.where(x > 0, np.sin(up * x) / up, np.sin(down * x) / down)


def steered_square(x, speed, maturity) -> float:
    """The least mean square of a unit Brownian motion with a drift of ±speed: its size is reflected, and drifts in."""
    root = np.sqrt(maturity)

    def tail(y):
        return ndtr((x - speed * maturity - y) / root) + np.exp(-2 * speed * y) * ndtr(
            (speed * maturity - x - y) / root
        )

    return quad(lambda y: 2 * y * tail(y), 0, x + 12 * root, epsabs=1e-13, epsrel=1e-13)[0]


def below_a_barrier(function, spot, barrier, drift, sigma, maturity, breaks=()) -> float:
    """The mean of function(S) at maturity over the paths of ln S, with that drift, that stay under the barrier."""
    top, deviation = np.log(barrier / spot), sigma * np.sqrt(maturity)

    def weighted(y):
        density = np.exp(-(((y - drift * maturity) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
        return function(spot * np.exp(y)) * density * -np.expm1(-2 * top * (top - y) / deviation**2)

    points = [np.log(each / spot) for each in breaks]
    return quad(weighted, min(drift * maturity, 0) - 12 * deviation, top, points=points, epsabs=1e-13)[0]


def forced_convertible(spot, call, growth, rate, spread, sigma, maturity) -> np.ndarray:
    """Tsiveriotis and Fernandes's (1998) value and cash part, for a face and a share of 1 and no coupon or dividend.

    The issuer calls when the share reaches call·exp(growth·t), which forces conversion.
    """
    final = np.exp(growth * maturity)
    alive = partial(
        below_a_barrier,
        spot=spot,
        barrier=call,
        drift=rate - growth - sigma**2 / 2,
        sigma=sigma,
        maturity=maturity,
        breaks=[1 / final],
    )
    cash = np.exp(-(rate + spread) * maturity) * alive(lambda s: 1.0 * (s * final < 1))
    forgone = np.exp(-rate * maturity) * alive(lambda s: s * final * (s * final < 1))
    return np.array([spot - forgone + cash, cash])


def once_callable_convertible(spot, call, date, rate, spread, sigma, maturity) -> np.ndarray:
    """The same, if on one date it can be called or converted."""

    def parts(s, time):
        d = (np.log(s) + rate * time) / (sigma * np.sqrt(time)) + sigma * np.sqrt(time) / 2
        cash = np.exp(-(rate + spread) * time) * ndtr(sigma * np.sqrt(time) - d)
        return s * ndtr(d) + cash, cash

    def after(z):
        s = spot * np.exp((rate - sigma**2 / 2) * date + sigma * np.sqrt(date) * z)
        total, cash = parts(s, maturity - date)
        total, cash = (max(s, call), 0.0) if total > call else (total, cash)
        total, cash = (s, 0.0) if s > total else (total, cash)
        return (
            np.array([total - cash, cash * np.exp(-spread * date)])
            * np.exp(-rate * date - z * z / 2)
            / np.sqrt(2 * np.pi)
        )

    called = brentq(lambda s: parts(s, maturity - date)[0] - call, 1e-3, 2 * call, xtol=1e-15)
    points = (np.log(np.array([called, call]) / spot) - (rate - sigma**2 / 2) * date) / (sigma * np.sqrt(date))
    shares, cash = quad_vec(after, -10, 10, epsabs=1e-12, epsrel=1e-12, points=points)[0]
    return np.array([shares + cash, cash])
