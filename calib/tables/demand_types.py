"""Types of demand and of intensity, and the labels that name them."""

import re
from collections.abc import Collection
from typing import NamedTuple

from calib.errors import InputError
from calib.tables.text import fold

# pelicun's codes, with the name that its fragility tables use, and their quantity.
DEMAND_TYPES: dict[str, tuple[str, str]] = {
    "PID": ("Peak Interstory Drift Ratio", "ratio"),
    "PRD": ("Peak Roof Drift Ratio", "ratio"),
    "DWD": ("Damageable Wall Drift", "ratio"),
    "RDR": ("Racking Drift Ratio", "ratio"),
    "PMD": ("Mega Drift Ratio", "ratio"),
    "RID": ("Residual Interstory Drift Ratio", "ratio"),
    "EDR": ("Peak Effective Drift Ratio", "ratio"),
    "LR": ("Peak Link Rotation Angle", "ratio"),
    "LBR": ("Peak Link Beam Chord Rotation", "ratio"),
    "CDR": ("Peak Column Drift Ratio", "ratio"),
    "PFA": ("Peak Floor Acceleration", "acceleration"),
    "PFV": ("Peak Floor Velocity", "velocity"),
    "PFD": ("Peak Floor Displacement", "length"),
    "PGA": ("Peak Ground Acceleration", "acceleration"),
    "PGV": ("Peak Ground Velocity", "velocity"),
    "PGD": ("Permanent Ground Deformation", "length"),
    "SA": ("Peak Spectral Acceleration", "acceleration"),
    "AvgSA": ("Average Spectral Acceleration", "acceleration"),  # OpenQuake's; pelicun lacks it
    "SV": ("Peak Spectral Velocity", "velocity"),
    "SD": ("Peak Spectral Displacement", "length"),
    "PWS": ("Peak Gust Wind Speed", "velocity"),
    "PIH": ("Peak Inundation Height", "length"),
}
_OTHER_NAMES = {"story drift ratio": "PID", "residual drift ratio": "RID", "psa": "SA", "sa_avg": "AvgSA"}
_CODES = _OTHER_NAMES | {
    spelling: code
    for code, (name, _) in DEMAND_TYPES.items()
    for spelling in (code.casefold(), name.casefold(), name.casefold().removeprefix("peak "))
}

SPECTRAL = ("SA", "AvgSA", "SV", "SD")
# Of the site, where the others are of a place in the building.
INTENSITIES = (*SPECTRAL, "PGA", "PGV", "PGD", "PWS", "PIH")

_TYPE = re.compile(rf"(?:median )?({'|'.join(sorted(_CODES, key=len, reverse=True))})(?![a-z])(.*)")
_SECONDS = r"(\d+(?:[.p,]\d+)?|\.\d+) ?(?:s|secs?|seconds?)?"
_PERIOD = re.compile(rf"[ _(\[|,:=]*(?:at )?(?:t\w? ?= ?)?{_SECONDS}(?![\d%a-z.])")
# stripe-type-location-direction, the stripe being optional.
_LABEL = re.compile(r"(?:(\d+)-)?([A-Za-z][\w.]*)-(\d+)-(\d)")
# type, type-location or type-location-direction.
_SHORT_LABEL = re.compile(r"([^-]+)(?:-(\d+))?(?:-(\d+))?")


class DemandType(NamedTuple):
    code: str
    period: float | None = None  # in seconds
    is_free: bool = False  # as in Sa(T1), where only the user knows what is meant

    @property
    def name(self) -> str:
        """As pelicun writes it: PID, or SA_0.3."""
        return f"{self.code}_{self.period:g}" if self.period else self.code

    def among(self, names: Collection[str]) -> str:
        """A building holds one period of a type under its bare code, and any other under its whole name."""
        return self.name if self.name in names else self.code


def code_of(name: str) -> str:
    return name.partition("_")[0]


def find_type(text: str) -> DemandType | None:
    """Sa(0.50 s), SA(0.5), SA_0.5, SA0P5 and Peak Spectral Acceleration|0.50 are one type."""
    found = _TYPE.fullmatch(fold(text))
    if found is None:
        return None
    code = _CODES[found[1]]
    rest = found[2].strip()
    if code not in SPECTRAL:
        return DemandType(code) if rest[:1] in "(_|" else None
    period = _PERIOD.match(rest)
    if period is None:
        return DemandType(code, is_free=bool(rest))
    return _at_period(code, period[1])


def find_period(text: str) -> DemandType | None:
    """A period alone, as a hazard file may name its curves: 1.0, 1 s or 1.00 Second Spectral Acceleration."""
    found = re.fullmatch(rf"(?:t ?= ?)?{_SECONDS}(?: spectral acceleration| sa)?", fold(text))
    return _at_period("SA", found[1]) if found else None


def _at_period(code: str, digits: str) -> DemandType:
    period = float(re.sub("[p,]", ".", digits))
    return DemandType("PGA") if (code, period) == ("SA", 0) else DemandType(code, period)


def read_type(text: str) -> DemandType:
    if (found := find_type(text)) is None:
        # A code that differs by a letter is another demand, so there is no guess at what was meant.
        raise InputError(f"'{text}' is not a demand type. calib knows {', '.join(DEMAND_TYPES)}.")
    return found


class DemandLabel(NamedTuple):
    """None stands for every stripe, every location or both directions."""

    stripe: int | None
    name: str  # of the type, which calib may not know
    location: int | None
    direction: int | None


def full_label(text: str) -> DemandLabel | None:
    """pelicun's, such as 1-PID-2-1."""
    found = _LABEL.fullmatch(text)
    return DemandLabel(_whole(found[1]), found[2], int(found[3]), int(found[4])) if found else None


def any_label(text: str) -> DemandLabel | None:
    """That, or a shorter one: PID, or PID-2 for a location."""
    short = _SHORT_LABEL.fullmatch(text)
    if not short:
        return full_label(text)
    return DemandLabel(None, short[1], _whole(short[2]), _whole(short[3]))


def looks_like_label(text: str) -> bool:
    """However it is mistyped."""
    return bool(re.fullmatch(r"(\d+[-_ ])?[A-Za-z]{2,3}([-_ ]\d+)+", text))


def _whole(digits: str | None) -> int | None:
    return None if digits is None else int(digits)
