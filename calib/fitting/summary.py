"""A fitted model from its sample: the summary, the warnings and what is saved with it."""

from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from calib._version import __version__
from calib.arrays import Array
from calib.fitting.checks.assumptions import run_checks
from calib.fitting.checks.bounds import unbounded_ratio
from calib.fitting.checks.remedies import find_remedy
from calib.fitting.checks.residuals import fitted_scores, quantile_residuals
from calib.fitting.fragility import describe_fragility
from calib.fitting.observations.design import Design
from calib.fitting.observations.groups import named_effects, specimen_group
from calib.fitting.observations.rows import names_a_specimen
from calib.fitting.observations.terms import as_typed
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sampler
from calib.fitting.samplers.sample import ESS_LIMIT, RHAT_LIMIT
from calib.fitting.selection.elimination import Selection
from calib.fitting.spec import Spec
from calib.models.effects import GroupEffects
from calib.models.equation import Equation
from calib.models.model import FittedModel, parameter_names
from calib.models.records import Records, is_empty
from calib.models.transforms import TRANSFORMS
from calib.models.trends import fall_warnings
from calib.notices import Log, Notice, note, warning
from calib.parallel import stream
from calib.results.fit import Checks, DamageState, Effect, FitSummary
from calib.tables.meaning import Meaning, implausible_drift
from calib.tables.table import labels


def describe(spec: Spec, design: Design, selection: Selection, log: Log, candidates: Equation) -> FittedModel:
    records = design.records
    sample = selection.sample
    equation = selection.problem.equation
    problem = design.problem.keeping(selection.problem.terms)
    remedy = None
    groups = tuple(spec.group) if len(records) else ()
    names = parameter_names(equation, groups, sample.posterior)
    observations: dict[str, Array] = {}
    checks: Checks = {}
    if len(records):
        scores = fitted_scores(problem, sample)
        residual = quantile_residuals(*scores, problem.exact, stream(spec.seed, "residuals"))
        checks, failed = run_checks(spec, design, problem, sample, scores, residual)
        remedy, advice = find_remedy(spec, design, problem, residual, failed)
        log.extend(failed + advice)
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
        **Log().fields(),
    }
    effects: tuple[GroupEffects, ...] = ()
    if groups and sample.effects is not None:
        effects = named_effects(records, spec.group, sample.effects)
    if effects:
        summary["effects"] = {own.group: _effects(own.levels, own.draws) for own in effects}
    if remedy:
        summary["remedy"] = remedy
    if selection.problem.constraint:
        summary["constraint_cut"] = _cut(selection.problem, spec.seed)
        log.extend(_constraint_warnings(selection.problem, summary["constraint_cut"]))
    if spec.is_fragility:
        describe_fragility(summary, problem, selection.problem, sample.posterior)
        log.extend(_fragility_warnings(spec, design, summary["states"]))
    ranges = _ranges(spec, candidates, records)
    model = FittedModel(
        effects=effects,
        name=spec.name or "",
        equation=equation,
        posterior=sample.posterior,
        groups=groups,
        ranges=ranges,
        spec=spec.as_dict(),
        summary=summary,
        records=records,
        observations=observations,
        provenance=_provenance(spec, design, candidates, groups, sample.sampler),
    )
    log.extend(_convergence(selection) + fall_warnings(model) + unbounded_ratio(spec, model))
    summary.update(log.fields())  # type: ignore[typeddict-item]
    return model


def _provenance(
    spec: Spec, design: Design, candidates: Equation, groups: tuple[str, ...], sampler: str
) -> dict[str, Any]:
    packages = ["numpy", "scipy"]
    if sampler == "nuts":
        packages += ["pymc", "nutpie"]
    versions = {package: metadata.version(package) for package in packages}
    innermost = specimen_group(design.problem.levels, len(design.records))
    return {
        "seed": spec.seed,
        "versions": {"calib": __version__, **versions},
        "candidates": as_typed(candidates).terms,
        "specimen_group": innermost,
        "like_specimens": [at for at, name in enumerate(groups) if at == innermost or names_a_specimen(name)],
        "updated_from": [],
    }


