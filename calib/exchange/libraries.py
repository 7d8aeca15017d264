"""Libraries in pelicun's layout: FEMA P-58 and Hazus through simcenter-dlml, and the user's own files."""

from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from calib.errors import InputError, missing_extra, suggest
from calib.exchange.pelicun_tables import Entry, Fragility, read_fragility
from calib.tables.reading import read_table
from calib.tables.table import Table
from calib.tables.text import fold

_BUILT_IN = {
    "fema p-58": "component/FEMA P-58 2nd Edition",
    "hazus": "portfolio/Hazus v6.1",
    "hazus stories": "subassembly/Hazus v5.1",
}
_HEADERS = ("ID", "Incomplete", "Demand-Type", "Quantity-Unit")


@cache
def built_in(name: str) -> tuple[Table, Table]:
    """The fragility and the repair consequence table."""
    # Importing the package would load pandas and jsonschema for two CSV files.
    package = find_spec("dlml")
    if package is None or package.origin is None:
        raise missing_extra(f"The library '{name}'", "p58")
    folder = Path(package.origin).parent / "data/seismic/building" / _BUILT_IN[fold(name)]
    fragility, repair = (read_table(folder / f"{kind}.csv", _HEADERS) for kind in ("fragility", "consequence_repair"))
    return fragility.renamed(name), repair.renamed(f"{name} repair consequences")


class Libraries:
    """The first library that has an ID wins."""

    def __init__(self, names: Iterable[Any], locate: Callable[[Any], Any]) -> None:
        self._rows: dict[str, tuple[Table, int]] = {}
        self.fragility_ids: list[str] = []
        self.unpriced: set[str] = set()  # FEMA P-58 leaves the cost of contents to the user
        for name in names:
            is_name = isinstance(name, str)
            if is_name and fold(name) not in _BUILT_IN and not locate(name).exists() and "." not in name[-5:]:
                raise InputError(f"no library '{name}'. Name a file, 'FEMA P-58', 'Hazus' or 'Hazus stories'.")
            tables = built_in(name) if is_name and fold(name) in _BUILT_IN else [read_table(locate(name), _HEADERS)]
            for table in tables:
                self._add(table)
            if is_name and fold(name) == "fema p-58":
                ids = {text.casefold() for text in tables[0].ids}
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
        self._rows = own | self._rows
        self.fragility_ids += ids if "Demand-Type" in table and "LossFunction-Theta_0" not in table else []

    def entry(self, name: str) -> Entry | None:
        found = self._rows.get(name.casefold())
        return Entry(*found) if found else None

    def fragility(self, name: str) -> Fragility:
        entry = self.entry(name)
        if entry is None:
            hint = suggest(name, self.fragility_ids)
            raise InputError(f"{name} is in none of the libraries. {hint if hint.startswith('Did') else ''}".strip())
        return read_fragility(entry)


def find_fragility(name: str, library: str | None, locate: Callable[[Any], Any]) -> Fragility:
    return Libraries([library] if library else ["FEMA P-58", "Hazus", "Hazus stories"], locate).fragility(name)
