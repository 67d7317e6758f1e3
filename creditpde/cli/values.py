"""Option values: a number, a word, or a constructor call such as Curve([1, 5], [0.02, 0.03])."""

import ast
import dataclasses
import math
import os
import re
from typing import Any

import creditpde
from creditpde.errors import InputError
from creditpde.io.caller import as_argument, spelling

_SCHEMES = ("Theta", "RungeKutta", "Multistep", "ADI")
_READERS = ("read_transition_matrix", "read_curve")
_FILE_NAME = re.compile(r".*\.[A-Za-z]\w{1,6}")


def parse(name: str, text: str) -> Any:
    """Nothing is executed: only numbers, strings, lists and the library's own value classes and readers."""
    try:
        return float(text)
    except ValueError:
        if not any(mark in text for mark in "([") or _FILE_NAME.fullmatch(text) or os.path.isfile(text):
            return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return _build(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, ZeroDivisionError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(f"{name} is {text!r}, which cannot be read: {reason}") from None


def _build(node: ast.expr) -> Any:
    if isinstance(node, ast.List | ast.Tuple):
        return [_build(item) for item in node.elts]
    if isinstance(node, ast.Name):
        return math.inf if node.id == "inf" else node.id
    if not isinstance(node, ast.Call):
        try:
            return ast.literal_eval(node)
        except ValueError:
            raise ValueError(f"write {ast.unparse(node)} as a plain number") from None
    kind = ast.unparse(node.func).removeprefix("schemes.")
    if kind in _SCHEMES:
        return getattr(creditpde.schemes, kind)(
            *map(_exact, node.args), **{str(k.arg): _exact(k.value) for k in node.keywords}
        )
    constructor = getattr(creditpde, kind) if kind in creditpde.__all__ else None
    if constructor is None or not (kind in _READERS or dataclasses.is_dataclass(constructor)):
        raise ValueError(
            f"{kind} is not a curve, claim, recovery or other "
            f"value class of creditpde, nor one of {', '.join((*_SCHEMES, *_READERS))}"
        )
    with spelling(as_argument):
        return constructor(*map(_build, node.args), **{str(item.arg): _build(item.value) for item in node.keywords})


def _exact(node: ast.expr) -> Any:
    """A scheme's weights may be fractions, as no short decimal meets its order conditions."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_exact(item) for item in node.elts]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _exact(node.left) / _exact(node.right)
    return _build(node)
