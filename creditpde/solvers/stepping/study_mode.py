"""For studies of a method itself: it runs as given, with no reference solve and no guard against instability."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

UNCHECKED = ContextVar("unchecked", default=False)


@contextlib.contextmanager
def unchecked() -> Iterator[None]:
    token = UNCHECKED.set(True)
    try:
        yield
    finally:
        UNCHECKED.reset(token)
