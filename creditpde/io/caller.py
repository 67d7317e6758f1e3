"""Who is reading a file: how that caller spells the readers' options, and who hears their notes."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar

# From an option's name and an example of its value, which is empty for any value and "True" for a flag.
Spelling = Callable[[str, str], str]
Listener = Callable[[str, Sequence[str]], None]


def as_argument(name: str, value: str) -> str:
    return f"{name}={value}"


_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=as_argument)
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def option(name: str, value: str = "") -> str:
    """For a message, so that it recommends only what its reader can type."""
    return _SPELLING.get()(name, value)


@contextlib.contextmanager
def spelling(spell: Spelling) -> Iterator[None]:
    token = _SPELLING.set(spell)
    try:
        yield
    finally:
        _SPELLING.reset(token)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """`listener` gets each table's name, and those of its notes that are not warnings."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def tell(name: str, notes: Sequence[str]) -> None:
    if notes and (listener := _LISTENER.get()) is not None:
        listener(name, notes)
