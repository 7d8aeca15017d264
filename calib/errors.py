"""How calib tells a user that something is wrong."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the row or key, and the cause."""


class CalibWarning(UserWarning):
    """Something to know before relying on a result."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice or, failing one, lists some."""
    known = {choice.casefold(): choice for choice in choices if choice}
    nearest = get_close_matches(word.casefold()[:200], known, n=1)
    # Theta_0 is another column than Theta_1, not a misspelling of it.
    nearest = [
        own
        for own in nearest
        if own == word.casefold() or not re.fullmatch(r"(\D+)\d \1\d", f"{own} {word.casefold()}")
    ]
    if nearest:
        return f"Did you mean '{known[nearest[0]]}'?"
    return f"Choose from: {listing(list(known.values()), 12)}." if known else ""


def listing(items: Sequence[object], most: int = 5) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def rows_named(rows: Sequence[object]) -> str:
    return f"rows {listing(rows)}" if len(rows) > 1 else f"row {listing(rows)}"


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def missing_extra(what: str, extra: str) -> InputError:
    return InputError(f'{what} needs the "{extra}" extra. In calib\'s folder, run: pip install ".[{extra}]"')
