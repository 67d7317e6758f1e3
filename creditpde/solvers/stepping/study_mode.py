"""For studies of a method itself: it runs as given, with no reference solve and no guard against instability."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

STUDYING = ContextVar("studying", default=False)


@contextlib.contextmanager
def study_mode() -> Iterator[None]:
    token = STUDYING.set(True)
    try:
        yield
    finally:
        STUDYING.reset(token)
