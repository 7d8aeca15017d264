"""The settings of a pelicun project, which writes numbers as text and leaves unused ones blank."""

import math
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from calib.errors import InputError
from calib.exchange.libraries import Libraries
from calib.notices import Log
from calib.tables.documents import Document
from calib.tables.text import as_listed, fold

# The damage processes.
P58, OLD_HAZUS = "FEMA P-58", "Hazus Earthquake"
BUILDINGS = "Hazus Earthquake - Buildings"
LIFELINES = "Hazus Earthquake - Lifeline Facilities"
_BLANK: tuple[Any, ...] = (None, "", "N/A", "n/a", "NA", "nan", "NaN", "None", {}, [])


@dataclass(frozen=True)
class Settings:
    """Paths read as pelicun writes them: DL/Demands/SampleSize."""

    document: Document
    log: Log
    asked: set[str] = field(default_factory=set)

    def fault(self, path: str, cause: str) -> InputError:
        return self.document.fault(path, cause)

    def peek(self, path: str) -> Any:
        found: Any = self.document.content
        for depth, step in enumerate(steps := path.split("/")):
            if found not in _BLANK and not isinstance(found, dict):
                raise self.fault("/".join(steps[:depth]), "should be a group of settings, between braces.")
            found = found.get(step) if isinstance(found, dict) else None
        return None if found in _BLANK else found

    def get(self, path: str) -> Any:
        self.asked.add(path)
        return self.peek(path)

    def keys(self, path: str) -> list[str]:
        self.peek(f"{path}/")
        return list(self.peek(path) or {})

    def text(self, path: str) -> str:
        found = self.get(path)
        if not isinstance(found, str | None):
            raise self.fault(path, "should be text.")
        return (found or "").strip()

    def optional(self, path: str) -> float | None:
        found = self.get(path)
        try:
            if found is None or (not isinstance(found, bool) and math.isfinite(float(found))):
                return None if found is None else float(found)
        except (TypeError, ValueError, OverflowError):
            pass
        raise self.fault(path, f"'{found}' is not a number.")

    def number(self, path: str) -> float:
        if (found := self.optional(path)) is None or found < 0:
            raise self.fault(path, "needs a number of zero or more.")
        return float(found)

    def dispersion(self, root: str, family: str) -> float:
        self.get(f"{root}/Theta_1")
        return self.number(f"{root}/Theta_1") if family.endswith("normal") else 0.0

    def flag(self, path: str, default: bool) -> bool:
        found = self.get(path)
        if fold(str(found)) not in ("none", "true", "false", "0", "1"):
            raise self.fault(path, f"should be true or false, not '{found}'.")
        return default if found is None else fold(str(found)) in ("true", "1")

    def choice(self, path: str, choices: tuple[str, ...]) -> str:
        """Empty if it is not given."""
        given: str = as_listed(self.text(path), choices)
        if given and given not in choices:
            raise self.fault(path, f"calib does not have '{given}'. It has: {', '.join(choices)}.")
        return given

    def refuse(self, path: str, what: str) -> None:
        if self.get(path) not in (None, False):
            raise self.fault(path, f"calib does not have {what}, and the answer would differ without it.")

    def file(self, path: str, default: str = "") -> str:
        """Relative to the project. One that was saved on another computer is looked for beside it."""
        name = (self.text(path) or default).replace("CustomDLDataFolder", ".")
        folder = self.document.folder
        if not name:
            raise self.fault(path, "this file is required.")
        if name.lower().endswith(".py"):
            raise self.fault(path, "names a Python file, and calib runs none.")
        beside = PureWindowsPath(name).name
        if not Path(folder, name).is_file() and Path(folder, beside).is_file():
            self.log.warn("file_moved", f"{name} is not there, so {beside} beside the project is read.")
            return beside
        return name

    def unread(self, path: str) -> list[str]:
        if path in self.asked or (found := self.peek(path)) is None:
            return []
        if not isinstance(found, dict):
            return [path]
        return [own for key in found for own in self.unread(f"{path}/{key}")]


@dataclass(frozen=True)
class Project:
    """What every part of the conversion needs."""

    settings: Settings
    library_names: list[str]
    libraries: Libraries
    inventory_file: str
    ids: list[str]
    process: str
    repair: str  # the path of the settings on repairs
    occupancy: str
