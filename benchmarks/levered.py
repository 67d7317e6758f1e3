"""A user's own levered firm with its closed form, and a seeded family of them."""

import math
from dataclasses import dataclass

import numpy as np

import creditpde as cp
from benchmarks.cases import Case, log_uniform, price


@dataclass(frozen=True, kw_only=True)
class Leland(cp.LeveredFirm):
    coupon: float = 5.0
    tax: float = 0.35
    bankruptcy_cost: float = 0.5
    value: float = 100.0
    sigma: float = 0.2
    rate: float = 0.06
    payout: float = 0.03
    premium: float = 0.0

    def dynamics(self):
        v = price(self.value, self.rate - self.payout, self.sigma)
        return cp.Dynamics([v], rate=self.rate, liquidity=self.premium, assets=lambda v: v)


def closed_form(firm, boundary=None):
    """The equity, the debt and the boundary: Leland (1994), with exponential maturities and a liquidity premium."""
    m, kept, drift = 1 / firm.mean_maturity, 1 - firm.bankruptcy_cost, firm.rate - firm.payout
    x, y = (
        np.roots([firm.sigma**2 / 2, drift - firm.sigma**2 / 2, -rate]).min()
        for rate in (firm.rate, firm.rate + firm.premium + m)
    )
    safe = (firm.coupon + m * firm.principal) / (firm.rate + firm.premium + m)
    flows, part = (m * (safe - firm.principal) - (1 - firm.tax) * firm.coupon) / firm.rate, m and m / (m + firm.premium)
    boundary = boundary or (x * flows - part * safe * (y - x)) / (1 - x - part * kept * (y - x))
    loss, ratio = kept * boundary - safe, firm.value / boundary
    equity = firm.value + flows - part * loss * ratio**y + (part * loss - boundary - flows) * ratio**x
    return np.array([equity, safe + loss * ratio**y, boundary])


def levered_firm(rng: np.random.Generator) -> Case:
    """Its equity, debt and boundary. Firms that would default at once, or hardly ever, are drawn again."""
    while True:
        maturity, principal = (
            float(rng.choice([math.inf, log_uniform(rng, 0.25, 30)], p=[0.3, 0.7])),
            rng.uniform(5, 70),
        )
        firm = Leland(
            coupon=principal * rng.uniform(0.03, 0.12),
            principal=principal,
            mean_maturity=maturity,
            tax=rng.uniform(0, 0.4),
            bankruptcy_cost=rng.uniform(0, 0.7),
            sigma=log_uniform(rng, 0.08, 0.6),
            rate=rng.uniform(0.02, 0.1),
            payout=rng.uniform(0.005, 0.08),
            premium=float(rng.choice([0, rng.uniform(0, 0.02)])),
        )
        if 0.03 < (truth := closed_form(firm))[2] / firm.value < 0.97:
            break

    def solve(tol: float) -> cp.Result:
        found = [method(tol=tol) for method in (firm.equity, firm.debt, firm.default_boundary)]
        return cp.Result([each.value for each in found], [each.error for each in found])

    tol = log_uniform(rng, 1e-8, 1e-4)
    return Case(f"{firm}, tol {tol}", solve, lambda: truth, tol, firm.value, 1e-13)
