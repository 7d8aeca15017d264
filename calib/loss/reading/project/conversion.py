"""The project as a whole, and its libraries."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import InputError, listing
from calib.exchange.libraries import Libraries
from calib.loss.reading.inventory import inventory_table
from calib.loss.reading.project import damage, losses
from calib.loss.reading.project.demands import convert_demands, read_response
from calib.loss.reading.project.settings import BUILDINGS, LIFELINES, OLD_HAZUS, P58, Project, Settings
from calib.notices import Log
from calib.tables.documents import Document, read_json
from calib.tables.text import fold

_LIBRARIES = {
    "fema p-58": "FEMA P-58",
    "hazus earthquake - buildings": "Hazus",
    "hazus earthquake - stories": "Hazus stories",
    # Their identifiers in SimCenter's library.
    "seismic/building/component/fema p-58 2nd edition": "FEMA P-58",
    "seismic/building/portfolio/hazus v6.1": "Hazus",
    "seismic/building/subassembly/hazus v5.1": "Hazus stories",
    # The older names.
    "hazus earthquake": "Hazus stories",
    "hazus earthquake - story": "Hazus stories",
    "db_fema_p58_2nd.csv": "FEMA P-58",
    "db_hazus_eq_bldg.csv": "Hazus",
    "db_hazus_eq_story.csv": "Hazus stories",
}
_REFUSED_BY_PELICUN = ("hazus earthquake", "hazus earthquake - story")
_GROUND_FAILURE = (
    "Applications/DL/ApplicationData/ground_failure",
    "DL/ApplicationData/ground_failure",
    "GeneralInformation/GroundFailure",
)
# These change what pelicun writes or how it samples, but not the distribution of cost or of time.
_HARMLESS = """Outputs ApplicationData Demands/SampleSize Asset/PlanArea Options/Sampling Options/Seed Options/Verbose
Options/LogShowMS Options/LogFile Options/PrintLog Options/ShowWarnings Options/ListAllDamageStates Options/ErrorSetup
Options/RepairCostAndTimeCorrelation Options/CustomDemandTypes Damage/DamageProcessFilePath"""


def read_project(path: Path, log: Log) -> Document:
    content = read_json(path)
    if not isinstance(content, dict) or not content.get("DL"):
        raise InputError(f"{path}: has no section 'DL'. {_what_it_is(content)}")
    settings = Settings(Document(content, str(path), path.parent, [path]), log)
    building = _building(_project(settings))
    settings.asked.update(f"DL/{key}" for key in _HARMLESS.split())
    if unread := settings.unread("DL"):
        log.warn("unused", f"{path}: these are not settings of pelicun 3.10, and are not read: {listing(unread)}.")
    return replace(settings.document, content=_without_blanks(building))


def _what_it_is(content: Any) -> str:
    keys = content.keys() if isinstance(content, dict) else set()
    if "DamageAndLoss" in keys:
        return "'DamageAndLoss' is the layout of pelicun 2, which calib does not read."
    if keys & {"Applications", "auto_script_path", "GeneralInformation"}:
        return "It needs a Python script, and calib runs none. Give pelicun's own *_ap.json."
    return "It is not a pelicun project."


def _without_blanks(table: dict[str, Any]) -> dict[str, Any]:
    kept = {key: _without_blanks(own) if isinstance(own, dict) else own for key, own in table.items()}
    return {key: own for key, own in kept.items() if own not in (None, {}, "")}


def _project(settings: Settings) -> Project:
    settings.refuse("DL/Asset/ComponentSampleFile", "sampled component quantities")
    settings.refuse("DL/Options/UnitsFile", "units of a project's own")
    for kind in settings.keys(offsets := "DL/Options/DemandOffset"):
        if settings.optional(f"{offsets}/{kind}") != (-1 if kind in ("PFA", "PFV") else 0):
            raise settings.fault(f"{offsets}/{kind}", "calib has only pelicun's usual offsets, -1 for PFA and PFV.")
    process = settings.choice("DL/Damage/DamageProcess", (P58, BUILDINGS, LIFELINES, OLD_HAZUS))
    repair = "DL/Losses/BldgRepair" if settings.peek("DL/Losses/BldgRepair") else "DL/Losses/Repair"
    names = _libraries(settings, repair)
    with settings.document.at("DL/Asset/ComponentDatabase"):
        libraries = Libraries(names, settings.document.locate, merge_costs=True)
    file = settings.file("DL/Asset/ComponentAssignmentFile")
    ids = list(dict.fromkeys(inventory_table(settings.document.locate(file)).ids))
    for path in _GROUND_FAILURE:
        if settings.flag(path, False) and not any(name.startswith("GF.") for name in ids):
            settings.log.warn("unused", f"As in pelicun, {path} counts for nothing: the inventory has no GF component.")
    return Project(settings, names, libraries, file, ids, process, repair, settings.text("DL/Asset/OccupancyType"))


def _building(project: Project) -> dict[str, Any]:
    settings = project.settings
    response = read_response(settings)
    scaling = damage.capacity_factors(project)
    collapse = damage.collapse(project, response, scaling.pop("collapse-0-1", {}))
    demands, im_name = convert_demands(settings, response, collapse.get("demand", ""))
    if demands["collapse_above"] and not collapse:
        settings.log.warn(
            "as_in_pelicun",
            "As in pelicun, analyses past the CollapseLimits are left out. No CollapseFragility is given.",
        )
    irreparable = damage.irreparable(project, response)
    collapse_with = damage.collapse_with(project)
    consequences = losses.loss_map(project)
    stories = settings.optional("DL/Asset/NumberOfStories")
    building = {
        "name": settings.text("GeneralInformation/AssetName") or Path(settings.document.source).resolve().parent.name,
        "stories": int(stories) if stories is not None and stories % 1 == 0 else stories,
        "im_name": im_name or "Scenario",
        "im_unit": "g" if im_name else "-",
        "demands": demands,
        "collapse": collapse,
        "irreparable": irreparable,
        "inventory": {
            "file": project.inventory_file,
            "libraries": project.library_names,
            "merge_costs": True,
            "occupancy": project.occupancy,
            "incomplete": "skip",
            "consequences": consequences,
            "capacity_factors": scaling,
            "economy_of_scale": losses.economy_of_scale(settings),
            "collapse_with": collapse_with or None,
        },
    }
    if settings.peek(project.repair):
        building |= losses.replacement(
            project, consequences, can_be_lost=bool(collapse or irreparable or collapse_with)
        )
    return building


def _libraries(settings: Settings, repair: str) -> list[str]:
    """The project's own files win, and then the last one named."""
    paths = "DL/Asset/ComponentDatabase", f"{repair}/ConsequenceDatabase"
    own = [settings.file(f"{path}Path") for path in paths if settings.peek(f"{path}Path")]
    curves, costs = (_built_in(settings, path) for path in paths)
    if not (own or curves or costs):
        raise settings.fault(paths[0], "names no library.")
    if curves == costs or not settings.peek(repair):
        return list(dict.fromkeys(own + curves))
    return [
        *dict.fromkeys(own),
        *(f"{name} fragilities" for name in curves),
        *(f"{name} consequences" for name in costs),
    ]


def _built_in(settings: Settings, path: str) -> list[str]:
    found = []
    for name in reversed(settings.text(path).split(",")):
        key = re.sub("^(damage|loss_repair|bldg_repair|fragility)_", "", fold(name))
        if key in _LIBRARIES:
            found.append(_LIBRARIES[key])
        elif key not in ("", "none", "user defined"):
            known = "FEMA P-58, Hazus Earthquake - Buildings and Hazus Earthquake - Stories"
            raise settings.fault(path, f"calib does not have the library '{name.strip()}'. It has {known}.")
        if key in _REFUSED_BY_PELICUN:
            text = f"The library '{name.strip()}' is read as Hazus Earthquake - Stories. pelicun 3.10 refuses it."
            settings.log.note("old_library_name", text)
    return list(dict.fromkeys(found))
