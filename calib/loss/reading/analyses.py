"""Raw results of structural analyses, a row for each, and the distributions fitted to them."""

import math
import re
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.exchange.distributions import Distribution, Family
from calib.loss.building.demands import LEAST_DEMAND, Empirical, Key, Marginal
from calib.loss.reading.demand_labels import Label, LabelReader, Stripe
from calib.loss.reading.spec import DemandsSpec, MarginalSpec
from calib.notices import Log
from calib.tables.demand_types import full_label, looks_like_label
from calib.tables.failures import read_flags
from calib.tables.table import Table, label
from calib.tables.text import fold
from calib.tables.units import read_header


def units_row(table: Table) -> tuple[Table, list[str]]:
    """The table without its row of units, which pelicun allows anywhere, and each column's unit."""
    is_units = np.array([fold(label(cell)) in ("units", "unit") for cell in table.cells[:, 0]])
    row = table.subheader[0] if table.subheader else None
    if is_units.any():
        row = table.cells[is_units][0]
    headers = [read_header(name) for name in table.names]
    under = [""] * len(headers) if row is None else [label(cell) for cell in row]
    # A label may carry its unit, as in `1-PID-1-1 (%)`.
    names = []
    for header, name in zip(headers, table.names, strict=True):
        names.append(header.name if full_label(header.name) else name)
    stated = [unit or own.unit or "" for unit, own in zip(under, headers, strict=True)]
    return replace(table.take(~is_units), names=tuple(names)), stated


def from_analyses(table: Table, spec: DemandsSpec, reader: LabelReader, log: Log) -> dict[int, Stripe]:
    """An analysis collapsed if it is flagged, lacks a value, or passed a limit."""
    table, own_units = units_row(table)
    table = _without_stray_lines(table, log)
    flags = read_flags(table)
    demands = [at for at, name in enumerate(table.names) if full_label(name) and at not in flags.columns]
    for at, name in enumerate(table.names):
        if at and at not in demands and name and at not in flags.columns:
            if looks_like_label(name):
                demands.append(at)  # a mistyped label, which the reader explains
            else:
                log.warn("unused_column", f"{table.source}: the column '{name}' is not a demand, and is left out.")
    names = [table.names[at] for at in demands]
    by_stripe: dict[int, dict[Key, tuple[str, Label]]] = {}
    labels = reader.read_all(names, [own_units[at] for at in demands], table.source)
    for name, own in zip(names, labels, strict=True):
        if not own:
            continue
        _, first = by_stripe.setdefault(own.stripe, {}).setdefault(own.key, (name, own))
        if first is not own:
            raise InputError(f"{table.source}, column '{name}': this demand is given twice.")
    for kind in [*(["PID"] if spec.collapse_drift else []), *spec.collapse_above]:
        if kind in reader.unusable:
            raise InputError(reader.unusable[kind])
    return {
        number: _stripe(
            table, number, [columns[key] for key in sorted(columns, key=str)], flags.rows(number), spec, log
        )
        for number, columns in by_stripe.items()
    }


def _without_stray_lines(table: Table, log: Log) -> Table:
    """An analysis that failed still has its full row, and a name like the others'."""
    shapes = np.array([re.sub(r"\d+", "0", label(cell)) for cell in table.cells[:, 0]])
    bare = (table.cells[:, 1:] == "").all(axis=1) & (len(table.names) > 1)
    named_alike = np.isin(shapes, shapes[~bare]) & (not full_label(table.names[0]))
    stray = np.isin(table.rows, table.short_rows) | (bare & ~named_alike)
    if stray.any():
        cause = "not a whole row, so left out. If that analysis collapsed, give it a full row of empty cells."
        log.notices.append(table.warning("short_row", stray, cause))
    return table.take(~stray)


def _stripe(
    table: Table, number: int, columns: list[tuple[str, Label]], flagged: Array, spec: DemandsSpec, log: Log
) -> Stripe:
    where = f"{table.source}, stripe {number}"
    keys = [own.key for _, own in columns]
    typed = np.column_stack([table.numbers(name) for name, _ in columns])
    if signed := [name for (name, _), own in zip(columns, typed.T, strict=True) if (own < 0).any()]:
        log.warn(
            "signed_peaks", f"{where}: {listing(signed)} have negative values, read as peaks saved with their sign."
        )
    values = np.abs(typed) * [own.factor for _, own in columns]
    limits = [spec.collapse_above.get(kind, np.inf) for kind, _, _ in keys]
    drift = values[:, [key[0] == "PID" for key in keys]].max(axis=1, initial=0)
    collapsed = flagged | ~np.isfinite(values).all(axis=1)
    collapsed |= (drift > (spec.collapse_drift or np.inf)) | (values > limits).any(axis=1)
    if collapsed.any():
        how = "count as collapses" if spec.count_collapses else "collapsed and are left out"
        log.warn(
            "collapsed_analyses",
            f"{where}: {collapsed.sum()} of {len(table)} analyses {how} "
            f"(rows {listing(table.rows[collapsed].tolist())}). The demands are fitted to the others.",
            table.rows[collapsed],
        )
    has_limit = spec.collapse_drift or "PID" in spec.collapse_above
    if not has_limit and (drift[~collapsed] > 0.1).any():
        log.warn(
            "large_drifts",
            f"{where}: {(drift[~collapsed] > 0.1).sum()} analyses have drifts over 10 % "
            "and count as standing. Set collapse_drift under [demands] if they collapsed.",
        )
    fits = [spec.fit.get(kind, spec.fit.get("ALL")) for kind, _, _ in keys]
    ends = np.array([(-np.inf, np.inf) if own is None else _limits(own) for own in fits])
    outside = ~collapsed & ((values <= ends[:, 0]) | (values >= ends[:, 1])).any(axis=1)
    if outside.any():
        log.notices.append(table.warning("truncated", outside, "beyond the truncation limits, so left out."))
    kept = ~collapsed & ~outside
    is_raw = np.array([own is not None and own.family == "empirical" for own in fits])
    if kept.sum() < (1 if is_raw.all() else 3):
        raise InputError(f"{table.source}: stripe {number} has fewer than three analyses that did not collapse.")
    for (name, own), column, raw in zip(columns, values.T, is_raw, strict=True):
        if own.key[0] != "RID" and column[kept].any() and not raw:
            table.require((column > 0) | ~kept, name, "a peak demand of exactly zero suggests an analysis that failed.")
    share = float(collapsed.mean()) * spec.count_collapses
    return replace(_fitted(keys, values[kept], fits, is_raw, spec.coupled, where), collapsed=share)


