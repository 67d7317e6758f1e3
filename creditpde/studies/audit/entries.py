"""What the audit holds: formulas that are confirmed, and charges against printed ones."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from creditpde.market.factors import Vasicek
from creditpde.studies.validation import DEFAULT_LEVEL

TIMES = (0.5, 1, 2, 5, 10)
RATE = Vasicek(0.05, 0.2, 0.06, 0.03)

# The texts that we read.
MADAN, ROGERS, SCHONBUCHER = "Madan (2000)", "Rogers (2008)", "Schönbucher (1997)"
LECTURE, GIESECKE, UNSEEN = "Lecture notes", "Giesecke's slides", "none; second hand"
# The author and the text of a formula that is in no paper that we know.
OURS, NO_TEXT = "Derived here", "none"


class Trial(NamedTuple):
    """The arguments of `validate`."""

    formula: Callable[..., Any]
    models: Any
    quantity: Any
    maturities: Sequence[float] | None = TIMES
    level: float = DEFAULT_LEVEL

    def but(self, formula: Callable[..., Any]) -> "Trial":
        return self._replace(formula=formula)


class Charge(NamedTuple):
    """One slip. The formulas are TeX. Only the slip itself differs between the two.

    The `controls` must all agree for it to stand: the correction first, and then any premise of the argument.
    A `doubtful` one may come from the extraction of the text from its PDF.
    """

    printed: str
    corrected: str
    explanation: str
    controls: Sequence[Trial]
    doubtful: bool = False


class Entry(NamedTuple):
    """A formula by `author`, as we read it in `text`. `label` names what a figure of its trial shows."""

    author: str
    text: str
    subject: str
    trial: Trial
    charge: Charge | None = None
    label: str = ""


def by_name(
    formula: Callable[..., Any], part: str = "", without: Sequence[str] = (), **more: Any
) -> Callable[[Any, Any], Any]:
    """A formula whose arguments are named as the model's parameters are."""

    def call(model: Any, maturity: Any) -> Any:
        given = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.name not in without}
        found = formula(**({"maturity": maturity} | given | more))
        return getattr(found, part) if part else found

    return call
