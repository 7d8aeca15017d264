"""Demands with a posterior: a saved demand model, or the uncertainty that a few raw analyses leave."""

import re
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from calib.arrays import latin_normals
from calib.errors import InputError, listing
from calib.loss.building.demands import Demands, Key
from calib.loss.building.uncertain_demands import FewAnalyses, FittedDemands
from calib.loss.reading.demand_labels import add_unit, demand_key
from calib.loss.reading.intensity import Intensity
from calib.loss.reading.spec import DemandsSpec
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.registry import ModelRegistry, unfitted_model
from calib.notices import Log
from calib.parallel import stream
from calib.tables.demand_types import any_label, find_type
from calib.tables.meaning import Meaning, convert, implausible_drift, to_inside
from calib.tables.units import read_header

FEW_ANALYSES = "number of analyses"
_DRAWS, _LEVELS, _FEW = 4000, 8, 20


def with_error_of_analyses(demands: Demands, spec: DemandsSpec, registry: ModelRegistry, log: Log) -> Demands:
    """Under `fit` the estimates stand as they are, as in pelicun."""
    fewest = demands.analyses.min()
    if spec.analyses or np.isinf(fewest):
        return demands
    if fewest < _FEW or fewest <= len(demands.keys):
        rank = ""
        if fewest <= len(demands.keys):
            rank = f", fewer than can show the correlation of {len(demands.keys)} demands"
        counted = "takes them as exact" if spec.fit else f"lists that uncertainty as '{FEW_ANALYSES}'"
        log.warn("few_analyses", f"A stripe rests on only {fewest:.0f} analyses{rank}. The simulation {counted}.")
    if spec.fit:
        return demands
    rng = stream(0, "analyses")
    freedom = fewest - 1
    widening = np.sqrt(freedom / chdtri(freedom, (rng.permutation(_DRAWS) + 0.5) / _DRAWS))
    posterior = Posterior(latin_normals(rng, (demands.factors, _DRAWS)).T, widening[:, None], np.empty((_DRAWS, 0)))
    uncertainty = FewAnalyses(registry.add(unfitted_model(FEW_ANALYSES, posterior)), demands.analyses)
    return replace(demands, uncertainty=uncertainty, analyses=np.full(len(demands.im), np.inf))


def _key(name: str) -> Key | None:
    try:
        return demand_key(read_header(name).name)
    except InputError:
        return None


def _demand_meaning(fitted: FittedModel, name: str, kind: str, spec: DemandsSpec) -> Meaning:
    """The model's own unit comes first, then that of [demands], then a guess from the name."""
    label = any_label(read_header(name).name)
    source = f"the model '{fitted.name}'"
    found = find_type(label.name) if label else None
    period = found.period if found else None

    def stated(units: dict[str, str]) -> str | None:
        by_type = (unit for key, unit in units.items() if (own := find_type(key)) and own.code == kind)
        return units.get(name) or next(by_type, None)

    own = stated(fitted.spec.get("units", {})) or Meaning.of_name(name).stated_unit
    given = stated(spec.units)
    fitted_in = Meaning(own, source=f"'{name}' of {source}")
    if convert(fitted_in, Meaning(given, source="'demands.units'")) != 1:
        raise InputError(f"'{fitted.name}' has {name} in {own}, but 'demands.units' says {given}. Leave that out.")
    unit = own or given or Meaning.of_name(name).unit
    return replace(Meaning.of(kind, unit, source), period=period)


def _unlabelled_drift(fitted: FittedModel, names: tuple[str, ...]) -> int | None:
    """The one demand that may be a story's peak drift. Among several, their names must tell."""
    unlabelled = [at for at, name in enumerate(names) if not _key(name)]
    others = [at for at in unlabelled if not re.search("resid|roof", names[at], re.I)]
    drifts = [at for at in others if fitted.input_meaning(names[at]).quantity in (None, "ratio")]
    if len(names) > 1:
        drifts = [at for at in drifts if re.search("drift|idr", names[at], re.I)]
    return drifts[0] if len(drifts) == 1 else None


def from_demand_model(spec: DemandsSpec, intensity: Intensity, registry: ModelRegistry, log: Log) -> Demands:
    fitted, index = registry.open(spec.model)
    if (model := fitted.demand) is None:
        raise InputError(f"'{fitted.name}' is not a demand model. Fit one with kind = \"demand\".")
    keys = {at: key for at, name in enumerate(model.names) if (key := _key(name))}
    drift = _unlabelled_drift(fitted, model.names)
    if drift is not None and not any(key[0] == "PID" for key in keys.values()):
        keys[drift] = ("PID", None, None)
        log.warn(
            "demand_assumed",
            f"'{model.names[drift]}' of '{fitted.name}' is taken as the drift (PID) of every story.",
        )
    if not keys or len(set(keys.values())) < len(keys):
        raise InputError(
            f"the demands of '{fitted.name}' ({listing(model.names)}) need distinct labels, such as 1-PID-2-1."
        )
    factors, periods, unusable = {}, {}, {}
    for at, (kind, _, _) in keys.items():
        given = _demand_meaning(fitted, model.names[at], kind, spec)
        if given.unit is None and given.quantity != "ratio":
            unusable[kind] = f"'{fitted.name}' gives {kind} no unit. {add_unit(kind)}"
            continue
        given = given.in_unit(given.unit or "rad")
        factors[at] = to_inside(given, log, model.names[at])
        if given.period:
            periods[kind] = given.period
        middle_im = np.sqrt(np.prod(model.span))
        typical = float(np.exp(model.location(middle_im, model.draws.median(), at)[0]))
        log.extend(filter(None, [implausible_drift(given, typical)]))
    if not factors:
        raise InputError(next(iter(unusable.values())))
    im_factor = 1 / intensity.factor_from(fitted.meaning, model.intensity)
    span = np.array(model.span) / im_factor
    spaced = np.geomspace(span[0], span[1], _LEVELS)
    im = np.array(spec.im or [float(f"{level:.3g}") for level in spaced])
    if im[0] < span[0] / 1.1 or im[-1] > span[1] * 1.1:
        log.warn(
            "extrapolation",
            f"Extrapolation: 'im' runs from {im[0]:g} to {im[-1]:g}, and the analyses of '{fitted.name}' from "
            f"{span[0]:.3g} to {span[1]:.3g}.",
        )
    first = model.correlation[:, :1]
    values, vectors = np.linalg.eigh((model.correlation - first @ first.T)[1:, 1:])
    rest = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-9][:, ::-1]
    root = np.hstack([first, np.pad(rest, ((1, 0), (0, 0)))])
    columns = list(factors)
    log_factors = np.log(list(factors.values()))
    uncertainty = FittedDemands(index, model, tuple(columns), log_factors, im_factor, root)
    middle = model.draws.median()
    levels = im * im_factor
    return Demands(
        tuple(keys[at] for at in columns),
        im,
        np.column_stack([model.location(levels, middle, at) for at in columns]) + uncertainty.log_units,
        np.column_stack([model.scatter(levels, middle, at) + 0 * im for at in columns]),
        np.tile(root[columns], (len(im), 1, 1)),
        np.full(len(im), np.inf),
        non_directional=spec.non_directional,
        periods=periods,
        unusable=unusable,
        uncertainty=uncertainty,
    )