def _limits(fit: MarginalSpec) -> tuple[float, float]:
    return -np.inf if fit.lower is None else fit.lower, fit.upper or np.inf


def _fitted(
    keys: list[Key], values: Array, fits: list[MarginalSpec | None], is_raw: Array, coupled: bool, where: str
) -> Stripe:
    logs = np.log(np.maximum(values, LEAST_DEMAND))
    # Whole analyses are drawn by one variable, which runs from the mildest to the severest.
    order = np.argsort(logs[:, is_raw].sum(axis=1), kind="stable")
    moments = {}
    scores = np.zeros(values.shape)
    marginals: dict[Key, Marginal] = {}
    for at, (key, column, fit) in enumerate(zip(keys, values.T, fits, strict=True)):
        above = logs[column > 0, at] if column.any() else logs[:, at]
        moments[key] = float(above.mean()), float(above.std(ddof=fit is None and len(above) > 1))
        if is_raw[at]:
            marginals[key] = Empirical(column[order] if coupled else np.sort(column))
            continue
        if np.ptp(logs[:, at]) < 1e-9 and not (fit and fit.is_widened):
            continue
        try:
            own = _marginal(column, fit or MarginalSpec(), moments[key])
        except InputError as error:
            raise InputError(f"{where}, {'-'.join(map(str, key))}: {error}") from None
        scores[:, at] = np.where(column > 0, own.score(column), ndtri(own.zero / 2))
        if fit:
            own = replace(own, second=math.hypot(own.second, fit.added_scatter, fit.added_cov * own.first))
        if own == Distribution("lognormal", own.first, own.second):
            moments[key] = float(np.log(own.first)), own.second
        else:
            marginals[key] = own
    varies = scores.std(axis=0) > 1e-6
    standard = (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), 1e-6)
    scores = np.where(varies, standard, 0.0)
    is_widened = np.array([fit is not None and fit.is_widened for fit in fits], dtype=bool)
    own_factor = is_widened & ~varies
    correlation = scores.T @ scores / len(scores) + np.diag(own_factor)
    correlation += np.outer(is_raw, is_raw) if coupled else np.diag(is_raw)
    return Stripe(moments, correlation if correlation.any() else None, len(values), 0.0, marginals)


def _marginal(values: Array, fit: MarginalSpec, moments: tuple[float, float]) -> Distribution:
    """By maximum likelihood, where it is truncated."""
    lower, upper = _limits(fit)
    if fit.family == "normal":
        zero = 0.0
        x = values
        centre = values.mean()
        spread = values.std()
        ends = np.array([lower, upper])
    else:
        zero = float(np.mean(values == 0))
        x = np.log(values[values > 0])
        centre, spread = moments
        ends = np.array([np.log(lower) if lower > 0 else -np.inf, np.log(upper)])
    if np.isfinite(ends).any() and spread > 1e-9:
        from scipy.optimize import minimize

        z, limits = (x - centre) / spread, (ends - centre) / spread

        def misfit(point: Array) -> float:
            log_mean, log_sd = point
            low, high = log_ndtr((limits - log_mean) / np.exp(log_sd))
            kept = high + np.log(max(-np.expm1(low - high), 1e-300))
            mean_square = np.mean((z - log_mean) ** 2)
            return float(0.5 * mean_square * np.exp(-2 * log_sd) + log_sd + kept)

        shift, widening = minimize(misfit, [0.0, 0.0], method="Nelder-Mead", bounds=[(-25, 25), (-3, 3)]).x
        centre = centre + shift * spread
        spread = spread * np.exp(widening)
    first = centre if fit.family == "normal" else np.exp(centre)
    family: Family = "normal" if fit.family == "normal" else "lognormal"
    own = Distribution(family, float(first), max(float(spread), 1e-12), lower, upper, zero)
    if own.kept[1] - own.kept[0] < 1e-9:
        raise InputError("the analyses crowd against the truncation limit, so no truncated distribution fits them.")
    return own
