"""From a block's rows and columns to a square matrix of states, with one absorbing default that comes last."""

from collections import Counter

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.io.caller import option
from creditpde.io.ratings.blocks import Block
from creditpde.io.ratings.labels import defaults_among, is_default, is_rating, is_withdrawn, key
from creditpde.io.table import Table, listed


def with_default_last(table: Table, block: Block, values: Array, default: str | None) -> tuple[tuple[str, ...], Array]:
    assert block.rows is not None and block.columns is not None
    rows, names = block.rows, list(block.columns)
    for labels in (rows, names):
        twice = [label for label, count in Counter(map(key, labels)).items() if count > 1]
        if twice:
            label = next(label for label in labels if key(label) == twice[0])
            raise InputError(f"{table.name} has the label {label!r} twice: give each state its own")
    places, square = _places(table, block), np.zeros((len(names),) * 2)
    square[places] = values
    for j, label in zip(places, rows, strict=True):
        names[j] = label if key(label) == key(names[j]) else names[j]
    states = _without_withdrawn(table, square, names)
    last = _default_state(table, states, names, default)
    states = _without_other_defaults(table, square, names, states, last)
    states = [*_in_order(table, square[:, last], states, places), last]
    square = square[np.ix_(states, states)]
    if square[-1, :-1].any():
        raise InputError(
            f"{table.name}: firms leave the state {names[last]!r}, so it is not an absorbing default: "
            f"name the default state with {option('default')}, add its column, or set its row to zeros"
        )
    for i in np.flatnonzero(square.sum(axis=1) == 0):
        _note_absorbing(table, names[states[i]], states[i] in places, states[i] == last)
        square[i, i] = 1.0
    return tuple(names[j] for j in states), square


def _places(table: Table, block: Block) -> list[int]:
    """Each row's column. One whose label matches none takes the column in its own position, if that is free."""
    assert block.rows is not None and block.columns is not None
    columns, labelled = block.columns, set(map(key, block.rows))
    free = [j for j, label in enumerate(columns) if key(label) not in labelled]
    exact, rated = (
        {key(label): j for j, label in enumerate(columns)},
        [j for j, c in enumerate(columns) if not is_withdrawn(c)],
    )
    places: list[int] = []
    for i, label in enumerate(block.rows):
        alike = (j for same in (is_default, is_withdrawn) if same(label) for j in free if same(columns[j]))
        place = exact.get(key(label), next(alike, None))
        if place is None and i < len(rated) and rated[i] in free and not is_default(columns[rated[i]]):
            place = rated[i]
            table.notes.append(f"the row {label!r} was matched by position with the column {columns[place]!r}")
        if place is None or place in places:
            raise table.fault(
                block.lines[i], f"the row {label!r} has no column: correct it, or pass {option('labels')}"
            )
        places.append(place)
    return places


def _without_withdrawn(table: Table, square: Array, names: list[str]) -> list[int]:
    states = [j for j, label in enumerate(names) if not is_withdrawn(label)]
    if gone := ", ".join(filter(is_withdrawn, names)):
        table.warn(f"withdrawn ratings ({gone}) were spread over the other states of each row, pro rata")
        square /= np.maximum(square[:, states].sum(axis=1, keepdims=True), 1e-300)
    if len(states) < 2:
        raise InputError(f"{table.name} has fewer than two states: pass at least one rating and default")
    return states


def _default_state(table: Table, states: list[int], names: list[str], default: str | None) -> int:
    lost = defaults_among([names[j] for j in states], default)
    last = names.index(lost[-1]) if lost else states[-1]
    if not lost:
        table.notes.append(f"the last state, {names[last]!r}, was taken to be default")
    if last != states[-1]:
        table.notes.append(f"the default state {names[last]!r} was moved to the end")
    return last


def _without_other_defaults(table: Table, square: Array, names: list[str], states: list[int], last: int) -> list[int]:
    """The states but `last`. Another default, such as a selective one, joins it unless firms come back from there."""
    lost = [j for j in states if is_default(names[j])] if is_default(names[last]) else []
    alive = [j for j in states if j not in lost]
    joined = [j for j in lost if j != last and not square[j, alive].any()]
    if joined:
        table.warn(f"moves to {listed([names[j] for j in joined])} were counted as moves to {names[last]!r}")
        square[:, last] += square[:, joined].sum(axis=1)
    return [j for j in states if j != last and j not in joined]


def _in_order(table: Table, defaults: Array, states: list[int], places: list[int]) -> list[int]:
    by_rows = sorted(states, key=lambda j: places.index(j) if j in places else len(places))
    if by_rows == states:
        return states
    table.notes.append("rows and columns are in different orders; the one in which default grows likelier was kept")
    return max(states, by_rows, key=lambda order: float(np.arange(len(order)) @ defaults[order]))


def _note_absorbing(table: Table, label: str, has_row: bool, is_last: bool) -> None:
    if is_rating(label) and not (has_row or is_last):
        raise InputError(
            f"{table.name} has a column for the rating {label!r} but no row, so it would never default: add it"
        )
    note = f"{label!r} has {'an empty' if has_row else 'no'} row, so it was made absorbing"
    (table.notes.append if is_last else table.warn)(note if is_last else f"{note}, and never defaults")
