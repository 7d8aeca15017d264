"""What prices a project's components, and what replacing its building takes."""

from typing import Any

from calib.errors import listing
from calib.exchange.pelicun_tables import Entry, read_consequence, read_unit_cost
from calib.loss.reading.project.settings import BUILDINGS, LIFELINES, OLD_HAZUS, P58, Project, Settings
from calib.notices import unused
from calib.tables.meaning import DAYS, Meaning, convert
from calib.tables.reading import read_table
from calib.tables.units import counts_labour


def economy_of_scale(settings: Settings) -> list[str]:
    root, across = "DL/Options/EconomiesOfScale", []
    if settings.flag(f"{root}/AcrossFloors", True):
        across.append("stories")
    if settings.flag(f"{root}/AcrossDamageStates", False):
        across.append("states")
        if settings.flag("DL/Options/ListAllDamageStates", True):
            across.append("undamaged")
            text = "As in pelicun, an economy of scale across damage states counts undamaged units too."
            settings.log.warn("as_in_pelicun", text)
    return across


def loss_map(project: Project) -> dict[str, str] | None:
    """The ID that prices each component, unless a building file would find the same by itself."""
    settings, repair = project.settings, project.repair
    settings.refuse(f"{repair}/CombinationMethod", "combined wind and flood losses")
    asked = [name for name in ("Carbon", "Energy") if settings.get(f"{repair}/Replacement{name}")]
    asked += [name for name in ("Carbon", "Energy") if settings.flag(f"{repair}/DecisionVariables/{name}", False)]
    settings.get(f"{repair}/DecisionVariables")
    if asked:
        settings.log.warn("unused", "calib gives repair cost and time, but not carbon or energy.")
    settings.get(f"{repair}/MapFilePath")
    if settings.choice(f"{repair}/MapApproach", ("Automatic", "User Defined")) != "User Defined":
        return _automatic_map(project) if settings.peek(repair) else None
    table = read_table(settings.document.locate(settings.file(f"{repair}/MapFilePath")), ("Repair", "BldgRepair"))
    losses = table.text("BldgRepair" if "BldgRepair" in table else "Repair")
    found = {name.removeprefix("DMG-"): loss for name, loss in zip(table.ids, losses, strict=True)}
    for at, (name, loss) in enumerate(found.items()):
        if (name in ("collapse", "irreparable")) != (loss == "replacement"):
            cause = "calib has a replacement for collapse and irreparable damage, and for those alone."
            raise table.fault(at, None, cause)
    return {name: loss for name, loss in found.items() if loss != "replacement"}


def _by_class(project: Project, name: str) -> str:
    return ".".join(filter(None, [name.split(".")[0], project.occupancy]))


def _usual_map(project: Project) -> dict[str, str]:
    found = {}
    for name in project.ids:
        has_own_cost = project.libraries.entry(f"{name}-Cost")
        found[name] = name if has_own_cost else _by_class(project, name)
    return found


def _automatic_map(project: Project) -> dict[str, str] | None:
    """pelicun prices by class and occupancy under Hazus's damage processes, and by the ID under any other."""
    usual = _usual_map(project)
    found = {}
    unpriced = []
    for name in project.ids:
        theirs = _by_class(project, name) if project.process.startswith(OLD_HAZUS) else name
        if project.libraries.entry(f"{theirs}-Cost"):
            found[name] = theirs
        elif project.libraries.entry(f"{usual[name]}-Cost"):
            found[name] = usual[name]
            unpriced.append(name)
    if unpriced:
        project.settings.log.warn(
            "unlike_pelicun",
            f"Under the DamageProcess '{project.process or None}', pelicun's automatic map finds no cost for "
            f"{listing(unpriced)}. calib takes those that the libraries have.",
        )
    is_renamed = any(own != name for name, own in found.items())
    is_usual = found.items() <= usual.items() and (project.occupancy or not is_renamed)
    return None if is_usual else found


