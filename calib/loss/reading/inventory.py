"""A component inventory in pelicun's layout, joined to its libraries."""

import numpy as np

from calib.errors import InputError, listing, suggest
from calib.exchange.libraries import Libraries
from calib.exchange.pelicun_tables import Entry
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.reading.components import Context
from calib.loss.reading.library_components import read_library_component, read_loss_function_component
from calib.loss.reading.spec import BuildingSpec, InventorySpec
from calib.notices import Log, Notice, unused, warning
from calib.tables.reading import read_table
from calib.tables.table import Table

_PLACEHOLDERS = {"collapse": "collapse", "irreparable": "irreparable", "excessiverid": "irreparable"}


def inventory_table(file: object) -> Table:
    return read_table(file, ("Units", "Location", "Direction", "Theta_0"), lists=("Location", "Direction"))


def read_inventory(
    spec: InventorySpec, building: BuildingSpec, context: Context
) -> list[LibraryComponent | LossFunctionComponent]:
    document = context.document
    table = inventory_table(document.locate(spec.file))
    context.log.extend(table.notices)
    with document.at("inventory.libraries"):
        libraries = Libraries(spec.libraries, document.locate, spec.merge_costs)
    _check_ids(table, spec, context)
    components: list[LibraryComponent | LossFunctionComponent] = []
    faults = []
    skipped = []
    idle = set(spec.capacity_factors)
    ids = table.ids
    for name in dict.fromkeys(ids):
        if name.casefold() in _PLACEHOLDERS:
            _warn_if_unassessed(name, building, context)
            continue
        rows = table.take(ids == name)
        use = None
        if name in spec.models:
            with document.at(f"inventory.models.{name}"):
                use = context.use(spec.models[name], ["im"], fragility=True)
        cost = _consequence(name, "Cost", libraries, spec)
        time = _consequence(name, "Time", libraries, spec)
        for entry in (cost, time):
            if entry and context.is_priced:
                context.log.extend(libraries.overrides(entry.id))
        try:
            if cost and cost.text("LossFunction-Theta_0") and not use:
                if context.is_priced:
                    components.append(read_loss_function_component(name, rows, cost, time, building, context))
            elif spec.incomplete == "skip" and not use and _lacks_fragility(name, libraries):
                skipped.append(name)
            else:
                components.append(
                    read_library_component(name, rows, use, (cost, time), libraries, building, context, idle)
                )
        except InputError as error:
            fault = str(error)
            if not fault.startswith(table.source):
                fault = str(rows.fault(0, None, fault))
            faults.append(fault)
    if len(faults) > 1:
        raise InputError("\n  ".join([f"{len(faults)} components cannot be used:", *faults]))
    if faults:
        raise InputError(faults[0])
    left_out = _left_out(table, skipped, libraries)
    if skipped and not components:
        raise InputError(f"{table.source}: no component is left. {left_out[-1]['text']}")
    context.log.extend(left_out)
    _say_unused(table, spec, libraries, idle, context.log)
    if context.is_priced:
        _check_times(components, context)
    return components


def _check_ids(table: Table, spec: InventorySpec, context: Context) -> None:
    ids = table.ids
    table.require(ids != "", None, "the component's ID is empty.")
    if absent := spec.models.keys() - set(ids):
        name = min(absent)
        raise context.document.fault(f"inventory.models.{name}", f"not in {table.source}. {suggest(name, ids)}")
    if absent := set(spec.collapse_with) - set(ids):
        name = min(absent)
        cause = f"{name} is not in {table.source}. {suggest(name, ids)}"
        raise context.document.fault("inventory.collapse_with", cause)


def _warn_if_unassessed(placeholder: str, building: BuildingSpec, context: Context) -> None:
    section = _PLACEHOLDERS[placeholder.casefold()]
    is_in_analyses = section == "collapse" and context.demands.collapsed is not None
    if getattr(building, section) is None and not is_in_analyses and placeholder.casefold() == section:
        text = f"The inventory lists '{placeholder}', but without [{section}] it is not assessed."
        context.log.warn("not_assessed", text)


def _consequence(name: str, what: str, libraries: Libraries, spec: InventorySpec) -> Entry | None:
    if spec.consequences is not None:
        if name not in spec.consequences:
            return None
        return libraries.entry(f"{spec.consequences[name]}-{what}")
    entry = libraries.entry(f"{name}-{what}")
    if entry is None and spec.occupancy:
        entry = libraries.entry(f"{name.split('.')[0]}.{spec.occupancy}-{what}")
    return entry


def _lacks_fragility(name: str, libraries: Libraries) -> bool:
    entry = libraries.entry(name)
    return entry is None or entry.is_incomplete


def _left_out(table: Table, skipped: list[str], libraries: Libraries) -> list[Notice]:
    unknown = [name for name in skipped if libraries.entry(name) is None]
    incomplete = [name for name in skipped if name not in unknown]
    notices = []
    for kind, names, cause in (
        ("incomplete_component", incomplete, "the library marks them incomplete"),
        ("unknown_component", unknown, "they are in none of the libraries"),
    ):
        if names:
            text = f"Left out, since {cause}: {', '.join(names)}. The loss is understated by theirs."
            notices.append(warning(kind, text, table.rows[np.isin(table.ids, names)]))
    return notices


def _say_unused(table: Table, spec: InventorySpec, libraries: Libraries, idle: set[str], log: Log) -> None:
    if idle:
        log.warn("unused", f"No component stands at {listing(sorted(idle))}, so those capacity factors do nothing.")
    for name in sorted(set(spec.consequences or ()) - set(table.ids)):
        log.notices.append(unused(f"The consequence of {name}", f"it is not in {table.source}"))
    by_occupancy = (f"{name.split('.')[0]}.{spec.occupancy}-Cost" for name in table.ids)
    if spec.occupancy and not any(map(libraries.entry, by_occupancy)):
        log.note("unused_input", "The occupancy is idle: no component is priced by it.")


def _check_times(components: list[LibraryComponent | LossFunctionComponent], context: Context) -> None:
    if len(context.time_units) > 1:
        mixed = " and ".join(f"{name} in {unit}" for unit, name in context.time_units.items())
        context.log.warn("mixed_times", f"Repair times are added as they stand, although they have {mixed}.")
    untimed = [component.name for component in components if not component.has_time]
    if 0 < len(untimed) < len(components):
        text = f"The libraries give no repair time for {listing(untimed)}, so it counts as zero."
        context.log.warn("no_repair_time", text)
