"""Workbooks, arrays and DataFrames as rows of text, in which a number stays exact."""

import datetime
import itertools
import math
import numbers
import re
import zipfile
from decimal import Decimal
from typing import Any

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.io.caller import option
from creditpde.io.figures import Exact, unit_named

_LITERAL = r'"([^"]*)"|\\(.)'


def from_workbook(
    name: str, stream: Any, sheet: str | int | None, limit: int | None, notes: list[str]
) -> list[list[str]]:
    import openpyxl

    try:
        if limit is not None and sum(item.file_size for item in zipfile.ZipFile(stream).infolist()) > 10 * limit:
            raise InputError(f"{name} unpacks to more than {10 * limit:,} bytes: save the table by itself")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        page = _chosen_sheet(name, book.worksheets, sheet)
        notes.append(f"read the sheet {page.title!r}")
        page.reset_dimensions()
        return [[_shown(cell.value, cell.number_format or "") for cell in row] for row in page.iter_rows()]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable .xlsx workbook ({type(error).__name__}): save it again, or as CSV"
        ) from error


def _chosen_sheet(name: str, pages: list[Any], sheet: str | int | None) -> Any:
    """By its title, or by its place from 1."""
    filled = [page for page in pages if any(set(row) - {None} for row in page.iter_rows(values_only=True, max_row=200))]
    named = {str(k): page for k, page in enumerate(pages, 1)} | {page.title: page for page in pages}
    chosen = filled[0] if sheet is None and len(filled) == 1 else named.get(str(sheet))
    if isinstance(sheet, int) and 0 < sheet <= len(pages):
        chosen = pages[sheet - 1]
    if chosen is None:
        raise InputError(f"{name} has the sheets {[page.title for page in filled]}: choose one with {option('sheet')}")
    return chosen


def from_values(source: Any) -> list[list[str]]:
    source = source.to_frame() if hasattr(source, "to_frame") else source
    if hasattr(source, "columns") and hasattr(source, "index"):
        labelled = type(source.index).__name__ != "RangeIndex"
        header = [[source.index.name] * labelled + list(source.columns)] * (
            type(source.columns).__name__ != "RangeIndex"
        )
        source = header + [list(row) for row in source.itertuples(index=labelled, name=None)]
    elif isinstance(source, dict):
        columns = [list(column) if check.is_sequence(column) else [column] for column in source.values()]
        source = [list(source), *itertools.zip_longest(*columns)]
    if not check.is_sequence(source) or not all(map(check.is_sequence, source)):
        raise InputError(f"the table is {check.show(source)}: pass a path, a DataFrame or a list of rows")
    return [[_text(value) for value in row] for row in source]


def _shown(value: Any, number_format: str) -> str:
    """A bare % in a format multiplies by 100. One in quotes or after a backslash only names the unit, as "bp" does."""
    text = _text(value)
    if not isinstance(text, Exact):
        return text
    section = re.sub(r"\[[^]]*\]|[_*].", "", number_format.partition(";")[0])
    if "%" in re.sub(_LITERAL, "", section):
        return Exact(f"{100 * value:.15g}%")
    if re.fullmatch("0+", section) and text.isdigit():
        return Exact(text.zfill(len(section)))
    # Commas after the digits show a number in thousands or millions, and what follows names those.
    if re.search(r"[0#],+(?![,0#])", section):
        return text
    return Exact(text + unit_named("".join(map("".join, re.findall(_LITERAL, section))).strip()))


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):g}d"
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return "" if str(value) in ("<NA>", "NaT") else str(value).removesuffix(" 00:00:00")
    # An empty cell reaches pandas as NaN.
    number = float(value)
    return "" if math.isnan(number) else Exact(repr(number).removesuffix(".0"))
