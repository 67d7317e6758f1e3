"""Madan and Unal (1998): the exact survival probability, and the one that was published."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.special import gammaln, hyp1f1, ive

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.formulas._arguments import checked

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


@checked
def madan_unal_survival(*, equity: float, delta: float, c: float, sigma: float, maturity: float) -> float:
    """Give the exact ψ, as the integral of a Bessel process's kernel with the index ν = √(1/4 + 2c/σ²).

    Parameters
    ----------
    equity
        The value s of the equity today, in money.
    c
        The scale of the hazard c/ln²(s/δ), per year.
    sigma
        The volatility of the equity per √year.

    Returns
    -------
    float
        The probability of no default.
    """
    check.non_negative("c", c)
    signed = math.log(equity / delta)
    if signed == 0 or maturity == 0:
        return float(signed != 0)
    x, variance = abs(signed), sigma**2 * maturity
    deviation, index = math.sqrt(variance), math.sqrt(0.25 + 2 * c / sigma**2)
    centre = x - math.copysign(variance / 2, signed)
    # The hazard pushes the surviving mass away from δ; panels halve toward it, where the kernel is a power.
    lowest, highest = (
        max(centre - 10 * deviation, 0.0),
        max(centre, 0.0) + (10 + min(math.sqrt(2 * index), 40)) * deviation,
    )
    marks = np.linspace(lowest, highest, 120)
    if lowest == 0:
        marks = np.union1d(marks, marks[1] * 0.5 ** np.arange(60))
    widths = np.diff(marks)
    z = marks[:-1, None] + widths[:, None] * (_NODES + 1) / 2
    kernel = (
        np.exp(-((z - centre) ** 2) / (2 * variance))
        * np.sqrt(x * z)
        / variance
        * _scaled_bessel(index, x * z / variance)
    )
    return float(widths @ kernel @ _WEIGHTS / 2)


def _scaled_bessel(index: float, z: Array) -> Array:
    """exp(−z)·I_ν(z). SciPy's gives up on large arguments, where two terms of Debye's expansion are exact."""
    radius = np.hypot(index, z)
    correction = 1 + (3 - 5 * (index / radius) ** 2) / (24 * radius)
    debye = np.exp(index**2 / (radius + z) - index * np.arcsinh(index / z)) / np.sqrt(2 * np.pi * radius) * correction
    return np.where(radius > 1e7, debye, ive(index, np.minimum(z, 1e7)))


def g_a_kummer(a: float, y: float) -> float:
    """Give G_a(y) = y^(−p)·Γ(p + ½)/Γ(2p + ½)·M(p, 2p + ½, −1/y), with p = ¼ + √(1/16 + a).

    Parameters
    ----------
    a
        The index.
    y
        The argument.

    Returns
    -------
    float
        The value of G_a.
    """
    a, y = check.non_negative("a", a), check.non_negative("y", y, infinite=True)
    if y in (0, math.inf):
        return float(y == 0)
    p = 0.25 + math.sqrt(1 / 16 + a)
    kummer = float(hyp1f1(p, 2 * p + 0.5, -1 / y)) if y > 1e-3 else 0.0
    if kummer > 1e-280:
        return math.exp(math.log(kummer) - p * math.log(y) + gammaln(p + 0.5) - gammaln(2 * p + 0.5))

    def euler_integrand(root: float) -> float:
        u = root * root
        return 2 * math.exp((p - 0.5) * (math.log(u) + math.log1p(-u * y)) - u - gammaln(p))

    top = math.sqrt(min(1 / y, p + 12 * math.sqrt(p) + 40))
    return float(quad(euler_integrand, 0, top, points=np.linspace(0, top, 12)[1:-1], epsabs=1e-15, epsrel=1e-13)[0])


@checked
def madan_unal_published(
    *, equity: float, delta: float, c: float, sigma: float, maturity: float, a: float | None = None
) -> float:
    """Give G_a(2/d²) as Madan (2000) prints it. This does NOT solve the model's equation.

    Parameters
    ----------
    equity
        The value s of the equity today, in money.
    c
        The scale of the hazard c/ln²(s/δ), per year.
    sigma
        The volatility of the equity per √year.
    a
        The index, by default the printed 2c/σ². With c/(2σ²), the formula solves the equation whose hazard is
        c/(ln(s/δ) − σ²τ/2)².

    Returns
    -------
    float
        The printed probability of no default.
    """
    if maturity == 0:
        return 1.0
    deviation = sigma * math.sqrt(maturity)
    d = math.log(equity / delta) / deviation - deviation / 2
    return g_a_kummer(2 * c / sigma**2 if a is None else a, 2 / d**2 if d else math.inf)
