"""A demand model from its records: the first demand as any regression is fitted, then the others and collapse."""

from dataclasses import replace

import numpy as np

from calib.errors import InputError
from calib.fitting.checks.counts import contradicted_curves
from calib.fitting.demands.analyses import demand_names, has_collapsed
from calib.fitting.demands.curves import classical_draw, describe_curves, with_lognormals
from calib.fitting.demands.joint import join_demands
from calib.fitting.fit import calibrate, prepare
from calib.fitting.spec import Spec, quoted
from calib.models.demands import DemandModel, DemandParameters
from calib.models.equation import Equation
from calib.models.model import FittedModel
from calib.models.records import Records
from calib.models.statistics import summarise
from calib.notices import Log, Notice, add_notices, reworded, warning
from calib.parallel import serial_blas


def calibrate_demands(spec: Spec, equation: Equation, records: Records, log: Log) -> FittedModel:
    standing = int((~has_collapsed(spec, records)).sum())
    if standing < len(equation.terms) + 3:
        raise InputError(f"only {standing} analyses did not collapse. Is 'collapse_above' in the first value's unit?")
    first = calibrate(spec, equation, records, log)
    summary, records, posterior = first.summary, first.records, first.posterior
    collapsed = has_collapsed(spec, records)
    intensity = spec.intensity[0]
    # With separate collapses, those rows bound nothing in the first regression, and are fitted below.
    notices = [notice for notice in summary["notices"] if notice["kind"] != "no_observation"]
    collapse = None
    if spec.collapses == "separate" and collapsed.any():
        collapse = _collapse(spec, records)
    with serial_blas():
        joint = join_demands(spec, first)
        has_limit = spec.collapses == "censored" and spec.collapse_above is not None
        model = DemandModel(
            equation=first.equation,
            intensity=intensity,
            span=(first.ranges[intensity][0], first.ranges[intensity][1]),
            names=tuple(demand_names(spec)),
            correlation=joint.correlation,
            states=tuple(spec.states or (f"DS{at + 1}" for at in range(len(spec.thresholds)))),
            capacity_beta=spec.capacity_beta,
            thresholds=tuple(spec.thresholds),
            limit=spec.collapse_above if has_limit or collapse else None,
            is_separate=collapse is not None,
            draws=posterior,
        )
        log_median, beta = np.ones((2, len(posterior), len(model.curves)))
        if collapse:
            log_median[:, -1] = collapse.posterior.theta[:, 0]
            beta[:, -1] = collapse.posterior.scatter()
        share = None
        if posterior.gamma is not None:
            share = (posterior.sigma[:, 0] / posterior.scatter()) ** 2
        parameters = DemandParameters(log_median, beta, joint.theta, joint.scatter, share)
        model = replace(model, draws=with_lognormals(model, parameters.packed(posterior)))
        of_collapse = collapse.summary["states"][0]["classical"] if collapse else None
        problem = prepare(spec, equation, records).problem
        described = describe_curves(model, classical_draw(model, problem, of_collapse))
    if model.has_collapse:
        summary["collapse"] = described.pop()
    if described:
        summary["states"] = described
    summary["n"] = len(records)
    summary["intensity"] = intensity
    summary["collapsed"] = int(collapsed.sum())
    summary["residual_correlation"] = joint.correlation.tolist()
    summary["demands"] = []
    for at, name in enumerate(model.names):
        of_demand = dict(zip(first.equation.terms, map(summarise, joint.theta[:, at].T), strict=True))
        of_demand["sigma"] = summarise(joint.scatter[:, at])
        summary["demands"].append({"name": name, "parameters": of_demand})
    if not joint.converged or (collapse and not collapse.summary["diagnostics"]["converged"]):
        summary["diagnostics"]["converged"] = False
        text = "NOT CONVERGED: the fit of collapse, or of a later demand, failed its diagnostics."
        notices.append(warning("not_converged", text))
    if collapse:
        notices += [reworded(notice, "Collapse: ") for notice in collapse.summary["notices"]]
    summary["notices"] = notices + joint.notices
    columns = records.columns
    add_notices(summary, _warnings(spec, model))
    add_notices(summary, contradicted_curves(model, columns[intensity], columns[model.names[0]], collapsed))
    return replace(first, demand=model)


def _collapse(spec: Spec, records: Records) -> FittedModel:
    """A record that is scaled up has one capacity, so its analyses are one inspection log."""
    form = {"demand": quoted(spec.intensity[0])}
    form |= {"state": "has_collapsed"} if spec.group else {"failed": "has_collapsed"}
    if spec.group:
        form["specimen"] = max(spec.group, key=lambda name: len(set(records.columns[name])))
    own = replace(
        records, columns=records.columns | {"has_collapsed": has_collapsed(spec, records) * 1.0}, forms=(form,)
    )
    settings = Spec(kind="fragility", name="collapse", states=["collapse"], draws=spec.draws, seed=spec.seed)
    try:
        return calibrate(settings, Equation("log", {}), own, Log())
    except InputError as error:
        raise InputError(f"the collapse fragility: {error}") from None


def _warnings(spec: Spec, model: DemandModel) -> list[Notice]:
    warnings = []
    few = model.draws.thinned(2000)
    low, high = model.location(np.array(model.span)[:, None], few)
    if (flat := np.mean(high <= low)) > 0.005:
        warnings.append(
            warning(
                "flat_demand",
                f"In {100 * flat:.0f} % of the draws the demand does not rise with {model.intensity}, so fragilities "
                "and losses from it mean little. Use more analyses, a wider range, or another intensity.",
            )
        )
    if spec.collapses == "separate" and not model.is_separate:
        warnings.append(warning("no_collapse", "No analysis collapsed, so the model has no collapse."))
    medians = np.exp(np.median(model.parameters(few).log_median, axis=0))
    for name, median in zip(model.curves, medians, strict=True):
        if not model.span[0] / 1.1 <= median <= model.span[1] * 1.1:
            warnings.append(
                warning(
                    "extrapolation",
                    f"Extrapolation: the median of {name}, {median:.3g}, is outside the intensities analysed "
                    f"({model.span[0]:.3g} to {model.span[1]:.3g}).",
                )
            )
    return warnings
