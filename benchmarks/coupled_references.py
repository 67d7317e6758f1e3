"""Values for systems and nonlinear problems that use no grid."""

import mpmath as mp
import numpy as np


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
