"""Hazard as rates, return periods, probabilities, a power law or a logic tree, and the choice of one curve."""

import re
from dataclasses import replace

import numpy as np

from calib.arrays import Array, normal_grid
from calib.errors import InputError, counted, listing
from calib.loss.building.hazard import Hazard
from calib.loss.reading.hazard_files import Curve, in_one_unit, named_intensity, read_curves
from calib.loss.reading.intensity import Intensity
from calib.loss.reading.spec import HazardSpec
from calib.notices import Log, unused
from calib.tables.documents import Document
from calib.tables.meaning import Meaning
from calib.tables.reading import read_table
from calib.tables.text import fold

_NEVER = 1e-30


def read_hazard(spec: HazardSpec, document: Document, levels: Array, intensity: Intensity, log: Log) -> Hazard:
    if spec.k0 and spec.k:
        im = np.array([levels[0] / 100, levels[-1] * 100])
        hazard = Hazard(im, spec.k0 * im[None] ** -spec.k, np.ones(1))
    else:
        if spec.im:
            measures = ("rate", "return_period", "probability")
            key = next(key for key in measures if getattr(spec, key) is not None)
            if len(getattr(spec, key)) != len(spec.im):
                raise document.fault(f"hazard.{key}", "needs one value for each of 'im'.")
            file = read_table({"im": spec.im, key: getattr(spec, key)}).renamed(f"{document.source}, [hazard]")
        else:
            file = document.locate(spec.file)
        curve = in_one_unit(_chosen(read_curves(file, spec.years, log), spec), intensity.meaning.unit)
        log.extend(curve.notices)
        read = _from_row if isinstance(curve.im, np.ndarray) else _from_column
        hazard = read(curve, spec.years)
        hazard = Hazard(hazard.im * _unit_factor(curve, intensity), hazard.rates, hazard.weights)
    if spec.site is not None and spec.file is None:
        log.notices.append(unused("The key 'hazard.site'", "it chooses a site in a file"))
    if not spec.beta:
        return hazard
    # Baker and Cornell 2008, Eq. 30: one lognormal factor of mean one on the whole curve.
    nodes, weights = normal_grid(81, 5.0)
    factors = np.exp(spec.beta * nodes) / (weights @ np.exp(spec.beta * nodes))
    rates = (factors[:, None, None] * hazard.rates).reshape(-1, len(hazard.im))
    return Hazard(hazard.im, rates, np.outer(weights, hazard.weights).ravel())


def _is_at(curve: Curve, period: str) -> bool:
    """By its type and period or, as in 'rate at 1.0 s', by a period within its name."""
    wanted = named_intensity(period)
    words = []
    if not curve.meaning.kind:
        words = re.findall(r"\d+(?:[.p,]\d+)?|pga|pgv", fold(curve.period))
    meanings = [curve.meaning, *map(named_intensity, words[:1])]
    return bool(wanted.kind) and any(own.label == wanted.label for own in meanings)


def _chosen(curves: list[Curve], spec: HazardSpec) -> Curve:
    source = curves[0].table.source.split(", curve ")[0]
    sites = list(dict.fromkeys(curve.site for curve in curves))
    if isinstance(spec.site, int) and str(spec.site) not in sites:
        site = sites[spec.site - 1 : spec.site]
    else:
        site = [name for name in sites if spec.site is None or fold(name) == fold(str(spec.site))]
    if len(site) != 1:
        names = f" ({listing(sites)})" if sites[0] not in ("", "1") else ""
        raise InputError(
            f"{source}: holds {counted(len(sites), 'site')}{names}. Choose one under [hazard], by its name "
            "or its place, as in site = 1."
        )
    curves = [curve for curve in curves if curve.site == site[0]]
    periods = listing([curve.period or "unnamed" for curve in curves], 25)
    if spec.period is not None:
        named = [curve for curve in curves if fold(curve.period) == fold(spec.period)]
        curves = named or [curve for curve in curves if _is_at(curve, spec.period)]
        if not curves:
            raise InputError(f"{source}: has no curve for period = {spec.period}. Its curves are: {periods}.")
    if len({curve.period for curve in curves}) > 1:
        raise InputError(
            f"{source}: holds several curves ({periods}). Choose one under [hazard], as in "
            f'period = "{curves[0].period}".'
        )
    if len(curves) > 1:
        raise InputError(f"{source}: the curve of '{site[0]}' is given {len(curves)} times. Keep one.")
    if spec.period is not None and not curves[0].meaning.kind:
        return replace(curves[0], period=spec.period)
    return curves[0]


