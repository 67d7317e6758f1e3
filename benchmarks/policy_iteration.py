"""Two perpetual problems, and Howard's policy iteration on them in SciPy, as a careful user would write it.

Differences are central where that is monotone, and upwind elsewhere (Wang and Forsyth, 2008). A free boundary moves by
one node in each iteration, so each grid starts from the solution on a coarser one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

import creditpde as cp

# Leland's (1994) firm, whose value is 100. The debt is the worth of its coupons after tax, if it never defaulted.
_RATE, _PAYOUT, _SIGMA, _DEBT = 0.06, 0.03, 0.2, 0.65 * 5 / 0.06
# That of the usual `CashFirm`, by shooting on the ODE.
CASH_VALUE = 1.19979007534


class CashFirm(NamedTuple):
    """Bolton, Chen and Wang's (2011), per unit of capital. It is liquidated when its cash runs out."""

    productivity: float = 0.18
    adjustment: float = 1.5
    sigma: float = 0.09
    carry: float = 0.01
    liquidated: float = 0.9
    cash: float = 0.05
    # The interest rate plus the rate of depreciation.
    user_cost: float = 0.1607
    investments: tuple[float, float] = (-1, 0.16)

    def drift(self, cash, investment):
        growth = self.user_cost - self.carry - investment
        return growth * cash + self.productivity - investment - self.adjustment * investment**2 / 2

    def best_investment(self, cash, value, slope):
        return ((value / slope - cash - 1) / self.adjustment).clip(*self.investments)

    def problem(self) -> cp.Controlled:
        def investing(i: float) -> cp.Problem:
            ends = cp.Dirichlet(0, self.liquidated)
            cash = cp.State(start=self.cash, drift=lambda w: self.drift(w, i), diffusion=self.sigma**2 / 2, lower=ends)
            return cp.Problem(cash, discount=self.user_cost - i, min_slope=1)

        return cp.Controlled(investing, "max", over=self.investments)


def leland_equity() -> float:
    power = np.roots([_SIGMA**2 / 2, _RATE - _PAYOUT - _SIGMA**2 / 2, -_RATE]).min()
    default = _DEBT * power / (power - 1)
    return 100 - _DEBT + (_DEBT - default) * (100 / default) ** power


def leland_problem() -> cp.Problem:
    firm = cp.State(start=100, drift=lambda v: (_RATE - _PAYOUT) * v, diffusion=lambda v: (_SIGMA * v) ** 2 / 2)
    return cp.Problem(firm, discount=_RATE, source=lambda v: _PAYOUT * v - _RATE * _DEBT, floor=0)


def _rates(drift, diffusion: float, spacing: float):
    """Of a move to the node below, and to the one above."""
    diffusion = np.maximum(diffusion, abs(drift) * spacing / 2) / spacing**2
    return diffusion - drift / (2 * spacing), diffusion + drift / (2 * spacing)


def leland_by_policy_iteration(cells: tuple[int, ...] = (24, 96, 768)) -> float:
    """In ln V, from 25 to 400, where the firm is valued by the solution's known power."""
    drift, diffusion = _RATE - _PAYOUT - _SIGMA**2 / 2, _SIGMA**2 / 2
    power, default = (-drift - math.sqrt(drift**2 + 4 * diffusion * _RATE)) / (2 * diffusion), 0.7 * _DEBT
    for count in cells:
        spacing = math.log(16) / count
        value = 25 * np.exp(spacing * np.arange(count + 1))
        (down, up), flow = _rates(drift, diffusion, spacing), _PAYOUT * value - _RATE * _DEBT
        ratio, first, tried = math.exp(power * spacing), int(value.searchsorted(default)), set()
        flow[-1] = value[-1] - _DEBT - ratio * (value[-2] - _DEBT)
        while first not in tried:
            tried.add(first)
            size = count + 1 - first
            below, middle = np.full(size - 1, -down), np.full(size, down + up + _RATE)
            below[-1], middle[-1] = -ratio, 1
            equity = dgtsv(below, middle, np.full(size - 1, -up), flow[first:])[3]
            at_100, stopped = equity[count // 2 - first], int(np.count_nonzero(equity < 0))
            first += stopped or -int(up * equity[0] + flow[first - 1] > 0)
        default = value[first - 1]
    return at_100


def cash_by_policy_iteration(cells: tuple[int, ...] = (96, 192)) -> float:
    """With Richardson's extrapolation from the last two grids. The firm pays out from the node `last` on."""
    model = CashFirm()
    cash, firm, payout, readings = np.array([0, 0.3]), np.array([model.liquidated + 0.2, 1.45]), 0.2, []
    for count in cells:
        spacing, nodes = 0.3 / count, np.linspace(0, 0.3, count + 1)
        cash, firm, last, change = nodes, np.interp(nodes, cash, firm), round(payout / spacing), 1.0
        while change > 1e-5:
            slope = (firm[2:] - firm[:-2]) / (2 * spacing)
            best = model.best_investment(cash[1:-1], firm[1:-1], slope)
            down, up = _rates(model.drift(cash[1:-1], best), model.sigma**2 / 2, spacing)
            middle, right = down + up + model.user_cost - best, np.zeros(last)
            # The slope at the last node is 1, by a central difference.
            below, right[0], right[-1] = -down[1:last], down[0] * model.liquidated, 2 * spacing * up[last - 1]
            below[-1] -= up[last - 1]
            new = dgtsv(below, middle[:last], -up[: last - 1], right)[3]
            change, firm[0] = abs(new - firm[1 : last + 1]).max(), model.liquidated
            firm[1 : last + 1], firm[last + 1 :] = new, new[-1] + cash[last + 1 :] - cash[last]
            # At the best boundary the curvature is 0.
            bends = new[-3] - 2 * new[-2] + new[-1], 2 * (new[-2] - new[-1] + spacing)
            move = round(min(max(bends[1] / (bends[0] - bends[1]), -last / 8), last / 8))
            last, change = min(last + move, count - 1), max(change, abs(move))
        payout = last * spacing
        readings.append(firm[round(model.cash / spacing)])
    return (4 * readings[-1] - readings[-2]) / 3