def replacement(project: Project, consequences: dict[str, str] | None, can_be_lost: bool) -> dict[str, Any]:
    settings, log = project.settings, project.settings.log
    priced_as = (consequences or _usual_map(project)).values()
    costs = [entry for name in priced_as if (entry := project.libraries.entry(f"{name}-Cost"))]
    times = [entry for name in priced_as if (entry := project.libraries.entry(f"{name}-Time"))]
    _check_loss_functions(project, costs, can_be_lost)
    if can_be_lost and project.process not in (P58, BUILDINGS, LIFELINES):
        log.warn(
            "unlike_pelicun",
            f"A building that collapses costs its ReplacementCost alone. Under the DamageProcess "
            f"'{project.process or None}', pelicun adds its repairs to that.",
        )
    cost, unit = _stated(project, "Cost")
    currencies = {entry.text("DV-Unit") for entry in costs} - {""}
    money = min(currencies - {"loss_ratio"}, default=None)
    if "loss_ratio" in currencies and cost and cost["median"] != 1:
        text = "Loss ratios are multiplied by the ReplacementCost. pelicun adds them to it as they are."
        log.warn("unlike_pelicun", text)
    elif "loss_ratio" in currencies and money:
        raise settings.fault(project.repair, f"its repair costs mix loss ratios and {money}. Give a ReplacementCost.")
    is_free = bool(money) or project.process == P58
    if cost is None and is_free and can_be_lost:
        log.warn(
            "no_replacement_cost",
            "The project gives no ReplacementCost, so a building that is lost costs nothing, as in pelicun. "
            "The loss is understated: give one.",
        )
    return {
        "currency": (unit or money or "loss_ratio").replace("loss_ratio", "replacement costs").replace("_", " "),
        "replacement_cost": cost or {"median": 0.0 if is_free else 1.0},
        "replacement_time": _replacement_time(project, times if can_be_lost else []),
        "cap_repairs": False,
    }


def _stated(project: Project, what: str) -> tuple[dict[str, Any] | None, str]:
    """The replacement's cost or time, and its unit."""
    settings, root = project.settings, f"{project.repair}/Replacement{what}"
    if entry := project.libraries.entry(f"replacement-{what}"):
        if settings.get(root):
            settings.log.notices.append(unused(root, f"{entry.table.source} has a row {entry.id}"))
        own = read_unit_cost(entry, "DS1-")
        if own.factor:
            raise entry.fault("DS1-Family", "must be normal or lognormal, and not truncated.")
        family = own.family
        median = own.values[0]
        beta = own.dispersion
        unit = entry.text("DV-Unit")
    else:
        family = settings.choice(f"{root}/Distribution", ("lognormal", "normal", "deterministic"))
        unit = settings.text(f"{root}/Unit")
        beta = settings.dispersion(root, family)
        if settings.get(f"{root}/Median") is None:
            return None, ""
        median = settings.number(f"{root}/Median")
    return {"median": median} | ({"beta": beta, "family": family} if beta else {}), unit


def _replacement_time(project: Project, repairs: list[Entry]) -> dict[str, Any] | None:
    """`repairs` are the rows of the times that it would be added to."""
    log = project.settings.log
    time, unit = _stated(project, "Time")
    if time:
        with project.settings.document.at(f"{project.repair}/ReplacementTime"):
            time["median"] *= convert(Meaning(unit or None, source="ReplacementTime"), DAYS, log, "replacement time")
    elif project.process in (BUILDINGS, LIFELINES):
        structure = "STR" if project.process == BUILDINGS else "LF"
        if entry := project.libraries.entry(f"{structure}.{project.occupancy}-Time"):
            time = {"median": entry.number("DS5-Theta_0", 0)}
            unit = "day"
    if not (time and time["median"]):
        if repairs:
            text = "With no ReplacementTime, the time is that of a building that is repaired."
            log.note("time_unlike_pelicun", f"{text} pelicun counts next to none for one that is lost.")
        return None
    units = {entry.text("DV-Unit") for entry in repairs} - {""}
    others = sorted(own for own in units if unit and counts_labour(own) != counts_labour(unit))
    if others:
        log.warn(
            "time_unlike_pelicun",
            f"The ReplacementTime is in {unit}, and repairs are in {others[0]}. calib adds a worker-day as a day, "
            "and pelicun as a second. Give both in one unit.",
        )
    return time


def _check_loss_functions(project: Project, costs: list[Entry], can_be_lost: bool) -> None:
    log = project.settings.log
    functions = [entry for entry in costs if entry.text("LossFunction-Theta_0") and not entry.is_incomplete]
    for entry in functions:
        if entry.text("Quantity-Unit") and read_consequence(entry).quantity != 1:
            log.warn(
                "unlike_pelicun",
                f"The loss function {entry.id} is for its Quantity-Unit, {entry.text('Quantity-Unit')}. pelicun "
                "ignores that column, and takes the function as for one piece, m or m².",
            )
        if any(own.numbered("DS") for own in project.libraries.entries(entry.id)):
            text = f"{entry.id} has a loss function and costs by damage state. calib takes the first, and pelicun both."
            log.warn("unlike_pelicun", text)
    if functions and can_be_lost:
        text = "A building that is lost costs its ReplacementCost alone. pelicun adds the loss functions' costs to it."
        log.note("unlike_pelicun", text)
