"""Which intensity predicts the first demand best: its dispersion, and its score on analyses that are held out."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from calib.arrays import LOG_ROOT_2PI, Array
from calib.fitting.demands.analyses import demand_equation, demand_names, for_intensity, has_collapsed, read_analyses
from calib.fitting.fit import prepare
from calib.fitting.observations.groups import codes
from calib.fitting.observations.rows import complete
from calib.fitting.selection.terms import choose_terms
from calib.fitting.spec import Spec
from calib.models.equation import Equation, by_row
from calib.models.posterior import Posterior
from calib.models.records import Records
from calib.parallel import stream
from calib.results.fit import RankedIntensity
from calib.tables.table import Table

_FOLDS, _DRAWS = 5, 2000


def rank_intensities(spec: Spec, table: Table) -> list[RankedIntensity]:
    """The best first. All are judged on the rows that have every intensity, and a record is held out whole."""
    table = table.take(np.all([~np.isnan(table.numbers(name)) for name in spec.intensity], axis=0))
    found = []
    for name in spec.intensity:
        alone = for_intensity(spec, name).model_copy(update={"draws": _DRAWS})
        found.append(_judged(alone, table))
    found.sort(key=lambda own: -own[0]["score"])
    for row, by_unit in found:
        row["score_error"] = float((by_unit - found[0][1]).std(ddof=1) / np.sqrt(len(by_unit)))
    return [row for row, _ in found]


def _fitted(spec: Spec, equation: Equation, records: Records) -> tuple[Equation, Posterior]:
    selection = choose_terms(spec, prepare(spec, equation, records), for_validation=True)
    return selection.problem.equation, selection.sample.posterior.thinned(_DRAWS)


def _judged(spec: Spec, table: Table) -> tuple[RankedIntensity, Array]:
    equation = demand_equation(spec, table)
    records, _ = complete(read_analyses(table, spec), equation, spec.group)
    if spec.collapses == "separate":
        records = records.take(~has_collapsed(spec, records))
    collapsed = has_collapsed(spec, records)
    y = np.log(records.columns[demand_names(spec)[0]])
    unit = codes(records.columns[spec.group[0]]) if spec.group else np.arange(len(records))
    fold = stream(spec.seed, "folds").permutation(unit.max() + 1)[unit] % _FOLDS
    scores = np.empty(len(y))
    for out in (fold == number for number in np.unique(fold)):
        fitted, drawn = _fitted(spec, equation, records.take(~out))
        inputs = by_row({name: records.columns[name][out] for name in fitted.inputs})
        scatter = fitted.scatter(inputs, drawn)
        z = (y[out, None] - fitted.location(inputs, drawn)) / scatter
        log_density = -0.5 * z**2 - LOG_ROOT_2PI - np.log(scatter)
        logs = np.where(collapsed[out, None], log_ndtr(-z), log_density)
        scores[out] = logsumexp(logs, axis=1) - np.log(len(drawn))
    fitted, drawn = _fitted(spec, equation, records)
    ends = np.quantile(records.columns[spec.intensity[0]], (0.25, 0.75))
    rise = np.diff(fitted.location(by_row({spec.intensity[0]: ends}), drawn).mean(axis=1))[0]
    sigma = float(np.median(drawn.scatter()))
    beta = float(sigma * np.log(ends[1] / ends[0]) / rise) if rise > 0 else None
    row = RankedIntensity(
        intensity=spec.intensity[0], sigma=sigma, beta=beta, score=float(scores.mean()), score_error=0
    )
    return row, np.bincount(unit, scores) * (unit.max() + 1) / len(unit)
