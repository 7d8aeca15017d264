"""Cross-validation that leaves out whole specimens or programmes, and chooses the terms anew in each fold."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from calib import progress
from calib.arrays import LOG_ROOT_2PI, Array
from calib.errors import InputError, listing
from calib.fitting.checks.grouping import specimen_column
from calib.fitting.checks.residuals import pointwise
from calib.fitting.fit import prepare
from calib.fitting.inputs import FitInput
from calib.fitting.observations.design import Design, build_design
from calib.fitting.observations.groups import level_codes, level_names
from calib.fitting.observations.rows import expected_names
from calib.fitting.selection.terms import choose_terms
from calib.fitting.spec import Spec
from calib.models.equation import Equation
from calib.models.transforms import TRANSFORMS
from calib.notices import Log, Notice, note, reworded, warning
from calib.parallel import run_chunks, stream
from calib.results.validation import CalibrationCurve, SpecScore, ValidationResult
from calib.tables.cells import is_quantity
from calib.tables.numbers import is_blank
from calib.tables.table import labels
from calib.tables.text import fold

# Up to this many specimens or programmes are left out one at a time; more are dealt into folds.
_ONE_AT_A_TIME, _FOLDS = 20, 10
_FEWEST_LABELS = 5


@dataclass(frozen=True)
class _Case:
    spec: Spec
    equation: Equation
    design: Design
    unit: Array  # the specimen or programme of each record, in lower case
    spelling: dict[str, str]  # of each of those, in the table
    log: Log

    @property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(map(self.equation.typed, self.equation.terms)))


class _Predictive(NamedTuple):
    """For each interval: the predictive probability under each end, and the log predictive density."""

    under_lower: Array
    under_upper: Array
    score: Array


@dataclass(frozen=True)
class _Fold:
    intervals: Array  # that were left out
    predictive: _Predictive
    kept: list[float]  # for each term
    converged: bool


@dataclass(frozen=True)
class _Scored:
    case: _Case
    predictive: _Predictive  # NaN where a fold could not be fitted
    kept: dict[str, float]  # the share of the folds that kept each term
    log: Log

    @property
    def unit(self) -> Array:
        return self.case.unit[self.case.design.intervals.record]

    @property
    def weight(self) -> Array:
        return self.case.design.intervals.weight * np.isfinite(self.predictive.score)

    def under(self, level: float) -> Array:
        """Whether a value is under this quantile. An interval counts by its share (Czado et al. 2009)."""
        low, high = np.nan_to_num([self.predictive.under_lower, self.predictive.under_upper])
        return np.clip((level - low) / np.maximum(high - low, 1e-12), 0, 1)

    def by_unit(self) -> tuple[Array, Array, Array]:
        """Each unit that was scored, its share of the values, and the share of its own in the 90 % interval."""
        names, unit = np.unique(self.unit, return_inverse=True)
        weight = np.bincount(unit, self.weight)
        inside = np.bincount(unit, self.weight * (self.under(0.95) - self.under(0.05)))
        seen = weight > 0
        return names[seen], weight[seen] / weight.sum(), inside[seen] / weight[seen]

    def observations(self) -> dict[tuple, tuple[float, float, str]]:
        """Each one's weight, score and unit, by a key that does not depend on the transform."""
        design = self.case.design
        inverse = TRANSFORMS[self.case.equation.transform].inverse
        intervals = design.intervals
        ends = []
        for bound in (intervals.lower, intervals.upper):
            as_measured = np.where(np.isfinite(bound), inverse(bound), bound)
            ends.append([f"{y:.6g}" for y in as_measured])
        keys = zip(design.records.row[intervals.record], intervals.upper_state, *ends, strict=True)
        rows = zip(keys, self.weight, self.predictive.score, self.unit, strict=True)
        return {key: (weight, score, unit) for key, weight, score, unit in rows if weight}


def _leave_out(inputs: list[FitInput]) -> str | None:
    """The coarsest group of any spec; failing that, whatever names the specimens."""
    for given in inputs:
        assert given.table is not None and given.spec.observed is not None
        with given.blame():
            outer = [name for name in given.spec.group if name not in given.nested]
            levels = {name: len(set(given.table.text(name))) for name in outer}
        if levels:
            return min(levels, key=levels.__getitem__)
    named = (given.spec.observed.specimen for given in inputs if given.spec.observed)
    return next(filter(None, named), None) or _finest_labels(inputs)


def _finest_labels(inputs: list[FitInput]) -> str | None:
    """Of the columns of words that no spec uses and whose words recur, the one with the most."""
    table = inputs[0].table
    assert table is not None
    expected = set().union(*(expected_names(given.spec) for given in inputs))
    used = {table.index(name) for name in expected if name in table}
    counts = {}
    for at, name in enumerate(table.names):
        words = set(table.cells[:, at].tolist())
        is_words = all(isinstance(word, str) and not is_blank(word) and not is_quantity(word) for word in words)
        is_shared = all(given.table is not None and given.table.names.count(name) == 1 for given in inputs)
        repeats = _FEWEST_LABELS <= len(words) < len(table)
        if name and at not in used and is_words and is_shared and repeats:
            counts[name] = len(words)
    return max(counts, key=counts.__getitem__, default=None)


