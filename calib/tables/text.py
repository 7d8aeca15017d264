"""From a file to its text, whatever encoding saved it."""

import codecs
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

from calib.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "mac_roman",
    "cp850",
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1) if path.stat().st_size <= limit else None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None
    if content is None or len(content) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB.")
    return content


def decode(content: bytes, source: str, encoding: str | None = None, expected: Collection[str] = ()) -> str:
    """`expected` holds words that the text should contain, which settles the code page."""
    encoding = encoding or _marked(content)
    try:
        text = content.decode(encoding) if encoding else _unmarked(content, expected)
    except LookupError:
        raise InputError(f"{source}: '{encoding}' is not an encoding. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeError:
        raise InputError(f"{source}: not valid {encoding} text. Save it again as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{source}: not a text file or an Excel workbook.")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def shows_its_encoding(path: Path, limit: int) -> bool:
    """By a byte order mark, or by being UTF-8."""
    content = read_bytes(path, limit)
    return bool(_marked(content)) or content.decode("utf-8", "ignore").encode() == content


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) // 4:
            return encoding
    return None


def _unmarked(content: bytes, expected: Collection[str]) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        pass
    words = [word.casefold() for word in expected if not word.isascii()]
    if words:
        sample = content[:1_000_000]
        hits = {}
        for page in _CODE_PAGES:
            decoded = sample.decode(page, "replace").casefold()
            hits[page] = sum(word in decoded for word in words)
        if any(hits.values()):
            return content.decode(max(hits, key=hits.__getitem__), "replace")
    # Detection is unreliable on the few accented letters of a Western table, so it is
    # asked only when such bytes come in runs, as in Greek, Cyrillic or East Asian words.
    high = bytes(byte >> 7 for byte in content[:100_000])
    if b"\1\1\1\1" in high:
        from charset_normalizer import from_bytes

        best = from_bytes(content, cp_isolation=list(_CODE_PAGES)).best()
        if best is not None:
            return str(best)
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def fold(name: str) -> str:
    """What two spellings of one name share: no letter case, no stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def as_listed(given: Any, choices: Collection[Any]) -> Any:
    """A named choice as its list spells it, whatever its letter case. Anything else is returned as it came."""
    if not isinstance(given, str):
        return given
    for choice in choices:
        if isinstance(choice, str) and fold(choice) == fold(given):
            return choice
    return given
