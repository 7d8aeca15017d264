"""A pelicun or PBE project, converted to the keys of a building file. It follows pelicun 3.10."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import InputError, listing
from calib.exchange.libraries import Libraries
from calib.exchange.pelicun_tables import Entry, read_fragility, read_unit_cost
from calib.loss.reading.inventory import inventory_table
from calib.loss.reading.project_demands import convert_demands, in_metres_and_seconds, project_unit
from calib.loss.reading.project_settings import Settings
from calib.notices import Log
from calib.tables.demand_types import read_type
from calib.tables.documents import Document, read_json
from calib.tables.meaning import DAYS, Meaning, convert, to_inside
from calib.tables.reading import read_table
from calib.tables.text import fold

_LIBRARIES = {
    "fema p-58": "FEMA P-58",
    "hazus earthquake - buildings": "Hazus",
    "hazus earthquake - stories": "Hazus stories",
    # The older names.
    "hazus earthquake": "Hazus stories",
    "hazus earthquake - story": "Hazus stories",
    "db_fema_p58_2nd.csv": "FEMA P-58",
    "db_hazus_eq_bldg.csv": "Hazus",
    "db_hazus_eq_story.csv": "Hazus stories",
}
_P58, _BUILDINGS, _LIFELINES = "FEMA P-58", "Hazus Earthquake - Buildings", "Hazus Earthquake - Lifeline Facilities"
# These change what pelicun writes or how it samples, but not the distribution of cost or of time.
_HARMLESS = """Outputs ApplicationData Demands/SampleSize Asset/PlanArea Options/Sampling Options/Seed Options/Verbose
Options/LogShowMS Options/LogFile Options/PrintLog Options/ShowWarnings Options/ListAllDamageStates Options/ErrorSetup
Options/RepairCostAndTimeCorrelation Options/CustomDemandTypes"""


def read_project(path: Path, log: Log) -> Document:
    content = read_json(path)
    if not isinstance(content, dict) or not content.get("DL"):
        cause = "It needs a Python script, and calib runs none. Give pelicun's own *_ap.json."
        if isinstance(content, dict) and "DamageAndLoss" in content:
            cause = "'DamageAndLoss' is the layout of pelicun 2, which calib does not read."
        elif not (
            isinstance(content, dict) and {"Applications", "auto_script_path", "GeneralInformation"} & content.keys()
        ):
            cause = "It is not a pelicun project."
        raise InputError(f"{path}: has no section 'DL'. {cause}")
    settings = Settings(Document(content, str(path), path.parent, [path]), log)
    building = _building(settings)
    settings.asked.update(f"DL/{key}" for key in _HARMLESS.split())
    if unread := settings.unread("DL"):
        log.warn("unused", f"{path}: these are not settings of pelicun 3.10, and are not read: {listing(unread)}.")
    return replace(settings.document, content=_without_blanks(building))


def _without_blanks(table: dict[str, Any]) -> dict[str, Any]:
    kept = {key: _without_blanks(own) if isinstance(own, dict) else own for key, own in table.items()}
    return {key: own for key, own in kept.items() if own not in (None, {}, "")}


def _building(settings: Settings) -> dict[str, Any]:
    settings.refuse("DL/Asset/ComponentSampleFile", "sampled component quantities")
    settings.refuse("DL/Options/UnitsFile", "units of a project's own")
    settings.refuse("DL/ApplicationData/ground_failure", "ground failure")
    for kind in settings.keys(offsets := "DL/Options/DemandOffset"):
        if settings.optional(f"{offsets}/{kind}") != -(kind in ("PFA", "PFV")):
            raise settings.fault(f"{offsets}/{kind}", "calib has only pelicun's usual offsets, -1 for PFA and PFV.")
    process = settings.choice("DL/Damage/DamageProcess", (_P58, _BUILDINGS, _LIFELINES, "Hazus Earthquake"))
    settings.get("DL/Damage/DamageProcessFilePath")
    repair = "DL/Losses/BldgRepair" if settings.peek("DL/Losses/BldgRepair") else "DL/Losses/Repair"
    names = _libraries(settings, repair)
    with settings.document.at("DL/Asset/ComponentDatabase"):
        libraries = Libraries(names, settings.document.locate)
    file = settings.file("DL/Asset/ComponentAssignmentFile")
    ids = list(dict.fromkeys(inventory_table(settings.document.locate(file)).ids))
    for path in ("Applications/DL/ApplicationData/ground_failure", "GeneralInformation/GroundFailure"):
        if settings.flag(path, False) and not any(name.startswith("GF.") for name in ids):
            settings.log.warn("unused", f"As in pelicun, {path} counts for nothing: the inventory has no GF component.")
    scaling = _capacity_factors(settings, libraries)
    collapse = _collapse(settings, libraries, process, scaling.pop("collapse-0-1", {}))
    demands, im_name = convert_demands(settings, Meaning.of(collapse.get("demand")).period)
    yield_drift, occupancy = _yield_drift(settings), settings.text("DL/Asset/OccupancyType")
    economy = "DL/Options/EconomiesOfScale/Across"
    across = {
        "stories": settings.flag(f"{economy}Floors", True),
        "states": settings.flag(f"{economy}DamageStates", False),
    }
    if across["states"] and settings.flag("DL/Options/ListAllDamageStates", True):
        across["undamaged"] = True
        settings.log.warn(
            "as_in_pelicun", "As in pelicun, an economy of scale across damage states counts undamaged units too."
        )
    bringing_down = {_BUILDINGS: "STR.", _LIFELINES: "LF."}.get(process)
    stories = settings.optional("DL/Asset/NumberOfStories")
    building = {
        "name": settings.text("GeneralInformation/AssetName") or Path(settings.document.source).resolve().parent.name,
        "stories": stories and (int(stories) if stories % 1 == 0 else stories),
        "im_name": im_name or "Scenario",
        "im_unit": "g" if im_name else "-",
        "demands": demands,
        "collapse": collapse,
        "irreparable": _irreparable(settings, libraries, ids, process, yield_drift),
        "inventory": {
            "file": file,
            "libraries": names,
            "occupancy": occupancy,
            "incomplete": "skip",
            "consequences": _loss_map(settings, repair),
            "capacity_factors": scaling,
            "economy_of_scale": [name for name, is_on in across.items() if is_on],
            "collapse_with": [
                name
                for name in ids
                if bringing_down and name.startswith(bringing_down) and _has_fifth_state(name, libraries)
            ]
            or None,
        },
    }
    if process == "Hazus Earthquake":
        settings.log.warn(
            "unused",
            "The damage process 'Hazus Earthquake' does nothing in pelicun 3.10, nor here: a structure in its fifth "
            f"damage state is not a collapse. '{_BUILDINGS}' makes it one.",
        )
    if demands["collapse_above"] and not collapse:
        settings.log.warn(
            "as_in_pelicun",
            "As in pelicun, analyses past the CollapseLimits are left out. No CollapseFragility is given.",
        )
    return building | (
        _replacement(settings, repair, libraries, building, ids, process) if settings.peek(repair) else {}
    )


def _has_fifth_state(name: str, libraries: Libraries) -> bool:
    entry = libraries.entry(name)
    return bool(entry and not entry.is_incomplete and sum(map(len, read_fragility(entry).weights)) == 5)


def _libraries(settings: Settings, repair: str) -> list[str]:
    """The project's own files win, and then the last one named."""
    own, built_in = [], []
    for path in ("DL/Asset/ComponentDatabase", f"{repair}/ConsequenceDatabase"):
        own += [settings.file(f"{path}Path")] if settings.peek(f"{path}Path") else []
        for name in reversed(settings.text(path).split(",")):
            key = re.sub("^(damage|loss_repair|bldg_repair|fragility)_", "", fold(name))
            if key not in (*_LIBRARIES, "", "none", "user defined"):
                known = "FEMA P-58, Hazus Earthquake - Buildings and Hazus Earthquake - Stories"
                raise settings.fault(path, f"calib does not have the library '{name.strip()}'. It has {known}.")
            built_in += [_LIBRARIES[key]] if key in _LIBRARIES else []
    if not own and not built_in:
        raise settings.fault("DL/Asset/ComponentDatabase", "names no library.")
    return list(dict.fromkeys(own + built_in))


