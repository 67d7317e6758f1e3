"""A transition matrix, from whatever form it was saved in. Every cleaning step is noted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.io.matrix_layout import Block, find_blocks, key
from creditpde.io.table import read_table

_DEFAULT = {"d", "def", "default", "defaults", "defaulted", "sdd", "dsd", "ausfall", "défaut"}
_WITHDRAWN = {
    "nr",
    "wr",
    "wd",
    "withdrawn",
    "notrated",
    "unrated",
    "ratingwithdrawn",
    "ratingswithdrawn",
    "nrwr",
    "wrnr",
}
_TOTALS = {"total", "totals", "sum", "rowsum", "all", "n", "count", "issuers", "obs", "#"}
# No printed table is rounded so coarsely that a row should miss by more.
_COARSEST = 0.0101


@dataclass(frozen=True, eq=False)
class TransitionMatrix:
    """`probabilities[i, j]` is from `labels[i]` to `labels[j]`. It is square, and default is last."""

    labels: tuple[str, ...]
    probabilities: Array
    notes: tuple[str, ...]


def read_transition_matrix(
    source: Any,
    *,
    labels: Sequence[str] | None = None,
    block: int | None = None,
    default: str | None = None,
    rescale: bool = False,
    transposed: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> TransitionMatrix:
    """Read a path, pasted text, an array or a DataFrame, in fractions, percent or counts.

    `labels` names the columns, `block` picks one of several matrices (from 1), `default` names the default
    state, and `rescale` allows rows that miss their total by more than rounding to be scaled to it.
    """
    table = read_table(source, sheet=sheet, encoding=encoding, decimal=decimal)
    notes, causes = list(table.notes), []
    blocks = find_blocks(table, notes)
    if block is None and len(blocks) > 1:
        starts = ", ".join(str(each.lines[0]) for each in blocks)
        causes.append(
            f"it holds {len(blocks)} blocks, which start on lines {starts}: "
            f"choose one with block=1 to {len(blocks)} (--block)"
        )
    chosen = blocks[0 if block is None else check.count("block", block, 1, len(blocks)) - 1]
    if len(blocks) > 1:
        notes.append(f"took block {block} of {len(blocks)}, from line {chosen.lines[0]}")
    if labels is not None:
        if not check.is_sequence(labels) or len(labels) != chosen.values.shape[1]:
            raise InputError(
                f"labels is {check.show(labels)}: pass one for each of the {chosen.values.shape[1]} columns"
            )
        chosen.columns = [str(label) for label in labels]
    if chosen.values.min() < 0:
        line = chosen.lines[int(chosen.values.min(axis=1).argmin())]
        raise table.fault(line, f"{chosen.values.min():g} is negative: pass probabilities or counts, not a generator")

    _drop_totals(chosen, notes)
    if _looks_transposed(chosen) if transposed is None else check.flag("transposed", transposed):
        notes.append("the matrix was transposed, as its columns are the ratings that firms start from")
        chosen = Block(
            chosen.values.T, [chosen.lines[0]] * chosen.values.shape[1], chosen.columns, chosen.rows, chosen.percent
        )
    _label(chosen, notes, causes)
    values = _normalised(chosen, check.flag("rescale", rescale), notes, causes)
    if causes:
        raise InputError(f"{table.name} cannot be read as it stands: {'; '.join(causes)}")
    return _squared(table.name, chosen, values, default, notes)


def _drop_totals(block: Block, notes: list[str]) -> None:
    columns = [
        j
        for j, label in enumerate(block.columns or ())
        if key(label) in _TOTALS and key(label) not in map(key, block.rows or ("",) if key(label) == "n" else ())
    ]
    if columns and block.columns:
        notes.append(f"dropped the column {block.columns[columns[0]]!r}")
        block.values, block.columns = np.delete(block.values, columns, 1), np.delete(block.columns, columns).tolist()
    rows = [i for i, label in enumerate(block.rows or ()) if key(label) in _TOTALS - {"n"}]
    if rows and block.rows:
        notes.append(f"dropped the row {block.rows[rows[0]]!r}")
        block.values, block.rows = np.delete(block.values, rows, 0), np.delete(block.rows, rows).tolist()
        block.lines = np.delete(block.lines, rows).tolist()


def _looks_transposed(block: Block) -> bool:
    values = block.values
    if values.shape[0] > values.shape[1]:
        return True

    def unevenness(sums: Array) -> float:
        sums = sums[sums > 0]
        return float(np.quantile(np.abs(sums / np.median(sums) - 1), 0.7)) if sums.size else 1.0

    rows, columns = unevenness(values.sum(axis=1)), unevenness(values.sum(axis=0))
    if rows <= 1e-3 or values.shape[0] < values.shape[1]:
        return False
    # Counts have no totals to go by, but nothing leaves default.
    lost = next(
        (i for i, label in enumerate(block.rows or block.columns or ()) if key(label) in _DEFAULT), len(values) - 1
    )
    leaves, enters = np.delete(values[lost], lost).any(), np.delete(values[:, lost], lost).any()
    return bool(columns < 0.2 * rows and columns <= 1e-3) or bool(leaves and not enters)


def _label(block: Block, notes: list[str], causes: list[str]) -> None:
    height, width = block.values.shape
    if block.columns is None:
        rows = block.rows or [str(i + 1) for i in range(height)]
        if width == height + 1 and not _DEFAULT & set(map(key, rows)):
            notes.append("there is no header, so the extra last column was taken to be default")
        elif width != height:
            causes.append(
                f"it has no header to say what its {width} columns are, for {height} rows: "
                "name them with labels=[..., 'D', 'NR'] (--labels)"
            )
        elif block.rows is None:
            notes.append("there are no labels, so the states were numbered")
        block.columns = [*rows, "D", *map(str, range(height + 2, width + 1))][:width]
    if block.rows is None:
        columns = block.columns
        rated = [label for label in columns if key(label) not in _WITHDRAWN]
        alive = [label for label in rated if key(label) not in _DEFAULT]
        block.rows = next((labels for labels in (columns, rated, alive) if len(labels) == height), alive[:height])
        if len(block.rows) != height:
            causes.append(f"it has {height} rows for {width} columns: pass one square matrix")
            block.rows = [str(i + 1) for i in range(height)]


def _normalised(block: Block, rescale: bool, notes: list[str], causes: list[str]) -> Array:
    """Fractions, whose rows sum to 1 but for rounding, or to 0."""
    assert block.rows is not None
    values, sums = block.values, block.values.sum(axis=1)
    filled = sums > 0
    typical = float(np.median(sums[filled])) if filled.any() else 1.0
    decimals = next((d for d in range(13) if np.allclose(values, values.round(d), rtol=1e-11, atol=0)), 13)
    total = 100.0 if block.percent else 10.0 ** round(np.log10(typical))
    near = np.abs(sums[filled] / total - 1) <= 0.02
    if not block.percent and decimals == 0 and (near.mean() <= 0.5 or total == 10):
        notes.append("the entries are counts, so each row was divided by its total")
        return values / np.maximum(sums, 1)[:, None]  # type: ignore[no-any-return]
    if total != 1:
        notes.append("the entries are in percent" if total == 100 else f"the entries are in parts of {total:g}")
    rounding = min(max(values.shape[1] * 0.5 * 10.0**-decimals / total, 1e-6), _COARSEST)
    off = np.flatnonzero(filled & (np.abs(sums / total - 1) > rounding * (1 + 1e-9)))
    if off.size == 0:
        return values / total
    listed = ", ".join(f"{block.rows[i]} (line {block.lines[i]}) sums to {100 * sums[i] / total:.5g}%" for i in off[:3])
    listed = f"row {listed}" + (
        f", and {off.size - 3} more are as far off as {100 * min(sums[off] / total):.4g}%" if off.size > 3 else ""
    )
    if not rescale:
        causes.append(
            f"{listed}, which is more than rounding: correct it, "
            "or scale such rows to 100% with rescale=True (--rescale)"
        )
    notes.append(f"{listed}; scaled to 100%, as asked")
    scales = np.full(len(values), total)
    scales[off] = sums[off]
    return values / scales[:, None]  # type: ignore[no-any-return]


def _squared(name: str, block: Block, values: Array, default: str | None, notes: list[str]) -> TransitionMatrix:
    assert block.rows is not None and block.columns is not None
    columns, keys = block.columns, list(map(key, block.columns))
    _refuse_repeats(name, block.rows)
    _refuse_repeats(name, columns)
    places = _places(name, block, keys, notes)
    square = np.zeros((len(columns),) * 2)
    square[places] = values
    names = dict(enumerate(columns)) | {
        j: label for j, label in zip(places, block.rows, strict=True) if key(label) == keys[j]
    }

    states = [j for j, label in enumerate(keys) if label not in _WITHDRAWN]
    if len(states) < len(keys):
        gone = ", ".join(columns[j] for j in range(len(keys)) if j not in states)
        notes.append(f"withdrawn ratings ({gone}) were spread over the other states of each row, pro rata")
        square /= np.maximum(square[:, states].sum(axis=1, keepdims=True), 1e-300)
    last = _default_state(name, states, keys, names, default, notes)
    states = [j for j in states if j != last]
    by_rows = sorted(states, key=lambda j: places.index(j) if j in places else len(places))
    if by_rows != states:
        states = max(states, by_rows, key=lambda order: float(np.arange(len(order)) @ square[order, last]))
        notes.append("rows and columns are in different orders; the one in which default grows likelier was kept")
    states.append(last)
    square = square[np.ix_(states, states)]
    if square[-1, :-1].any():
        raise InputError(
            f"{name}: firms leave the state {names[last]!r}, so it is not an absorbing default: "
            "name the default state with default= (--default), add its column, or set its row to zeros"
        )
    for i in np.flatnonzero(square.sum(axis=1) == 0):
        notes.append(
            f"{names[states[i]]!r} has {'an empty' if states[i] in places else 'no'} row, so it was made absorbing"
        )
        square[i, i] = 1.0
    return TransitionMatrix(tuple(names[j] for j in states), _mended(square, notes), tuple(notes))


def _refuse_repeats(name: str, labels: list[str]) -> None:
    twice = [label for label in labels if list(map(key, labels)).count(key(label)) > 1]
    if twice:
        raise InputError(f"{name} has the label {twice[0]!r} twice: give each state its own")


def _default_state(
    name: str, states: list[int], keys: list[str], names: dict[int, str], default: str | None, notes: list[str]
) -> int:
    wanted = _DEFAULT if default is None else {key(str(default))}
    lost = [j for j in states if keys[j] in wanted]
    if default is not None and not lost:
        raise InputError(f"default is {default!r}: pass one of {', '.join(names[j] for j in states)}")
    if not lost and states:
        notes.append(f"the last state, {names[states[-1]]!r}, was taken to be default")
    if len(states) < 2:
        raise InputError(f"{name} has fewer than two states: pass at least one rating and default")
    last = (lost or states)[-1]
    if last != states[-1]:
        notes.append(f"the default state {names[last]!r} was moved to the end")
    return last


def _places(name: str, block: Block, keys: list[str], notes: list[str]) -> list[int]:
    """Each row's column. One whose label matches none takes the column in its own position, if that is free."""
    assert block.rows is not None and block.columns is not None
    rated = [j for j, label in enumerate(keys) if label not in _WITHDRAWN]
    places = []
    for i, label in enumerate(block.rows):
        synonyms = next((group for group in (_DEFAULT, _WITHDRAWN) if key(label) in group), {key(label)})
        place = next((j for j, other in enumerate(keys) if other in synonyms), None)
        if place is None:
            place = rated[i] if i < len(rated) else None
            if place is None or keys[place] in map(key, block.rows):
                raise InputError(
                    f"{name}, line {block.lines[i]}: the row {label!r} has no column: correct the label, "
                    "or pass labels="
                )
            notes.append(f"the row {label!r} was matched by position with the column {block.columns[place]!r}")
        places.append(place)
    return places


def _mended(square: Array, notes: list[str]) -> Array:
    """The diagonal takes the rounding, which leaves every printed chance of moving as it is."""
    gaps = 1 - square.sum(axis=1)
    if np.abs(gaps).max() > 1e-12:
        notes.append(f"rounding of up to {np.abs(gaps).max():.2g} in the row sums was mended on the diagonal")
    mended = np.maximum(square + np.diag(gaps), 0.0)
    mended /= np.where(np.diag(mended) == 0, mended.sum(axis=1), 1.0)[:, None]
    mended.flags.writeable = False
    return mended  # type: ignore[no-any-return]
