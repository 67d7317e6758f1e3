"""Rating histories: a table with a firm, a date and a rating in each row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde._types import AnyArray, Array
from creditpde.errors import InputError
from creditpde.io.caller import option
from creditpde.io.dates import as_dates, is_date, read_dates, years_since
from creditpde.io.figures import A_YEAR
from creditpde.io.frames import as_text
from creditpde.io.headings import time_unit
from creditpde.io.keys import filled_down
from creditpde.io.ratings.blocks import MAX_STATES
from creditpde.io.ratings.labels import defaults_among, in_order, is_default, is_rating, is_withdrawn, key
from creditpde.io.records import Column, headed, records, the_one
from creditpde.io.table import Table, listed

WITHDRAWN = -1
# No sample of ratings runs for more years, or beyond this one.
_LONGEST, _LAST_YEAR = 200, 2200
# The words that head each column, the surest first.
_ROLES = {
    "dates": (r"dates?|as ?of", r"time|t|years?|months?|quarters?|days?|period"),
    "ratings": (r"ratings?", r"state|grade|class"),
    "firms": (r"id|gvkey|permno|cusip|isin|lei", r"firm|issuer|obligor|company|entity|borrower|ticker|name"),
}


class Histories(NamedTuple):
    """Records by firm and then by time. A state counts through `labels`, which end with default, or is WITHDRAWN.

    `times` are in years. If the table has dates, they count from `origin`.
    """

    labels: tuple[str, ...]
    firms: AnyArray
    times: Array
    states: AnyArray
    origin: AnyArray | None
    per_year: float

    def time_of(self, name: str, given: Any) -> float:
        """Of a date or a time that is written as the table's are."""
        if self.origin is None:
            return check.number(name, given) / self.per_year
        return float(years_since(self.origin, read_dates(as_dates([as_text(given)]), name))[0])


def looks_like_histories(columns: list[Column]) -> bool:
    """By the headings, or by a column of dates beside one of ratings, with no entries of a matrix."""
    return all(_candidates(columns).values()) and sum(not each.has_labels for each in columns) <= len(_ROLES)


def _candidates(columns: list[Column]) -> dict[str, list[Column]]:
    by_cells = {"dates": is_date, "ratings": lambda text: is_rating(text) or is_default(text) or is_withdrawn(text)}
    found, left = {}, columns
    for role, patterns in _ROLES.items():
        fits = [each for each in left if role in by_cells and all(map(by_cells[role], set(each.texts)))]
        found[role] = headed(fits, *patterns) or fits or headed(left, *patterns)
        left = [each for each in left if not any(each is other for other in found[role])]
    return found | {"firms": found["firms"] or left * (len(left) == 1)}


def read_histories(table: Table, named: Any, labels: Sequence[str] | None, default: str | None) -> Histories:
    """`named` has the headings of the firms, the dates and the ratings, if they are not to be told."""
    columns = records(table, table.tidied())
    table.confirm()
    firm, date, rating = _chosen(table, columns, named)
    _check_unused(table, [each for each in columns if each.place not in (firm.place, date.place, rating.place)])
    names = filled_down([cell.text for cell in firm.cells])
    for k, cells in enumerate(zip(names, (c.text for c in date.cells), (c.text for c in rating.cells), strict=True)):
        if not all(cells):
            raise table.fault(date.cells[k].line, "this row lacks a firm, a date or a rating: fill it in, or drop it")
    (times, origin, per_year), (states, scale) = _times(table, date), _states(table, rating, labels, default)
    firms = np.unique(names, return_inverse=True)[1]
    order = np.lexsort((times, firms))
    firms, times, states = firms[order], times[order], states[order]
    again = (np.diff(firms) == 0) & (np.diff(times) == 0)
    for k in np.flatnonzero(again & (np.diff(states) != 0))[:1]:
        first, second = (date.cells[i].line for i in order[k : k + 2])
        raise table.fault(second, f"{names[order[k]]!r} has another rating for the same date on line {first}: keep one")
    kept = np.append(True, ~again)
    leaves = (np.diff(firms) == 0) & (states[:-1] == len(scale) - 1) & (states[1:] < states[:-1]) & (states[1:] >= 0)
    if default is None and not is_default(scale[-1]) and leaves.any():
        raise InputError(
            f"{table.name}: firms leave the last state, {scale[-1]!r}: name default in {option('default')}"
        )
    return Histories(scale, firms[kept], times[kept], states[kept], origin, per_year)