def _loss_map(settings: Settings, repair: str) -> dict[str, str] | None:
    settings.refuse(f"{repair}/CombinationMethod", "combined wind and flood losses")
    asked = [name for name in ("Carbon", "Energy") if settings.get(f"{repair}/Replacement{name}")]
    asked += [name for name in ("Carbon", "Energy") if settings.flag(f"{repair}/DecisionVariables/{name}", False)]
    settings.get(f"{repair}/DecisionVariables")
    if asked:
        settings.log.warn("unused", "calib gives repair cost and time, but not carbon or energy.")
    settings.get(f"{repair}/MapFilePath")
    if settings.choice(f"{repair}/MapApproach", ("Automatic", "User Defined")) != "User Defined":
        return None
    table = read_table(settings.document.locate(settings.file(f"{repair}/MapFilePath")), ("Repair", "BldgRepair"))
    losses = table.text("BldgRepair" if "BldgRepair" in table else "Repair")
    found = {name.removeprefix("DMG-"): loss for name, loss in zip(table.ids, losses, strict=True)}
    for at, (name, loss) in enumerate(found.items()):
        if (name in ("collapse", "irreparable")) != (loss == "replacement"):
            raise table.fault(
                at, None, "calib has a replacement for collapse and irreparable damage, and for those alone."
            )
    return {name: loss for name, loss in found.items() if loss != "replacement"}


