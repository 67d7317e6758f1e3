"""What the label of a transition matrix's row or column stands for."""

import re
from collections.abc import Iterable, Sequence

from creditpde.errors import InputError
from creditpde.io.headings import COUNT, TOTAL, says, words

_DEFAULT = r"d|sd|rd|ld|sdd|dsd|def|dflt|defaults?|defaulted|ausfall|défaut"
_BESIDE_DEFAULT = r"selective|restricted|limited|in|to|or|and|state|rate|%|[a-c]|\d"
_WITHDRAWN = r"nr|wr|wd|blank|n r|w r|nrwr|wrnr|withdrawn|withdrawals?|unrated|not ?rated|ratings?withdrawn"
_RATING = re.compile(r"(a{1,3}|b{1,3}|c{1,3}|baa|ba|caa|ca)[123+-]?")


def key(label: str) -> str:
    """What is left of a label without its case, footnote marks and punctuation."""
    return re.sub(r"[\s*†‡._/:]|\(\w\)$|\(%\)", "", label.replace("–", "-")).casefold()


def is_default(label: str) -> bool:
    """So "Default (D)" and "SD/D" are, but not "Non-default" or "CCC/D"."""
    first, *rest = words(label).split() or [""]
    beside = all(re.fullmatch(f"{_DEFAULT}|{_BESIDE_DEFAULT}", word) for word in (first, *rest))
    return beside and says(label, _DEFAULT) and not re.fullmatch(r"[a-c]|\d", first)


def is_withdrawn(label: str) -> bool:
    return says(label, _WITHDRAWN) and not says(label, _DEFAULT) and not is_total(label)


def is_total(label: str) -> bool:
    return says(label, f"{TOTAL}|{COUNT}|upgrade[sd]?|downgrade[sd]?") or key(label) == "all"


def is_rating(label: str) -> bool:
    return _RATING.fullmatch(key(label)) is not None


def in_order(labels: Iterable[str]) -> list[str]:
    """Each once: by the agencies' scales or by number if they all have one, and otherwise as they first come."""
    spellings: dict[str, str] = {}
    distinct = [label for label in dict.fromkeys(labels) if spellings.setdefault(key(label), label) == label]
    rated = [label for label in distinct if not (is_default(label) or is_withdrawn(label))]
    if all(map(is_rating, rated)):
        rated.sort(key=_place_on_scale)
    elif all(map(str.isdecimal, rated)):
        rated.sort(key=int)
    return rated + [label for label in distinct if label not in rated]


def _place_on_scale(label: str) -> tuple[str, int, int]:
    letters, notch = key(label).rstrip("123+-"), key(label)[-1]
    return letters[0], -len(letters), {"+": -1, "1": -1, "-": 1, "3": 1}.get(notch, 0)


def defaults_among(labels: Sequence[str], default: str | None) -> list[str]:
    """Those that stand for default: the one that the user names, or else the usual ones."""
    lost = [label for label in labels if (is_default(label) if default is None else key(label) == key(str(default)))]
    if default is not None and not lost:
        raise InputError(f"default is {default!r}: pass one of {', '.join(labels)}")
    return lost