def _check_unused(table: Table, columns: list[Column]) -> None:
    for agency in headed(columns, "agency|rater"):
        if len(agencies := sorted(set(agency.texts))) > 1:
            raise InputError(f"{table.name} has the ratings of {listed(agencies)}: keep one agency's rows")
    for flag in headed(columns, "default(?:ed)?"):
        table.warn(f"the column {flag.name!r} was not used: a default counts only as a row with the rating D")
    table.unused("column", [each.name for each in columns])


def _chosen(table: Table, columns: list[Column], named: Any) -> list[Column]:
    way = f"name those of the firm, the date and the rating in {option('columns')}"
    if named is None:
        found = _candidates(columns)
        return [the_one(table, found[role], role, way) for role in ("firms", "dates", "ratings")]
    if not check.is_sequence(named) or len(named) != len(_ROLES):
        raise InputError(f"columns is {check.show(named)}: {way}")
    return [the_one(table, [each for each in columns if _is_named(each, str(name))], repr(name), way) for name in named]


def _is_named(column: Column, name: str) -> bool:
    return name.casefold() in map(str.casefold, (column.name, *column.titles))


def _times(table: Table, column: Column) -> tuple[Array, AnyArray | None, float]:
    """With their origin if they are dates, and how many of the table's unit make a year."""
    origin, per_year = None, A_YEAR[time_unit(column.heading) or ""]
    if is_date((texts := as_dates(column.texts))[0]):
        dates = read_dates(texts, f"{table.name}, under {column.name!r},")
        times = years_since(origin := dates.min(), dates)
    else:
        times = np.array([table.number(text, line, "a date or a time in years") for line, text in column.cells])
        times /= per_year
    if not 0 < np.ptp(times) <= _LONGEST or np.abs(times).max() > _LAST_YEAR:
        raise InputError(
            f"{table.name} runs from {column.texts[times.argmin()]} to {column.texts[times.argmax()]}: pass several "
            "dates such as 2030-12-31, or times in years or in the unit that their heading names"
        )
    return times, origin, per_year


def _states(
    table: Table, column: Column, labels: Sequence[str] | None, default: str | None
) -> tuple[AnyArray, tuple[str, ...]]:
    seen = in_order(column.texts)
    scale = [label for label in (seen if labels is None else map(str, labels)) if not is_withdrawn(label)]
    lost = _defaults(table, scale, labels is not None, default)
    rated = [label for label in scale if label not in lost]
    if not 0 < len(rated) < MAX_STATES:
        raise InputError(f"{table.name} has {len(rated):,} ratings beside default: pass from 1 to {MAX_STATES - 1}")
    places = {key(label): len(rated) for label in lost} | {key(label): j for j, label in enumerate(rated)}
    numbers = {text: WITHDRAWN if is_withdrawn(text) else places.get(key(text)) for text in set(column.texts)}
    for line, text in (cell for cell in column.cells if numbers[cell.text] is None):
        raise table.fault(line, f"the rating {text!r} is not among {option('labels')}: add it")
    return np.array([numbers[text] for text in column.texts]), (*rated, "D" if "D" in lost else lost[-1])


def _defaults(table: Table, scale: list[str], given: bool, default: str | None) -> list[str]:
    """The labels that stand for default. If the user has `given` the scale, it ends with one."""
    if (lost := defaults_among(scale, default)) or all(map(is_rating, scale)):
        return lost or ["D"]
    if not (given or all(map(str.isdecimal, scale))):
        raise InputError(f"{table.name} has the states {listed(scale)}: name default in {option('default')}")
    table.notes.append(f"the last state, {scale[-1]!r}, was taken to be default")
    return scale[-1:]
