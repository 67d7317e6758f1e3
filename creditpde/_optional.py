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
