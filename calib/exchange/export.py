"""A model in other tools' formats. A fragility goes out as its predictive curve, parameter uncertainty included."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.exchange.loss_ratio import intensity_of, loss_ratio_functions
from calib.exchange.nrml import in_openquake_unit, is_openquake_type, nrml_model, nrml_text, openquake_label
from calib.exchange.vulnerability import Vulnerability, function_files, vulnerability_xml
from calib.models.inputs import extrapolation, single_inputs, unused_inputs
from calib.models.model import FittedModel
from calib.models.statistics import predictive_lognormal
from calib.notices import Log, unused
from calib.tables.demand_types import DEMAND_TYPES, SPECTRAL
from calib.tables.meaning import Meaning, convert
from calib.tables.text import as_listed
from calib.tables.writing import csv_text

FORMATS = ("csv", "pelicun", "openquake")
_PELICUN_UNITS = {"ratio": "unitless", "acceleration": "g", "velocity": "mps", "length": "m"}


@dataclass(frozen=True)
class Request:
    path: Path
    to: str
    at: Mapping[str, Any]
    name: str | None = None
    period: float | None = None
    over: str | None = None
    branches: bool = False


def export(model: FittedModel, request: Request) -> tuple[dict[Path, str], Log]:
    """Each file's text."""
    to = as_listed(request.to, FORMATS)
    if to not in FORMATS:
        raise InputError(f"'{to}' is not an export format. {suggest(to, FORMATS)}")
    request = replace(request, to=to)
    log = Log(model.alarms)
    of_loss = {"--over": request.over, "--branches": request.branches}
    if to == "csv":
        given = {"--at": request.at, "--id": request.name, "--period": request.period, **of_loss}
        log.extend(unused(flag, "the draws are written as they are") for flag, value in given.items() if value)
        return {request.path: _draws(model)}, log
    if not model.is_fragility and not model.demand:
        return _loss_function(model, request, log), log
    log.extend(unused(flag, "it is for a model of a loss ratio") for flag, value in of_loss.items() if value)
    return {request.path: _fragility(model.as_fragility(), request, log)}, log


