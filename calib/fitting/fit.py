"""One calibration from start to finish: rows, problem, elimination, checks, summary."""

from dataclasses import replace
from importlib import metadata

import numpy as np

from calib._version import __version__
from calib.arrays import Array
from calib.errors import InputError
from calib.fitting import samplers
from calib.fitting.checks.assumptions import run_checks
from calib.fitting.checks.residuals import fitted_scores, quantile_residuals
from calib.fitting.fragility import describe_states
from calib.fitting.observations.design import Design, build_design
from calib.fitting.observations.groups import specimen_group
from calib.fitting.observations.intervals import count_states
from calib.fitting.observations.rows import complete
from calib.fitting.posterior.problem import Problem
from calib.fitting.posterior.propriety import require_proper
from calib.fitting.samplers.sample import ESS_LIMIT, RHAT_LIMIT
from calib.fitting.selection.averaging import average
from calib.fitting.selection.elimination import Selection, eliminate
from calib.fitting.spec import Spec, tight
from calib.models.equation import Equation
from calib.models.model import FittedModel, parameter_names
from calib.models.records import Records, is_empty
from calib.models.transforms import TRANSFORMS
from calib.parallel import serial_blas, stream
from calib.results.fit import Checks, DamageState, FitSummary
from calib.tables import units
from calib.tables.table import labels

_LONG_RUNS, _MOST_WORK = (32_000, 16_000, 8000), 16e6  # draws; and draws times rows, a few seconds' worth


def state_names(spec: Spec, records: Records) -> tuple[str, ...]:
    if not spec.is_fragility:
        return ()
    count = max(count_states(records), len((spec.prior and spec.prior.median) or []), 1)
    if spec.states and len(spec.states) < count:
        raise InputError(f"key 'states': names {len(spec.states)} damage states, but there are {count}.")
    columns = spec.observed.value if spec.observed and spec.observed.value else []
    named = spec.states or (columns if len(set(columns)) == count > 1 else [])
    return tuple(named or (f"DS{state + 1}" for state in range(count)))


def choose_terms(spec: Spec, equation: Equation, design: Design, whole_path: bool = True) -> Selection:
    problem = design.problem.merged()
    require_proper(problem)
    # A published model's terms stand unless elimination is asked for.
    kept = {tight(term) for term in (*spec.keep, *(() if spec.eliminate else spec.prior_terms))}
    free = [term for term in equation.terms if tight(term) not in kept]
    if spec.eliminate is False or not len(design.records):
        free = []

    def fit(reduced: Problem, retry: bool) -> samplers.Sample:
        # Keyed by the terms, so that a model's draws do not depend on the path that led to it.
        return samplers.draw(reduced, stream(spec.seed, *reduced.names), spec.sampler, spec.draws, retry)

    fewest = int(equation.deterministic is None)
    if spec.average and free:
        return average(problem, free, fewest, fit, stream(spec.seed, "average"))
    return eliminate(problem, free, fewest, spec.tolerance, fit, whole_path)


def prepare(spec: Spec, candidates: Equation, records: Records) -> tuple[Equation, Design, list[str]]:
    """The equation with its states, the complete rows as a problem, and warnings on them."""
    records, left_out = complete(records, candidates, spec.group)
    candidates = replace(candidates, states=state_names(spec, records))
    design = build_design(spec, candidates, records)
    return candidates, design, left_out + design.warnings


def calibrate(spec: Spec, candidates: Equation, records: Records, notes: list[str]) -> FittedModel:
    """`candidates` holds the terms to start from. `notes` are warnings from reading the rows."""
    with serial_blas():
        candidates, design, warnings = prepare(spec, candidates, records)
        selection = _lengthened(spec, candidates, choose_terms(spec, candidates, design))
        return _describe(spec, candidates, design, selection, notes + warnings)


def _lengthened(spec: Spec, equation: Equation, selection: Selection) -> Selection:
    """Under a log, expected damage holds exp(τ²/2). Its long tail needs more draws than the choice of terms does."""
    problem, sample = selection.problem, selection.sample
    draws = next((count for count in _LONG_RUNS if count * len(problem.weight) <= _MOST_WORK), None)
    applies = equation.transform == "log" and not spec.is_fragility and sample.posterior.tau.size
    if not applies or not draws or spec.draws or selection.averaged or not sample.converged:
        return selection
    longer = samplers.draw(problem, stream(spec.seed, "long", *problem.names), spec.sampler, draws)
    return replace(selection, sample=longer)


