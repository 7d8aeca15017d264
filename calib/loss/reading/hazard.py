"""Hazard as rates, return periods, a power law, a logic tree, or OpenQuake's export."""

import re

import numpy as np

from calib.arrays import Array, normal_grid
from calib.errors import InputError
from calib.loss.building.hazard import Hazard
from calib.loss.reading.spec import HazardSpec
from calib.tables.documents import Document
from calib.tables.reading import read_table
from calib.tables.table import Table

_NEVER = 1e-30


def read_hazard(spec: HazardSpec, document: Document, levels: Array, warnings: list[str]) -> Hazard:
    if spec.k0 and spec.k:
        im = np.array([levels[0] / 100, levels[-1] * 100])
        hazard = Hazard(im, spec.k0 * im[None] ** -spec.k, np.ones(1))
    elif spec.im:
        key, values = ("rate", spec.rate) if spec.rate is not None else ("return_period", spec.return_period)
        if len(values or []) != len(spec.im):
            raise document.fault(f"hazard.{key}", "needs one value for each of 'im'.")
        table = read_table({"im": spec.im, key: values}).renamed(f"{document.source}, [hazard]")
        hazard = _from_table(table)
    else:
        table = read_table(document.locate(spec.file), ("im", "rate", "return_period", "lon", "lat"))
        warnings += table.notes
        is_export = any(name.casefold().startswith("poe-") for name in table.names)
        hazard = _from_openquake(table, spec.site) if is_export else _from_table(table)
    if not spec.beta:
        return hazard
    # Baker and Cornell 2008, Eq. 30: one lognormal factor of mean one on the whole curve.
    nodes, weights = normal_grid(81, 5.0)
    factors = np.exp(spec.beta * nodes) / (weights @ np.exp(spec.beta * nodes))
    rates = (factors[:, None, None] * hazard.rates).reshape(-1, len(hazard.im))
    return Hazard(hazard.im, rates, np.outer(weights, hazard.weights).ravel())


def _from_table(table: Table) -> Hazard:
    im = table.positive("im")
    by_period = "rate" not in table and "return_period" in table
    column = "return_period" if by_period else "rate"
    rate = 1 / table.positive(column) if by_period else table.filled(column)
    table.require(rate >= 0, column, "cannot be negative.")
    branch = table.optional_text("branch")
    weight = table.filled("weight") if "branch" in table else np.ones(len(table))
    curves, weights = [], []
    for name in dict.fromkeys(branch):
        rows = np.flatnonzero(branch == name)
        rows = rows[np.argsort(im[rows], kind="stable")]
        own = table.take(rows)
        own.require(np.diff(im[rows], prepend=0) > 0, "im", "this level is given twice. A logic tree needs 'branch'.")
        own.require(np.diff(rate[rows], prepend=np.inf) <= 0, column, "the rate of exceedance rises with intensity.")
        own.require((weight[rows] == weight[rows[0]]) & (weight[rows] >= 0), "weight", "a branch has one weight.")
        curves.append((im[rows], rate[rows]))
        weights.append(weight[rows[0]])
    if abs(sum(weights) - 1) > 0.01:
        raise InputError(f"{table.source}: the weights of the branches sum to {sum(weights):g}, not 1.")
    return _on_common_levels(curves, np.array(weights) / sum(weights), table.source)


def _on_common_levels(curves: list[tuple[Array, Array]], weights: Array, source: str) -> Hazard:
    levels = np.unique(np.concatenate([im for im, _ in curves]))
    levels = levels[(levels >= max(im[0] for im, _ in curves)) & (levels <= min(im[-1] for im, _ in curves))]
    logs = [np.interp(np.log(levels), np.log(im), np.log(np.maximum(rate, _NEVER))) for im, rate in curves]
    rates = np.exp(logs)
    # A curve that ends in zeros ends at its last rate above zero.
    occurs = (rates > 2 * _NEVER).any(axis=0)
    if not occurs.any():
        raise InputError(f"{source}: no level has a rate above zero.")
    return Hazard(levels[occurs], rates[:, occurs], weights)


def _level(column: str) -> float:
    return float(column[4:].replace(",", "."))


def _from_openquake(table: Table, site: int | None) -> Hazard:
    years = re.search(r"investigation_time=(\d+\.?\d*)", " ".join(table.preamble), re.IGNORECASE)
    if years is None or not float(years[1]):
        raise InputError(f"{table.source}: OpenQuake's first line, which gives investigation_time, is missing.")
    if (site is None and len(table) > 1) or (site or 1) > len(table):
        raise InputError(f"{table.source}: holds {len(table)} sites. Choose one under [hazard], as in site = 1.")
    row = table.take(np.array([(site or 1) - 1]))
    names = [name for name in table.names if re.fullmatch(r"poe-\d+[.,]?\d*(e[+-]?\d+)?", name, re.IGNORECASE)]
    names.sort(key=_level)
    chance = np.array([row.filled(name)[0] for name in names])
    for name, good in zip(names, (chance >= 0) & (np.diff(chance, prepend=1) <= 0), strict=True):
        row.require(np.array([good]), name, "must be a probability, and no greater than the one before it.")
    im = np.array([_level(name) for name in names])
    known = (chance < 1) & (im > 0)  # a certain exceedance has no finite rate
    if not known.any():
        raise InputError(f"{table.source}: no level has a probability under 1.")
    return _on_common_levels([(im[known], -np.log1p(-chance[known]) / float(years[1]))], np.ones(1), table.source)
