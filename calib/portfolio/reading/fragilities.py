"""The fitted fragilities that a region file names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.errors import InputError
from calib.models.inputs import extrapolation, single_inputs, unused_inputs
from calib.models.prediction import is_finite
from calib.models.registry import ModelRegistry
from calib.models.sharing import shared_groups
from calib.notices import Log
from calib.portfolio.damage.fitted_fragility import FittedFragility, FittedState
from calib.portfolio.exposure import hazus
from calib.portfolio.reading.spec import FragilitySpec, ModelUse
from calib.portfolio.shaking.ground_motion import PGA_PERIOD
from calib.tables.meaning import to_inside


def fitted_states(spec: ModelUse, demands: Sequence[str], registry: ModelRegistry, log: Log) -> list[FittedState]:
    model, index = registry.as_curves(spec.model)
    if not model.is_fragility or model.demand_type not in demands:
        raise InputError(f"'{model.name}' must be a fragility with a demand_type of {' or '.join(demands)}.")
    inputs = single_inputs(model, spec.inputs)
    if not is_finite(model, inputs).all():
        raise InputError(f"a term of the model '{model.name}' is not finite for these inputs.")
    log.extend(extrapolation(model, inputs) + unused_inputs(model, spec.inputs))
    log_unit = float(np.log(to_inside(model.meaning, log, model.meaning.label)))
    states = range(len(model.equation.states))
    return [FittedState(model, index, state, inputs, log_unit) for state in states]


def read_calibrated(spec: FragilitySpec, registry: ModelRegistry, log: Log) -> FittedFragility:
    states = fitted_states(spec, ("PID", "PRD", "PGA", "SA"), registry, log)
    model = states[0].model
    names = spec.states or hazus.STATES
    if len(names) != len(states) or (model.equation.states_below and not spec.states):
        raise InputError(
            f"'{model.name}' has {len(states)} states. Under 'states', name the Hazus state that each stands for "
            f"({', '.join(hazus.STATES)}, or none)."
        )
    named = zip(names, states, strict=True)
    replaced = [(hazus.STATES.index(name), own) for name, own in named if name != "none"]
    if not replaced or np.diff([number for number, _ in replaced]).min(initial=1) < 1:
        raise InputError("'states' must name at least one Hazus state, each once, and in rising order.")
    period = {"PGA": PGA_PERIOD, "SA": model.meaning.period}.get(model.demand_type or "")
    if model.demand_type == "SA" and not period:
        raise InputError(f"'{model.name}' states no period. Fit it with one, as in demand_type = \"SA(0.3)\".")
    effect = _asset_effect(states[0], shared_groups(model, spec.shared, log))
    with_effect = tuple((number, replace(own, asset_effect=effect)) for number, own in replaced)
    return FittedFragility(with_effect, tuple(spec.systems), period)


def _asset_effect(state: FittedState, groups: tuple[int, ...]) -> float:
    """The shared groups' root mean square τ. One figure serves all draws, so it must fit within their whole scatter."""
    posterior, equation = state.model.posterior, state.model.equation
    by_state = [equation.scatter(state.inputs, posterior, at) for at in range(len(equation.states))]
    scatter = np.min(by_state, axis=0)
    typical_effect = np.sqrt((posterior.tau[:, list(groups)] ** 2).sum(axis=1).mean())
    return float(min(typical_effect, np.quantile(scatter, 0.05)))