def _inputs(model: FittedModel, given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return single_inputs(model, given)
    except InputError as error:
        raise InputError(f"{error} Give each covariate's value, as in --at name=0.3.") from None


def _wanted(model: FittedModel, given: Meaning, request: Request, log: Log) -> tuple[Meaning, float]:
    """The demand as the other program has it, and the factor to that."""
    demand = _at_period(model, given, request.period, log)
    wanted = _in_pelicun_unit(demand) if request.to == "pelicun" else in_openquake_unit(demand)
    if request.to == "openquake" and not is_openquake_type(demand):
        raise _not_for_openquake(model, demand)
    return wanted, convert(given, wanted.said_by("--period"), log, demand.label)


def _loss_function(model: FittedModel, request: Request, log: Log) -> dict[Path, str]:
    over = request.over
    if over is None:
        raise InputError(
            f"'{model.name}' is not a fragility. If it is a loss ratio, name its intensity, as in --over "
            f"{(model.typed_inputs or ['pga'])[0]}. Its draws export as csv."
        )
    wanted, factor = _wanted(model, intensity_of(model, over), request, log)
    if over in request.at:
        raise InputError(f"'{over}' is the intensity, so --at cannot give it one value.")
    inputs = _inputs(model, {**request.at, over: model.ranges[over][1]})
    functions = loss_ratio_functions(model, over, inputs, log)
    log.extend(unused_inputs(model, request.at) + extrapolation(model, inputs))
    name = request.name or _identifier(model.name)
    if request.to == "pelicun":
        log.note(
            "mean_only", "The loss function is the mean alone, since pelicun's scatter cannot stop at a ratio of 1."
        )
    else:
        _require_openquake_id(name)
        label = openquake_label(wanted, log)

    def write(function: Vulnerability, what: str) -> str:
        if request.to == "pelicun":
            return _pelicun_loss_function(name, function, wanted, factor)
        description = " ".join(filter(None, [f"{model.name}: {what}, from calib.", model.summary["note"]]))
        return vulnerability_xml(function, name, description, label, factor, taxonomy=name)

    files = function_files(functions, request.path, write)
    return files if request.branches else {request.path: files[request.path]}


def _fragility(model: FittedModel, request: Request, log: Log) -> str:
    to = request.to
    if model.demand and not model.is_fragility:
        raise InputError(f"'{model.name}' has no fragilities. Fit it with 'thresholds'.")
    if model.demand_type is None or model.unit is None:
        raise InputError(f"'{model.name}' has no demand_type and unit, so it cannot be converted. Fit it with them.")
    inputs = _inputs(model, request.at)
    wanted, factor = _wanted(model, model.meaning, request, log)
    log_factor = np.log(factor)
    draws = [
        (
            model.equation.location(inputs, model.posterior, state) + log_factor,
            model.equation.scatter(inputs, model.posterior, state),
        )
        for state in range(len(model.equation.states))
    ]
    curves = [predictive_lognormal(*own) for own in draws]
    if not np.isfinite(curves).all():
        raise InputError(f"a term of '{model.name}' is not finite at these values.")
    if model.demand and (model.demand.is_separate or not model.demand.is_power_law):
        states = model.summary.get("states") or [model.summary["collapse"]]
        gap = max(own["lognormal_gap"] for own in states)
        log.warn(
            "not_lognormal",
            f"These curves are not lognormal. Their lognormal stand-ins differ by up to {gap:.3f} in probability.",
        )
    elif (gap := max(_gap(*own, *curve) for own, curve in zip(draws, curves, strict=True))) > 0.02:
        log.warn(
            "not_lognormal",
            f"With so few tests the predictive curve has longer tails than a lognormal. The exported one has its "
            f"median and total beta, and differs from it by up to {gap:.3f} in probability.",
        )
    if to == "pelicun" and model.equation.states_below:
        log.warn("state_not_fitted", f"pelicun numbers limit states from 1, so its LS1 is {model.equation.states[0]}.")
    name = request.name or model.provenance.get("library", {}).get("id") or _identifier(model.name)
    log.extend(unused_inputs(model, request.at) + extrapolation(model, inputs))
    if to == "pelicun":
        return _pelicun(model, name, curves, wanted)
    return _openquake(model, name, curves, openquake_label(wanted, log))


def _at_period(model: FittedModel, demand: Meaning, period: float | None, log: Log) -> Meaning:
    """The model's demand, with the period that it lacks. `convert` refuses one that conflicts."""
    if period is None:
        return demand
    if demand.kind not in SPECTRAL:
        log.notices.append(unused("--period", f"'{model.name}' depends on {demand.kind}, which has none"))
        return demand
    if not 0 < period < 100:
        raise InputError(f"--period is in seconds, from 0 to 100, not {period:g}.")
    return replace(demand, period=period, is_free=False)


def _in_pelicun_unit(demand: Meaning) -> Meaning:
    if demand.kind == "AvgSA":
        raise InputError("pelicun has no average spectral acceleration.")
    if demand.kind in ("LR", "LBR"):
        return demand.in_unit("rad")
    return demand.in_unit(_PELICUN_UNITS[demand.quantity or ""])


def _not_for_openquake(model: FittedModel, demand: Meaning) -> InputError:
    if demand.kind in ("SA", "AvgSA"):
        return InputError("OpenQuake needs the period of SA, in seconds. Give it, as in --period 1.0.")
    return InputError(f"OpenQuake's models depend on PGA, SA or PGV, but '{model.name}' depends on {demand.kind}.")


def _gap(log_median: Array, beta: Array, median: float, beta_total: float) -> float:
    z = np.linspace(-3, 3, 61)
    log_demand = np.log(median) + z[:, None] * beta_total
    mean_curve = ndtr((log_demand - log_median) / beta).mean(axis=1)
    return float(np.abs(mean_curve - ndtr(z)).max())


def _draws(model: FittedModel) -> str:
    length = len(model.posterior) // model.posterior.chains
    names = model.parameter_names
    matrix = model.posterior.matrix()
    if demand := model.demand:
        for at, name in list(enumerate(demand.names))[1:]:
            names += [f"{name}: {term}" for term in (*model.equation.terms, "sigma")]
            matrix = np.column_stack(
                [matrix, demand.coefficients(demand.draws, at), demand.scatter(1.0, demand.draws, at)]
            )
    rows = ([*divmod(at, length), *row] for at, row in enumerate(matrix.tolist()))
    return csv_text(["chain", "draw", *names], rows)


def _identifier(text: str) -> str:
    """pelicun splits an ID at hyphens, and OpenQuake splits a list of states at spaces."""
    return re.sub(r"[^A-Za-z0-9_.]+", "_", text).strip("_")[:75] or "model"


def _pelicun_demand(name: str, demand: Meaning, library: Mapping[str, Any]) -> dict[str, Any]:
    """The cells that every row of its tables begins with."""
    if "-" in name:
        raise InputError(f"pelicun cannot read the ID '{name}', because it splits IDs at hyphens.")
    long_name, _ = DEMAND_TYPES[demand.kind or ""]
    if demand.period:
        long_name += f"|{demand.period:.2f}" if round(demand.period, 2) == demand.period else f"|{demand.period}"
    return {
        "ID": name,
        "Incomplete": 0,
        "Demand-Type": long_name,
        "Demand-Unit": demand.unit,
        "Demand-Offset": library.get("offset", 0),
        "Demand-Directional": int(library.get("directional", True)),
    }


def _pelicun_loss_function(name: str, function: Vulnerability, demand: Meaning, factor: float) -> str:
    # pelicun stops at a demand outside the function's levels.
    levels = np.append(function.im, 1e3 * function.im[-1]) * factor
    series = (np.append(function.mean, function.mean[-1]), levels)
    row = _pelicun_demand(name, demand, {}) | {"ID": f"{name}-Cost", "DV-Unit": "loss_ratio"}
    listed = [",".join(f"{value:.7g}" for value in own) for own in series]
    row["LossFunction-Theta_0"] = "|".join(listed)
    return csv_text(list(row), [list(row.values())])


def _pelicun(model: FittedModel, name: str, curves: list[tuple[float, float]], demand: Meaning) -> str:
    library = model.provenance.get("library", {})
    row = _pelicun_demand(name, demand, library)
    splits = [*library.get("weights", []), *[()] * len(curves)]
    for number, ((median, beta), weights) in enumerate(zip(curves, splits, strict=False), 1):
        row |= {f"LS{number}-Family": "lognormal", f"LS{number}-Theta_0": median, f"LS{number}-Theta_1": beta}
        split = " | ".join(map(repr, weights)) if len(weights) > 1 else ""
        row[f"LS{number}-DamageStateWeights"] = split
    return csv_text(list(row), [list(row.values())])


def _require_openquake_id(name: str) -> None:
    if not re.fullmatch(r"[!-~]+", name) or re.search("['\"#]", name):
        raise InputError(f"OpenQuake cannot read the ID '{name}'. Use plain letters and signs, without spaces.")


def _openquake(model: FittedModel, name: str, curves: list[tuple[float, float]], imt: str) -> str:
    _require_openquake_id(name)
    median, beta = np.array(curves).T
    states = [_identifier(state).replace(".", "_") for state in model.equation.states]
    if len(set(states)) < len(states):
        states = [f"DS{number + 1}" for number in range(len(states))]
    add = ElementTree.SubElement
    words = " ".join(filter(None, [f"{model.name}: predictive curves from calib.", model.summary["note"]]))
    body = nrml_model("fragilityModel", _identifier(name).replace(".", "_"), words)
    add(body, "limitStates").text = " ".join(states)
    function = add(body, "fragilityFunction", id=name, format="continuous", shape="logncdf")
    # OpenQuake holds the curves flat outside these levels, so they lie where the curves are flat already.
    least = (median * np.exp(-6 * beta)).min()
    greatest = (median * np.exp(6 * beta)).max()
    add(
        function,
        "imls",
        imt=imt,
        noDamageLimit=f"{least / 2:.6g}",
        minIML=f"{least:.6g}",
        maxIML=f"{greatest:.6g}",
    )
    # logncdf takes the arithmetic mean and deviation.
    mean = median * np.exp(beta**2 / 2)
    for state, own, deviation in zip(states, mean, mean * np.sqrt(np.expm1(beta**2)), strict=True):
        add(function, "params", ls=state, mean=f"{own:.10g}", stddev=f"{deviation:.10g}")
    return nrml_text(body)
