"""The units that calib knows, and where a column's name holds one."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from calib.tables.text import fold

GRAVITY = 9.80665
INCH, FOOT = 0.0254, 0.3048
POUND = 0.45359237 * GRAVITY

# For each quantity, the size of a unit in the one listed first, which is the one used inside calib.
UNITS: dict[str, dict[str, float]] = {
    "ratio": dict.fromkeys(["rad", "radian", "radians", "ratio", "unitless", "-"], 1.0)
    | dict.fromkeys(["%", "percent", "pct"], 0.01)
    | dict.fromkeys(["m/m", "mm/mm", "in/in", "m2/m2"], 1.0)
    | dict.fromkeys(["mrad", "‰", "mm/m"], 0.001)
    | dict.fromkeys(["deg", "degree", "degrees", "°"], math.pi / 180),
    "acceleration": {"g": 1.0, "%g": 0.01}
    | dict.fromkeys(["m/s2", "mps2"], 1 / GRAVITY)
    | dict.fromkeys(["cm/s2", "cmps2", "gal"], 0.01 / GRAVITY)
    | dict.fromkeys(["mm/s2", "mmps2"], 0.001 / GRAVITY)
    | dict.fromkeys(["in/s2", "inps2", "inchps2"], INCH / GRAVITY)
    | dict.fromkeys(["ft/s2", "ftps2"], FOOT / GRAVITY),
    "velocity": dict.fromkeys(["m/s", "mps"], 1.0)
    | dict.fromkeys(["cm/s", "cmps"], 0.01)
    | dict.fromkeys(["mm/s", "mmps"], 0.001)
    | dict.fromkeys(["in/s", "inps", "inchps"], INCH)
    | dict.fromkeys(["ft/s", "ftps"], FOOT)
    | dict.fromkeys(["km/h", "kph"], 1 / 3.6)
    | {"mph": 0.44704, "knot": 1852 / 3600},
    "length": {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": INCH, "inch": INCH, "ft": FOOT, "lf": FOOT},
    "area": {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6, "in2": INCH**2, "inch2": INCH**2, "ft2": FOOT**2, "sf": FOOT**2},
    "volume": {"m3": 1.0, "ft3": FOOT**3, "in3": INCH**3, "inch3": INCH**3},
    "count": {"ea": 1.0, "each": 1.0},
    "force": {"n": 1.0, "kn": 1e3, "mn": 1e6, "lbf": POUND, "kip": 1e3 * POUND, "kips": 1e3 * POUND},
    "stress": {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "n/mm2": 1e6, "gpa": 1e9, "kgf/cm2": 1e4 * GRAVITY}
    | {"psi": POUND / INCH**2, "ksi": 1e3 * POUND / INCH**2, "psf": POUND / FOOT**2, "ksf": 1e3 * POUND / FOOT**2},
    "moment": {"knm": 1.0, "nm": 1e-3, "kipft": POUND * FOOT, "kipin": POUND * INCH},
    # A worker-day is a day of one worker's time.
    "time": dict.fromkeys(["days", "day", "worker_day", "workerday", "workerdays"], 1.0)
    | dict.fromkeys(["h", "hr", "hour", "hours"], 1 / 24)
    | dict.fromkeys(["minute", "minutes"], 1 / 1440)
    | dict.fromkeys(["s", "sec"], 1 / 86400)
    | dict.fromkeys(["week", "weeks"], 7.0),
}
# What else pelicun counts a component in. In a lab sheet's header, (A) or (V) would be a label and no unit.
_OF_INVENTORIES: dict[str, dict[str, float]] = {
    "length": {"km": 1e3, "mile": 5280 * FOOT},
    "area": {"km2": 1e6, "mile2": (5280 * FOOT) ** 2},
    "mass": {"kg": 1.0, "ton": 1e3, "tn": 1e3, "lb": POUND / GRAVITY},
    "line force": {"npm": 1.0, "knpm": 1e3, "lbpft": POUND / FOOT}
    | dict.fromkeys(["kippft", "kipspft"], 1e3 * POUND / FOOT),
    "stress": {"mpsi": 1e6 * POUND / INCH**2},
    "current": {"a": 1.0, "ap": 1.0},
    "voltage": {"v": 1.0, "kv": 1e3},
    "air flow": {"cf": FOOT**3 / 60},
    "energy": {"j": 1.0, "mj": 1e6},
    "temperature": {"c": 1.0},
}
# These are symbols as often as units: the spacing (s), the depth (h), the number (N).
SYMBOLS = ("s", "h", "n")


class Unit(NamedTuple):
    quantity: str
    size: float


_BY_NAME = {name: Unit(quantity, size) for quantity, sizes in UNITS.items() for name, size in sizes.items()}
_IN_NAME = re.compile(r"(?: ?[(\[] ?([^()\[\]]+?) ?[)\]]|[ _]?(%)|, ?([^_ ,()\[\]]+)|[_ ]([^_ ,()\[\]]+))$")


def spelled(unit: str) -> str:
    """What two spellings of one unit share."""
    text = fold(unit).strip("[]()").replace("/sec", "/s").replace("/s/s", "/s2")
    text = re.sub("[–—−]", "-", text)
    return text if text == "-" else re.sub(r"[\^ .·*-]", "", text)


@lru_cache(maxsize=4096)
def measure(unit: str) -> Unit | None:
    return _BY_NAME.get(spelled(unit))


def measure_of_component(unit: str) -> Unit | None:
    for quantity, sizes in _OF_INVENTORIES.items():
        if spelled(unit) in sizes:
            return Unit(quantity, sizes[spelled(unit)])
    return measure(unit)


def counts_labour(unit: str) -> bool:
    """Whether a time is one worker's, and not the calendar's."""
    return spelled(unit).startswith("worker")


class Header(NamedTuple):
    name: str  # without the unit, unless that is a guess
    unit: str | None = None
    is_guess: bool = False


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    """`drift (%)`, `fc [MPa]` and `fc, MPa` state a unit. The ending of `drift_pct` is a guess at one."""
    found = _IN_NAME.search(text)
    unit = next(filter(None, found.groups())) if found else ""
    if not (found and found.start() and measure(unit)):
        return Header(text)
    if not found[4] or "/" in unit:
        return Header(text[: found.start()], unit)
    # A drift ratio is as often in percent as not.
    return Header(text) if fold(unit) in ("ratio", *SYMBOLS) else Header(text, unit, is_guess=True)
