"""One ID of an inventory as a component, from its rows and its libraries' entries."""

from dataclasses import replace

import numpy as np

from calib.errors import InputError, suggest
from calib.exchange.libraries import Libraries
from calib.exchange.pelicun_tables import (
    FREE,
    Consequence,
    Entry,
    Fragility,
    UnitCost,
    read_consequence,
    read_fragility,
    read_loss_function,
)
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.economy import Economy
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.reading.blocks import read_groups
from calib.loss.reading.components import Context
from calib.loss.reading.spec import BuildingSpec
from calib.tables.meaning import DAYS, Meaning, convert, to_inside
from calib.tables.table import Table
from calib.tables.units import counts_labour, measure_of_component


def _money(unit: str, building: BuildingSpec) -> float:
    if unit == "loss_ratio" and building.replacement_cost:
        return building.replacement_cost.median or 1.0
    return 1.0


def _in_days(name: str, unit: str, context: Context) -> float:
    if unit:
        context.time_units.setdefault("worker-days" if counts_labour(unit) else "days", name)
    return convert(Meaning(unit or None, source=f"{name}-Time"), DAYS, context.log, f"{name}-Time")


def read_loss_function_component(
    name: str, rows: Table, entry: Entry, time_entry: Entry | None, building: BuildingSpec, context: Context
) -> LossFunctionComponent:
    cost = read_loss_function(entry)
    time = None
    if time_entry and time_entry.text("LossFunction-Theta_0"):
        time = read_loss_function(time_entry)
    if time:
        seen = {(own.demand.label, own.offset, own.directional) for own in (cost.demand, time.demand)}
        if len(seen) > 1:
            raise InputError(f"{name} has its cost and its time on different demands.")
        days = _in_days(name, time.unit, context)
        time = replace(time, losses=tuple(own * days for own in time.losses))
    priced = read_consequence(entry) if entry.text("Quantity-Unit") else None
    cost = replace(cost, losses=tuple(own * _money(cost.unit, building) for own in cost.losses))
    groups = tuple(read_groups(rows, cost.demand, priced, context))
    return LossFunctionComponent(name, context.class_number(name), groups, cost, time)


def read_library_component(
    name: str,
    rows: Table,
    use: AppliedModel | None,
    consequences: tuple[Entry | None, Entry | None],
    libraries: Libraries,
    building: BuildingSpec,
    context: Context,
    idle: set[str],
) -> LibraryComponent:
    if use:
        fragility = _fitted_fragility(name, use, libraries, context)
    else:
        fragility = libraries.fragility(name)
    spec, (cost_entry, time_entry) = building.inventory, consequences
    assert spec
    lenient = spec.incomplete == "skip" or not context.is_priced
    cost = None
    if cost_entry and not (lenient and cost_entry.is_incomplete):
        cost = read_consequence(cost_entry)
    time = read_consequence(time_entry) if time_entry and not time_entry.is_incomplete else None
    may_be_free = lenient or name.casefold() in libraries.unpriced or spec.consequences is not None
    if cost is None and may_be_free:
        who = "FEMA P-58 gives" if name.casefold() in libraries.unpriced else "The libraries give"
        free = f"{who} no repair cost for {name}, so it counts as zero. Add {name}-Cost in a table of your own."
        if context.is_priced:
            context.log.warn("no_repair_cost", free, rows.rows)
        unit = measure_of_component(rows.text("Units")[0])
        cost = Consequence(1.0, unit.quantity if unit else "count", "", ())
    if cost is None:
        hint = " For Hazus, give 'occupancy' under [inventory]." if name[:3] in ("STR", "NSD", "NSA", "LF.") else ""
        raise InputError(
            f"{name} has no repair cost ({name}-Cost) in the libraries. Add it in a table of your own.{hint}"
        )
    states = sum(len(weights) for weights in fragility.weights)
    # Hazus prices a fifth state that some of its curves do not split off.
    if len(cost.states) > states and cost.unit != "loss_ratio":
        context.log.warn(
            "surplus_costs", f"{name} has costs for {len(cost.states)} damage states, but only {states} can occur."
        )
    if time is not None and time.dimension != cost.dimension:
        raise InputError(f"{name} has its cost by {cost.dimension} but its time by {time.dimension}.")

    def scaled(story: int, direction: int) -> Fragility | None:
        key = next((key for key in (f"{name}-{story}-{direction}", name) if key in spec.capacity_factors), None)
        if key is None:
            return None
        idle.discard(key)
        factors = spec.capacity_factors[key]
        names = [f"LS{at + 1}" for at in range(len(fragility.medians))]
        if unknown := factors.keys() - {"ALL", *names}:
            state = min(unknown)
            raise InputError(f"{name} has a capacity factor for '{state}'. {suggest(state, names)}")
        if use:
            context.log.warn("unused", f"The capacity factors of {name} do not apply to the model in its place.")
        usual = factors.get("ALL", 1.0)
        return fragility.scaled({at: factors.get(state, usual) for at, state in enumerate(names)})

    groups = tuple(read_groups(rows, fragility, cost, context, scaled))
    times: tuple[UnitCost, ...] = ()
    if time:
        in_days = _in_days(name, time.unit, context)
        times = _priced(time, states, cost.quantity / time.quantity, in_days)
    log_unit = float(np.log(to_inside(use.model.meaning, context.log, name))) if use else 0.0
    return LibraryComponent(
        name,
        context.class_number(name),
        fragility,
        groups,
        _priced(cost, states, 1.0, _money(cost.unit, building)),
        times,
        use,
        log_unit,
        Economy(*(own in spec.economy_of_scale for own in ("stories", "states", "undamaged"))),
        name in spec.collapse_with,
    )


def _priced(consequence: Consequence, states: int, size: float, money: float) -> tuple[UnitCost, ...]:
    """For a unit `size` times the consequence's own."""
    padded = [*consequence.states, *[FREE] * states]
    return tuple(
        replace(
            own,
            values=tuple(value * size * money for value in own.values),
            quantities=tuple(quantity / size for quantity in own.quantities),
        )
        for own in padded[:states]
    )


def _fitted_fragility(name: str, use: AppliedModel, libraries: Libraries, context: Context) -> Fragility:
    model = use.model
    entry = libraries.entry(name)
    count = len(model.equation.states)
    if model.demand_type is None:
        raise InputError(f"the model that replaces {name} was fitted without demand_type and unit.")
    if entry is None:
        return Fragility(name, model.meaning, 0, True, (1.0,) * count, (1.0,) * count, ((1.0,),) * count)
    fragility = read_fragility(entry, replaced=count)
    if below := model.equation.states_below:
        raise InputError(
            f"'{model.name}' has no curve for {below[0]}, so it cannot replace {name}'s first limit states."
        )
    if fragility.demand_type != model.demand_type:
        raise InputError(
            f"{name} depends on {fragility.demand_type}, but the model in its place on {model.demand_type}."
        )
    convert(model.meaning, fragility.demand, context.log)
    fragility = replace(fragility, demand=fragility.demand.completed(model.meaning))
    if count > len(fragility.weights):
        raise InputError(f"{name} has {len(fragility.weights)} limit states, but the model in its place has {count}.")
    if count < len(fragility.weights):
        context.log.warn(
            "library_states_kept",
            f"'{model.name}' replaces the first {count} of {name}'s {len(fragility.weights)} limit states; "
            "the others keep the library's curves.",
        )
    return fragility
