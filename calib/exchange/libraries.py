"""Libraries in pelicun's layout: FEMA P-58 and Hazus through simcenter-dlml, and the user's own files."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from calib.errors import InputError, listing, missing_extra, suggest
from calib.exchange.pelicun_tables import Entry, Fragility, read_fragility
from calib.notices import Notice, note, warning
from calib.tables.reading import read_table, read_tidy
from calib.tables.table import Table
from calib.tables.text import fold

_BUILT_IN = {
    "fema p-58": "component/FEMA P-58 2nd Edition",
    "hazus": "portfolio/Hazus v6.1",
    "hazus stories": "subassembly/Hazus v5.1",
}
_SPELLED = {fold(name): name for name in ("FEMA P-58", "Hazus", "Hazus stories")}
_NAME = re.compile(rf"(?P<library>{'|'.join(_BUILT_IN)})(?: (?P<part>fragilities|consequences))?")
_HEADERS = ("ID", "Incomplete", "Demand-Type", "Quantity-Unit")


@cache
def built_in(name: str) -> tuple[Table, Table]:
    """The fragility and the repair consequence table."""
    # Importing the package would load pandas and jsonschema for two CSV files.
    package = find_spec("dlml")
    if package is None or package.origin is None:
        raise missing_extra(f"The library '{name}'", "p58")
    folder = Path(package.origin).parent / "data/seismic/building" / _BUILT_IN[fold(name)]
    fragility = read_tidy(folder / "fragility.csv")
    repair = read_tidy(folder / "consequence_repair.csv")
    return fragility.renamed(name), repair.renamed(f"{name} repair consequences")


class Libraries:
    """The first library that has an ID wins. With `merge_costs`, later ones fill the empty cells of a cost or time."""

    def __init__(self, names: Iterable[Any], locate: Callable[[Any], Any], merge_costs: bool = False) -> None:
        self._rows: dict[str, list[tuple[Table, int]]] = {}
        self._merges = merge_costs
        self.fragility_ids: list[str] = []
        self.unpriced: set[str] = set()  # FEMA P-58 leaves the cost of contents to the user
        for name in names:
            if isinstance(name, str) and (found := _NAME.fullmatch(fold(name))):
                self._add_built_in(found["library"], found["part"])
            elif isinstance(name, str) and not locate(name).exists() and "." not in name[-5:]:
                raise InputError(f"no library '{name}'. Name a file, 'FEMA P-58', 'Hazus' or 'Hazus stories'.")
            else:
                self._add(read_table(locate(name), _HEADERS))

    def _add_built_in(self, library: str, part: str | None) -> None:
        fragilities, consequences = built_in(_SPELLED[library])
        if part != "consequences":
            self._add(fragilities)
        if part != "fragilities":
            self._add(consequences)
        if library == "fema p-58" and part != "fragilities":
            ids = {text.casefold() for text in fragilities.ids}
            self.unpriced = {own for own in ids if f"{own}-cost" not in self._rows}

    def _add(self, table: Table) -> None:
        if "Demand-Type" not in table and "Quantity-Unit" not in table:
            raise InputError(
                f"{table.source}: neither a fragility table (column Demand-Type) nor a consequence table "
                "(column Quantity-Unit) in pelicun's layout."
            )
        ids = table.ids.tolist()
        own: dict[str, tuple[Table, int]] = {}
        for position, name in enumerate(ids):
            if name.casefold() in own:
                raise table.fault(position, None, f"the ID {name} is in this library twice.")
            own[name.casefold()] = (table, position)
        for name, row in own.items():
            self._rows.setdefault(name, []).append(row)
        if "Demand-Type" in table and "LossFunction-Theta_0" not in table:
            self.fragility_ids += ids

    def entries(self, name: str) -> list[Entry]:
        """Every library's row."""
        return [Entry(*row) for row in self._rows.get(name.casefold(), [])]

    def entry(self, name: str) -> Entry | None:
        if not (entries := self.entries(name)):
            return None
        found = entries[0]
        if self._merges and _is_priced_by_state(found):
            for other in filter(_is_priced_by_state, entries[1:]):
                found = found.filled_from(other)
        return found

    def overrides(self, name: str) -> list[Notice]:
        """What a row that stands before another library's may do unawares."""
        first, *later = self.entries(name)
        later = [own for own in later if _is_priced_by_state(own)]
        if not (later and _is_priced_by_state(first)):
            return []
        where, other = f"{name} in {first.table.source}", later[0]
        if not self._merges:
            priced = first.numbered("DS")
            states = [f"DS{state}" for state in other.numbered("DS") if state not in priced]
            text = (
                f"{where} leaves {listing(states)} empty, which then count as zero. To take them from "
                f"{other.table.source}, write merge_costs = true under [inventory]."
            )
            return [warning("partial_override", text)] if states else []
        empty = first.empty_beside(other)
        taken = [column for column in empty if re.match(r"DS\d+-(Family|Theta)", column)]
        if not taken:
            return []
        text = f"{where} takes {listing(taken)} from {other.table.source}"
        for column in ("Quantity-Unit", "DV-Unit"):
            differs = first.text(column) not in ("", other.text(column))
            if differs and any(own.endswith("_0") for own in taken):
                text += f". Those are for {other.text(column)}, but are read as for its own {first.text(column)}."
                return [warning("partial_override", text)]
        return [note("partial_override", f"{text}.")]

    def fragility(self, name: str) -> Fragility:
        entry = self.entry(name)
        if entry is None:
            hint = suggest(name, self.fragility_ids)
            raise InputError(f"{name} is in none of the libraries. {hint if hint.startswith('Did') else ''}".strip())
        return read_fragility(entry)


def _is_priced_by_state(entry: Entry) -> bool:
    return "Quantity-Unit" in entry.table and not entry.text("LossFunction-Theta_0")


def find_fragility(name: str, library: str | None, locate: Callable[[Any], Any]) -> Fragility:
    names = [library] if library else ["FEMA P-58", "Hazus", "Hazus stories"]
    return Libraries(names, locate).fragility(name)
