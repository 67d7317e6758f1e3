"""Collin-Dufresne and Goldstein's (2001) firm, which issues debt so that its leverage reverts to a target."""

from dataclasses import dataclass

import creditpde as cp


@dataclass(frozen=True, kw_only=True)
class Reverting(cp.Model):
    """The state is ln(value/debt), and the firm defaults when it reaches 0."""

    distance: float
    speed: float
    target: float = 0.6
    sigma: float = 0.2
    rate: float = 0.04

    def dynamics(self):
        def drift(x):
            return self.speed * (self.target - x)

        x = cp.State(start=self.distance, drift=drift, diffusion=self.sigma**2 / 2, lower=cp.Default(0))
        return cp.Dynamics([x], rate=self.rate)
