"""A component inventory in pelicun's layout, joined to its libraries."""

import re
from dataclasses import replace

import numpy as np

from calib.errors import InputError, listing, suggest
from calib.exchange.libraries import Libraries
from calib.exchange.pelicun_tables import Consequence, Fragility, UnitCost, read_consequence, read_fragility
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.library_component import BlockGroup, LibraryComponent
from calib.loss.reading.components import FLOOR_DEMANDS, Context
from calib.loss.reading.spec import BuildingSpec, InventorySpec
from calib.tables import limits, units
from calib.tables.reading import read_table
from calib.tables.table import Table

_PLACEHOLDERS = {"collapse": "collapse", "irreparable": "irreparable", "excessiverid": "irreparable"}
_FREE = UnitCost("fixed", (0.0,), (1.0,), 0.0)


def read_inventory(spec: InventorySpec, building: BuildingSpec, context: Context) -> list[LibraryComponent]:
    document = context.document
    table = read_table(
        document.locate(spec.file), ("Units", "Location", "Direction", "Theta_0"), lists=("Location", "Direction")
    )
    context.warnings.extend(table.notes)
    if building.stories is None:
        raise document.fault("stories", "is required with an [inventory].")
    with document.at("inventory.libraries"):
        libraries = Libraries(spec.libraries, document.locate)
    ids = table.ids
    table.require(ids != "", None, "the component's ID is empty.")
    for name in spec.models.keys() - set(ids):
        raise document.fault(f"inventory.models.{name}", f"not in {table.source}. {suggest(name, ids)}")
    components, faults = [], []
    for name in dict.fromkeys(ids):
        if section := _PLACEHOLDERS.get(name.casefold()):
            counted = section == "collapse" and context.demands.collapsed is not None
            if getattr(building, section) is None and not counted and name.casefold() == section:
                context.warnings.append(f"The inventory lists '{name}', but without [{section}] it is not assessed.")
            continue
        rows = table.take(ids == name)
        use = None
        if name in spec.models:
            with document.at(f"inventory.models.{name}"):
                use = context.use(spec.models[name], ["im"], fragility=True)
        try:
            components.append(_component(name, rows, use, libraries, building, context))
        except InputError as error:
            faults.append(str(error) if str(error).startswith(table.source) else str(rows.fault(0, None, str(error))))
    if faults:
        raise InputError(
            faults[0] if len(faults) == 1 else f"{len(faults)} components cannot be used:\n  " + "\n  ".join(faults)
        )
    untimed = [component.name for component in components if not component.times]
    if 0 < len(untimed) < len(components) and context.is_priced:
        context.warnings.append(f"The libraries give no repair time for {listing(untimed)}, so it counts as zero.")
    return components


def _component(
    name: str, rows: Table, use: AppliedModel | None, libraries: Libraries, building: BuildingSpec, context: Context
) -> LibraryComponent:
    fragility = _fitted_fragility(name, use, libraries, context) if use else libraries.fragility(name)
    assert building.inventory and building.stories
    cost, time = (_consequence(name, what, libraries, building.inventory.occupancy) for what in ("Cost", "Time"))
    if cost is None and (name.casefold() in libraries.unpriced or not context.is_priced):
        free = (
            f"FEMA P-58 gives no repair cost for {name}, so it counts as zero. Add {name}-Cost in a table of your own."
        )
        context.warnings.extend([free] * context.is_priced)
        dimension, _ = units.measure(rows.text("Units")[0]) or ("count", 1.0)
        cost = Consequence(1.0, dimension, "", ())
    if cost is None:
        hint = " For Hazus, give 'occupancy' under [inventory]." if name[:3] in ("STR", "NSD", "NSA", "LF.") else ""
        raise InputError(
            f"{name} has no repair cost ({name}-Cost) in the libraries. Add it in a table of your own.{hint}"
        )
    states = sum(len(weights) for weights in fragility.weights)
    # Hazus prices a fifth state that some of its curves do not split off.
    if len(cost.states) > states and cost.unit != "loss_ratio":
        context.warnings.append(f"{name} has costs for {len(cost.states)} damage states, but only {states} can occur.")
    if time is not None and time.dimension != cost.dimension:
        raise InputError(f"{name} has its cost by {cost.dimension} but its time by {time.dimension}.")
    money = (building.replacement_cost or 1.0) if cost.unit == "loss_ratio" else 1.0
    groups = tuple(group for at in range(len(rows)) for group in _groups(name, rows, at, fragility, cost, context))
    times = _priced(time, states, cost.quantity / time.quantity, 1.0) if time else ()
    log_unit = float(np.log(units.to_base(fragility.demand_type, use.model.unit or ""))) if use else 0.0
    return LibraryComponent(
        name,
        context.class_number(name),
        fragility,
        groups,
        _priced(cost, states, 1.0, money),
        times,
        use,
        log_unit,
    )


