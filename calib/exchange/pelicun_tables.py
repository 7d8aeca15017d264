"""Rows of pelicun's fragility and repair consequence tables."""

import re
from dataclasses import dataclass

import numpy as np

from calib.errors import InputError
from calib.tables import units
from calib.tables.table import Table


@dataclass(frozen=True)
class Fragility:
    id: str
    demand_type: str
    offset: int
    directional: bool
    medians: tuple[float, ...]  # in the demand's base unit
    betas: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]  # how each limit state splits into damage states


@dataclass(frozen=True)
class UnitCost:
    """The cost or time of one unit in a damage state, interpolated on the quantity in that state."""

    family: str  # "normal" (truncated at zero), "lognormal" or "fixed"
    values: tuple[float, ...]
    quantities: tuple[float, ...]
    dispersion: float


@dataclass(frozen=True)
class Consequence:
    quantity: float  # the size of one unit, in m, m², m³ or pieces
    dimension: str
    unit: str
    states: tuple[UnitCost, ...]


class Entry:
    """One row of a library."""

    def __init__(self, table: Table, position: int) -> None:
        self.table = table.take(np.array([position]))
        self.id = self.table.ids[0]

    def fault(self, column: str | None, cause: str) -> InputError:
        return self.table.fault(0, column, f"{self.id} {cause}")

    def text(self, column: str) -> str:
        return self.table.text(column)[0] if column in self.table else ""

    def number(self, column: str, default: float | None = None) -> float:
        value = self.table.numbers(column)[0] if column in self.table else np.nan
        if np.isfinite(value):
            return float(value)
        if default is None:
            raise self.fault(column, "is incomplete: this value is missing. Give it in a library of your own.")
        return default

    def series(self, column: str, separator: str, text: str | None = None) -> tuple[float, ...]:
        text = self.text(column) if text is None else text
        try:
            values = tuple(float(part.replace(",", ".")) for part in text.split(separator))
        except ValueError:
            values = (np.nan,)
        if not np.isfinite(values).all() or min(values) < 0:
            raise self.fault(column, f"has '{text}', which should be numbers of zero or more, parted by '{separator}'.")
        return values

    def require_complete(self) -> None:
        if self.number("Incomplete", 0):
            raise self.fault(
                None,
                "is marked incomplete. Give its missing values in a library of your own, listed before this one.",
            )

    def numbered(self, prefix: str) -> list[int]:
        """The numbers of the limit or damage states that the row fills in."""
        pattern = re.compile(rf"{prefix}(\d+)-(Family|Theta_0)", re.IGNORECASE)
        cells = zip(self.table.names, self.table.cells[0], strict=True)
        return sorted({int(found[1]) for name, cell in cells if cell != "" and (found := pattern.fullmatch(name))})


def read_fragility(entry: Entry, replaced: int = 0) -> Fragility:
    """The first `replaced` limit states get their curves elsewhere, so theirs may be missing."""
    if not replaced:
        entry.require_complete()
    try:
        code = units.demand_code(entry.text("Demand-Type"))
        factor = units.to_base(code, entry.text("Demand-Unit"))
    except InputError as error:
        raise entry.fault(None, f"cannot be used: {error}") from None
    medians, betas, weights = [], [], []
    for state in range(1, max(entry.numbered("LS"), default=1) + 1):
        family = entry.text(f"LS{state}-Family").casefold()
        if family not in ("lognormal", "", "deterministic"):
            raise entry.fault(f"LS{state}-Family", f"has a {family} capacity; calib reads lognormal ones.")
        medians.append(1.0 if state <= replaced else entry.number(f"LS{state}-Theta_0") * factor)
        fixed = family != "lognormal" and not entry.text(f"LS{state}-Theta_1")
        betas.append(1e-6 if fixed or state <= replaced else entry.number(f"LS{state}-Theta_1"))
        if medians[-1] <= 0 or betas[-1] <= 0:
            raise entry.fault(f"LS{state}-Theta_0", "needs a median and a dispersion above zero.")
        column = f"LS{state}-DamageStateWeights"
        split = entry.series(column, "|") if entry.text(column) else (1.0,)
        if abs(sum(split) - 1) > 0.02:
            raise entry.fault(column, f"has weights that sum to {sum(split):g}, not 1.")
        weights.append(tuple(weight / sum(split) for weight in split))
    offset, directional = int(entry.number("Demand-Offset", 0)), bool(entry.number("Demand-Directional", 1))
    return Fragility(entry.id, code, offset, directional, tuple(medians), tuple(betas), tuple(weights))


def read_consequence(entry: Entry) -> Consequence:
    entry.require_complete()
    written = re.fullmatch(r"(\d+\.?\d*)?\s*(\S+)", entry.text("Quantity-Unit"))
    measure = units.measure(written[2]) if written else None
    if not written or not measure or float(written[1] or 1) == 0:
        raise entry.fault("Quantity-Unit", f"has the unknown unit '{entry.text('Quantity-Unit')}'.")
    given = entry.numbered("DS")
    states = tuple(
        _unit_cost(entry, f"DS{state}") if state in given else UnitCost("fixed", (0.0,), (1.0,), 0.0)
        for state in range(1, max(given, default=0) + 1)
    )
    return Consequence(float(written[1] or 1) * measure[1], measure[0], entry.text("DV-Unit"), states)


def _unit_cost(entry: Entry, state: str) -> UnitCost:
    column = f"{state}-Theta_0"
    if "|" in entry.text(column):
        values, quantities = (entry.series(column, ",", part) for part in entry.text(column).split("|", 1))
        if len(values) != len(quantities) or list(quantities) != sorted(quantities):
            raise entry.fault(column, "should read 'cost,cost|quantity,quantity', with rising quantities.")
    else:
        values, quantities = (entry.number(column),), (1.0,)
    family = entry.text(f"{state}-Family").casefold().removesuffix("_cov")
    if family not in ("normal", "lognormal", "", "deterministic"):
        raise entry.fault(f"{state}-Family", f"has a {family} cost; calib reads normal and lognormal ones.")
    dispersion = entry.number(f"{state}-Theta_1") if family in ("normal", "lognormal") else 0.0
    if min(values) < 0 or dispersion < 0:
        raise entry.fault(column, "has a negative cost or dispersion.")
    return UnitCost(family if dispersion else "fixed", values, quantities, dispersion)
