"""The spelling of a number in a cell: its sign, its marks and its unit."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

# How many of each unit make one year, or one whole.
A_YEAR = {"": 1.0, "y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0, "q": 4.0}
A_WHOLE = {"": 1.0, "decimal": 1.0, "%": 100.0, "percent": 100.0, "bp": 10_000.0}
UNITS = ("decimal", "%", "percent", "bp")
CURRENCY = "$"
UNIT_WORDS = {
    "%": r"%|pct|per ?cent(?:age)?",
    "bp": r"bps?|basis points?",
    "y": r"y|yrs?|years?|jahre?",
    "m": r"m|mos?|mths?|months?|monate?",
    "w": r"w|wks?|weeks?",
    "d": r"d|days?",
}
# No number is spelled at greater length, and the patterns stay quick.
_LONGEST = 60
_INVISIBLE = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": "", "％": "%"}
)
_SUFFIX = "|".join(UNIT_WORDS.values())
_FIGURE = re.compile(
    rf"([+\-–]?)([$€£¥]?) ?((?:\d[\d.,'’ ]*|[.,]\d+)(?:e[+-]?\d+)?)(-?) ?(?:({_SUFFIX})|([$€£¥]))?", re.IGNORECASE
)
_COMPOUND = re.compile(rf"(\d+) ?(?:{UNIT_WORDS['y']}) ?(\d+) ?(?:{UNIT_WORDS['m']})", re.IGNORECASE)
_BRACKETED = re.compile(r"\(([^()+-][^()]*)\) ?(%|bps?)?")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}'’ ]\d{{3}})+(?:[{1}]\d*)?"


class Exact(str):
    """A number that a workbook or an array held as one, so that its point is not in doubt."""

    __slots__ = ()


class Figure(NamedTuple):
    """`unit` is "", CURRENCY or a key of UNIT_WORDS."""

    value: float
    unit: str


class MarksInDoubt(ValueError):
    """A number could be read in two ways, or only with another decimal mark than its table's."""


def visible(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else text.translate(_INVISIBLE)


def tidy(cell: str) -> str:
    """Without odd spaces, Markdown's bold type, or the apostrophe by which a spreadsheet keeps a cell as text."""
    if isinstance(cell, Exact):
        return cell
    cell = visible(cell).strip()
    cell = cell[2:-2] if len(cell) > 4 and cell[:2] == cell[-2:] in ("**", "__") else cell
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def has_digit(text: str) -> bool:
    return re.search(r"\d", text) is not None


def unit_named(word: str) -> str:
    return next((unit for unit, words in UNIT_WORDS.items() if re.fullmatch(words, word, re.IGNORECASE)), "")


def spelled(cell: str) -> tuple[str, str] | None:
    """The signed digits and the unit, if the cell looks like a number. Accountants bracket a negative one."""
    if len(cell) > _LONGEST:
        return None
    cell = cell.rstrip("*†‡")
    if bracketed := _BRACKETED.fullmatch(cell):
        cell = f"-{bracketed[1]}{bracketed[2] or ''}"
    if (match := _FIGURE.fullmatch(cell)) is None:
        return None
    sign, before, digits, minus, suffix, after = match.groups("")
    if (sign and minus) or (before and (suffix or after)):
        return None
    unit = CURRENCY if before or after else suffix and unit_named(suffix)
    return "-" * bool(minus or sign.strip("+")) + digits.strip(), unit


def may_be_thousands(digits: str, mark: str) -> bool:
    return mark in digits and re.fullmatch(_GROUPED.format(mark, "," if mark == "." else "."), digits) is not None


def figure(cell: str, decimal: str | None, large: bool = False) -> Figure | None:
    """None if the cell is no number. With no `decimal` known, 1,200 is in doubt, and 1.200 if it may be `large`."""
    if (found := spelled(cell)) is None:
        return None
    digits, unit = found
    decimal = "." if isinstance(cell, Exact) else decimal
    for mark in ("," + "." * (large and unit in ("", CURRENCY))) * (decimal is None):
        if may_be_thousands(digits, mark):
            raise MarksInDoubt(f"{cell!r} is ambiguous, as {mark!r} may mark its decimals or its thousands")
    point = decimal or ("," if "," in digits else ".")
    group = "." if point == "," else ","
    if re.fullmatch(_GROUPED.format(group, point), digits):
        digits = re.sub(f"[{group}'’ ]", "", digits)
    elif digits.count(group) == 1 and point not in digits:
        raise MarksInDoubt(f"{cell!r} has another decimal mark than the rest, which use {point!r}")
    try:
        value = math.nan if group in digits else float(digits.replace(",", "."))
    except ValueError:
        return None
    return Figure(value, unit) if math.isfinite(value) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one that most of these cells must have, if any leaves no doubt."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        digits = "" if isinstance(cell, Exact) else (spelled(tidy(cell)) or [""])[0]
        for point, other in (".,", ",."):
            last = digits.count(point) == 1 and digits.rfind(point) > digits.rfind(other)
            votes[point] += last and not may_be_thousands(digits, point)
            votes[point] += digits.count(other) > 1 and may_be_thousands(digits, other)
    return max(votes, key=lambda point: votes[point]) if any(votes.values()) else None


def as_tenor(text: str) -> str | None:
    """In the spelling of a figure, if the text could be a tenor."""
    if text.casefold() in ("on", "o/n", "overnight"):
        return "1d"
    if both := _COMPOUND.fullmatch(text):
        return f"{12 * int(both[1]) + int(both[2])}m"
    text = re.sub(r"(?<=\d)-(?=[a-zA-Z])", "", text) if type(text) is str else text
    return text if not text.startswith("(") and (spelled(text) or "?%")[1] in A_YEAR else None


def has_time_unit(text: str) -> bool:
    return bool((spelled(as_tenor(text) or "") or ("", ""))[1])
