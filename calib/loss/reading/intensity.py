"""A building's one intensity, which its hazard, its demand model and every curve in `im` must agree with."""

from dataclasses import dataclass, replace

from calib.errors import InputError
from calib.loss.reading.spec import BuildingSpec
from calib.notices import Log
from calib.tables.demand_types import INTENSITIES
from calib.tables.meaning import Meaning, convert


@dataclass
class Intensity:
    meaning: Meaning
    log: Log
    is_default: bool = False  # nothing has yet said that it is in g
    typed_by: str = ""  # who gave its type

    @classmethod
    def of(cls, spec: BuildingSpec, log: Log) -> "Intensity":
        named = replace(Meaning.of_name(spec.im_name), kind_is_guess=False, source="im_name")
        if "im_unit" not in spec.model_fields_set and not named.stated_unit:
            return cls(named.in_unit(spec.im_unit), log, is_default=True, typed_by="im_name")
        unit = spec.im_unit if "im_unit" in spec.model_fields_set else named.unit
        if convert(named, Meaning(unit, source="im_unit"), log) != 1:
            raise InputError(f"im_name says {named.unit}, but im_unit says {unit}.")
        return cls(named.in_unit(unit), log, typed_by="im_name")

    def factor_from(self, other: Meaning, name: str) -> float:
        """To the building's unit, from that of a hazard curve or a model."""
        self._meet_type(other)
        factor = convert(_untyped(other), self._unit, self.log, name)
        if self.is_default and factor != 1:
            self._warn_of_default(other, f"'im' is taken to be in g, and {other.unit} is converted")
        if other.stated_unit:
            self.is_default = False
        return factor

    def factor_to(self, other: Meaning, name: str) -> float:
        """From the building's unit, to that of an input which is given `im`."""
        self._meet_type(other)
        if not self.is_default:
            return convert(self._unit, _untyped(other), self.log, name)
        if not other.can_become(self._unit) or convert(self._unit, _untyped(other)) != 1:
            self._warn_of_default(other, f"'im' is taken to be in {other.unit} there")
        return 1.0

    def default_to(self, other: Meaning) -> None:
        """Takes the unit that a format defines, where the default is not of its quantity."""
        if self.is_default and not other.can_become(self._unit):
            self._warn_of_default(other, f"'im' is taken to be in {other.unit}")
            self.meaning = self.meaning.in_unit(other.unit)
            self.is_default = False

    def check_default(self) -> None:
        """Once all that could give the unit has been read."""
        typed = self.meaning.in_unit(None)
        if self.is_default and not typed.can_become(self._unit):
            self.log.warn("default_unit", f"{typed.label} cannot be in g, which is the default. Give im_unit.")

    @property
    def _unit(self) -> Meaning:
        return Meaning(self.meaning.unit, source="im_unit")

    def _meet_type(self, other: Meaning) -> None:
        own = self.meaning.in_unit(None).said_by(self.typed_by)
        convert(other.in_unit(None), own, self.log)
        if other.kind in INTENSITIES and own.completed(other.in_unit(None)) != own:
            self.meaning = self.meaning.completed(other.in_unit(None))
            self.typed_by = other.source

    def _warn_of_default(self, other: Meaning, reading: str) -> None:
        text = f"The building gives no im_unit, and {other.source} is in {other.unit}. So {reading}. Give im_unit."
        self.log.warn("default_unit", text)


def _untyped(meaning: Meaning) -> Meaning:
    return Meaning(meaning.unit, source=meaning.source, unit_is_guess=meaning.unit_is_guess)