def _effects(levels: tuple[str, ...], draws: Array) -> dict[str, Effect]:
    means = draws.mean(axis=0, dtype=float).tolist()
    moments = zip(levels, means, draws.std(axis=0).tolist(), strict=True)
    return {level: {"mean": mean, "sd": sd} for level, mean, sd in moments}


def _cut(problem: Problem, seed: int) -> float:
    assert problem.constraint is not None
    free = Sampler(seed=seed).explore(replace(problem, constraint=None), retry=False)
    return float(1 - problem.constraint.holds(free.posterior.thinned(4000)).mean())


def _constraint_warnings(problem: Problem, cut: float) -> list[Notice]:
    assert problem.constraint is not None
    names = " and ".join(f"'{own.name}'" for own in problem.constraint.steps)
    if cut <= 0.95:
        return []
    share = "over 99" if cut > 0.99 else f"{100 * cut:.0f}"
    text = (
        f"The constraint on {names} rules out {share} % of the free posterior, so with these terms the data disagree "
        "with it. If damage levels off, try a term that does."
    )
    return [warning("constraint", text)]


def _rows_used(design: Design) -> int:
    records = design.records
    by_specimen = [at for at, form in enumerate(records.forms) if "specimen" in form]
    used = np.isin(records.form, by_specimen)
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
    if not len(records):
        return ranges
    for name in equation.inputs:
        values = records.columns[name][~is_empty(records.columns[name])]
        if name in equation.text_inputs:
            ranges[name] = sorted(set(labels(values)))
        else:
            values = np.append(values, ranges.get(name, []))
            ranges[name] = [float(values.min()), float(values.max())]
    return ranges


def _convergence(selection: Selection) -> list[Notice]:
    found, warnings = selection.sample.diagnostics, []
    if not found["converged"]:
        warnings.append(
            warning(
                "not_converged",
                f"NOT CONVERGED: do not rely on these numbers. Even after longer runs, R-hat is {found['rhat']:.3f} "
                f"(limit {RHAT_LIMIT}), the effective sample size is {found['ess']:.0f} (at least {ESS_LIMIT}) and "
                f"there are {found['divergences']} divergences. Try more draws, fewer terms or groups, or a prior.",
            )
        )
    accepted = sum(step["accepted"] for step in selection.path)
    deciding = selection.path[: accepted + 1]
    if found["converged"] and not all(step["converged"] for step in deciding):
        warnings.append(
            warning(
                "step_not_converged", "A step of the elimination did not converge, so the choice of terms is uncertain."
            )
        )
    if selection.averaged.get("weight_of_sets", 1) < 0.8:
        warnings.append(
            warning(
                "few_sets",
                f"The {selection.averaged['sets']} sets of terms that were fitted hold only "
                f"{100 * selection.averaged['weight_of_sets']:.0f} % of the weight. Name fewer terms, or keep more.",
            )
        )
    return warnings


def _fragility_warnings(spec: Spec, design: Design, states: list[DamageState]) -> list[Notice]:
    medians = [state["median"]["q50"] for state in states]
    warnings = []
    if medians != sorted(medians):
        warnings.append(
            warning(
                "states_out_of_order",
                "The medians do not rise from each damage state to the next. Are the states in order?",
            )
        )
    if len(design.intervals):
        bounds = np.concatenate([design.intervals.lower, design.intervals.upper])
        demands = np.exp(bounds[np.isfinite(bounds)])
        if spec.demand_type and spec.unit:
            meaning = Meaning.of(spec.demand_type, spec.unit)
            notice = implausible_drift(meaning, float(np.median(demands)))
            if notice:
                warnings.append(notice)
        for state, median in zip(states, medians, strict=True):
            if not spec.prior and not demands.min() / 1.1 <= median <= demands.max() * 1.1:
                warnings.append(
                    warning(
                        "extrapolation",
                        f"Extrapolation: the median of {state['name']}, {median:.3g}, is outside the demands tested "
                        f"({demands.min():.3g} to {demands.max():.3g}).",
                    )
                )
        beta = states[0]["classical"]["beta"]
        if not spec.prior and (beta is None or design.intervals.weight.sum() < 6 * len(states)):
            warnings.append(
                note(
                    "beta_from_prior",
                    "These tests say little about beta, so it rests largely on the default prior (median 0.4, as in "
                    "FEMA P-58's fragilities).",
                )
            )
    return warnings
