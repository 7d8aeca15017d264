"""Demands with a posterior: a saved demand model, or the doubt that a few raw analyses leave."""

import re
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from calib.arrays import latin_normals
from calib.errors import InputError, listing
from calib.loss.building.demand_doubt import FewAnalyses, FittedDemands
from calib.loss.building.demands import Demands, Key
from calib.loss.reading.demand_labels import LABEL, law_key
from calib.loss.reading.spec import DemandsSpec
from calib.models.equation import Equation
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.registry import ModelRegistry
from calib.notices import Log
from calib.parallel import stream
from calib.tables import units

FEW_ANALYSES = "number of analyses"
_DRAWS, _LEVELS, _FEW = 4000, 8, 20


def with_doubt_of_analyses(demands: Demands, spec: DemandsSpec, registry: ModelRegistry, log: Log) -> Demands:
    """Under `fit` the estimates stand as they are, as in pelicun."""
    fewest = demands.analyses.min()
    if spec.analyses or np.isinf(fewest):
        return demands
    if fewest < _FEW or fewest <= len(demands.keys):
        rank = f", fewer than can show the correlation of {len(demands.keys)} demands" * bool(
            fewest <= len(demands.keys)
        )
        counted = "takes them as exact" if spec.fit else f"lists that doubt as '{FEW_ANALYSES}'"
        log.warn("few_analyses", f"A stripe rests on only {fewest:.0f} analyses{rank}. The simulation {counted}.")
    if spec.fit:
        return demands
    rng, freedom = stream(0, "analyses"), fewest - 1
    widening = np.sqrt(freedom / chdtri(freedom, (rng.permutation(_DRAWS) + 0.5) / _DRAWS))
    posterior = Posterior(latin_normals(rng, (demands.factors, _DRAWS)).T, widening[:, None], np.empty((_DRAWS, 0)))
    summary = {"note": None, "diagnostics": {"converged": True}}
    model = FittedModel(
        name=FEW_ANALYSES,
        equation=Equation("none", {}),
        posterior=posterior,
        groups=(),
        ranges={},
        spec={},
        summary=summary,  # type: ignore[arg-type]
    )
    doubt = FewAnalyses(registry.add(model), demands.analyses)
    return replace(demands, doubt=doubt, analyses=np.full(len(demands.im), np.inf))


def _key(name: str) -> Key | None:
    found = LABEL.fullmatch(name)
    try:
        return (units.demand_code(found[2]), int(found[3]), int(found[4])) if found else law_key(name)
    except InputError:
        return None


def from_demand_model(spec: DemandsSpec, im_unit: str, registry: ModelRegistry, log: Log) -> Demands:
    fitted, index = registry.open(spec.model)
    if (model := fitted.demand) is None:
        raise InputError(f"'{fitted.name}' is not a demand model. Fit one with kind = \"demand\".")
    keys = {at: key for at, name in enumerate(model.names) if (key := _key(name))}
    drifts = [at for at, name in enumerate(model.names) if at not in keys and re.search("drift|idr", name, re.I)]
    drifts = [at for at in drifts if not re.search("resid|roof", model.names[at], re.I)]
    if len(drifts) == 1 and not any(key[0] == "PID" for key in keys.values()):
        keys[drifts[0]] = ("PID", None, None)
        log.warn(
            "demand_assumed",
            f"'{model.names[drifts[0]]}' of '{fitted.name}' is taken as the drift (PID) of every story.",
        )
    if not keys or len(set(keys.values())) < len(keys):
        raise InputError(
            f"the demands of '{fitted.name}' ({listing(model.names)}) need distinct labels, such as 1-PID-2-1."
        )
    stated, factors, unusable = spec.units | fitted.spec.get("units", {}), {}, {}
    for at, (kind, _, _) in keys.items():
        unit = stated.get(model.names[at]) or stated.get(kind) or units.unit_in_name(model.names[at])
        if unit is None and units.base_unit(kind) != "rad":
            example = f'units = {{ {kind} = "{units.base_unit(kind)}" }}'
            unusable[kind] = f"'{fitted.name}' gives {kind} no unit. Add one under [demands], as in {example}."
            continue
        factors[at] = units.to_base(kind, unit or "rad")
        typical = float(np.exp(model.location(np.sqrt(np.prod(model.span)), model.draws.median(), at)[0]))
        log.extend(filter(None, [units.drift_doubt(kind, unit or "rad", typical) if kind != "RID" else None]))
    if not factors:
        raise InputError(next(iter(unusable.values())))
    if (im_factor := units.conversion(im_unit, fitted.unit or im_unit)) is None:
        raise InputError(f"the intensity of '{fitted.name}' is in {fitted.unit}, but im_unit is {im_unit}.")
    span = np.array(model.span) / im_factor
    im = np.array(spec.im or [float(f"{level:.3g}") for level in np.geomspace(span[0], span[1], _LEVELS)])
    if im[0] < span[0] / 1.1 or im[-1] > span[1] * 1.1:
        log.warn(
            "extrapolation",
            f"Extrapolation: 'im' runs from {im[0]:g} to {im[-1]:g}, and the analyses of '{fitted.name}' from "
            f"{span[0]:.3g} to {span[1]:.3g}.",
        )
    first = model.correlation[:, :1]
    values, vectors = np.linalg.eigh((model.correlation - first @ first.T)[1:, 1:])
    rest = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-9][:, ::-1]
    root, columns = np.hstack([first, np.pad(rest, ((1, 0), (0, 0)))]), list(factors)
    doubt = FittedDemands(index, model, tuple(columns), np.log(list(factors.values())), im_factor, root)
    middle, levels = model.draws.median(), im * im_factor
    return Demands(
        tuple(keys[at] for at in columns),
        im,
        np.column_stack([model.location(levels, middle, at) for at in columns]) + doubt.log_units,
        np.column_stack([model.scatter(levels, middle, at) + 0 * im for at in columns]),
        np.tile(root[columns], (len(im), 1, 1)),
        np.full(len(im), np.inf),
        non_directional=spec.non_directional,
        unusable=unusable,
        doubt=doubt,
    )
