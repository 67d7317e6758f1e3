"""What a heading or a label says, by its whole words. Every reader decides a column's role from these."""

import functools
import re
from collections.abc import Iterable, Sequence

from creditpde.io.figures import UNIT_WORDS, has_digit

TIME = r"tenors?|maturit\w*|mat|term|horizon|ttm|expir\w*|laufzeit"
# Words that head tenors, and other things too.
_WEAK_TIME = r"t|tau|time|years?|yrs?|months?|weeks?|days?|end|until"
LABEL = (
    r"name|id|label|ticker|symbol|isin|cusip|sedol|code|issuer|obligor|firm|company|entity|ccy|currency|date|sector"
    r"|rating|seniority|tier"
)
INDEX = r"index|idx|no|nr|#|row|id|unnamed|rank"
COUNT = r"count|issuers|firms|obs|observations|number|#|cohort|size"
TOTAL = r"(?:sub)?totals?|(?:row)?sums?|summe|gesamt"
_STATISTIC = r"average|avg|mean|median|min(?:imum)?|max(?:imum)?|std|stdev|mittelwert"
_SUMMARY = re.compile(rf"(?:(?:grand|sub|row|column|weighted|overall|portfolio) )?(?:{TOTAL}|{_STATISTIC})(?: all)?")
_SUMMARY_WORD = re.compile(f"{TOTAL}|{_STATISTIC}")
_TIME_UNITS = ("m", "w", "d", "y")
_VALUE_UNITS = {"bp": UNIT_WORDS["bp"], "%": f"{UNIT_WORDS['%']}|points?", "decimal": r"decimals?|fractions?"}
_ANY_UNIT = re.compile(
    rf"(?:in )?(?:{'|'.join([*UNIT_WORDS.values(), _VALUE_UNITS['decimal']])})|units?|usd|eur|gbp|text|"
)


@functools.lru_cache(maxsize=4096)
def words(text: str) -> str:
    """In lower case and one space apart: "ZeroRate_5Y(%)" is "zero rate 5 y %"."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+|\d+|[%#]", apart.casefold()))


def says(text: str, pattern: str) -> bool:
    return re.search(rf"(?<!\S)(?:{pattern})(?!\S)", words(text)) is not None


def is_ticker(heading: str) -> bool:
    """Whether it may start with a firm's, and so say nothing: T, MAT, BP and PD all are."""
    return (
        re.fullmatch(r"(?!(?:CDS|OAS|ASW|YTM|BID|ASK|MID|RATE|ZERO|NAME|DATE)\b)[A-Z]{1,4}( [A-Z\d][\w-]*)*", heading)
        is not None
    )


def is_key(heading: str) -> bool:
    return says(heading, LABEL) and not is_ticker(heading)


def is_time_heading(text: str) -> bool:
    return says(text, f"{TIME}|{_WEAK_TIME}") and not has_digit(text)


def is_summary(label: str) -> bool:
    """Whether the whole label is that of a total or an average."""
    return _SUMMARY.fullmatch(words(label)) is not None


def may_be_summary(label: str) -> bool:
    """A quick first test, for tables of millions of rows."""
    return _SUMMARY_WORD.search(label.lower()) is not None


def value_unit(heading: str) -> str | None:
    """A unit that follows a number is that number's own, as in "upfront (%) at 500 bp"."""
    rest = re.sub(r"\d\s*(bps?|%)", "", heading, flags=re.IGNORECASE)
    return next((unit for unit, pattern in _VALUE_UNITS.items() if says(rest, pattern)), None)


def time_unit(heading: str) -> str | None:
    return next(
        (unit for unit in _TIME_UNITS if says(heading, UNIT_WORDS[unit])), "q" if says(heading, "quarters?") else None
    )


def is_unit(cell: str) -> bool:
    return _ANY_UNIT.fullmatch(words(cell)) is not None


def is_units_row(cells: Sequence[str]) -> bool:
    return all(map(is_unit, cells)) and any(map(words, cells))


def counts_up(values: Iterable[str | float | None]) -> bool:
    """Whether they are 0, 1, 2… or 1, 2, 3…, as an index is."""
    texts = [f"{value:g}" if isinstance(value, float) else value for value in values]
    return len(texts) > 1 and any(texts == [str(first + k) for k in range(len(texts))] for first in (0, 1))
