"""Rows that the others would not have foreseen, or that lie so far out that the fit must follow them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincc, stdtr

from calib.arrays import Array
from calib.errors import listing
from calib.fitting.checks.grouping import specimen_column
from calib.fitting.checks.shape import MANY_ROWS
from calib.fitting.observations.design import Design
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample
from calib.models.records import Records
from calib.notices import Notice, warning
from calib.tables.table import label

_SIGNIFICANCE = 0.02
_LEVERAGE, _FEWEST_LEVELS, _NOTABLE_PULL = 0.9, 6, 0.5
_ADVICE = "Check the entries and their units, and compare with a fit that leaves them out."


@dataclass(frozen=True)
class Outliers:
    p: float  # that the most surprising row of a sound table would be as surprising
    notices: list[Notice]


def find_outliers(
    groups: list[str], design: Design, problem: Problem, sample: Sample, scores: tuple[Array, Array], residual: Array
) -> Outliers:
    """`problem` has the chosen terms, and `scores` are those of each interval's ends."""
    records, at, prior = design.records, design.intervals.record, problem.prior
    sigma = np.median(sample.posterior.sigma, axis=0)
    # A normal prior on log σ is worth half its precision in degrees of freedom.
    freedom = prior.dof + prior.precision / 2
    squares = (prior.squares + prior.precision / 2 * np.exp(2 * prior.centre)) / sigma**2
    leverage = _leverage(np.vstack([problem.upper.x, prior.x]))[: len(at)]
    if problem.exact.all() and problem.is_plain and not len(prior.x):  # free of the draws' own error
        residual = residual - problem.upper.x @ np.linalg.lstsq(problem.upper.x, residual)[0]
    # A bound is judged by the least surprising value that it allows.
    mildest = np.where(problem.exact, residual, np.clip(0, *scores))
    p = _surprise(mildest, residual, leverage, freedom.sum(), squares.sum())
    # In a large table one row must lie further out to move the fit.
    notices = []
    limit = np.clip(1 / len(p), _SIGNIFICANCE / 10, _SIGNIFICANCE)
    if p.min() < limit:
        how = f"Far from what the other rows predict (p = {max(p.min(), 1e-16):.1g}, allowing for their number)."
        notice = _influential(records, at[p < limit], how)
        if len(p) >= MANY_ROWS:
            pull = _pull(problem.upper.x, mildest, p < limit)
            notice = _influential(records, at[p < limit], f"{how} They move the fit by {pull:.1f} of its deviations.")
            notice["level"] = "warning" if pull > _NOTABLE_PULL else "note"
        notices.append(notice)
    elif (remote := _remote(design.problem)).any():
        notices.append(_influential(records, at[remote], "Inputs so far from the others' that they decide a term."))
    elif sample.effects is not None:
        notices += _far_levels(groups, design, sample.effects.mean(axis=0, dtype=float))
    return Outliers(float(p.min()), notices)


def _pull(x: Array, residual: Array, which: Array) -> float:
    """How far leaving these rows out would move the coefficients (Cook 1977) or σ, in posterior deviations."""
    basis = np.linalg.qr(x)[0]
    others = np.eye(x.shape[1]) - basis[which].T @ basis[which]
    shift = np.linalg.lstsq(others, basis[which].T @ residual[which])[0]
    on_scatter = (residual[which] ** 2 - 1).sum() / np.sqrt(2 * len(residual))
    return float(max(np.linalg.norm(shift), on_scatter))


def _leverage(x: Array) -> Array:
    return np.asarray((np.linalg.qr(x)[0] ** 2).sum(axis=1))


def _surprise(tested: Array, residual: Array, leverage: Array, freedom: float = 0.0, squares: float = 0.0) -> Array:
    """Each externally studentised residual's p-value, with Bonferroni's factor (Cook and Weisberg 1982)."""
    freedom += len(residual) - leverage.sum() - 1
    if freedom < 1:
        return np.ones(len(residual))
    free = np.maximum(1 - leverage, 1e-9)
    others = np.maximum(residual @ residual - residual**2 / free, 0) + squares
    deviation = np.sqrt(free * np.maximum(others, 1e-12) / freedom)
    t = np.where(free > 0.01, np.abs(tested) / deviation, 0.0)
    return np.minimum(2 * len(t) * stdtr(freedom, -t), 1.0)


def _remote(candidates: Problem) -> Array:
    """Among all the candidates, since a mistyped input can have had its term dropped."""
    x = candidates.upper.x
    # A level of a category that has one row is no slip.
    varied = [at for at, column in enumerate(x.T) if len(np.unique(column)) > 2]
    leverage = _leverage(np.column_stack([np.ones(len(x)), x[:, varied]]))
    rows = len(x)
    freedom = len(x) - len(varied) - 1
    if not varied or freedom < 1:
        return np.zeros(rows, dtype=bool)
    # Were the inputs normal, this share would have a beta distribution (Belsley et al. 1980).
    share = np.clip((leverage - 1 / rows) / (1 - 1 / rows), 0, 1)
    p = rows * betaincc(len(varied) / 2, freedom / 2, share)
    return np.asarray((leverage > _LEVERAGE) & (p < _SIGNIFICANCE / 4))


def _far_levels(groups: list[str], design: Design, effects: Array) -> list[Notice]:
    problem, notices = design.problem, []
    for name, levels, own in zip(
        groups, problem.levels.T, np.split(effects, np.cumsum(problem.level_counts)), strict=False
    ):
        if len(own) < _FEWEST_LEVELS:
            continue
        centred = own - own.mean()
        p = len(groups) * _surprise(centred, centred, np.full(len(own), 1 / len(own)))
        if p.min() < _SIGNIFICANCE / 2:
            rows = design.intervals.record[p[levels] < _SIGNIFICANCE / 2]
            notices.append(_influential(design.records, rows, f"This '{name}' lies far from the others.", name))
    return notices


def _influential(records: Records, rows: Array, how: str, column: str | None = None) -> Notice:
    rows = np.unique(rows)
    column = column or specimen_column(records)
    who = ""
    if column:
        specimens = dict.fromkeys(map(label, records.columns[column][rows]))
        who = f" ({listing(list(specimens))})"
    text = f"Influential specimens: {records.name_rows(rows)}{who}. {how} {_ADVICE}"
    return warning("influential", text, records.row[rows])
