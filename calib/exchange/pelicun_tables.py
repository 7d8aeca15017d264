"""Rows of pelicun's tables: fragilities, repair consequences and loss functions."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.exchange.distributions import Distribution
from calib.tables.meaning import Meaning, to_inside
from calib.tables.table import Table
from calib.tables.units import measure_of_component


@dataclass(frozen=True)
class Fragility:
    id: str
    demand: Meaning  # in the library's own unit
    offset: int
    directional: bool
    medians: tuple[float, ...]  # in the unit used inside calib
    betas: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]  # how each limit state splits into damage states
    others: tuple[tuple[int, Distribution], ...] = ()  # limit states that are no plain lognormal, over their median

    @property
    def demand_type(self) -> str:
        return self.demand.kind or ""

    def score(self, state: int, log_demand: Array) -> Array:
        """The standard normal capacity under which this limit state is reached."""
        ratio = log_demand - np.log(self.medians[state])
        other = dict(self.others).get(state)
        return other.score(np.exp(ratio)) if other else ratio / self.betas[state]

    def scaled(self, factors: dict[int, float]) -> "Fragility":
        medians = [own * factors.get(at, 1.0) for at, own in enumerate(self.medians)]
        return replace(self, medians=tuple(medians))


@dataclass(frozen=True)
class UnitCost:
    """The cost or time of one unit in a damage state, interpolated on the quantity in that state."""

    family: str  # "normal" (truncated at zero), "lognormal", "fixed", or "other" with a `factor`
    values: tuple[float, ...]
    quantities: tuple[float, ...]
    dispersion: float
    factor: Distribution | None = None
    beta_u: float = 0.0  # the epistemic part, where a building has taken that out of the dispersion


FREE = UnitCost("fixed", (0.0,), (1.0,), 0.0)


@dataclass(frozen=True)
class LossFunction:
    """The cost or time of one unit, interpolated on the demand."""

    demand: Fragility  # with no limit states: the type, offset and direction
    demands: tuple[float, ...]  # in the base unit
    losses: tuple[float, ...]
    scatter: UnitCost
    unit: str


@dataclass(frozen=True)
class Consequence:
    quantity: float  # the size of one unit, in pieces or SI units
    dimension: str
    unit: str
    states: tuple[UnitCost, ...]


class Entry:
    """One row of a library."""

    def __init__(self, table: Table, position: int) -> None:
        self.table = table.take(np.array([position]))
        self.id = self.table.ids[0]

    def empty_beside(self, other: "Entry") -> list[str]:
        """The columns that only the other row fills."""
        filled = [column for column in other.table.names[1:] if other.text(column)]
        return [column for column in filled if not self.text(column)]

    def filled_from(self, other: "Entry") -> "Entry":
        names = list(self.table.names)
        cells = list(self.table.cells[0])
        for column in self.empty_beside(other):
            cell = other.table.cells[0, other.table.index(column)]
            if other.table.decimal != self.table.decimal and re.fullmatch(r"[\d.,]+", str(cell)):
                cell = other.number(column)
            if column in self.table:
                cells[self.table.index(column)] = cell
            else:
                names.append(column)
                cells.append(cell)
        row = np.array([cells], dtype=object)
        return Entry(replace(self.table, names=tuple(names), cells=row), 0)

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

    @property
    def is_incomplete(self) -> bool:
        # pelicun's own files spell it with a dash at times.
        return bool(self.number("Incomplete", 0) or self.number("Incomplete-", 0))

    def require_complete(self) -> None:
        if self.is_incomplete:
            raise self.fault(
                None,
                "is marked incomplete. Give its missing values in a library of your own, listed before this one, or "
                'leave it out with incomplete = "skip" under [inventory].',
            )

    def family(self, prefix: str) -> str:
        family = self.text(f"{prefix}Family").casefold().removesuffix("_cov")
        return "" if family in ("n/a", "nan", "deterministic") else family

    def is_plain(self, prefix: str, *families: str) -> bool:
        """Whether it is of one of these families, and not truncated."""
        lower = self.number(f"{prefix}TruncateLower", 0)
        upper = self.number(f"{prefix}TruncateUpper", np.inf)
        family = self.family(prefix)
        is_truncated = family and (lower != 0 or upper != np.inf)
        return family in families and not is_truncated

    def distribution(self, prefix: str, least: float = -np.inf) -> tuple[float, Distribution]:
        """A typical value, and the distribution of the quantity over it."""
        family = self.family(prefix)
        column = f"{prefix}Theta_0"
        if family == "multilinear_cdf":
            values, shares = self.pairs(column)
            if shares[0] != 0 or shares[-1] != 1 or sorted(set(values)) != list(values):
                raise self.fault(column, "should read 'value,value|0,1', with rising values and a CDF from 0 to 1.")
            typical = float(np.interp(0.5, shares, values))
            shape = Distribution("multilinear", tuple(value / typical for value in values), shares)
        elif family in ("normal", "normal_std", "lognormal", "uniform", "weibull"):
            first = self.number(column)
            second = self.number(f"{prefix}Theta_1")
            typical = (first + second) / 2 if family == "uniform" else first
            if typical <= 0 or second <= (first if family == "uniform" else 0):
                raise self.fault(column, f"has parameters that give no {family} distribution above zero.")
            if family == "uniform":
                shape = Distribution("uniform", first / typical, second / typical)
            elif family.startswith("normal"):
                shape = Distribution("normal", 1.0, second / (typical if family == "normal_std" else 1))
            else:
                shape = Distribution("weibull" if family == "weibull" else "lognormal", 1.0, second)
        else:
            known = "normal, normal_std, lognormal, uniform, weibull, multilinear_CDF and deterministic"
            raise self.fault(f"{prefix}Family", f"is {family}; calib reads {known}.")
        lower = self.number(f"{prefix}TruncateLower", least)
        upper = self.number(f"{prefix}TruncateUpper", np.inf)
        shape = replace(shape, lower=max(lower, least) / typical, upper=upper / typical)
        if shape.kept[1] - shape.kept[0] < 1e-9:
            raise self.fault(column, "has truncation limits that leave nothing between them.")
        return typical, shape

    def pairs(self, column: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
        left, _, right = self.text(column).partition("|")
        first = self.series(column, ",", left)
        second = self.series(column, ",", right)
        if len(first) != len(second) or list(second) != sorted(second):
            raise self.fault(column, "should hold two equally long lists, as in '9,7|1,5', the second rising.")
        return first, second

    def numbered(self, prefix: str) -> list[int]:
        """The numbers of the limit or damage states that the row fills in."""
        pattern = re.compile(rf"{prefix}(\d+)-(Family|Theta_0)", re.IGNORECASE)
        cells = zip(self.table.names, self.table.cells[0], strict=True)
        matches = [pattern.fullmatch(name) for name, cell in cells if cell != ""]
        return sorted({int(found[1]) for found in matches if found})


def read_fragility(entry: Entry, replaced: int = 0) -> Fragility:
    """The first `replaced` limit states get their curves elsewhere, so theirs may be missing."""
    if not replaced:
        entry.require_complete()
    demand, factor = _demand(entry)
    medians, betas, weights, others = [], [], [], []
    for state in range(1, max(entry.numbered("LS"), default=1) + 1):
        prefix = f"LS{state}-"
        if state <= replaced:
            median, beta = 1.0, 1e-6
        elif not entry.is_plain(prefix, "lognormal", ""):
            median, shape = entry.distribution(prefix)
            beta = 1.0
            others.append((state - 1, shape))
        else:
            fixed = not entry.text(f"{prefix}Family") and not entry.text(f"{prefix}Theta_1")
            fixed |= entry.text(f"{prefix}Family") != "" == entry.family(prefix)
            median = entry.number(f"{prefix}Theta_0")
            beta = 1e-6 if fixed else entry.number(f"{prefix}Theta_1")
        if median <= 0 or beta <= 0:
            raise entry.fault(f"{prefix}Theta_0", "needs a median and a dispersion above zero.")
        medians.append(median * factor)
        betas.append(beta)
        column = f"LS{state}-DamageStateWeights"
        split = entry.series(column, "|") if entry.text(column) else (1.0,)
        if abs(sum(split) - 1) > 0.02:
            raise entry.fault(column, f"has weights that sum to {sum(split):g}, not 1.")
        weights.append(tuple(weight / sum(split) for weight in split))
    return replace(demand, medians=tuple(medians), betas=tuple(betas), weights=tuple(weights), others=tuple(others))


def _demand(entry: Entry) -> tuple[Fragility, float]:
    """What the row depends on, and the factor to that demand's base unit."""
    if entry.text("Demand-Expression"):
        raise entry.fault("Demand-Expression", "combines several demands in a formula, which calib does not evaluate.")
    try:
        source = f"{entry.id} in {PurePath(entry.table.source).name}"
        demand = Meaning.of(entry.text("Demand-Type"), entry.text("Demand-Unit"), source)
    except InputError as error:
        raise entry.fault(None, f"cannot be used: {error}") from None
    offset = int(entry.number("Demand-Offset", 0))
    directional = bool(entry.number("Demand-Directional", 1))
    return Fragility(entry.id, demand, offset, directional, (), (), ()), to_inside(demand)


