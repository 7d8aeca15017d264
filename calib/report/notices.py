"""Notices, grouped by their kind, and how the input was read."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from calib.errors import listing, rows_named
from calib.notices import ALARMS, UNCLASSIFIED, Notice, ReadAs
from calib.report.content import Grid, Text

_MOST_SIGNS = 280  # three lines, for a notice that names each of many rows


@dataclass(frozen=True)
class Group:
    """The notices of one kind and level."""

    notices: list[Notice]

    @property
    def level(self) -> str:
        return self.notices[0]["level"]

    @property
    def is_alarm(self) -> bool:
        return self.notices[0]["kind"] in ALARMS

    def brief(self) -> list[str]:
        """The first, and where the others are. Two with no rows to point to are both given."""
        first, *others = self.notices
        rows = sorted({row for notice in others for row in notice["rows"]})
        if len(others) == 1 and not rows:
            return [notice["text"] for notice in self.notices]
        text = first["text"]
        if len(first["rows"]) > 5 and len(text) > _MOST_SIGNS:
            text = textwrap.shorten(text, _MOST_SIGNS, placeholder=" … (--verbose has the rest)")
        if others:
            place = f", on {rows_named(rows)}" if rows else ""
            text += f" (--verbose has {len(others)} more of this kind{place}.)"
        return [text]


def grouped(notices: Sequence[Notice]) -> list[Group]:
    """Warnings before notes, and otherwise as they arose."""
    kinds: dict[object, list[Notice]] = {}
    for at, notice in enumerate(notices):
        key = at if notice["kind"] == UNCLASSIFIED else (notice["kind"], notice["level"])
        kinds.setdefault(key, []).append(notice)
    return sorted(map(Group, kinds.values()), key=lambda group: group.level != "warning")


def reading_blocks(read_as: Sequence[ReadAs]) -> list[Text | Grid]:
    """A line if anything was converted, and the whole table for the page."""
    if not read_as:
        return []
    rows = [[row["name"], row["source"], row["unit"] or "not stated", row["converted_to"] or ""] for row in read_as]
    table = Grid("How the input was read", ("Name", "From", "Unit", "Converted to"), rows, page_only=True, labels=4)
    names: dict[str, dict[str, None]] = {}
    for row in read_as:
        if row["converted_to"]:
            names.setdefault(f"from {row['unit']} to {row['converted_to']}", {})[row["name"]] = None
    changes = [f"{listing(list(own), 2)} {how}" for how, own in names.items()]
    return [Text(f"Converted: {'; '.join(changes)}."), table] if changes else [table]
