"""A table of tenors and values, such as quotes or a curve. Each column gets its role before any cell is read."""

import re
from collections.abc import Container, Sequence
from typing import Any, cast

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.io.caller import option
from creditpde.io.dates import is_date, read_dates, years_since
from creditpde.io.figures import A_WHOLE, A_YEAR, CURRENCY, UNITS, as_tenor, has_digit, spelled, unit_named
from creditpde.io.headings import COUNT, TIME, is_key, is_summary, is_ticker, says, time_unit, value_unit, words
from creditpde.io.records import MISSING, Cell, Column, headed, the_one
from creditpde.io.table import Table, listed
from creditpde.io.terms.readings import LONG, LONGEST, Evidence, chosen_reading, titled
from creditpde.io.terms.rows import LongRows

COUPON, WEIGHT, RECOVERY = r"(?<!zero )(?:coupons?|cpn)|running", r"weights?", r"recov\w*"
_NO_VALUE = rf"{COUPON}|{WEIGHT}|{COUNT}|{RECOVERY}|notional|volume|change|chg|error|duration|id|date|ticker|code|cusip"
DISCOUNT = r"discounts?(?! rates?)|dfs?|disc|prices?|diskont\w*"
_OF_VALUES = r"bid|ask|mid|lgd|ead|oas|asw|ytm|spread|price|yield|survival|hazard|value|cap|rate"


