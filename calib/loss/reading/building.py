"""The whole building file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.errors import InputError
from calib.exchange.distributions import Distribution
from calib.loss.building.building import Building, Component
from calib.loss.building.demands import Demands
from calib.loss.building.hazard import Hazard
from calib.loss.building.prices import Modelled, Surge
from calib.loss.building.realisations import Sharing
from calib.loss.building.total_loss import Irreparable, Replacement
from calib.loss.building.uncertain_demands import FittedDemands
from calib.loss.reading.collapse import read_collapse
from calib.loss.reading.components import Context, read_component
from calib.loss.reading.demand_models import from_demand_model, with_error_of_analyses
from calib.loss.reading.demands import read_demands
from calib.loss.reading.epistemic import with_epistemic
from calib.loss.reading.formulas import Formulas, scaled
from calib.loss.reading.hazard import read_hazard
from calib.loss.reading.intensity import Intensity
from calib.loss.reading.inventory import read_inventory
from calib.loss.reading.project import read_project
from calib.loss.reading.spec import BuildingSpec, IrreparableSpec, ReplacementSpec, SurgeSpec, by_start
from calib.loss.reading.unused import unused_keys
from calib.models.registry import ModelRegistry
from calib.notices import Log
from calib.tables.documents import Document, is_json, read_document
from calib.tables.meaning import Meaning, convert


@dataclass(frozen=True)
class BuildingFile:
    source: str
    spec: BuildingSpec
    building: Building
    intensity: Meaning
    time_unit: str
    log: Log


def building_document(
    given: Any, models: Mapping[str, Any] | None = None, epistemic: Mapping[str, Any] | None = None
) -> tuple[Document, Log]:
    """A building file or a pelicun project, and what its conversion has to say.

    `models` take the place of its IDs, and `epistemic` of the same keys in its own table.
    """
    log = Log()
    if is_json(given):
        document = read_project(Path(given), log)
    else:
        document = read_document(given, "building")
    if epistemic and isinstance(own := document.content.get("epistemic", {}), dict):
        merged = own | dict(epistemic)
        if "capacity" in own and "capacity" in epistemic:
            merged["capacity"] = by_start(own["capacity"]) | by_start(epistemic["capacity"])
        document = replace(document, content=document.content | {"epistemic": merged})
    if not models:
        return document, log
    inventory = document.content.get("inventory")
    if not isinstance(inventory, dict) or not isinstance(inventory.get("models", {}), dict):
        raise InputError(f"{document.source}: has no [inventory] in which a model could take the place of an ID.")
    located = dict(models)
    for name, own in models.items():
        if isinstance(own, str | Path):
            located[name] = Path(own).resolve()
    inventory = inventory | {"models": inventory.get("models", {}) | located}
    return replace(document, content=document.content | {"inventory": inventory}), log


def read_building(document: Document, said: Log | None = None) -> BuildingFile:
    spec = document.checked(BuildingSpec)
    log = Log() + (said or Log())
    registry = ModelRegistry(document, log)
    with document.at("im_unit"):
        intensity = Intensity.of(spec, log)
    if spec.demands.model is None:
        demands = with_error_of_analyses(read_demands(spec.demands, document, log), spec.demands, registry, log)
    else:
        with document.at("demands.model"):
            demands = from_demand_model(spec.demands, intensity, registry, log)

    context = Context(document, demands, spec.stories, registry, log, spec.is_priced, Formulas(demands, intensity, log))
    replacement = _replacement(spec.replacement_cost) or Replacement(np.inf)
    with document.at("hazard"):
        hazard = read_hazard(spec.hazard, document, demands.im, intensity, log) if spec.hazard else None
    if hazard is not None:
        _check_overlap(hazard, context)
    components: list[Component] = []
    if spec.inventory:
        components += read_inventory(spec.inventory, spec, context)
    from_inventory = len(components)
    for number, component in enumerate(spec.component, 1):
        with document.at(f"component[{number}]"):
            components.append(read_component(component, context))
    untimed = [own.name for own in components[from_inventory:] if not own.has_time]
    if untimed and spec.is_priced and any(component.has_time for component in components):
        log.warn("no_repair_time", f"No repair time is given for {', '.join(untimed)}, so it counts as zero.")
    with document.at("collapse"):
        collapse = read_collapse(spec, components, context)
    with document.at("irreparable"):
        irreparable = _irreparable(spec.irreparable, context) if spec.irreparable else None
    with document.at("surge"):
        surge = _surge(spec.surge, replacement.mean, context) if spec.surge else None
    capacity, cost = (Sharing(s.structure, s.of_class) for s in (spec.correlation.capacity, spec.correlation.cost))
    building = Building(
        replacement=replacement,
        replacement_time=_replacement(spec.replacement_time),
        caps_repairs=spec.cap_repairs,
        demands=demands,
        hazard=hazard,
        components=tuple(components),
        models=tuple(context.effects.extended(model, at) for at, model in enumerate(context.registry.models)),
        effects=tuple(context.effects.effects),
        collapse=collapse,
        irreparable=irreparable,
        surge=surge,
        capacity=capacity,
        cost=cost,
        losses=np.unique(spec.losses) if spec.losses else None,
    )
    building = with_epistemic(building, spec.epistemic, spec.is_priced, document, log)
    intensity.check_default()
    if not is_json(document.source):  # a project's keys are ours, and its own are checked as they are converted
        log.extend(unused_keys(spec, building))
    spec = _labelled(spec, intensity.meaning, demands)
    time_unit = "days" if list(context.time_units) == ["days"] else "worker-days"
    return BuildingFile(document.source, spec, building, intensity.meaning, time_unit, log)


def _labelled(spec: BuildingSpec, intensity: Meaning, demands: Demands) -> BuildingSpec:
    """With what the hazard and the models say of the intensity, where the file does not name it."""
    name = spec.im_name
    if "im_name" not in spec.model_fields_set:
        if intensity.kind and not intensity.kind_is_guess:
            name = intensity.label
        elif isinstance(demands.uncertainty, FittedDemands):
            name = demands.uncertainty.model.intensity
    return spec.model_copy(update={"im_name": name, "im_unit": intensity.unit})


def _replacement(spec: ReplacementSpec | None) -> Replacement | None:
    if spec is None:
        return None
    if spec.beta and spec.median:
        return Replacement(spec.median, Distribution(spec.family, 1.0, spec.beta, 0.0))
    return Replacement(spec.median)


def _check_overlap(hazard: Hazard, context: Context) -> None:
    im = context.demands.im
    spans = f"The hazard runs from {hazard.im[0]:g} to {hazard.im[-1]:g}, the demands from {im[0]:g} to {im[-1]:g}"
    if hazard.im[-1] < im[0] or hazard.im[0] > im[-1]:
        raise context.document.fault("hazard", f"{spans}, so they have no intensity in common. Are the units the same?")
    if hazard.im[0] > im[0] * 1.001 or hazard.im[-1] < im[-1] / 1.001:
        context.log.warn("hazard_range", f"{spans}. Annual results use only the range that both cover.")


def _irreparable(spec: IrreparableSpec, context: Context) -> Irreparable:
    kind = "RID" if spec.yield_drift is None else "PID"
    if kind in context.demands.unusable:
        context.demands.require(kind)
    at_yield = spec.yield_drift or {"ALL": 0.0}
    if bad := sorted(at_yield.keys() - {"ALL", "1", "2"}):
        raise InputError(f"'yield_drift' is a number, or one for each of the directions 1 and 2, not for '{bad[0]}'.")
    drifts = {}
    for at, (own, _, way) in enumerate(context.demands.keys):
        drift = at_yield.get(str(way), at_yield.get("ALL"))
        if drift is None and way is None:
            drift = max(at_yield.values())
        if own == kind and drift is not None:
            drifts[at] = drift
    if not drifts:
        raise InputError("needs residual drifts (RID) among the demands, or peak drifts (PID) and yield_drift.")
    if max(spec.median, *at_yield.values()) > 0.2:
        raise InputError("its drifts are in rad: 1 % is 0.01.")
    yield_drifts = tuple(drifts.values()) if spec.yield_drift else None
    return Irreparable(spec.median, spec.beta, yield_drifts, tuple(drifts))


def _surge(spec: SurgeSpec, replacement_cost: float, context: Context) -> Surge:
    use = context.use(spec, ["DF", "im"], fragility=False)
    given_df = (name for name, formula in use.formulas.items() if formula.tree == ("name", "DF"))
    name = next(given_df, None)
    if name is None:
        raise InputError('one input must be the damage factor before surge, as in inputs = { df_before = "DF" }.')
    ratio = Meaning("ratio", source="a damage factor")
    model = use.model
    factor = convert(ratio, model.input_meaning(name), context.log, "DF")
    least, greatest = np.array(model.ranges.get(name, (0.0, factor))) / factor
    use = replace(use, formulas=use.formulas | {name: scaled("DF", factor)})
    after = Modelled(use, convert(model.meaning.in_unit(model.meaning.unit), ratio, context.log, model.name))
    return Surge(after, replacement_cost, max(least, 1e-3), greatest)