def _describe(
    spec: Spec, candidates: Equation, design: Design, selection: Selection, warnings: list[str]
) -> FittedModel:
    records, sample = design.records, selection.sample
    terms = {term: text for term, text in candidates.terms.items() if term not in selection.dropped}
    equation = replace(candidates, terms=terms)
    groups = tuple(spec.group) if len(records) else ()
    names = parameter_names(equation, groups, sample.posterior)
    observations: dict[str, Array] = {}
    checks: Checks = {}
    if len(records):
        problem = design.problem.keeping(equation.coefficients)
        residual = quantile_residuals(*fitted_scores(problem, sample), problem.exact, stream(spec.seed, "residuals"))
        checks, failed = run_checks(spec, design, problem, sample, residual)
        warnings += failed
        observations = _observations(equation, design, residual)
    summary: FitSummary = {
        "name": spec.name,
        "kind": spec.kind,
        "note": spec.note,
        "n": _rows_used(design),
        "sampler": sample.sampler,
        "parameters": dict(zip(names, sample.summaries(), strict=True)),
        "correlation": sample.correlation().tolist(),
        "dropped": selection.dropped,
        "path": selection.path,
        "diagnostics": sample.diagnostics,
        "checks": checks,
        **selection.averaged,
        "warnings": [],
    }
    if spec.is_fragility:
        summary["states"] = describe_states(equation, design, selection.problem, sample.posterior)
        summary["reference"] = {term: design.typical[term] for term in terms}
        warnings += _fragility_warnings(spec, design, summary["states"])
    summary["warnings"] = _convergence(selection) + warnings
    packages = ["numpy", "scipy", *(["nutpie", "numba"] if sample.sampler == "nuts" else [])]
    provenance = {
        "seed": spec.seed,
        "versions": {"calib": __version__, **{package: metadata.version(package) for package in packages}},
        "candidates": candidates.terms,
        "typical": [*(design.typical[term] for term in terms), design.typical_offset],
        "specimen_group": specimen_group(spec.group, design.problem.level_counts, len(records)),
        "updated_from": [],
    }
    ranges = _ranges(spec, candidates, records)
    return FittedModel(
        name=spec.name or "",
        equation=equation,
        posterior=sample.posterior,
        groups=groups,
        ranges=ranges,
        spec=spec.as_dict(),
        summary=summary,
        records=records,
        observations=observations,
        provenance=provenance,
    )


def _rows_used(design: Design) -> int:
    records = design.records
    used = np.isin(records.form, [at for at, form in enumerate(records.forms) if "specimen" in form])
    used[design.intervals.record] = True
    return int(used.sum())


def _observations(equation: Equation, design: Design, residual: Array) -> dict[str, Array]:
    intervals = design.intervals
    inverse = TRANSFORMS[equation.transform].inverse
    bounds = {
        name: np.where(np.isfinite(value), inverse(value), value)
        for name, value in (("lower", intervals.lower), ("upper", intervals.upper))
    }
    return bounds | {
        "record": intervals.record,
        "weight": intervals.weight,
        "lower_state": intervals.lower_state,
        "upper_state": intervals.upper_state,
        "single_look": intervals.single_look.astype(np.int8),
        "residual": residual,
    }


def _ranges(spec: Spec, equation: Equation, records: Records) -> dict[str, list]:
    ranges: dict[str, list] = {name: list(stated) for name, stated in spec.ranges.items()}
    for name in equation.inputs if len(records) else []:
        values = records.columns[name][~is_empty(records.columns[name])]
        if name in equation.text_inputs:
            ranges[name] = sorted(set(labels(values)))
        else:
            values = np.append(values, ranges.get(name, []))
            ranges[name] = [float(values.min()), float(values.max())]
    return ranges


def _convergence(selection: Selection) -> list[str]:
    found, warnings = selection.sample.diagnostics, []
    if not found["converged"]:
        warnings.append(
            f"NOT CONVERGED: do not rely on these numbers. Even after longer runs, R-hat is {found['rhat']:.3f} (limit "
            f"{RHAT_LIMIT}), the effective sample size is {found['ess']:.0f} (at least {ESS_LIMIT}) and there are "
            f"{found['divergences']} divergences. Try more draws, fewer terms or groups, or a prior."
        )
    if not all(step["converged"] for step in selection.path[: len(selection.dropped) + 2]) and found["converged"]:
        warnings.append("A step of the elimination did not converge, so the choice of terms is uncertain.")
    if selection.averaged.get("weight_of_sets", 1) < 0.8:
        warnings.append(
            f"The {selection.averaged['sets']} sets of terms that were fitted hold only "
            f"{100 * selection.averaged['weight_of_sets']:.0f} % of the weight. Name fewer terms, or keep more."
        )
    return warnings


def _fragility_warnings(spec: Spec, design: Design, states: list[DamageState]) -> list[str]:
    medians = [state["median"]["q50"] for state in states]
    warnings = []
    if medians != sorted(medians):
        warnings.append("The medians do not rise from each damage state to the next. Are the states in order?")
    if len(design.intervals):
        bounds = np.concatenate([design.intervals.lower, design.intervals.upper])
        demands = np.exp(bounds[np.isfinite(bounds)])
        if spec.demand_type and spec.unit:
            doubt = units.drift_doubt(units.demand_code(spec.demand_type), spec.unit, float(np.median(demands)))
            warnings += [doubt] if doubt else []
        for state, median in zip(states, medians, strict=True):
            if not spec.prior and not demands.min() / 1.1 <= median <= demands.max() * 1.1:
                warnings.append(
                    f"Extrapolation: the median of {state['name']}, {median:.3g}, is outside the demands tested "
                    f"({demands.min():.3g} to {demands.max():.3g})."
                )
        beta = states[0]["classical"]["beta"]
        if not spec.prior and (beta is None or design.intervals.weight.sum() < 6 * len(states)):
            warnings.append(
                "These tests say little about beta, so it rests largely on the default prior (median 0.4, as in "
                "FEMA P-58's fragilities)."
            )
    return warnings