class TermTable:
    """The rows that have a tenor, in the order of their tenors.

    Of several columns of numbers, each pattern in `preferred` keeps those whose heading it matches, if any does.
    """

    def __init__(self, table: Table, preferred: Sequence[str], tenors: Any, column: Any, row: Any) -> None:
        self._factors = preferred[0] == DISCOUNT
        self.reading = chosen_reading(table, "|".join(preferred), tenors, column, row)
        self.layout = self.reading.layout
        self.table, self.columns, self.times = self.layout.table, self.layout.columns, self.reading.tenors
        self._time_units, self._value_units = (_units_by_line(self.columns, kinds) for kinds in (A_YEAR, A_WHOLE))
        # All that the table says beside its headings.
        self.remarks = [self.layout.title, *(c.texts[0] for c in headed(self.columns, r"compound\w*") if c.texts)]
        if self.reading.evidence == Evidence.DATES and not (self._factors or headed(self.columns, DISCOUNT)):
            self._refuse_dates()
        self.quoted = self._value_column(preferred, [column, row] if self.layout.across else [column])
        self.used = [self.times, self.quoted]
        across = self.layout.across
        self._long = (
            None if across else LongRows(self.table, self._others(self.quoted), self.times, self._end_of_data())
        )
        rows = self._long.chosen(row) if self._long else self._rows_with_values()
        # What the values are, by their heading and by the labels of their rows.
        self.heading = " ".join([self.quoted.heading, *(self._long.kinds(rows) if self._long else ())])
        found: dict[float, int] = {}
        for k, tenor in zip(rows, self._tenors(rows), strict=True):
            if found.setdefault(tenor, k) != k:
                (line, text), first = self.times.cells[k], self.times.cells[found[tenor]].line
                way = self._long.way_to_part(found[tenor], k, rows) if self._long else "keep one"
                raise self.table.fault(line, f"the tenor {text} is also on line {first}: {way}")
        self.tenors = sorted(found)
        self.order = [found[tenor] for tenor in self.tenors]
        self._check_tenors()

    def cells(self, column: Column | None = None) -> list[Cell]:
        return [(column or self.quoted).cells[k] for k in self.order]

    def may_be_a_name(self, unit: str | None) -> bool:
        """Whether the values' heading looks like a firm's, and the unit or the headings beside it suggest spreads."""
        others = [each.heading.strip() for each in self._others(*self.used) if any(map(spelled, each.texts))]
        beside = any(re.match(r"[A-Z\d]", name) and not says(name, f"{_NO_VALUE}|{_OF_VALUES}") for name in others)
        own = self.heading.strip()
        named = is_ticker(own) or (re.fullmatch(r"[A-Z]\w+( [A-Z\d][\w-]+)+", own) and not says(own, _OF_VALUES))
        return bool(named) and (beside or unit == "bp")

    def beside(self, pattern: str) -> Column | None:
        """The other column whose heading says so, and has no word of another firm's. It then counts as used."""
        found, own = headed([*self._others(*self.used), *self.layout.constants], pattern), _naming(self.quoted)
        foreign = set().union(*map(_naming, self._others(*self.used, *found))) - own
        found = [each for each in found if not _naming(each) & foreign]
        most = max((len(_naming(each) & own) for each in found), default=0)
        if found := [each for each in found if len(_naming(each) & own) == most]:
            self.used.append(the_one(self.table, found, f"what goes with {self.quoted.name!r}", "keep one"))
        return found[0] if found else None

    def unit(self, column: Column, given: str | None) -> str | None:
        """That of cells with none of their own."""
        above = value_unit(self.layout.title) if column is self.quoted else None
        named = None if (given or above) and self.may_be_a_name(None) else value_unit(column.heading)
        bare = any((spelled(cell.text) or "??")[1] == "" for cell in self.cells(column))
        if given is not None and A_WHOLE[check.choice("unit", given, UNITS)] != A_WHOLE[named or given] and bare:
            raise InputError(
                f"{option('unit', given)} is given, but the heading {column.name!r} says {named}: drop one"
            )
        return named or given or above

    def decimals(self, column: Column, unit: str | None) -> list[float]:
        """Of a column of rates, prices or probabilities."""
        values = []
        for line, text in self.cells(column):
            found = self.table.figure(text, line)
            if found is None or found.unit not in A_WHOLE:
                raise self.table.fault(line, f"the value is {text!r}: write a number, such as 120bp or 1.2%")
            own = found.unit or (column is self.quoted and self._value_units.get(line)) or unit
            if not own:
                way = f"write bp or % after it or in the heading, or pass {option('unit')} as bp, % or decimal"
                raise self.table.fault(line, f"{text} has no unit: {way}")
            values.append(found.value / A_WHOLE[own])
        return values

    def amounts(self, column: Column) -> list[float]:
        """Of a column of money or weights."""
        return [self.table.number(text, line, "a plain number") for line, text in self.cells(column)]

    def check_one_issuer(self) -> None:
        if self._long:
            self._long.check_one_curve(self.order)

    def report(self, what: str) -> tuple[str, ...]:
        """`what` names the values."""
        idle = [each for each in self._others(*self.used) if any(has_digit(cell.text) for cell in self.cells(each))]
        self.table.unused(self._kind, [each.name for each in idle])
        constants = {each.heading for each in self.layout.constants if any(map(has_digit, each.texts))}
        self.table.unused("column", sorted(constants - {each.heading for each in self.used}))
        where = f"the {self._kind} {self.quoted.name!r}, with tenors {self.reading}"
        return self.table.report(f"{what} at {self.tenors[0]:g} to {self.tenors[-1]:g} years from {where}")

    @property
    def _kind(self) -> str:
        return "row" if self.layout.across else "column"

    def _others(self, *taken: Column) -> list[Column]:
        return [each for each in self.columns if not any(each is other for other in taken)]

    def _value_column(self, preferred: Sequence[str], asked: list[Any]) -> Column:
        found = self._others(self.times)
        for name in asked:
            among, found = found, found if name is None else titled(self.layout, found, name)
            if not found:
                names = listed([each.name for each in among])
                raise InputError(f"{self.table.name} has no {self._kind} {name!r}: pass one of {names}")
        if len(found) > 1:
            found = [each for each in found if _may_hold_values(each, "|".join(preferred), self.layout.across)] or found
        for pattern in preferred:
            found = headed(found, pattern) or found
        if len(found) != 1:
            raise ChoiceNeeded(
                f"{self.table.name} has the {self._kind}s {listed([each.name for each in found])}: "
                f"name the one with the values in {option(self._kind)}",
                self.layout.across,
            )
        return found[0]

    def _rows_with_values(self) -> list[int]:
        """A wide table has gaps."""
        rows = [k for k, cell in enumerate(self.quoted.cells) if cell.text.casefold() not in MISSING]
        if not rows:
            raise InputError(f"{self.table.name} has no values for {self.quoted.name!r}")
        gaps = [cell.text for k, cell in enumerate(self.times.cells) if k not in rows]
        self.table.notes += [f"there is no value for the tenors {listed(gaps)}"] * bool(gaps)
        return rows

    def _end_of_data(self) -> int:
        """Remarks may follow the table, but a row with a tenor or a value alone is a fault."""
        times, end = self.times.cells, len(self.times.cells)
        while end > 1 and not as_tenor(text := times[end - 1].text) and not (self._dated and is_date(text)):
            if spelled(self.quoted.cells[end - 1].text) and not says(text, _NO_VALUE):
                break
            end -= 1
        self.table.skipped("remarks", [cell.line for cell in times[end:]])
        # What stands under other values is said of those.
        own = [each for each in self.columns if each is self.times or each is self.quoted or each.has_labels]
        self.remarks += [each.cells[k].text for k in range(end, len(times)) for each in own]
        return end

    @property
    def _dated(self) -> bool:
        return any(map(is_date, self.times.texts[:1]))

    def _refuse_dates(self) -> None:
        if self._dated:
            raise InputError(
                f"{self.table.name} has dates under {self.times.name!r}: add a column of tenors, such as 5Y, or name "
                f"it in {option('tenors')}. Only discount factors go by date, from a row for today with the factor 1"
            )

    def _tenors(self, rows: list[int]) -> list[float]:
        if not self._dated:
            return [self._tenor(self.times.cells[k]) for k in rows]
        dates = read_dates([self.times.cells[k].text for k in rows], f"{self.table.name}, under {self.times.name!r},")
        line, text = self.quoted.cells[rows[dates.argmin()]]
        factors = self._factors or says(self.heading, DISCOUNT)
        if not factors or self.table.number(text.rstrip("% "), line, "a factor") not in (1, 100):
            self._refuse_dates()
        self.table.notes.append(f"took {self.times.cells[rows[dates.argmin()]].text} as today, and times as ACT/365")
        return cast(list[float], years_since(dates.min(), dates).tolist())

    def _tenor(self, cell: Cell) -> float:
        found = self.table.figure(as_tenor(cell.text) or "", cell.line)
        if found is None or found.value < 0:
            raise self.table.fault(
                cell.line, f"the tenor is {cell.text!r}: write a time above 0, such as 6M, 5Y or 2.5"
            )
        return (
            found.value / A_YEAR[found.unit or self._time_units.get(cell.line) or time_unit(self.times.heading) or ""]
        )

    def _check_tenors(self) -> None:
        line, text = self.cells(self.times)[-1]
        if self.tenors[-1] > LONGEST:
            cause = "a date" if re.fullmatch(r"(19|2[01])\d\d|\d{5,}", text) else "in days or months"
            raise self.table.fault(
                line,
                f"the tenor {text} would be {self.tenors[-1]:,.0f} years, so it is probably {cause}: "
                "write tenors such as 6M or 5Y, or put their unit in the heading",
            )
        bare = text.isdigit() and not self._dated and not time_unit(self.times.heading)
        if bare and self.tenors[-1] > LONG and all(tenor < 3 or tenor % 3 == 0 for tenor in self.tenors):
            self.table.warn(f"tenors up to {text} were read as years; if they are months, say so in the heading")
        unnamed = bare and self.times.titles and not self.times.heading and not self.layout.across
        if unnamed and self.tenors[0] > 1 and self.tenors[-1] - self.tenors[0] == len(self.tenors) - 1 > 0:
            self.table.warn("its index was read as the tenors, but may only number the rows: name it, or add tenors")