def _priced(consequence: Consequence, states: int, size: float, money: float) -> tuple[UnitCost, ...]:
    """For a unit `size` times the consequence's own."""
    return tuple(
        replace(
            own,
            values=tuple(value * size * money for value in own.values),
            quantities=tuple(quantity / size for quantity in own.quantities),
        )
        for own in (*consequence.states, *[_FREE] * states)[:states]
    )


def _consequence(name: str, what: str, libraries: Libraries, occupancy: str | None) -> Consequence | None:
    entry = libraries.entry(f"{name}-{what}")
    if entry is None and occupancy:
        entry = libraries.entry(f"{name.split('.')[0]}.{occupancy}-{what}")
    if entry is None or (what == "Time" and entry.number("Incomplete", 0)):
        return None
    return read_consequence(entry)


def _fitted_fragility(name: str, use: AppliedModel, libraries: Libraries, context: Context) -> Fragility:
    model, entry = use.model, libraries.entry(name)
    count = len(model.equation.states)
    if model.demand_type is None:
        raise InputError(f"the model that replaces {name} was fitted without demand_type and unit.")
    if entry is None:
        return Fragility(name, model.demand_type, 0, True, (1.0,) * count, (1.0,) * count, ((1.0,),) * count)
    fragility = read_fragility(entry, replaced=count)
    if fragility.demand_type != model.demand_type:
        raise InputError(
            f"{name} depends on {fragility.demand_type}, but the model in its place on {model.demand_type}."
        )
    if count > len(fragility.weights):
        raise InputError(f"{name} has {len(fragility.weights)} limit states, but the model in its place has {count}.")
    if count < len(fragility.weights):
        context.warnings.append(
            f"'{model.name}' replaces the first {count} of {name}'s {len(fragility.weights)} limit states; "
            "the others keep the library's curves."
        )
    return fragility


def _groups(
    name: str, rows: Table, at: int, fragility: Fragility, cost: Consequence, context: Context
) -> list[BlockGroup]:
    row, stories = rows.take(np.array([at])), context.stories or 1
    unit = row.text("Units")[0]
    measure = units.measure(unit)
    if measure is None or measure[0] != cost.dimension:
        raise row.fault(0, "Units", f"{name} is priced by {cost.dimension}, which '{unit}' does not measure.")
    quantity = row.filled("Theta_0")[0] * measure[1] / cost.quantity
    row.require(np.array([quantity >= 0]), "Theta_0", "a quantity cannot be negative.")
    blocks = np.nan_to_num(row.numbers("Blocks"), nan=1) if "Blocks" in row else np.ones(1)
    whole = (blocks >= 1) & (blocks == np.round(blocks)) & (blocks <= limits.UNITS)
    row.require(whole, "Blocks", f"must be a whole number from 1 to {limits.UNITS:,}.")
    family = row.text("Family")[0].casefold() if "Family" in row else ""
    if family not in ("", "n/a", "deterministic", "normal", "lognormal"):
        raise row.fault(0, "Family", f"calib takes normal and lognormal quantities, not {family}.")
    spread = row.positive("Theta_1")[0] if family.endswith("normal") else 0.0
    amount = UnitCost(family if spread else "fixed", (quantity,), (1.0,), spread)
    named = {"all": f"1--{stories}", "top": str(stories), "roof": str(stories + 1)}
    groups = []
    for story in _numbers(row, "Location", named, stories + 1):
        for direction in _numbers(row, "Direction", {"": "1", "all": "1,2"}, 2):
            kind = fragility.demand_type
            location = story + fragility.offset - (kind in FLOOR_DEMANDS)
            try:
                demand_source = context.demands.demand_source(kind, location, direction if fragility.directional else 0)
            except InputError as error:
                raise row.fault(0, None, f"{name} {error}") from None
            groups.append(BlockGroup(story, demand_source, int(blocks[0]), amount))
    return groups


def _numbers(row: Table, column: str, named: dict[str, str], greatest: int) -> list[int]:
    text = row.text(column)[0]
    numbers: list[int] = []
    for part in re.split("[,;]", named.get(text.casefold(), text)):
        found = re.fullmatch(
            r"(\d{1,4})(?:\.0+)?(?:\s*(?:--?|–|—)\s*(\d{1,4}))?",
            named.get(part.strip().casefold(), part.strip()),
        )
        if not found or not int(found[1]) <= int(found[2] or found[1]) <= greatest:
            forms = ", ".join(f"'{form}'" for form in ("1", "1,2", "1--2", *filter(None, named)))
            raise row.fault(0, column, f"'{text}' should be numbers up to {greatest}, written like {forms}.")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers
