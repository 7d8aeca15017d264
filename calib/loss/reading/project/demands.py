"""A project's demands, as the table [demands] of a building file."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calib.errors import InputError, listing
from calib.loss.building.demands import NON_DIRECTIONAL
from calib.loss.reading.analyses import units_row
from calib.loss.reading.demand_labels import held_periods, periods_in
from calib.loss.reading.project.settings import Settings
from calib.notices import unused
from calib.tables.demand_types import DEMAND_TYPES, DemandLabel, DemandType, code_of, find_type, full_label
from calib.tables.meaning import Meaning, convert, to_inside
from calib.tables.reading import read_table
from calib.tables.table import Table

_LENGTH, _CALIBRATION = "GeneralInformation/units/length", "DL/Demands/Calibration"
_LIMITS = {"lower": "TruncateLower", "upper": "TruncateUpper"}


class Column(NamedTuple):
    name: str
    label: DemandLabel
    kind: DemandType
    unit: str
    has_own_unit: bool

    @property
    def to_inside(self) -> float:
        return to_inside(Meaning.of(self.kind.code, self.unit))


@dataclass(frozen=True)
class Response:
    """The file of analyses."""

    file: str
    table: Table
    columns: list[Column]

    @property
    def types(self) -> dict[str, Column]:
        """A column of each, by its name in the labels, which is how pelicun matches a setting."""
        return {column.label.name: column for column in self.columns}

    def has(self, kind: DemandType, location: int, direction: int) -> bool:
        return any((own.kind, *own.label[2:]) == (kind, location, direction) for own in self.columns)


def project_unit(settings: Settings, kind: str) -> str | None:
    """pelicun derives every demand's unit from the unit of length."""
    dimension = DEMAND_TYPES[kind][1]
    length = settings.text(_LENGTH)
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


def read_response(settings: Settings) -> Response:
    file = settings.file("DL/Demands/DemandFilePath", "response.csv")
    table, own_units = units_row(read_table(settings.document.locate(file)))
    columns = []
    for name, own_unit in zip(table.names, own_units, strict=True):
        if (label := full_label(name)) and (kind := find_type(label.name)):
            if not (unit := own_unit or project_unit(settings, kind.code)):
                raise settings.fault(_LENGTH, f"is required, since {file} has no row of units for {kind.code}.")
            columns.append(Column(name, label, kind, unit, bool(own_unit)))
    if not columns:
        raise InputError(f"{table.source}: no column has a demand's label, such as 1-PID-2-1.")
    if len(events := {column.label.stripe for column in columns}) > 1:
        raise InputError(f"{table.source}: holds {len(events)} events, and a pelicun project assesses one.")
    return Response(file, table, columns)


def convert_demands(settings: Settings, response: Response, collapse: str) -> tuple[dict[str, Any], str]:
    """With the name of the intensity, which only labels the one stripe. `collapse` is the demand of its curve."""
    settings.refuse("DL/Demands/DemandCloning", "cloned demands")
    if settings.get("DL/DemandAssessment"):
        settings.log.notices.append(unused("DL/DemandAssessment", f"as in pelicun 3.10, only {_CALIBRATION} acts"))
    available = periods_in(response.table.names)
    periods = sorted({period for own in available.values() for period in own})
    period_of = held_periods(available, periods)
    held = {name: own.kind.among(period_of) for name, own in response.types.items()}
    with settings.document.at("DL/Demands/DemandFilePath"):
        im_name, im = _intensity(response, find_type(collapse.split("-")[0]))
        factors = {name: own.to_inside for name, own in response.types.items()}
    limits = _by_type(settings, "DL/Demands/CollapseLimits", response)
    multipliers = _by_type(settings, "DL/Options/NonDirectionalMultipliers", response, "ALL")
    demands = {
        "im": [im],
        "file": response.file,
        "units": {own.kind.code: own.unit for own in response.columns if not own.has_own_unit},
        "period": periods[0] if len(periods) == 1 else periods or None,
        "collapse_above": {held[name]: limit * factors[name] for name, limit in limits.items()},
        "count_collapses": False,
        "fit": _calibration(settings, list(held.values())),
        "coupled": settings.flag("DL/Demands/CoupledDemands", False),
        "non_directional": {"ALL": NON_DIRECTIONAL} | {held.get(name, name): own for name, own in multipliers.items()},
    }
    return demands, im_name


