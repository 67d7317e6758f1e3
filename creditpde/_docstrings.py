"""Completes the public docstrings in NumPy's style, so that each parameter is described in one place.

A parameter's text is the docstring's own, or else its dataclass field's, or else the glossary's. Its type and its
default come from the signature.
"""

import functools
import inspect
import re
import textwrap
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike

from creditpde._glossary import GLOSSARY, RESULT

# Sphinx's mark for what is left out of the reference.
PRIVATE = ":meta private:"
_HEADING = re.compile(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^\**(\w+).*\n((?: .*\n?)+)", re.MULTILINE)
_WIDTH = 100
_TYPE_NAMES = {"Callable": "callable", "Sequence": "sequence", "Mapping": "dict"}
_ARRAY_LIKE = frozenset(typing.get_args(ArrayLike))
_COMPLETED: set[Any] = set()


def complete(namespace: Mapping[str, Any]) -> None:
    """For everything in a module's `__all__`, and for its methods."""
    for item in map(namespace.get, namespace["__all__"]):
        if inspect.isfunction(item):
            _complete(item)
        elif inspect.isclass(item):
            _complete(item)
            for method in _methods(item):
                _complete(method)


def _methods(kind: type) -> Iterator[Callable[..., Any]]:
    """Inherited ones too. One that has no docstring takes that of the method that it overrides."""
    inherited: dict[str, str | None] = {}
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items():
            function = getattr(member, "__func__", member)
            if type(function) is types.FunctionType and (name[0] != "_" or name == "__call__"):
                inherited[name] = function.__doc__ = function.__doc__ or inherited.get(name)
                yield function


def _complete(item: Any) -> None:
    if item in _COMPLETED or not item.__doc__ or PRIVATE in item.__doc__:
        return
    _COMPLETED.add(item)
    head, *rest = _HEADING.split(inspect.cleandoc(item.__doc__) + "\n")
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    texts = {name: text.rstrip() for name, text in _ENTRY.findall(sections.pop("Parameters", ""))}
    try:
        signature = inspect.signature(item)
    except ValueError:
        return
    fields = {name: field.metadata.get("help") for name, field in getattr(item, "__dataclass_fields__", {}).items()}
    first = {"Parameters": "\n".join(_entries(signature.parameters.values(), texts, fields))}
    if _type_name(signature.return_annotation) == "Result":
        first["Returns"] = f"Result\n    {RESULT}"
    parts = (f"{title}\n{'-' * len(title)}\n{text.rstrip()}" for title, text in (first | sections).items() if text)
    item.__doc__ = "\n\n".join([head.rstrip(), *parts]) + "\n"


def _entries(
    parameters: Iterable[inspect.Parameter], own: Mapping[str, str], fields: Mapping[str, str | None]
) -> Iterator[str]:
    """What is described nowhere is the library's own business."""
    for each in parameters:
        if text := own.get(each.name) or _indented(fields.get(each.name) or GLOSSARY.get(each.name, "")):
            stars = "*" * (each.kind is each.VAR_POSITIONAL) + "**" * (each.kind is each.VAR_KEYWORD)
            details = ", ".join(filter(None, (_type_name(each.annotation), _default(each.default))))
            yield f"{stars}{each.name}{' : ' * bool(details)}{details}\n{text}"


@functools.cache
def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, _WIDTH) if len(text) > _WIDTH else text, "    ")


def _default(value: Any) -> str:
    if value is inspect.Parameter.empty:
        return ""
    if isinstance(value, int | float | str):
        return f"default {value:g}" if isinstance(value, float) else f"default {value!r}"
    return "optional"


def _type_name(annotation: Any) -> str:
    if isinstance(annotation, str):
        return annotation if annotation.isidentifier() else ""
    origin = typing.get_origin(annotation)
    if origin in (typing.Union, types.UnionType):
        members = typing.get_args(annotation)
        listed = _ARRAY_LIKE.issubset(members)
        names = [_type_name(each) for each in members if not (listed and each in _ARRAY_LIKE)]
        return " or ".join(filter(None, dict.fromkeys(["float or array_like"] * listed + names)))
    if annotation in (Any, object, None, types.NoneType, inspect.Parameter.empty):
        return ""
    name = getattr(origin or annotation, "__name__", "")
    return "float or array_like" if name == "ArrayLike" else _TYPE_NAMES.get(name, name)
