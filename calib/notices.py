"""What a result says beside its numbers: notices, and how each input was read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, cast

from typing_extensions import TypedDict

# The kinds that say a result, or a part of it, is not there to be used.
ALARMS = ("not_converged", "not_fitted", "not_scored")
# Of a warning that an earlier release saved as text alone.
UNCLASSIFIED = "unclassified"


class Notice(TypedDict):
    kind: str
    level: Literal["warning", "note"]
    text: str
    rows: list[int]  # as a spreadsheet numbers them


class ReadAs(TypedDict):
    name: str
    source: str  # of the numbers, and of their unit
    unit: str | None
    converted_to: str | None


class Noticed(TypedDict):
    """The fields that every result has."""

    warnings: list[str]
    notices: list[Notice]
    read_as: list[ReadAs]


def warning(kind: str, text: str, rows: Iterable[int] = ()) -> Notice:
    """The answer may be wrong."""
    return Notice(kind=kind, level="warning", text=text, rows=sorted(set(map(int, rows))))


def note(kind: str, text: str, rows: Iterable[int] = ()) -> Notice:
    """Worth knowing, and no reason to distrust the answer."""
    return Notice(kind=kind, level="note", text=text, rows=sorted(set(map(int, rows))))


def unused(what: str, why: str) -> Notice:
    """Whoever gave it expected it to act."""
    return warning("unused", f"{what} is unused: {why}.")


def reworded(notice: Notice, before: str = "", after: str = "") -> Notice:
    return cast(Notice, {**notice, "text": before + notice["text"] + after})


def warning_texts(notices: Iterable[Notice]) -> list[str]:
    return [notice["text"] for notice in notices if notice["level"] == "warning"]


def add_notices(result: Noticed, notices: Iterable[Notice]) -> None:
    result.update(Log([*result["notices"], *notices], result["read_as"]).fields())


@dataclass
class Log:
    """Gathers both while input is read and a result is worked out."""

    notices: list[Notice] = field(default_factory=list)
    read_as: list[ReadAs] = field(default_factory=list)

    def __add__(self, other: "Log") -> "Log":
        return Log(self.notices + other.notices, self.read_as + other.read_as)

    def warn(self, kind: str, text: str, rows: Iterable[int] = ()) -> None:
        self.notices.append(warning(kind, text, rows))

    def note(self, kind: str, text: str, rows: Iterable[int] = ()) -> None:
        self.notices.append(note(kind, text, rows))

    def extend(self, notices: Iterable[Notice]) -> None:
        self.notices.extend(notices)

    def include(self, other: "Log") -> None:
        self.notices.extend(other.notices)
        self.read_as.extend(other.read_as)

    def fields(self) -> Noticed:
        """What was said twice stands once, and an alarm stands first."""
        notices = list({notice["text"]: notice for notice in self.notices}.values())
        notices.sort(key=lambda notice: notice["kind"] not in ALARMS)
        read_as = list({tuple(row.values()): row for row in self.read_as}.values())
        return Noticed(warnings=warning_texts(notices), notices=notices, read_as=read_as)
