"""Demand types and units. Inside calib, demands are in rad, g, m/s and m, and quantities in m, m² and m³."""

import re

from calib.errors import InputError
from calib.notices import Notice, warning
from calib.tables.text import fold

GRAVITY = 9.80665
INCH, FOOT = 0.0254, 0.3048
POUND = 0.45359237 * GRAVITY

# For each dimension, the size of a unit in the one listed first.
_UNITS: dict[str, dict[str, float]] = {
    "ratio": dict.fromkeys(["rad", "radian", "radians", "ratio", "unitless", "-"], 1.0)
    | dict.fromkeys(["%", "percent", "pct"], 0.01)
    | dict.fromkeys(["mrad", "‰"], 0.001),
    "acceleration": {"g": 1.0, "%g": 0.01}
    | dict.fromkeys(["m/s2", "mps2"], 1 / GRAVITY)
    | dict.fromkeys(["cm/s2", "cmps2", "gal"], 0.01 / GRAVITY)
    | dict.fromkeys(["mm/s2", "mmps2"], 0.001 / GRAVITY)
    | dict.fromkeys(["in/s2", "inps2", "inchps2"], INCH / GRAVITY)
    | dict.fromkeys(["ft/s2", "ftps2"], FOOT / GRAVITY),
    "speed": dict.fromkeys(["m/s", "mps"], 1.0)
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
    | {"psi": POUND / INCH**2, "ksi": 1e3 * POUND / INCH**2},
}

# pelicun's codes, with the name that its fragility tables use.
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
    "PFV": ("Peak Floor Velocity", "speed"),
    "PFD": ("Peak Floor Displacement", "length"),
    "PGA": ("Peak Ground Acceleration", "acceleration"),
    "PGV": ("Peak Ground Velocity", "speed"),
    "PGD": ("Permanent Ground Deformation", "length"),
    "SA": ("Peak Spectral Acceleration", "acceleration"),
    "SV": ("Peak Spectral Velocity", "speed"),
    "SD": ("Peak Spectral Displacement", "length"),
    "PWS": ("Peak Gust Wind Speed", "speed"),
    "PIH": ("Peak Inundation Height", "length"),
}
_OTHER_NAMES = {"story drift ratio": "PID", "residual drift ratio": "RID"}


def demand_period(text: str) -> float | None:
    """As in SA_1.13, SA(1.13) or Spectral Acceleration|1.13."""
    found = re.search(r"[(_|] ?(\d+\.?\d*)", text)
    return float(found[1]) if found else None


def demand_code(text: str) -> str:
    """The code of a demand given by code or by name. A period, as in SA_1.13 or SA(1.13), is ignored."""
    name = fold(text).replace("(", "|").replace("_", "|").split("|")[0].strip()
    for code, (long_name, _) in DEMAND_TYPES.items():
        if name in (code.casefold(), long_name.casefold(), long_name.casefold().removeprefix("peak ")):
            return code
    if name in _OTHER_NAMES:
        return _OTHER_NAMES[name]
    # A code that differs by a letter is another demand, so there is no guess at what was meant.
    raise InputError(f"'{text}' is not a demand type. calib knows {', '.join(DEMAND_TYPES)}.")


def _spelled(unit: str) -> str:
    return fold(unit).strip("[]()").replace("^", "").replace(" ", "")


def measure(unit: str) -> tuple[str, float] | None:
    """A unit's dimension and size, if calib knows it."""
    key = _spelled(unit)
    return next(((dimension, sizes[key]) for dimension, sizes in _UNITS.items() if key in sizes), None)


def conversion(given: str | None, wanted: str) -> float | None:
    """The factor from one unit to another: 1 if either is unstated or unknown, None if their dimensions differ."""
    own, other = measure(given or wanted), measure(wanted)
    if not (own and other):
        return 1.0
    return own[1] / other[1] if own[0] == other[0] else None


def unit_in_name(name: str) -> str | None:
    """The unit that ends a column's name, as in `drift (%)`, `fc [MPa]` or `drift_pct`."""
    found = re.search(r"[(\[] ?([^()\[\]]+?) ?[)\]]$|(%)$|[_ ,]([^_ ,()\[\]]+)$", name)
    if not found:
        return None
    unit = found[1] or found[2] or found[3]
    # A drift ratio is as often in percent as not.
    return unit if measure(unit) and not (found[3] and fold(unit) == "ratio") else None


def base_unit(code: str) -> str:
    return next(iter(_UNITS[DEMAND_TYPES[code][1]]))


def to_base(code: str, unit: str) -> float:
    """The factor that takes a demand in `unit` to its base unit."""
    name, dimension = DEMAND_TYPES[code]
    sizes = _UNITS[dimension]
    if _spelled(unit) not in sizes:
        raise InputError(f"'{unit}' is not a unit of {name.lower()}. Use one of: {', '.join(sizes)}.")
    return sizes[_spelled(unit)]


def drift_doubt(code: str, unit: str, typical: float) -> Notice | None:
    """A warning if a typical drift, in `unit`, looks a hundred times off."""
    if DEMAND_TYPES[code][1] != "ratio":
        return None
    ratio = typical * to_base(code, unit)
    if ratio > 0.2:
        return warning(
            "implausible_size",
            f"A typical {code} of {typical:.3g} {unit} is a drift of {100 * ratio:.3g} %. "
            f"Were the values typed in percent, although the unit is {unit}?",
        )
    if ratio < 6e-4 and to_base(code, unit) < 1:
        return warning(
            "implausible_size",
            f"A typical {code} of {typical:.3g} {unit} is a very small drift. "
            f"Were the values typed in radians, although the unit is {unit}?",
        )
    return None
