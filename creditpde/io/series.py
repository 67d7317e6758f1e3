"""A series of amounts, such as a firm's market values, with their dates if it has any."""

import os
from typing import Any, NamedTuple, cast

import numpy as np

from creditpde import _checks as check
from creditpde._types import AnyArray, Array
from creditpde.errors import InputError
from creditpde.io.dates import as_dates, is_date, read_dates, years_since
from creditpde.io.frames import as_text
from creditpde.io.headings import counts_up, is_summary, says
from creditpde.io.records import headed, records, the_one
from creditpde.io.table import read_table

TRADING_DAY = 1 / 252
# Daily prices skip fewer than this part of the weekdays for holidays.
_HOLIDAYS = 0.08
# The days by which monthly dates may miss their day of the month, for weekends and holidays.
_MONTHLY_SLIP = 4
_YEARS = range(1900, 2200)


class Series(NamedTuple):
    values: Array
    dates: AnyArray | None
    # Whether it has an index of numbers that could be years.
    may_be_by_year: bool = False


def read_series(name: str, source: Any, dates: Any = None) -> Series:
    """`source` is a number, a list, a pandas Series, or a table with a column of dates and one of amounts."""
    table = isinstance(source, str | os.PathLike | dict) or hasattr(source, "columns") or hasattr(source, "read")
    index = getattr(source, "index", None)
    source, own = _from_table(source) if table else (source, _in_index(index))
    values = np.array([check.positive(name, each) for each in check.sequence(name, source)])
    if dates is not None and not (check.is_sequence(dates) and len(dates) == values.size):
        raise InputError(f"dates is {check.show(dates)}: pass one for each of the {values.size} {name}")
    if (texts := own if dates is None else as_dates(list(map(as_text, dates)))) is None:
        kind = getattr(getattr(index, "dtype", None), "kind", "")
        return Series(values, None, kind == "f" or (kind == "i" and all(each in _YEARS for each in cast(Any, index))))
    found = read_dates(texts, name if dates is None else "dates")
    distinct, counts = np.unique(found, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{name} has the date {texts[np.argmax(found == distinct[counts.argmax()])]} twice: keep one")
    return Series(values, found)


def _in_index(index: Any) -> list[str] | None:
    """Its dates, from any of its levels. Years count if their level is named so."""
    for k, name in enumerate(getattr(index, "names", ())):
        texts = as_dates(list(map(as_text, index.get_level_values(k))))
        if says(str(name), "year|fyear") and all(len(text) == len("2030") for text in texts):
            return [f"{text}-12" for text in texts]
        if any(map(is_date, texts)):
            return texts
    return None


def _from_table(source: Any) -> tuple[list[float], list[str]]:
    if isinstance(source, dict) and not any(map(check.is_sequence, source.values())):
        source = {"date": list(source), "value": list(source.values())}
    table = read_table(source)
    rows = table.tidied()
    table.skipped("a total or an average", [row.line for row in rows if is_summary(row.cells[0])])
    columns = records(table, [row for row in rows if not is_summary(row.cells[0])])
    table.confirm()
    way = "pass the amounts alone, as a list or a pandas Series by date"
    dates = the_one(table, [each for each in columns if is_date(each.texts[0])], "dates", way)
    numbers = [each for each in columns if not (each.has_labels or each.is_index or counts_up(each.texts))]
    amounts = the_one(table, headed(numbers, r"market (?:value|cap\w*)") or numbers, "amounts", way)
    values = [table.number(text, line, "an amount") for line, text in amounts.cells]
    table.report(f"{len(values):,} amounts from the column {amounts.name!r}, by {dates.name!r}")
    return values, [cell.text for cell in dates.cells]


def intervals(dates: AnyArray) -> Array:
    """The years between rising dates: in trading days for daily ones, in months for monthly ones, or else ACT/365."""
    days = dates.astype("datetime64[D]")
    if np.is_busday(days).all() and np.median(weekdays := np.busday_count(days[:-1], days[1:])) == 1 <= weekdays.min():
        holidays = (weekdays == 2) & (np.mean(weekdays == 2) < max(_HOLIDAYS, 1.5 / weekdays.size))
        return (weekdays - holidays) * TRADING_DAY  # type: ignore[no-any-return]
    years = np.diff(years_since(dates[0], dates))
    months = np.maximum(np.round(12 * years), 1)
    return months / 12 if np.abs(years - months / 12).max() * 365 <= _MONTHLY_SLIP else years  # type: ignore[no-any-return]
