"""Damage states as people write them: DS1, D3, III, Moderate, None, or the names that a spec lists."""

import re
from collections.abc import Sequence

import numpy as np

from calib.arrays import Array
from calib.errors import listing
from calib.tables.numbers import is_blank, is_number, plain_signs
from calib.tables.table import Table
from calib.tables.text import fold

HAZUS_STATES = ("Slight", "Moderate", "Extensive", "Complete")
_UNDAMAGED = ("none", "no damage", "undamaged", "not damaged", "intact", "nil")
_ROMAN = ("0", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
_NUMBERED = re.compile(r"(?:d|ds|dg|dl|ls|g|(?:damage )?(?:state|grade|level))?[ _.-]?(\d{1,2}|[ivx]+)")


def _spelled(text: str) -> str:
    return re.sub(r"[ _]+", " ", fold(plain_signs(text)))


def usual_number(text: str) -> int | None:
    """The state that a word stands for with no list to go by."""
    word = _spelled(text)
    if word in _UNDAMAGED:
        return 0
    if (name := word.removesuffix(" damage").capitalize()) in HAZUS_STATES:
        return HAZUS_STATES.index(name) + 1
    found = _NUMBERED.fullmatch(word)
    if found is None or word.startswith(("-", ".")):
        return None
    if found[1].isdigit():
        return int(found[1])
    return _ROMAN.index(found[1]) if found[1] in _ROMAN else None


def _words(table: Table, column: str) -> list[str]:
    texts = dict.fromkeys(table.text(column).tolist())
    return [text for text in texts if fold(text) == "none" or not (is_blank(text) or is_number(text))]


def hazus_names(table: Table, column: str) -> list[str]:
    """Up to the highest seen, if the column is in Hazus's words."""
    seen = [_spelled(word).removesuffix(" damage").capitalize() for word in _words(table, column)]
    numbers = [HAZUS_STATES.index(name) + 1 for name in seen if name in HAZUS_STATES]
    return list(HAZUS_STATES[: max(numbers, default=0)])


def read_states(table: Table, column: str, names: Sequence[str]) -> Array:
    """0 is undamaged. `names` lists the states from 1 up."""
    words = _words(table, column)
    texts = table.text(column)
    listed = {_spelled(name): number for number, name in enumerate(names, start=1)}
    # Once the list is in use, a word outside it belongs to another scale, unless both scales agree.
    on_list = [word for word in words if _spelled(word) in listed]
    in_use = any(usual_number(word) != listed[_spelled(word)] for word in on_list)
    numbers = {}
    for word in words:
        number = listed.get(_spelled(word), usual_number(word))
        if number is None or (in_use and number and _spelled(word) not in listed):
            remedy = (
                f"It is not among the states {listing(names, 8)}."
                if names
                else ('List the names from least to most damage, as in states = ["cracked", "spalled"] (--states).')
            )
            raise table.fault(texts.tolist().index(word), column, f"'{word}' is not a known damage state. {remedy}")
        numbers[word] = number
    is_word = np.isin(texts, words)
    found = np.array([numbers.get(text, np.nan) for text in texts.tolist()], dtype=float)
    found[~is_word] = table.take(~is_word).numbers(column)
    return found