def _capacity_factors(settings: Settings, libraries: Libraries) -> dict[str, Any]:
    root, factors = "DL/Damage/ScalingSpecification", {}
    for place in settings.keys(root):
        entry, own = libraries.entry(place.rsplit("-", 2)[0]), {}
        for state in settings.keys(f"{root}/{place}"):
            given = settings.get(path := f"{root}/{place}/{state}")
            given = given[0] if isinstance(given, list) and len(given) == 1 else given
            found = (
                re.fullmatch(r"([*/+-])\s*(\d*\.?\d+(?:e[+-]?\d+)?)", given.strip()) if isinstance(given, str) else None
            )
            if not found or (not float(found[2]) and found[1] in "*/"):
                raise settings.fault(path, "calib takes one operation, such as '*1.2' or '+0.01'.")
            if found[1] in "*/":
                own[state] = float(found[2]) ** (1 if found[1] == "*" else -1)
                continue
            if entry is None:
                raise settings.fault(path, "calib adds to the capacity of a library's component only.")
            fragility = read_fragility(entry)
            # pelicun adds in metres and seconds.
            shift = float(found[1] + found[2]) * to_inside(in_metres_and_seconds(fragility.demand_type))
            for at, median in enumerate(fragility.medians, 1):
                own |= {f"LS{at}": 1 + shift / median} if state in ("ALL", f"LS{at}") else {}
        if place.startswith(("excessiveRID", "excessive.coll")):
            raise settings.fault(f"{root}/{place}", "calib does not scale this capacity. Change its median instead.")
        factors[place] = own
    return factors


def _one_curve(entry: Entry) -> tuple[str, float, float]:
    """A library's own row for collapse or residual drift: its demand, median and β."""
    curve = read_fragility(entry)
    if curve.others or len(curve.medians) > 1 or not curve.directional:
        raise entry.fault(None, "must be one directional lognormal curve.")
    return (
        curve.demand_type + (f"_{curve.demand.period:g}" if curve.demand.period else ""),
        curve.medians[0],
        curve.betas[0],
    )


def _dispersion(settings: Settings, root: str, family: str) -> float:
    settings.get(f"{root}/Theta_1")
    return settings.number(f"{root}/Theta_1") if family.endswith("normal") else 0.0


def _collapse(settings: Settings, libraries: Libraries, process: str, scaling: dict[str, float]) -> dict[str, Any]:
    root, family = "DL/Damage/CollapseFragility", "lognormal"
    if entry := libraries.entry("collapse"):
        settings.get(root)
        if entry.number("LS1-Theta_0") >= 1e9:  # pelicun's way of saying never
            return {}
        demand, median, beta = _one_curve(entry)
    elif settings.keys(root):
        demand = settings.text(f"{root}/DemandType")
        with settings.document.at(f"{root}/DemandType"):
            kind = read_type(demand).code
        if (unit := project_unit(settings, kind)) is None:
            raise settings.fault("GeneralInformation/units/length", "is required: it is the collapse capacity's unit.")
        median = settings.number(f"{root}/CapacityMedian") * to_inside(Meaning.of(kind, unit))
        family = settings.choice(f"{root}/CapacityDistribution", ("lognormal", "normal", "deterministic"))
        beta = _dispersion(settings, root, family)
        if kind != "SA" and process not in (_P58, _BUILDINGS):
            settings.log.warn(
                "unused", f"As in pelicun, collapse on {kind} does not count without a DamageProcess that has it."
            )
            return {}
    else:
        return {}
    median *= scaling.get("LS1", scaling.get("ALL", 1.0))
    return {"demand": demand, "median": median, "beta": beta, "family": "normal" if family == "normal" else None}


