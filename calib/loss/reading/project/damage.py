"""A project's capacities, collapse and irreparable damage."""

import re
from typing import Any

from calib.errors import listing
from calib.exchange.pelicun_tables import Entry, Fragility, read_fragility
from calib.loss.reading.project.demands import Response, in_metres_and_seconds, project_unit
from calib.loss.reading.project.settings import BUILDINGS, LIFELINES, OLD_HAZUS, P58, Project, Settings
from calib.notices import unused
from calib.tables.demand_types import DemandType, read_type
from calib.tables.meaning import Meaning, to_inside

_SCALING = "DL/Damage/ScalingSpecification"
_SCALED_FAMILIES = ("normal", "lognormal", "deterministic", "")
_NEVER = 1e9  # a capacity this great is pelicun's way of saying so


def capacity_factors(project: Project) -> dict[str, dict[str, float]]:
    """By ID, location and direction, and then by limit state."""
    settings, factors = project.settings, {}
    for place in settings.keys(_SCALING):
        path = f"{_SCALING}/{place}"
        if not (found := re.fullmatch(r"(.+)-\d+-\d+", place)):
            settings.get(path)
            settings.log.notices.append(unused(path, f"as in pelicun, it needs a place, as in {place}-1-1"))
            continue
        if place.startswith(("excessiveRID", "excessive.coll")):
            raise settings.fault(path, "calib does not scale this capacity. Change its median instead.")
        entry = project.libraries.entry(found[1])
        own: dict[str, float] = {}
        for state in settings.keys(path):
            own |= _factors(settings, f"{path}/{state}", state, entry)
        factors[place] = _as_pelicun_scales(own, entry, path, settings) if entry else own
    return factors


def _factors(settings: Settings, path: str, state: str, entry: Entry | None) -> dict[str, float]:
    given = settings.get(path)
    if isinstance(given, list) and len(given) == 1:
        given = given[0]
    found = re.fullmatch(r"([*/+-])\s*(\d*\.?\d+(?:e[+-]?\d+)?)", str(given).strip())
    if not (found and isinstance(given, str)) or (found[1] in "*/" and not float(found[2])):
        raise settings.fault(path, "calib takes one operation, such as '*1.2' or '+0.01'.")
    sign = found[1]
    size = float(found[2])
    if sign in "*/":
        return {state: size if sign == "*" else 1 / size}
    if entry is None:
        raise settings.fault(path, "calib adds to the capacity of a library's component only.")
    fragility = read_fragility(entry)
    # pelicun adds in metres and seconds.
    signed = size if sign == "+" else -size
    shift = signed * to_inside(in_metres_and_seconds(fragility.demand_type))
    factors = {f"LS{at}": 1 + shift / median for at, median in enumerate(fragility.medians, 1)}
    return {name: factor for name, factor in factors.items() if state in ("ALL", name)}


def _as_pelicun_scales(factors: dict[str, float], entry: Entry, path: str, settings: Settings) -> dict[str, float]:
    states = [f"LS{at}" for at in entry.numbered("LS") if factors.keys() & {"ALL", f"LS{at}"}]
    families = {state: entry.text(f"{state}-Family").casefold() for state in states}
    fixed = [state for state in states if families[state] not in _SCALED_FAMILIES]
    if fixed:
        why = "as in pelicun, only normal, lognormal and deterministic capacities are scaled"
        settings.log.notices.append(unused(f"{path}, for {listing(fixed)},", why))
    scaled = [state for state in states if state not in fixed]
    if not all(entry.is_plain(f"{state}-", "normal", "lognormal", "") for state in scaled):
        settings.log.warn("unlike_pelicun", f"{path} scales the truncation limits too. pelicun leaves them.")
    return factors | dict.fromkeys(fixed, 1.0)


def _one_curve(entry: Entry) -> Fragility:
    """A library's own row for collapse or residual drift."""
    curve = read_fragility(entry)
    if curve.others or len(curve.medians) > 1 or not curve.directional:
        raise entry.fault(None, "must be one directional lognormal curve.")
    return curve


