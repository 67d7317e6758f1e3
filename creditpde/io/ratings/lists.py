"""A transition matrix that is written as a list, with a row for each move: from, to, and a count or a probability."""

import numpy as np

from creditpde.errors import InputError
from creditpde.io.headings import COUNT, TIME, is_summary, says
from creditpde.io.keys import filled_down
from creditpde.io.ratings.blocks import MAX_STATES, Block
from creditpde.io.ratings.histories import looks_like_histories
from creditpde.io.ratings.labels import in_order, is_rating, is_total, key
from creditpde.io.ratings.rows import entry, no_entry
from creditpde.io.records import Column, headed, records, the_one
from creditpde.io.table import Table
from creditpde.io.text_files import Row

_FROM = r"from|start\w*|initial|origin|previous|prev|prior|lag|old|before|begin\w*|source"
_TO = r"to|end\w*|final|destination|next|new|after|target"
_COUNTS, _CHANCES = rf"{COUNT}|counts|n|freq\w*|transitions|moves", r"prob\w*|p|share|rate|%|percent\w*|value"

# Its row, and the ratings that it starts and ends in.
Move = tuple[int, str, str]


def listed_blocks(table: Table, rows: list[Row]) -> list[Block] | None:
    """None unless two columns hold the same states. Other labels, such as a year, part the matrices."""
    own = table.with_own_notes()
    columns = [each for each in records(own, rows) if not each.is_index]
    if (ends := _from_and_to(columns)) is None:
        if looks_like_histories(columns):
            raise InputError(
                f"{table.name} has rating histories, and no matrix: pass it to RatingChain.from_histories, "
                "or to `creditpde ratings` with --histories cohort or --histories duration"
            )
        return None
    own.confirm()
    table.notes[:] = own.notes
    others = [each for each in columns if each not in ends]
    numbers = [each for each in others if not each.has_labels and not says(each.heading, f"{TIME}|year|period")]
    values = headed(numbers, _COUNTS, _CHANCES) or numbers
    value = the_one(table, values, "counts or probabilities", "head one 'count' or 'probability'")
    table.unused("column", [each.name for each in numbers if each is not value])
    return [_block(table, value, moves) for moves in _parts(ends, [each for each in others if each not in numbers])]


def _parts(ends: tuple[Column, Column], keys: list[Column]) -> list[list[Move]]:
    labels: dict[int, list[str]] = {}
    for each in sorted([*keys, *ends], key=lambda each: each.place):
        # The second rating changes from row to row, so an empty one repeats nothing.
        texts, second = [cell.text for cell in each.cells], each.place == max(end.place for end in ends)
        labels[each.place] = texts if second else filled_down(texts, list(labels.values()))
    parts: dict[tuple[str, ...], list[Move]] = {}
    for k, (start, finish) in enumerate(zip(*(labels[each.place] for each in ends), strict=True)):
        parts.setdefault(tuple(labels[each.place][k] for each in keys), []).append((k, start, finish))
    return list(parts.values())


def _from_and_to(columns: list[Column]) -> tuple[Column, Column] | None:
    """By their headings; or else they are the only two of words, beside one of numbers."""
    words = [each for each in columns if each.has_labels and len(columns) == 3]
    starts, finishes = ([c for c in headed(columns, end) if not says(c.heading, "date")] for end in (_FROM, _TO))
    named = len(starts) == len(finishes) == 1 and starts != finishes
    pair = [*starts, *finishes] if named else sorted(words, key=lambda each: (each in finishes) - (each in starts))
    if len(pair) != 2:
        return None
    first, second = ({key(text) for text in each.texts} for each in pair)
    repeats = len(second) < len(pair[1].texts) or len(first) < len(pair[0].cells)
    return (pair[0], pair[1]) if 2 * len(first & second) >= len(first) and (named or repeats) else None


def _block(table: Table, value: Column, moves: list[Move]) -> Block:
    sums = [k for k, *ends in moves if any(is_total(end) or is_summary(end) for end in ends)]
    table.skipped("totals", [value.cells[k].line for k in sums])
    moves = [move for move in moves if move[0] not in sums]
    states = _states(table, moves)
    places, lines = {key(label): j for j, label in enumerate(states)}, dict[tuple[int, int], int]()
    values, percent = np.zeros((len(states),) * 2), says(value.heading, r"%|percent\w*|pct")
    for k, start, finish in moves:
        (line, text), at = value.cells[k], (places[key(start)], places[key(finish)])
        if not (start and finish):
            raise table.fault(line, "this move lacks a rating: write both")
        if lines.setdefault(at, line) != line:
            raise table.fault(line, f"the move from {start} to {finish} is also on line {lines[at]}: keep one")
        if (found := entry(table, text, line)) is None:
            raise no_entry(table, line, text)
        values[at], percent = found.value, percent or bool(found.unit)
    rows = dict(sorted({i: line for (i, _), line in reversed(lines.items())}.items()))
    whole = bool(np.all(values == values.round()))
    counts = None if says(value.heading, "value") else whole and not (percent or says(value.heading, _CHANCES))
    return Block(values[list(rows)], list(rows.values()), [states[i] for i in rows], states, percent, counts, True)


def _states(table: Table, moves: list[Move]) -> list[str]:
    states = in_order([*(start for _, start, _ in moves), *(finish for _, _, finish in moves)])
    if not 0 < len(states) <= MAX_STATES:
        raise InputError(f"{table.name} has {len(states):,} states: pass from 2 to {MAX_STATES}")
    if all(map(is_rating, states)):
        table.warn("no move leads to default, so no rating ever defaults")
        states.append("D")
    return states
