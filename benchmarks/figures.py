"""The figures in docs/, and the tables that go with them."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import creditpde as cp
from benchmarks.timing import table
from creditpde import formulas

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


def save(figure, name: str) -> None:
    FOLDER.mkdir(exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=110, metadata={"Software": None})
    plt.close(figure)


def capital_structure() -> str:
    """Optimal leverage and the spread of new debt, against the debt's maturity."""
    maturities = np.geomspace(0.5, 100, 24)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    rows = []
    for sigma in (0.15, 0.2, 0.3):
        firm = cp.LelandToft(
            value=100,
            principal=1,
            coupon=1,
            maturity=1,
            sigma=sigma,
            rate=0.075,
            payout=0.07,
            tax=0.35,
            bankruptcy_cost=0.5,
        )
        best = [replace(firm, maturity=t).optimal_structure(tol=1e-4) for t in maturities]
        left.semilogx(maturities, [b.leverage.value for b in best], label=f"σ = {sigma:g}")
        right.semilogx(maturities, [1e4 * b.spread.value for b in best])
        cells = [replace(firm, maturity=t).optimal_structure() for t in (1, 5, 20, np.inf)]
        rows.append([sigma, *(f"{b.leverage.value:.3f}, {1e4 * b.spread.value:.0f} bp" for b in cells)])
    left.set(xlabel="maturity of new debt, years", ylabel="optimal leverage")
    right.set(xlabel="maturity of new debt, years", ylabel="spread, bp")
    left.legend(frameon=False)
    save(figure, "capital-structure")
    return table(["σ", "1 year", "5 years", "20 years", "Perpetual"], rows)


def recursion() -> str:
    """How far the 1995 recursion lies from the forward-measure default probability."""
    maturities, etas = np.arange(1.0, 21), (0.01, 0.03, 0.05)
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
    rows = []
    for ax, eta in zip(axes, etas, strict=True):
        for rho in (-0.75, 0.0, 0.75):
            firm = {"value": 1.5, "barrier": 1, "sigma": 0.2, "rate": cp.Vasicek(0.05, 0.2, 0.06, eta), "rho": rho}
            truth = -np.expm1(-cp.LongstaffSchwartz(**firm).spread(maturities, tol=1e-6).value * maturities)
            printed, limit = (
                np.array([formulas.longstaff_schwartz_1995(**firm, maturity=t, **options) for t in maturities]) - truth
                for options in ({}, {"terms": 1000, "midpoint": True})
            )
            (line,) = ax.plot(maturities, printed, label=f"ρ = {rho:g}")
            ax.plot(maturities, limit, color=line.get_color(), linestyle=":")
            rows.append([eta, rho, *(f"{truth[t]:.4f}, {printed[t]:+.4f} ({limit[t]:+.4f})" for t in (0, 4, 9, 19))])
        ax.axhline(0, color="0.6", linewidth=0.6)
        ax.set(title=f"η = {eta:g}", xlabel="maturity, years")
    axes[0].set_ylabel("recursion − true probability")
    axes[0].legend(frameon=False)
    save(figure, "recursion")
    return table(["η", "ρ", "T = 1", "T = 5", "T = 10", "T = 20"], rows)