def _case(given: FitInput, column: str | None) -> _Case:
    assert given.table is not None
    with given.blame():
        design = prepare(given.spec, given.candidates(), given.records())
    rows = design.records.row
    if column in given.spec.group:
        unit = labels(design.records.columns[column])
    else:
        unit = given.table.text(column)[np.searchsorted(given.table.rows, rows)] if column else rows
    if column in design.records.nested:
        levels = np.array(level_names(design.records, [column])[0], dtype=object)
        unit = levels[level_codes(design.records, column)]
    design.records.require(unit != "", f"'{column}' is empty, so the row cannot be given to a fold.")
    log = given.log + Log(design.notices)
    if (
        column is None
        and (hinted := specimen_column(design.records))
        and len(set(design.records.columns[hinted])) < len(rows)
    ):
        log.warn(
            "missing_group", f"Rows are left out one by one. If '{hinted}' names specimens, give --leave-out {hinted}."
        )
    return _Case(
        given.spec,
        design.equation,
        design,
        np.array([fold(str(name)) for name in unit]),
        {fold(str(name)): str(name) for name in unit},
        log,
    )


def _fold(case: _Case, units: list[str]) -> _Fold | str:
    left_out = np.isin(case.unit, units)
    try:
        with progress.shown_by(None):
            training = build_design(case.spec, case.equation, case.design.records.take(~left_out))
            selection = choose_terms(case.spec, training, for_validation=True)
    except InputError as error:
        return str(error)
    which = np.flatnonzero(left_out[case.design.intervals.record])
    posterior = selection.sample.posterior.thinned(2000)
    figures = []
    problem = case.design.problem.keeping(selection.problem.terms)
    between = (posterior.tau**2).sum(axis=1)
    for part in np.array_split(which, len(which) // 500 + 1):
        test = problem.take(part)
        scatters = [np.sqrt(sigma**2 + between) for sigma in test.sigmas(posterior)]
        margins = test.margins(posterior)
        low = margins[0] / scatters[0]
        high = margins[1] / scatters[1]
        each = pointwise(low, high, test.exact, scatters[1])
        # As a density of y itself, so that transforms can be compared.
        each[test.exact] += np.minimum(test.log_jacobian(posterior), 1e3) - LOG_ROOT_2PI
        score = np.clip(logsumexp(each, axis=1) - np.log(len(posterior)), -1e3, 1e3)
        figures.append([ndtr(low).mean(axis=1), ndtr(high).mean(axis=1), score])
    shares = problem.term_shares(posterior)
    return _Fold(
        which,
        _Predictive(*np.hstack(figures)),
        [shares.get(term, 0.0) for term in case.terms],
        selection.sample.converged,
    )


def _score(case: _Case, folds: list[list[str]]) -> _Scored:
    folds = [units for units in folds if np.isin(units, case.unit).any()]
    figures = np.full((3, len(case.design.intervals)), np.nan)
    kept = []
    rough = 0
    log = case.log + Log()
    failure = ""
    outcomes = run_chunks(_fold, case, folds, f"Validating {case.spec.name}", distribute=True)
    for units, outcome in zip(folds, outcomes, strict=True):
        if isinstance(outcome, str):
            failure = f"without {listing(units)} there is no fit: {outcome}"
            log.warn("not_scored", f"NOT SCORED: {failure}")
            continue
        figures[:, outcome.intervals] = outcome.predictive
        rough = rough + (not outcome.converged)
        kept.append(outcome.kept)
    if np.isnan(figures).all():
        raise InputError(f"{case.spec.name}: no fold could be fitted. {failure}")
    if rough:
        log.warn("not_converged", f"NOT CONVERGED: {rough} of {len(folds)} folds failed their diagnostics.")
    if case.design.intervals.exact.mean() < 0.25:
        log.note(
            "few_exact_values",
            "Few rows are exact values, so coverage is near its aim for almost any model. Go by the score.",
        )
    return _Scored(
        case,
        _Predictive(*figures),
        dict(zip(case.terms, np.mean(kept, axis=0).tolist(), strict=True)),
        log,
    )


def _mean(values: Array, weight: Array, unit: Array) -> tuple[float, float]:
    """With its standard error, for which the rows of one unit count together."""
    mean = float(weight @ np.nan_to_num(values) / weight.sum())
    _, unit_number = np.unique(unit, return_inverse=True)
    departures = np.bincount(unit_number, weight * (np.nan_to_num(values) - mean))
    units = len(departures)
    variance = departures @ departures * units / max(units - 1, 1)
    return mean, float(np.sqrt(variance) / weight.sum())


def _row(name: str, scored: _Scored) -> SpecScore:
    half, half_error = _mean(scored.under(0.75) - scored.under(0.25), scored.weight, scored.unit)
    most, most_error = _mean(scored.under(0.5 + 0.45) - scored.under(0.5 - 0.45), scored.weight, scored.unit)
    score, score_error = _mean(scored.predictive.score, scored.weight, scored.unit)
    return SpecScore(
        name=name,
        n=int(scored.weight.sum()),
        coverage_50=half,
        coverage_50_error=half_error,
        coverage_90=most,
        coverage_90_error=most_error,
        coverage_90_by_unit=float(scored.by_unit()[2].mean()),
        score=score,
        score_error=score_error,
        kept=scored.kept,
    )


def _calibration(name: str, scored: _Scored) -> CalibrationCurve:
    levels = np.linspace(0.025, 0.975, 39).round(3)
    observed = [_mean(scored.under(level), scored.weight, scored.unit)[0] for level in levels]
    return {"name": name, "predicted": levels.tolist(), "observed": observed}


def _compare(rows: list[SpecScore], scored: list[_Scored]) -> list[Notice]:
    """Adds each spec's score less the best one's, on the observations that all of them have."""
    seen = [own.observations() for own in scored]
    common = [key for key in seen[0] if all(key in other for other in seen)]
    if len(common) < 0.8 * min(map(len, seen)):
        return [
            warning(
                "not_comparable", "The specs do not describe the same observations, so their scores cannot be compared."
            )
        ]
    weight = np.array([seen[0][key][0] for key in common])
    unit = np.array([seen[0][key][2] for key in common])
    scores = np.array([[own[key][1] for key in common] for own in seen])
    for row, own in zip(rows, scores - scores[np.argmax(scores @ weight)], strict=True):
        row["difference"], row["difference_error"] = _mean(own, weight, unit)
    if len(common) < max(map(len, seen)):
        return [note("common_rows", f"The scores are compared on the {len(common)} observations that all specs share.")]
    return []


def _low_coverage(row: SpecScore, scored: _Scored) -> Notice:
    names, shares, inside = scored.by_unit()
    worst = int(np.argmax(shares * (0.9 - inside)))
    others = 0.0
    if len(names) > 1:
        others = np.average(np.delete(inside, worst), weights=np.delete(shares, worst))
    cause = "Is a group of programmes or specimens missing? With few rows, average = true also helps."
    if shares[worst] > 0.25 and others >= 0.85:
        cause = (
            f"That comes from '{scored.case.spelling[names[worst]]}', which has {100 * shares[worst]:.0f} % of the "
            f"values and is unlike the rest: they hold {100 * inside[worst]:.0f} % of its own, and "
            f"{100 * others:.0f} % of the others."
        )
    return warning(
        "low_coverage", f"{row['name']}: the 90 % intervals hold only {100 * row['coverage_90']:.0f} %. {cause}"
    )


def validate(inputs: list[FitInput], leave_out: str | None, folds: int | None, seed: int) -> ValidationResult:
    for given in inputs:
        if given.table is None or given.spec.by:
            raise InputError(f"{given.source}: validation takes one model with a table: give 'data', and no 'by'.")
    leave_out = leave_out or _leave_out(inputs)
    cases = [_case(given, leave_out) for given in inputs]
    every_unit = np.unique(np.concatenate([case.unit for case in cases]))
    units = stream(seed, "folds").permutation(every_unit).tolist()
    folds = min(folds or (len(units) if len(units) <= _ONE_AT_A_TIME else _FOLDS), len(units))
    if folds < 2:
        raise InputError(f"Validation needs at least two folds, and two values of '{leave_out}' to make them from.")
    scored = [_score(case, [units[start::folds] for start in range(folds)]) for case in cases]
    names = [given.spec.name or "" for given in inputs]
    if len(set(names)) < len(names):
        names = [
            f"{at}. {PurePath(s.source).stem if s.source.endswith('.toml') else s.spec.name}"
            for at, s in enumerate(inputs, 1)
        ]
    rows = [_row(name, own) for name, own in zip(names, scored, strict=True)]
    log = Log()
    for name, own in zip(names, scored, strict=True):
        whose = f" ({name})" if len(names) > 1 else ""
        log.extend(reworded(notice, after=whose) for notice in own.log.notices)
        log.read_as += own.log.read_as
    for row, own in zip(rows, scored, strict=True):
        if row["coverage_90"] < min(0.85, 0.9 - row["coverage_90_error"]):
            log.notices.append(_low_coverage(row, own))
    if len(rows) > 1:
        log.extend(_compare(rows, scored))
    notes = list(filter(None, dict.fromkeys(given.spec.note for given in inputs)))
    return {
        "leave_out": leave_out,
        "units": len(units),
        "folds": folds,
        "specs": rows,
        "calibration": list(map(_calibration, names, scored)),
        "notes": notes,
        **log.fields(),
    }
