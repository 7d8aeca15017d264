"""Hazus building classes, and their published capacity curves, fragilities and repair ratios."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from calib.arrays import Array
from calib.exchange.libraries import Libraries, built_in
from calib.exchange.pelicun_tables import read_consequence
from calib.portfolio.exposure.capacity import Capacity
from calib.tables.reading import read_table

LEVELS = ("PC", "LC", "MC", "HC")  # pre-code, low, moderate and high code
STATES = ("slight", "moderate", "extensive", "complete")
SYSTEMS = {"structural": "STR", "drift-sensitive": "NSD", "acceleration-sensitive": "NSA"}
# For each type with height classes, the most stories of low-rise and of mid-rise.
HEIGHTS = dict.fromkeys(("S1", "S2", "S4", "S5", "C1", "C2", "C3", "PC2", "RM2"), (3, 7)) | {
    "RM1": (3, np.inf),
    "URM": (2, np.inf),
}
TYPES = ("W1", "W2", "S3", "PC1", "MH", *HEIGHTS)
# No moderate or high code allows unreinforced masonry. A retrofit makes these types their reinforced kin.
REINFORCED = {"S5": "S4", "C3": "C2", "URM": "RM1"}
# The logarithmic deviation of a building's strength (Hazus technical manual, on capacity curves).
CAPACITY_BETA = {"PC": 0.30, "LC": 0.25, "MC": 0.25, "HC": 0.25}
# The share of acceleration-sensitive components that stand at ground level, by height (the same manual).
GROUND_SHARE = {"": 0.5, "L": 0.5, "M": 0.33, "H": 0.2}


@dataclass(frozen=True, order=True)
class BuildingClass:
    type: str
    height: str  # L, M, H or none
    level: str
    occupancy: str

    @property
    def name(self) -> str:
        return f"{self.type}{self.height}-{self.level}"

    @property
    def tags(self) -> set[str]:
        """The words by which a region file can name it."""
        return {"ALL", self.type, self.type + self.height, self.level, self.occupancy, self.occupancy[:3]}

    @property
    def capacity(self) -> Capacity:
        return _capacities()[self.type + self.height, self.level]

    @property
    def period(self) -> float:
        """Hazus gives a type one elastic period at every design level, up to rounding."""
        return round(_capacities()[self.type + self.height, "LC"].period, 2)

    def retrofitted(self, level: str) -> "BuildingClass":
        if LEVELS.index(self.level) >= LEVELS.index(level):
            return self
        kind = self.type if level == "LC" else REINFORCED.get(self.type, self.type)
        return BuildingClass(kind, self.height, level, self.occupancy)

    def fragility(self, system: str) -> tuple[Array, Array]:
        """The log medians, in rad or g, and the dispersions of the four states."""
        parts = {"STR": (self.type, self.height, self.level), "NSD": (), "NSA": (self.level,)}[SYSTEMS[system]]
        return _fragility(".".join(filter(None, (SYSTEMS[system], *parts))))


@cache
def _capacities() -> dict[tuple[str, str], Capacity]:
    table = read_table(Path(__file__).parent / "hazus_capacity.csv", ("type", "level"))
    figures = np.column_stack([table.filled(name) for name in table.names[2:]]).tolist()
    return {
        (kind, level): Capacity(dy, ay, du, au, 12 * feet * alpha2, damping, tuple(kappa))
        for kind, level, (dy, ay, du, au, feet, alpha2, damping, *kappa) in zip(
            table.text("type"), table.text("level"), figures, strict=True
        )
    }


@cache
def _library() -> Libraries:
    return Libraries(["Hazus"], Path)


@cache
def _fragility(name: str) -> tuple[Array, Array]:
    curves = _library().fragility(name)
    return np.log(curves.medians), np.array(curves.betas)


@cache
def occupancies() -> list[str]:
    entries = built_in("Hazus")[1].text("ID")
    structural = [name for name in entries if name.startswith("STR.")]
    costs = [name for name in structural if name.endswith("-Cost")]
    return [name.removeprefix("STR.").removesuffix("-Cost") for name in costs]


@cache
def consequences(system: str, occupancy: str, what: str = "Cost") -> Array:
    """In each state, the repair cost over the building's replacement cost, or the repair time in days."""
    entry = _library().entry(f"{SYSTEMS[system]}.{occupancy}-{what}")
    assert entry is not None
    return np.array([state.values[0] for state in read_consequence(entry).states[: len(STATES)]])