def read_loss_function(entry: Entry) -> LossFunction:
    entry.require_complete()
    demand, factor = _demand(entry)
    losses, demands = entry.pairs("LossFunction-Theta_0")
    scatter = _scatter(entry, "LossFunction-", (1.0,), (1.0,))
    inside = tuple(own * factor for own in demands)
    return LossFunction(demand, inside, losses, scatter, entry.text("DV-Unit"))


def read_consequence(entry: Entry) -> Consequence:
    entry.require_complete()
    written = re.fullmatch(r"(\d+\.?\d*)?\s*(\S+)", entry.text("Quantity-Unit"))
    unit = measure_of_component(written[2]) if written else None
    if not written or not unit or float(written[1] or 1) == 0:
        raise entry.fault("Quantity-Unit", f"has the unknown unit '{entry.text('Quantity-Unit')}'.")
    given = entry.numbered("DS")
    states = []
    for state in range(1, max(given, default=0) + 1):
        states.append(read_unit_cost(entry, f"DS{state}-") if state in given else FREE)
    size = float(written[1] or 1) * unit.size
    return Consequence(size, unit.quantity, entry.text("DV-Unit"), tuple(states))


def read_unit_cost(entry: Entry, prefix: str) -> UnitCost:
    """Also reads a quantity, which scatters in the same ways."""
    column = f"{prefix}Theta_0"
    if "|" in entry.text(column) and entry.family(prefix) != "multilinear_cdf":
        return _scatter(entry, prefix, *entry.pairs(column))
    if entry.is_plain(prefix, "normal", "lognormal", ""):
        return _scatter(entry, prefix, (entry.number(column),), (1.0,))
    typical, factor = entry.distribution(prefix, least=0.0)
    return UnitCost("other", (typical,), (1.0,), 1.0, factor)


def _scatter(entry: Entry, prefix: str, values: tuple[float, ...], quantities: tuple[float, ...]) -> UnitCost:
    family = entry.family(prefix)
    if not entry.is_plain(prefix, "normal", "lognormal", ""):
        raise entry.fault(
            f"{prefix}Family", "varies about a curve, so it must be normal or lognormal, and not truncated."
        )
    dispersion = entry.number(f"{prefix}Theta_1") if family else 0.0
    if min(values) < 0 or dispersion < 0:
        raise entry.fault(f"{prefix}Theta_0", "has a negative value or dispersion.")
    return UnitCost(family if dispersion else "fixed", values, quantities, dispersion)
