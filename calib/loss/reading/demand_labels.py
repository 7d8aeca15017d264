"""pelicun's labels of demands, such as 1-PID-2-1, and what one stripe holds under them."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.loss.building.demands import Key, Marginal
from calib.tables import units

# stripe-type-location-direction, the stripe being optional.
LABEL = re.compile(r"(?:(\d+)-)?([A-Za-z][\w.]*)-(\d+)-(\d)")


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
    factor: float  # to the base unit


@dataclass(frozen=True)
class LabelReader:
    """A demand that cannot be used is set aside, and is an error only if a component needs it."""

    given: dict[str, str]  # units by type
    period: float | None
    periods: dict[str, float] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)

    def read_all(self, texts: list[str], own_units: list[str], source: str) -> list[Label | None]:
        seen: dict[str, set[float]] = {}
        for found in filter(None, map(LABEL.fullmatch, texts)):
            if (period := units.demand_period(found[2])) is not None:
                seen.setdefault(found[2].split("_")[0].upper(), set()).add(period)
        for kind, periods in seen.items():
            if len(periods) == 1 or self.period in periods:
                self.periods[kind] = self.period if self.period in periods else min(periods)
            else:
                self.unusable[kind] = (
                    f"{source} has it at the periods {listing(sorted(periods))}. Give a period under [demands]."
                )
        labels = []
        for text, unit in zip(texts, own_units, strict=True):
            try:
                labels.append(self._read(text, unit, source))
            except InputError as error:
                raise InputError(f"{source}, demand '{text}': {error}") from None
        return labels

    def _read(self, text: str, unit: str, source: str) -> Label | None:
        found = LABEL.fullmatch(text)
        if found is None:
            raise InputError("should read stripe-type-location-direction, as in 1-PID-2-1.")
        try:
            kind = units.demand_code(found[2])
        except InputError:
            self.unknown.append(text)
            return None
        if not unit and kind not in self.given:
            example = f'units = {{ {kind} = "{units.base_unit(kind)}" }}'
            self.unusable[kind] = f"In {source}, {kind} has no unit. Add one under [demands], as in {example}."
        if kind in self.unusable or units.demand_period(found[2]) not in (None, self.periods.get(kind)):
            return None
        factor = units.to_base(kind, unit or self.given[kind])
        if kind in self.given and not np.isclose(factor, units.to_base(kind, self.given[kind])):
            raise InputError(f"{kind} is in {unit} here, but in {self.given[kind]} under [demands].")
        return Label(int(found[1] or 1), (kind, int(found[3]), int(found[4])), factor)


def law_key(name: str) -> Key:
    kind, *place = name.split("-")
    if len(place) > 2 or not all(part.isdecimal() for part in place):
        raise InputError("write a demand as PID, PID-2 for a location, or PID-2-1 for a location and direction.")
    location, direction = [*map(int, place), None, None][:2]
    return units.demand_code(kind), location, direction
