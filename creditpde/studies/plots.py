"""The figures of the studies. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from creditpde._optional import log_scale_x, pyplot
from creditpde._types import Array

_MARKERS = "os^Dv<>"


def axes(ax: Any = None) -> Any:
    ax = ax or pyplot().subplots(figsize=(5.4, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def plain(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics, and hides a label that starts with _."""
    return text.replace("$", r"\$").lstrip("_")


def log_log(curves: Mapping[str, tuple[Any, Any]], labels: tuple[str, str], slopes: Sequence[float], ax: Any) -> Any:
    """Guides with these slopes end below the first curve."""
    ax = axes(ax)
    for k, (name, (x, y)) in enumerate(curves.items()):
        x, y = np.array(x, dtype=float), np.array(y, dtype=float)
        shown = np.isfinite(y) & (y > 0) & (y < 1e100)
        ax.loglog(x[shown], y[shown], marker=_MARKERS[k % 7], markersize=4.5, fillstyle="none", label=plain(name))
        for slope in slopes if k == 0 and shown.sum() > 1 else ():
            ends = x[shown][[0, -1]]
            ax.loglog(
                ends,
                0.3 * y[shown][0] * (ends / ends[0]) ** -slope,
                "--",
                color="0.45",
                linewidth=0.9,
                label=f"order {slope:g}",
            )
    log_scale_x(ax)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend(frameon=False)
    return ax


def term_structures(groups: Sequence[tuple[Array, Array, Array]], name: str, ax: Any) -> Any:
    """Each group has maturities, the PDE's values and the formula's."""
    ax = axes(ax)
    for k, (times, solved, given) in enumerate(groups):
        (line,) = ax.plot(times, solved, "-" if times.size > 1 else "x", label=None if k else "PDE")
        ax.plot(times, given, "o", color=line.get_color(), fillstyle="none", label=None if k else "formula")
    ax.set(xlabel="maturity, years", ylabel=plain(name))
    ax.legend(frameon=False)
    return ax


def gap_map(columns: Mapping[str, Array], gaps: Array, errors: Array, ax: Any) -> Any:
    """Over two parameters as colours; over one, beside the solver's error."""
    ax, (first, *rest) = axes(ax), map(plain, columns)
    x, gaps = list(columns.values()), np.maximum(gaps, 1e-16)
    if rest:
        dots = ax.scatter(x[0], x[1], c=gaps, norm="log", cmap="viridis", edgecolors="0.3", linewidths=0.4)
        ax.figure.colorbar(dots, ax=ax, label="|formula − PDE|")
        ax.set(xlabel=first, ylabel=rest[0])
        return ax
    ax.semilogy(x[0], gaps, "o", fillstyle="none", label="|formula − PDE|")
    ax.semilogy(x[0], np.maximum(errors, 1e-16), "_", color="0.3", markersize=9, label="the solver's error")
    ax.set(xlabel=first)
    ax.legend(frameon=False)
    return ax
