"""For studies of a method itself: it runs as given, with no reference solve and no guard against instability."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

STUDYING = ContextVar("studying", default=False)
# The outcome of each solve by a fixed method, for a study of a function that returns plain numbers.
STUDIED: ContextVar[list[Any] | None] = ContextVar("studied", default=None)


@contextlib.contextmanager
def study_mode(outcomes: list[Any] | None = None) -> Iterator[None]:
    tokens = STUDYING.set(True), STUDIED.set(outcomes)
    try:
        yield
    finally:
        STUDYING.reset(tokens[0])
        STUDIED.reset(tokens[1])