class ChoiceNeeded(InputError):
    """Several columns, or with `across` several rows, could hold the values."""

    def __init__(self, message: str, across: bool = False) -> None:
        super().__init__(message)
        self.across = across


def _units_by_line(columns: list[Column], kinds: Container[str]) -> dict[int, str]:
    """From a column that has nothing but such units."""
    for each in columns:
        units = {line: unit_named(text) for line, text in each.cells if text}
        # BP is a firm's ticker too.
        named = not is_key(each.heading) and ("BP" not in each.texts or says(each.heading, "units?"))
        if units and named and all(unit and unit in kinds for unit in units.values()):
            return units
    return {}


def _may_hold_values(column: Column, wanted: str, across: bool) -> bool:
    if (across and any(map(is_summary, column.titles))) or says(column.heading, "bid (?:ask|offer)|start"):
        return False
    if says(column.heading, wanted) and not says(column.heading, r"recovery|change|chg|error|date|running|coupon rate"):
        return True
    numbers = any((spelled(text) or "?y")[1] in (*A_WHOLE, CURRENCY) and not is_date(text) for text in column.texts)
    numbers &= across or not column.has_labels
    # Tables that were joined repeat the numbers of their rows.
    index = column.is_index or (column.place == 1 and column.titles and not column.heading)
    return numbers and not index and not says(column.heading, f"{_NO_VALUE}|{TIME}|years|months|days")


def _naming(column: Column) -> set[str]:
    """The words of its titles that could be a firm's."""
    every = words(" ".join(column.titles)).split()
    return {word for word in every if not (says(word, f"{_NO_VALUE}|{_OF_VALUES}|cds") or value_unit(word))}