def collapse(project: Project, response: Response, scaling: dict[str, float]) -> dict[str, Any]:
    settings, root = project.settings, "DL/Damage/CollapseFragility"
    if entry := project.libraries.entry("collapse"):
        if settings.get(root):
            text = f"The row 'collapse' of {entry.table.source} takes the place of {root}."
            is_spectral = settings.text(f"{root}/DemandType").startswith("SA")
            settings.log.warn("unused" if is_spectral else "unlike_pelicun", text)
        if entry.number("LS1-Theta_0") >= _NEVER:
            return {}
        curve = _one_curve(entry)
        found = {"median": curve.medians[0], "beta": curve.betas[0]}
        kind = DemandType(curve.demand_type, curve.demand.period)
        location = curve.offset
    elif settings.keys(root):
        with settings.document.at(f"{root}/DemandType"):
            kind = read_type(settings.text(f"{root}/DemandType"))
            location = 0
        found = _stated_collapse(settings, root, kind.code)
        if kind.code != "SA":
            return _collapse_anywhere(project, kind, found, scaling)
    else:
        return {}
    found["median"] *= scaling.get("LS1", scaling.get("ALL", 1.0))
    # pelicun's collapse is one component, at location 0 and in direction 1.
    return {"demand": f"{kind.name}-{location}-1" if response.has(kind, location, 1) else kind.name} | found


def _stated_collapse(settings: Settings, root: str, kind: str) -> dict[str, Any]:
    if (unit := project_unit(settings, kind)) is None:
        raise settings.fault("GeneralInformation/units/length", "is required: it is the collapse capacity's unit.")
    median = settings.number(f"{root}/CapacityMedian") * to_inside(Meaning.of(kind, unit))
    family = settings.choice(f"{root}/CapacityDistribution", ("lognormal", "normal", "deterministic"))
    beta = settings.dispersion(root, family)
    return {"median": median, "beta": beta, "family": "normal" if family == "normal" else None}


def _collapse_anywhere(
    project: Project, kind: DemandType, curve: dict[str, Any], scaling: dict[str, float]
) -> dict[str, Any]:
    """On any other demand, each location and direction has a capacity, and the damage process does the rest."""
    log = project.settings.log
    if project.process not in (P58, BUILDINGS):
        log.warn(
            "unused", f"As in pelicun, collapse on {kind.code} does not count without a DamageProcess that has it."
        )
        return {}
    if scaling:
        log.notices.append(unused(f"{_SCALING}/collapse-0-1", "as in pelicun, it scales only a collapse on SA"))
    return {"demand": kind.name} | curve


def collapse_with(project: Project) -> list[str]:
    """Hazus's structures, whose fifth damage state is a collapse."""
    log = project.settings.log
    start = {BUILDINGS: "STR.", LIFELINES: "LF."}.get(project.process)
    if project.process == OLD_HAZUS:
        log.warn(
            "unused",
            f"The damage process '{OLD_HAZUS}' does nothing in pelicun 3.10, nor here: a structure in its fifth "
            f"damage state is not a collapse. '{BUILDINGS}' makes it one.",
        )
    structures = [name for name in project.ids if start and name.startswith(start)]
    found = [name for name in structures if _has_fifth_state(project.libraries.entry(name))]
    if found and len(structures) > 1:
        text = f"Each of {listing(found)} can collapse. Under pelicun's DamageProcess only one structure can."
        log.warn("unlike_pelicun", text)
    return found


def _has_fifth_state(entry: Entry | None) -> bool:
    if not entry or entry.is_incomplete:
        return False
    return sum(map(len, read_fragility(entry).weights)) == 5


def _yield_drift(settings: Settings) -> dict[str, float] | None:
    root = "DL/Demands/InferResidualDrift"
    settings.choice(f"{root}/method", (P58,))
    ways = {"1": "1", "2": "2", "x-direction": "1", "y-direction": "2"}
    given = [key for key in settings.keys(root) if key in ways]
    return {ways[key]: settings.number(f"{root}/{key}") for key in given} or None


def irreparable(project: Project, response: Response) -> dict[str, Any]:
    settings, root = project.settings, "DL/Damage/IrreparableDamage"
    entry = project.libraries.entry("excessiveRID")
    yield_drift = _yield_drift(settings)
    if entry and (settings.get(root) or "excessiveRID" in project.ids):
        curve = _one_curve(entry)
        median, beta = curve.medians[0], curve.betas[0]
    elif settings.keys(root):
        median = settings.number(f"{root}/DriftCapacityMedian")
        beta = settings.number(f"{root}/DriftCapacityLogStd")
    else:
        return {}
    has_drifts = yield_drift or "RID" in response.types
    if not has_drifts or project.process not in (P58, BUILDINGS):
        lacking = "a DamageProcess that has it" if has_drifts else "residual drifts, or InferResidualDrift"
        settings.log.warn("unused", f"As in pelicun, irreparable damage does not count without {lacking}.")
        return {}
    return {"median": median, "beta": beta, "yield_drift": yield_drift}