def _intensity(response: Response, of_collapse: DemandType | None) -> tuple[str, float]:
    """The median of the collapse curve's Sa, or else of some other measure of the ground's motion."""
    medians = {
        own: float(f"{np.nanmedian(np.abs(response.table.numbers(own.name))) * own.to_inside:.4g}")
        for own in reversed(response.columns)
        if own.kind.code in ("SA", "PGA")
    }
    usable = [own for own, median in medians.items() if median > 0]
    if not usable:
        return "", 1.0
    chosen = max(usable, key=lambda own: (own.kind == of_collapse, own.label.name, own.label.direction == 1))
    return f"Median {chosen.label.name.replace('_', ' ')}", medians[chosen]


def _by_type(settings: Settings, root: str, response: Response, *further: str) -> dict[str, float]:
    found = {}
    for name in settings.keys(root):
        if settings.get(f"{root}/{name}") is None:
            continue
        if name in (*response.types, *further):
            found[name] = settings.number(f"{root}/{name}")
        else:
            alike = [own for own in response.types if code_of(own) == code_of(name)]
            _say_idle(settings, f"{root}/{name}", alike)
    return found


def _say_idle(settings: Settings, path: str, meant: list[str]) -> None:
    if meant:
        settings.log.warn("unused", f"As in pelicun, {path} matches no demand. Write {listing(meant)}.")
    else:
        settings.log.note("unused_input", f"{path} is idle: the analyses have no such demand.")


def _calibration(settings: Settings, names: list[str]) -> dict[str, Any]:
    if not settings.keys(_CALIBRATION):
        return {"ALL": {"family": "empirical"}}
    fits: dict[str, dict[str, Any]] = {name: {} for name in names}
    for group in sorted(settings.keys(_CALIBRATION), key=lambda name: name != "ALL"):
        path = f"{_CALIBRATION}/{group}"
        members = [name for name in names if group in ("ALL", code_of(name))]
        if not members:
            settings.get(path)
            _say_idle(settings, path, sorted({code_of(name) for name in names} & {code_of(group)}))
        for name in members:
            fits[name] = _with_group(settings, path, code_of(name), fits[name])
    if lacking := [name for name, fit in fits.items() if "family" not in fit]:
        raise settings.fault(_CALIBRATION, f"gives no DistributionFamily for {lacking[0]}.")
    return {name: _in_our_terms(code_of(name), fit) for name, fit in fits.items()}


def _with_group(settings: Settings, path: str, kind: str, before: dict[str, Any]) -> dict[str, Any]:
    """One type's fit, in metres and seconds, once this group of settings has acted on it."""
    for key in ("CensorLower", "CensorUpper"):
        settings.refuse(f"{path}/{key}", "censored calibration")
    fit = dict(before)
    log = settings.log
    unit = settings.text(f"{path}/Unit")

    def scaled(value: float) -> float:
        with settings.document.at(f"{path}/Unit"):
            return value * convert(Meaning.of(kind, unit or None), in_metres_and_seconds(kind))

    if family := settings.choice(f"{path}/DistributionFamily", ("lognormal", "normal", "empirical")):
        fit["family"] = family
    for ours, theirs in _LIMITS.items():
        if (limit := settings.optional(f"{path}/{theirs}")) is not None:
            fit[ours] = scaled(limit)
        elif fit.get(ours) and scaled(1) != 1:
            fit[ours] = scaled(fit[ours])
            log.warn("as_in_pelicun", f"As in pelicun, {path}/Unit also rescales the {theirs} of ALL.")
    if "AddUncertainty" in settings.keys(path):
        fit["added"] = settings.optional(f"{path}/AddUncertainty") or 0.0
        if before.get("added") and settings.peek(f"{path}/AddUncertainty") is None:
            log.warn("as_in_pelicun", f"As in pelicun, the blank {path}/AddUncertainty cancels that of ALL.")
        if fit["added"] and family == "normal" and scaled(1) != 1:
            fit["added"] = scaled(fit["added"])
            text = f"As in pelicun, {path}/Unit rescales AddUncertainty, to a c.o.v. of {fit['added']:.3g}."
            log.warn("as_in_pelicun", text)
    return fit


def _in_our_terms(kind: str, fit: dict[str, Any]) -> dict[str, Any]:
    found = {"family": fit["family"]}
    for end in _LIMITS:
        if end in fit:
            found[end] = fit[end] * to_inside(in_metres_and_seconds(kind))
    if fit.get("added") and fit["family"] != "empirical":
        found["added_cov" if fit["family"] == "normal" else "added_scatter"] = fit["added"]
    return found
