"""[collapse], and whatever else in a building file brings the building down."""

from collections.abc import Sequence

import numpy as np

from calib.errors import InputError
from calib.exchange.distributions import Distribution
from calib.loss.building.building import Component
from calib.loss.building.collapse import AnalysedCurve, Collapse, CollapseOnDemand, Curve, FittedCurve, StatedCurve
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.uncertain_demands import FittedDemands
from calib.loss.reading.components import Context
from calib.loss.reading.spec import BuildingSpec, CollapseSpec
from calib.models.inputs import unused_inputs
from calib.tables.demand_types import SPECTRAL, DemandLabel, any_label
from calib.tables.meaning import Meaning, convert, implausible_drift


def read_collapse(spec: BuildingSpec, components: Sequence[Component], context: Context) -> Collapse:
    given = spec.collapse
    causes: list[CollapseOnDemand | LibraryComponent] = [
        own for own in components if isinstance(own, LibraryComponent) and own.collapses
    ]
    if causes and spec.correlation.capacity.structure + spec.correlation.capacity.of_class:
        raise context.document.fault("inventory.collapse_with", "cannot be combined with correlated capacities.")
    if given is None:
        return Collapse(_of_the_demands(context), tuple(causes))
    if given.median is None:
        return Collapse(_fitted(given, context), tuple(causes))
    if not given.median or "beta" not in given.model_fields_set:
        raise InputError("needs a median above zero, and a beta.")
    if not given.demand:
        return Collapse(StatedCurve(given.median, given.beta), tuple(causes))
    # A demand model gives the demands of the analyses that stood, so those that did not must still count.
    if curve := _of_the_demands(context):
        context.log.note(
            "collapse_added",
            f"The demand model has its own collapse, which counts too: the capacity in {given.demand} acts on the "
            "buildings that it leaves standing.",
        )
    return Collapse(curve, (*causes, _on_demand(given, context)))


def _of_the_demands(context: Context) -> AnalysedCurve | None:
    uncertainty = context.demands.uncertainty
    if isinstance(uncertainty, FittedDemands) and uncertainty.model.has_collapse:
        return AnalysedCurve(uncertainty.index, uncertainty.model, uncertainty.im_factor)
    return None


def _fitted(spec: CollapseSpec, context: Context) -> Curve:
    model, index = context.registry.open(spec.model)
    factor = context.formulas.intensity.factor_from(model.meaning, "collapse")
    if model.demand and model.demand.has_collapse:
        context.log.extend(unused_inputs(model, spec.inputs))
        return AnalysedCurve(index, model.demand, 1 / factor)
    use = context.use(spec, ["im"], fragility=True)
    states = model.equation.states
    if len(states) > 1 or (model.demand and "collapse" not in states[0].casefold()):
        context.log.warn(
            "last_state_is_collapse", f"The last state of '{model.name}', {states[-1]}, is taken as collapse."
        )
    return FittedCurve(use, float(np.log(factor)))


def _on_demand(spec: CollapseSpec, context: Context) -> CollapseOnDemand:
    assert spec.demand and spec.median
    label = any_label(spec.demand) or DemandLabel(None, spec.demand, None, None)
    wanted = Meaning.of(label.name, source="[collapse]").inside
    kind = context.demands.name_of(wanted)
    convert(context.formulas.demand(kind), wanted, context.log)
    if notice := implausible_drift(wanted, spec.median / 2):
        raise InputError(f"its median is in rad. {notice['text']}")
    spread = max(spec.beta, 1e-12) * (spec.median if spec.family == "normal" else 1)
    columns = tuple(
        at
        for at, (own, location, direction) in enumerate(context.demands.keys)
        if own == kind and label.location in (None, location) and label.direction in (None, direction)
    )
    if not columns:
        raise InputError(f"[demands] does not give {spec.demand}.")
    if len(columns) > 1 and wanted.kind in SPECTRAL:
        context.log.warn(
            "collapse_in_each_direction",
            f"Each of the {len(columns)} demands {kind} has its own chance of collapse. If the curve is for one of "
            f'them, name it, as in demand = "{label.name}-0-1".',
        )
    return CollapseOnDemand(Distribution(spec.family, spec.median, spread), columns)