def _yield_drift(settings: Settings) -> dict[str, float] | None:
    root = "DL/Demands/InferResidualDrift"
    settings.choice(f"{root}/method", (_P58,))
    ways = {"1": "1", "2": "2", "x-direction": "1", "y-direction": "2"}
    return {ways[key]: settings.number(f"{root}/{key}") for key in settings.keys(root) if key in ways} or None


def _irreparable(
    settings: Settings, libraries: Libraries, ids: list[str], process: str, yield_drift: dict[str, float] | None
) -> dict[str, Any]:
    root, entry = "DL/Damage/IrreparableDamage", libraries.entry("excessiveRID")
    if entry and (settings.get(root) or "excessiveRID" in ids):
        _, median, beta = _one_curve(entry)
    elif settings.keys(root):
        median, beta = settings.number(f"{root}/DriftCapacityMedian"), settings.number(f"{root}/DriftCapacityLogStd")
    else:
        return {}
    header = read_table(settings.document.locate(settings.file("DL/Demands/DemandFilePath", "response.csv"))).names
    has_drifts = yield_drift or any("RID-" in name for name in header)
    if not has_drifts or process not in (_P58, _BUILDINGS):
        lacking = "a DamageProcess that has it" if has_drifts else "residual drifts, or InferResidualDrift"
        settings.log.warn("unused", f"As in pelicun, irreparable damage does not count without {lacking}.")
        return {}
    return {"median": median, "beta": beta, "yield_drift": yield_drift}


def _replacement(
    settings: Settings, repair: str, libraries: Libraries, building: dict[str, Any], ids: list[str], process: str
) -> dict[str, Any]:
    def stated(what: str) -> tuple[dict[str, Any] | None, str]:
        root = f"{repair}/Replacement{what}"
        if entry := libraries.entry(f"replacement-{what}"):
            settings.get(root)
            own = read_unit_cost(entry, "DS1-")
            if own.factor:
                raise entry.fault("DS1-Family", "must be normal or lognormal, and not truncated.")
            family, median, beta, unit = own.family, own.values[0], own.dispersion, entry.text("DV-Unit")
        else:
            family = settings.choice(f"{root}/Distribution", ("lognormal", "normal", "deterministic"))
            unit, beta = settings.text(f"{root}/Unit"), _dispersion(settings, root, family)
            if settings.get(f"{root}/Median") is None:
                return None, ""
            median = settings.number(f"{root}/Median")
        return {"median": median} | ({"beta": beta, "family": family} if beta else {}), unit

    (cost, unit), (time, time_unit), inventory = stated("Cost"), stated("Time"), building["inventory"]
    if time:
        with settings.document.at(f"{repair}/ReplacementTime"):
            given = Meaning(time_unit or None, source="ReplacementTime")
            time["median"] *= convert(given, DAYS, settings.log, "replacement time")
    priced = (
        libraries.entry(f"{own}-Cost")
        for name in ids
        for own in ((inventory["consequences"] or {}).get(name, name), f"{name.split('.')[0]}.{inventory['occupancy']}")
    )
    currencies = {entry.text("DV-Unit") for entry in priced if entry} - {""}
    money = min(currencies - {"loss_ratio"}, default=None)
    if "loss_ratio" in currencies and cost and cost["median"] != 1:
        settings.log.warn(
            "unlike_pelicun", "Loss ratios are multiplied by the ReplacementCost. pelicun adds them to it as they are."
        )
    elif "loss_ratio" in currencies and money:
        raise settings.fault(repair, f"its repair costs mix loss ratios and {money}. Give a ReplacementCost.")
    if cost is None and money and (building["collapse"] or building["irreparable"] or inventory["collapse_with"]):
        settings.log.warn(
            "no_replacement_cost",
            "The project gives no ReplacementCost, so a building that is lost costs nothing, as in pelicun. "
            "The loss is understated: give one.",
        )
    if time is None and process in (_BUILDINGS, _LIFELINES):
        entry = libraries.entry(f"{'STR' if process == _BUILDINGS else 'LF'}.{inventory['occupancy']}-Time")
        time = {"median": entry.number("DS5-Theta_0", 0)} if entry else None
    return {
        "currency": (unit or money or "loss_ratio").replace("loss_ratio", "replacement costs").replace("_", " "),
        "replacement_cost": cost or {"median": 0.0 if money else 1.0},
        "replacement_time": time if time and time["median"] else None,
        "cap_repairs": False,
    }