def _unit_factor(curve: Curve, intensity: Intensity) -> float:
    """im_unit says nothing of the file's own unit, so even the ending of a name counts there."""
    meaning = curve.meaning
    if curve.has_format_units:
        intensity.default_to(meaning)
    factor = intensity.factor_from(meaning.in_unit(meaning.unit), "hazard")
    if meaning.unit_is_guess and factor != 1:
        intensity.log.warn(
            "unit_guessed", f"Converted on a guess: going by a name, {meaning.source} is in {meaning.unit}."
        )
    return factor


def _rates(curve: Curve, column: str, years: float | None) -> Array:
    """Annual, and infinite where exceedance is certain."""
    table = curve.table
    if curve.measure != "probability":
        if years:
            raise InputError(f"{table.source}: 'years' is for probabilities, but '{column}' is a {curve.measure}.")
        rate = 1 / table.positive(column) if curve.measure == "return_period" else table.filled(column)
        table.require(rate >= 0, column, "cannot be negative.")
        return rate
    if not (years or curve.years):
        raise InputError(f"{table.source}: a probability in how many years? Say so under [hazard], as in years = 50.")
    if years and curve.years and years != curve.years:
        raise InputError(f"{table.source}: its probabilities are in {curve.years:g} years, but years = {years:g}.")
    # Its name may have the sign anywhere, as in '% in 50 years'.
    names = tuple(f"{name} (%)" if name == column and "%" in name else name for name in table.names)
    sheet = replace(table, names=names).as_lab_sheet(
        {names[table.index(column)]: Meaning("ratio", source="a probability")}
    )
    chance = sheet.filled(names[table.index(column)])
    table.require((chance >= 0) & (chance <= 1), column, "must be a probability, from 0 to 1 or with a % sign.")
    with np.errstate(divide="ignore"):
        return -np.log1p(-chance) / (years or curve.years)


def _from_row(curve: Curve, years: float | None) -> Hazard:
    rate = np.array([_rates(curve, name, years)[0] for name in curve.columns])
    for name, good in zip(curve.columns[1:], rate[1:] <= rate[:-1], strict=True):
        curve.table.require(np.array([good]), name, "must be no greater than the one before it.")
    im = np.asarray(curve.im)
    return _on_common_levels([(im[im > 0], rate[im > 0])], np.ones(1), curve.table.source)


def _from_column(curve: Curve, years: float | None) -> Hazard:
    table = curve.table
    level = str(curve.im)
    (column,) = curve.columns
    im = table.positive(level)
    rate = _rates(curve, column, years)
    branch = table.optional_text("branch")
    weight = table.filled("weight") if "branch" in table else np.ones(len(table))
    curves, weights = [], []
    for name in dict.fromkeys(branch):
        rows = np.flatnonzero(branch == name)
        rows = rows[np.argsort(im[rows], kind="stable")]
        own = table.take(rows)
        own.require(np.diff(im[rows], prepend=0) > 0, level, "this level is given twice. A logic tree needs 'branch'.")
        falls = np.append(True, rate[rows][1:] <= rate[rows][:-1])
        own.require(falls, column, "the rate of exceedance rises with intensity.")
        is_one_weight = (weight[rows] == weight[rows[0]]) & (weight[rows] >= 0)
        own.require(is_one_weight, "weight", "a branch has one weight.")
        curves.append((im[rows], rate[rows]))
        weights.append(weight[rows[0]])
    if abs(sum(weights) - 1) > 0.01:
        raise InputError(f"{table.source}: the weights of the branches sum to {sum(weights):g}, not 1.")
    return _on_common_levels(curves, np.array(weights) / sum(weights), table.source)


def _on_common_levels(curves: list[tuple[Array, Array]], weights: Array, source: str) -> Hazard:
    curves = [(im[np.isfinite(rate)], rate[np.isfinite(rate)]) for im, rate in curves]
    if not all(len(im) for im, _ in curves):
        raise InputError(f"{source}: no level has a probability under 1.")
    levels = np.unique(np.concatenate([im for im, _ in curves]))
    first = max(im[0] for im, _ in curves)
    last = min(im[-1] for im, _ in curves)
    levels = levels[(levels >= first) & (levels <= last)]
    logs = []
    for im, rate in curves:
        logs.append(np.interp(np.log(levels), np.log(im), np.log(np.maximum(rate, _NEVER))))
    rates = np.exp(logs)
    # A curve that ends in zeros ends at its last rate above zero.
    occurs = (rates > 2 * _NEVER).any(axis=0)
    if not occurs.any():
        raise InputError(f"{source}: no level has a rate above zero.")
    return Hazard(levels[occurs], rates[:, occurs], weights)
