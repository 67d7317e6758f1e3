"""Rows of results as an aligned table, JSON or CSV."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from creditpde._version import __version__
from creditpde.io.figures import spelled

FORMATS = ("table", "json", "csv")
JSON_FORMAT = 1

Row = Mapping[str, Any]

_ERROR = "_error"


def render(rows: Sequence[Row], form: str, context: Mapping[str, Any]) -> str:
    """A column named `<name>_error` holds the error of the column `<name>`. Only JSON shows `context`."""
    if form == "json":
        document = {"format": JSON_FORMAT, "creditpde": __version__, **context, "results": list(rows)}
        return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"
    return to_csv(rows) if form == "csv" else to_table(rows)


def plain(value: Any) -> Any:
    """Only what JSON can hold. An infinity becomes the string "inf"."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else repr(value)


def to_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(inert, cells) for cells in (list(rows[0]), *(row.values() for row in rows)))
    return text.getvalue()


def inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe keeps it text."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky and not spelled(cell) else cell


def printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def cells(rows: Sequence[Row]) -> list[list[str]]:
    """The header and the rows as text, with each error beside its value."""
    names = [name for name in rows[0] if not (name.endswith(_ERROR) and name.removesuffix(_ERROR) in rows[0])]
    return [
        list(map(printable, names)),
        *([_cell(row[name], row.get(name + _ERROR)) for name in names] for row in rows),
    ]


def to_table(rows: Sequence[Row]) -> str:
    """Columns of words are aligned on the left."""
    lines = cells(rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [
        str.ljust if 2 * sum(cell[:1].isalpha() for cell in column[1:]) >= len(column) else str.rjust
        for column in zip(*lines, strict=True)
    ]
    return "".join(
        "  ".join(side(cell, width) for side, cell, width in zip(sides, line, widths, strict=True)).rstrip() + "\n"
        for line in lines
    )


def _cell(value: Any, error: float | None) -> str:
    if error is None:
        return f"{value:g}" if isinstance(value, float) else printable("" if value is None else str(value))
    return with_error(value, error)


def with_error(value: float, error: float) -> str:
    """The digits that the error justifies. The printed error covers the printed value's rounding too."""
    if error == 0 or not math.isfinite(value + error):
        return f"{value:.15g} ± {error:g}"
    place = math.floor(math.log10(error)) - 1
    digits = math.floor(math.log10(abs(value))) - place if value else 0
    shown = f"{value:.{max(digits, 0)}e}" if place < -15 or place > 0 else f"{value:.{-place}f}"
    covering = math.ceil((error + abs(float(shown) - value)) / 10.0**place) * 10.0**place
    return f"{shown} ± {covering:.1e}"
