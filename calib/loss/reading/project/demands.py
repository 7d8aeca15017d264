"""A pelicun project's demands, as the table [demands] of a building file."""

from typing import Any

import numpy as np

from calib.errors import InputError
from calib.loss.building.demands import NON_DIRECTIONAL
from calib.loss.reading.analyses import units_row
from calib.loss.reading.project_settings import Settings
from calib.tables.demand_types import DEMAND_TYPES, find_type, full_label
from calib.tables.meaning import Meaning, to_inside
from calib.tables.reading import read_table

_LENGTH = "GeneralInformation/units/length"


def project_unit(settings: Settings, kind: str) -> str | None:
    """pelicun derives every demand's unit from the unit of length."""
    dimension, length = DEMAND_TYPES[kind][1], settings.text(_LENGTH)
    if dimension == "ratio":
        return "rad"
    if not length:
        return None
    unit = length + {"acceleration": "ps2", "velocity": "ps"}.get(dimension, "")
    if Meaning(unit).quantity != dimension:
        raise settings.fault(_LENGTH, f"calib does not know the unit '{length}'. It knows m, cm, mm, in and ft.")
    return unit


def in_metres_and_seconds(kind: str) -> Meaning:
    """pelicun's own units."""
    meaning = Meaning(kind=kind).inside
    return meaning.in_unit("m/s2") if meaning.quantity == "acceleration" else meaning


def convert_demands(settings: Settings, period: float | None) -> tuple[dict[str, Any], str]:
    """With the name of the intensity, which only labels the one stripe."""
    file = settings.file("DL/Demands/DemandFilePath", "response.csv")
    table, own_units = units_row(read_table(settings.document.locate(file)))
    stated: dict[str, str | None] = {}
    found, ground, events = {}, {}, set()
    for name, unit in zip(table.names, own_units, strict=True):
        if (label := full_label(name)) and (own := find_type(label.name)):
            kind = own.code
            events.add(label.stripe)
            found[kind] = unit or project_unit(settings, kind)
            stated |= {kind: found[kind]} if found[kind] and not unit else {}
            if kind in ("SA", "PGA") and found[kind] and own.period in (None, period or own.period):
                with settings.document.at("DL/Demands/DemandFilePath"):
                    median = np.nanmedian(np.abs(table.numbers(name))) * to_inside(Meaning.of(kind, found[kind]))
                ground[label.name] = float(f"{median:.4g}")
    if not found:
        raise InputError(f"{table.source}: no column has a demand's label, such as 1-PID-2-1.")
    if len(events) > 1:
        raise InputError(f"{table.source}: holds {len(events)} events, and a pelicun project assesses one.")
    for kind in (kind for kind, unit in found.items() if not unit):
        raise settings.fault(_LENGTH, f"is required, since {file} has no row of units for {kind}.")
    settings.refuse("DL/Demands/DemandCloning", "cloned demands")
    settings.refuse("DL/DemandAssessment", "this older calibration")
    name = max((name for name, median in ground.items() if median > 0), default="")
    limits = {
        kind: settings.number(f"DL/Demands/CollapseLimits/{kind}") * to_inside(Meaning.of(kind, found[kind]))
        for kind in settings.keys("DL/Demands/CollapseLimits")
        if settings.get(f"DL/Demands/CollapseLimits/{kind}") is not None and kind in found
    }
    multipliers = "DL/Options/NonDirectionalMultipliers"
    demands = {
        "im": [ground.get(name, 1.0)],
        "file": file,
        "units": stated,
        "period": period,
        "collapse_above": limits,
        "count_collapses": False,
        "fit": _calibration(settings, list(found)),
        "coupled": settings.flag("DL/Demands/CoupledDemands", False),
        "non_directional": {"ALL": NON_DIRECTIONAL}
        | {
            kind: settings.number(f"{multipliers}/{kind}")
            for kind in settings.keys(multipliers)
            if kind in (*found, "ALL")
        },
    }
    settings.get(multipliers)
    return demands, f"Median {name.replace('_', ' ')}" if name else ""


def _calibration(settings: Settings, kinds: list[str]) -> dict[str, Any]:
    root = "DL/Demands/Calibration"
    if not settings.keys(root):
        return {"ALL": {"family": "empirical"}}
    fits: dict[str, dict[str, Any]] = {kind: {} for kind in kinds}
    for group in sorted(settings.keys(root), key=lambda name: name != "ALL"):
        path = f"{root}/{group}"
        for key in ("CensorLower", "CensorUpper"):
            settings.refuse(f"{path}/{key}", "censored calibration")
        family = settings.choice(f"{path}/DistributionFamily", ("lognormal", "normal", "empirical"))
        unit = settings.text(f"{path}/Unit")
        numbers = {
            ours: settings.optional(f"{path}/{theirs}")
            for ours, theirs in (
                ("lower", "TruncateLower"),
                ("upper", "TruncateUpper"),
                ("added_scatter", "AddUncertainty"),
            )
        }
        for kind in (kind for kind in kinds if group in ("ALL", kind)):
            # With no Unit, pelicun takes these in metres and seconds.
            with settings.document.at(f"{path}/Unit"):
                factor = to_inside(Meaning.of(kind, unit) if unit else in_metres_and_seconds(kind))
            fits[kind] |= {"family": family} if family else {}
            for key, value in numbers.items():
                if value is not None:
                    fits[kind][key] = value * (1 if key == "added_scatter" and family != "normal" else factor)
    for kind in (kind for kind, fit in fits.items() if "family" not in fit):
        raise settings.fault(root, f"gives no DistributionFamily for {kind}.")
    return fits
