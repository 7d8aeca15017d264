"""What a number is, and the one function that converts it or refuses. docs/units.md gives the rule."""

import math
from dataclasses import dataclass, field, replace

from calib.errors import InputError
from calib.notices import Log, Notice, ReadAs, warning
from calib.tables.demand_types import DEMAND_TYPES, INTENSITIES, find_type, read_type
from calib.tables.units import UNITS, measure, read_header, spelled

_NEAR_PERIODS = 1.5  # engineers often take the nearest published hazard curve


@dataclass(frozen=True)
class Meaning:
    """Any part may be unknown."""

    unit: str | None = None  # as it was typed
    kind: str | None = None  # a demand's or an intensity's code
    period: float | None = None
    source: str = field(default="", compare=False)  # who says so, for messages
    unit_is_guess: bool = False  # from the ending of a name
    kind_is_guess: bool = False  # from a column's name
    is_free: bool = False  # a label such as Sa(T1), which conflicts with no other intensity

    @classmethod
    def of(cls, demand_type: str | None, unit: str | None = None, source: str = "") -> "Meaning":
        """As a key or a format states it. A type that calib lacks, or a unit that it cannot have, is refused."""
        if demand_type is None:
            return cls(unit, source=source)
        found = read_type(demand_type)
        name, quantity = DEMAND_TYPES[found.code]
        if unit is not None and cls(unit).quantity != quantity:
            raise InputError(f"'{unit}' is not a unit of {name.lower()}. Use one of: {', '.join(UNITS[quantity])}.")
        return cls(unit, found.code, found.period, source, is_free=found.is_free)

    @classmethod
    def of_name(cls, name: str, source: str = "") -> "Meaning":
        """As far as a column's name or a label says."""
        header = read_header(name)
        bare = header.name
        if header.is_guess:
            bare = bare.removesuffix(header.unit or "").rstrip("_ ")
        meaning = cls(header.unit, source=source, unit_is_guess=header.is_guess)
        if (found := find_type(bare)) is None:
            return meaning
        return replace(meaning, kind=found.code, period=found.period, is_free=found.is_free, kind_is_guess=True)

    @property
    def quantity(self) -> str | None:
        if self.unit and (known := measure(self.unit)):
            return known.quantity
        return DEMAND_TYPES[self.kind][1] if self.kind and not self.kind_is_guess else None

    @property
    def stated_unit(self) -> str | None:
        return None if self.unit_is_guess else self.unit

    @property
    def label(self) -> str:
        return f"{self.kind}({self.period})" if self.period else self.kind or ""

    @property
    def inside(self) -> "Meaning":
        """In the unit that calib works in: rad, g, m/s, m or days."""
        unit = next(iter(UNITS[self.quantity])) if self.quantity else self.unit
        return replace(self, unit=unit, unit_is_guess=False)

    def said_by(self, source: str) -> "Meaning":
        return replace(self, source=source)

    def in_unit(self, unit: str | None) -> "Meaning":
        return replace(self, unit=unit, unit_is_guess=False)

    def completed(self, other: "Meaning") -> "Meaning":
        """With what the other knows where this one is silent, or only guesses."""
        found = self
        if other.unit and (not self.unit or (self.unit_is_guess and not other.unit_is_guess)):
            found = replace(found, unit=other.unit, unit_is_guess=other.unit_is_guess)
        if other._sureness > self._sureness:
            kind = {"kind": other.kind, "kind_is_guess": other.kind_is_guess, "is_free": other.is_free}
            found = replace(found, **kind, period=other.period)  # type: ignore[arg-type]
        return found

    @property
    def _sureness(self) -> tuple[bool, ...]:
        is_known = bool(self.kind) and not self.is_free
        return is_known and not self.kind_is_guess, is_known, bool(self.period), bool(self.kind)

    def can_become(self, other: "Meaning") -> bool:
        return None in (self.quantity, other.quantity) or self.quantity == other.quantity


DAYS = Meaning("days", source="a repair time")


def convert(given: Meaning, wanted: Meaning, log: Log | None = None, name: str | None = None) -> float:
    """The factor from one to the other. With a `name`, the log says how it was read."""
    log = Log() if log is None else log
    _compare_types(given, wanted, log)
    factor = _factor(given, wanted, log)
    if name is not None:
        unit = given.stated_unit or wanted.unit or given.unit
        converted_to = None if factor == 1 else wanted.unit
        log.read_as.append(ReadAs(name=name, source=given.source, unit=unit, converted_to=converted_to))
    return factor


def to_inside(meaning: Meaning, log: Log | None = None, name: str | None = None) -> float:
    return convert(meaning, meaning.inside, log, name)


def _compare_types(given: Meaning, wanted: Meaning, log: Log) -> None:
    """A demand of one type may stand in for another, by the user's word. An intensity may not."""
    if any(own.kind not in INTENSITIES or own.is_free for own in (given, wanted)):
        return
    periods = (given.period, wanted.period) if given.period and wanted.period else (1.0, 1.0)
    apart = max(periods) / min(periods)
    if given.kind == wanted.kind and math.isclose(apart, 1):
        return
    conflict = f"{given.source} is {given.label}, but {wanted.source} is {wanted.label}"
    if given.kind_is_guess or wanted.kind_is_guess:
        log.warn("intensity_conflict", f"Going by a name, {conflict}. They are taken as one intensity.")
    elif given.kind == wanted.kind and apart <= _NEAR_PERIODS * (1 + 1e-9):
        log.warn("near_period", f"The periods differ: {conflict}. They are taken as one intensity.")
    else:
        raise InputError(f"{conflict}. One intensity cannot be converted to another.")


def _factor(given: Meaning, wanted: Meaning, log: Log) -> float:
    if not given.unit or (wanted.unit and spelled(given.unit) == spelled(wanted.unit)):
        return 1.0
    conflict = f"{given.source} is in {given.unit}, but {wanted.source} is in {wanted.unit or wanted.quantity}"
    is_guess = given.unit_is_guess or wanted.unit_is_guess
    if not given.can_become(wanted) and not is_guess:
        raise InputError(f"{conflict}. {str(given.quantity).capitalize()} cannot be converted to {wanted.quantity}.")
    if not wanted.unit:
        return 1.0
    own, other = measure(given.unit), measure(wanted.unit)
    if own and other and own.quantity == other.quantity and math.isclose(own.size, other.size):
        return 1.0
    if given.unit_is_guess or (is_guess and not given.can_become(wanted)):
        log.warn("unit_conflict", f"Going by a name, {conflict}. A name is a guess, so the numbers are not converted.")
        return 1.0
    if not (own and other):
        log.warn("unknown_unit", f"Not converted, since calib does not know both units: {conflict}.")
        return 1.0
    if wanted.unit_is_guess:
        log.warn("unit_guessed", f"Converted on a guess: {conflict}, going by a name. Fit the model with its units.")
    return own.size / other.size


def implausible_drift(meaning: Meaning, typical: float) -> Notice | None:
    """A warning if a typical drift, in that unit, looks a hundred times off."""
    if not meaning.kind or meaning.quantity != "ratio" or meaning.kind == "RID":
        return None
    size = to_inside(meaning)
    said = f"A typical {meaning.kind} of {typical:.3g} {meaning.unit} is"
    if typical * size > 0.2:
        problem = f"a drift of {100 * typical * size:.3g} %. Were the values typed in percent"
    elif typical * size < 6e-4 and size < 1:
        problem = "a very small drift. Were the values typed in radians"
    else:
        return None
    return warning("implausible_size", f"{said} {problem}, although the unit is {meaning.unit}?")
