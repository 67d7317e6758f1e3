"""Packages that only some features need."""

import importlib
from typing import Any

from creditpde.errors import CreditPDEError


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CreditPDEError(
            f"this needs {module.partition('.')[0]}: install creditpde with its '{extra}' extra, "
            f'as in pip install ".[{extra}]"'
        ) from error


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot")


def log_scale_x(ax: Any) -> None:
    """Over few decades Matplotlib's own labels collide, so there they are plain numbers at 1, 2 and 5."""
    ticker = require("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 300 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
