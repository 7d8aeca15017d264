"""pelicun's labels of demands, such as 1-PID-2-1, and what one stripe holds under them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.loss.building.demands import Key, Marginal
from calib.notices import Log
from calib.tables.demand_types import DemandType, any_label, find_type, full_label, read_type
from calib.tables.meaning import Meaning, to_inside


@dataclass(frozen=True)
class Stripe:
    moments: dict[Key, tuple[float, float]]  # log median in the base unit, and β
    correlation: Array | None = None
    analyses: float = np.inf
    collapsed: float = 0.0
    marginals: dict[Key, Marginal] = field(default_factory=dict)  # of those that are not lognormal


class Label(NamedTuple):
    stripe: int
    key: Key
    factor: float  # to the unit used inside calib


def periods_in(texts: Iterable[str]) -> dict[str, list[float]]:
    """Of each spectral type that these labels have."""
    found = {find_type(label.name) for label in map(full_label, texts) if label}
    periods: dict[str, list[float]] = {}
    for code, period in sorted((own.code, own.period) for own in found if own and own.period):
        periods.setdefault(code, []).append(period)
    return periods


def held_periods(available: dict[str, list[float]], wanted: Sequence[float]) -> dict[str, float]:
    """By the name that the building holds each under. A type's only period needs no choosing."""
    held = {}
    for code, periods in available.items():
        chosen = periods
        if len(periods) != 1:
            chosen = [period for period in dict.fromkeys(wanted) if period in periods]
        for at, period in enumerate(chosen):
            held[DemandType(code, period).name if at else code] = period
    return held


@dataclass(frozen=True)
class LabelReader:
    """A demand that cannot be used is set aside, and is an error only if a component needs it."""

    given: dict[str, str]  # units by type
    wanted_periods: Sequence[float]
    log: Log
    periods: dict[str, float] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)

    def read_all(self, texts: list[str], own_units: list[str], source: str) -> list[Label | None]:
        available = periods_in(texts)
        held = held_periods(available, self.wanted_periods)
        self.periods.update(held)
        for kind in available.keys() - held.keys():
            self.unusable[kind] = (
                f"{source} has it at the periods {listing(available[kind])}. Give a period under [demands]."
            )
        labels = []
        for text, unit in zip(texts, own_units, strict=True):
            try:
                labels.append(self._read(text, unit, source))
            except InputError as error:
                raise InputError(f"{source}, demand '{text}': {error}") from None
        return labels

    def _read(self, text: str, unit: str, source: str) -> Label | None:
        label = full_label(text)
        if label is None:
            raise InputError("should read stripe-type-location-direction, as in 1-PID-2-1.")
        if (found := find_type(label.name)) is None:
            self.unknown.append(text)
            return None
        kind = found.code
        if not unit and kind not in self.given:
            self.unusable[kind] = f"In {source}, {kind} has no unit. {add_unit(kind)}"
        name = found.among(self.periods)
        if kind in self.unusable or found.period not in (None, self.periods.get(name)):
            return None
        given = Meaning.of(label.name, unit or self.given[kind], PurePath(source).name)
        factor = to_inside(given, self.log, given.label)
        return Label(1 if label.stripe is None else label.stripe, (name, label.location, label.direction), factor)


def add_unit(kind: str) -> str:
    return f'Add one under [demands], as in units = {{ {kind} = "{Meaning(kind=kind).inside.unit}" }}.'


def demand_key(name: str) -> Key:
    if (label := any_label(name)) is None:
        raise InputError("write a demand as PID, PID-2 for a location, or PID-2-1 for a location and direction.")
    return read_type(label.name).code, label.location, label.direction
