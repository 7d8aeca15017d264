"""Demands as power laws, as medians and dispersions by stripe, or as raw analysis results."""

import re
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.loss.building.demands import Demands, Key
from calib.loss.reading.spec import DemandsSpec
from calib.tables import units
from calib.tables.documents import Document
from calib.tables.reading import read_table
from calib.tables.table import Table, label
from calib.tables.text import fold

# pelicun's label: stripe-type-location-direction, the stripe being optional.
_LABEL = re.compile(r"(?:(\d+)-)?([A-Za-z][\w.]*)-(\d+)-(\d)")


@dataclass(frozen=True)
class _Stripe:
    marginals: dict[Key, tuple[float, float]]  # log median in the base unit, and β
    correlation: Array | None = None
    analyses: float = np.inf
    collapsed: float = 0.0


def read_demands(spec: DemandsSpec, document: Document, warnings: list[str]) -> Demands:
    try:
        given_units = {units.demand_code(kind): unit for kind, unit in spec.units.items()}
        for kind, unit in given_units.items():
            units.to_base(kind, unit)
    except InputError as error:
        raise document.fault("demands.units", str(error)) from None
    im = np.array(spec.im)
    stripes = _from_files(spec, document, given_units, warnings) or [_Stripe({}) for _ in im]
    keys = list(stripes[0].marginals)
    for number, stripe in enumerate(stripes, 1):
        for kind, location, direction in set(keys) ^ set(stripe.marginals):
            raise document.fault(
                "demands.file", f"{kind}-{location}-{direction} is in only one of stripes 1 and {number}."
            )
    moments = np.array([[stripe.marginals[key] for key in keys] for stripe in stripes]).reshape(len(im), len(keys), 2)
    for name, law in spec.power_laws.items():
        try:
            key = _law_key(name)
        except InputError as error:
            raise document.fault(f"demands.{name}", str(error)) from None
        if key in keys or (key[1] is None and any(key[0] == other[0] for other in stripes[0].marginals)):
            raise document.fault(f"demands.{name}", "this demand is given twice.")
        factor = units.to_base(key[0], given_units.get(key[0], units.base_unit(key[0])))
        column = np.column_stack([np.log(law.a * factor) + law.b * np.log(im), np.full(len(im), law.beta)])
        keys, moments = [*keys, key], np.concatenate([moments, column[:, None]], axis=1)
    for kind in dict.fromkeys(key[0] for key in keys):
        unit = given_units.get(kind, units.base_unit(kind))
        greatest = np.exp(moments[:, [key[0] == kind for key in keys], 0].max(axis=1))
        # The mildest stripe shows values a hundred times too great, the severest values too small.
        typical = np.median(greatest) if np.median(greatest) > 0.2 else greatest.max()
        doubt = units.drift_doubt(kind, unit, float(typical) / units.to_base(kind, unit))
        warnings += [doubt] if doubt and kind != "RID" else []
    roots = [_root(stripe, len(keys), spec, document) for stripe in stripes]
    root = np.stack([np.pad(own, ((0, 0), (0, max(r.shape[1] for r in roots) - own.shape[1]))) for own in roots])
    analyses = np.array([spec.analyses or stripe.analyses for stripe in stripes], dtype=float)
    collapsed = np.array([stripe.collapsed for stripe in stripes])
    return Demands(
        tuple(keys),
        im,
        moments[..., 0],
        moments[..., 1],
        root,
        analyses,
        collapsed if collapsed.any() else None,
    )


def _law_key(name: str) -> Key:
    kind, *place = name.split("-")
    if len(place) > 2 or not all(part.isdecimal() for part in place):
        raise InputError("write a demand as PID, PID-2 for a location, or PID-2-1 for a location and direction.")
    location, direction = [*map(int, place), None, None][:2]
    return units.demand_code(kind), location, direction


def _root(stripe: _Stripe, size: int, spec: DemandsSpec, document: Document) -> Array:
    if stripe.correlation is None or spec.correlation is not None:
        rho = 1.0 if spec.correlation is None else spec.correlation
        matrix = np.full((size, size), rho) + (1 - rho) * np.eye(size)
    elif len(stripe.correlation) == size:
        matrix = stripe.correlation
    else:
        raise document.fault("demands.correlation", "is needed where power laws stand beside analysis results.")
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > 1e-9)[::-1]
    return vectors[:, kept] * np.sqrt(values[kept]) * np.where(vectors[:, kept].sum(axis=0) < 0, -1, 1)


def _from_files(spec: DemandsSpec, document: Document, given: dict[str, str], warnings: list[str]) -> list[_Stripe]:
    stripes: list[_Stripe] = []
    for file in spec.file:
        table = read_table(document.locate(file), ("median", "log_std", "Theta_0"))
        raw = any(_LABEL.fullmatch(name) for name in table.names)
        found = _from_analyses(table, given, spec.collapse_drift, warnings) if raw else _from_marginals(table, given)
        warnings += table.notes[bool(raw and table.subheader) :]
        for number in set(spec.stripes or []) - set(found):
            raise document.fault("demands.stripes", f"{table.source} has no stripe {number}.")
        stripes += [found[number] for number in spec.stripes or sorted(found)]
    if spec.file and len(stripes) != len(spec.im):
        raise document.fault(
            "demands.im",
            f"has {len(spec.im)} levels, but the demands have {len(stripes)} stripes. Give a level for each, "
            "or choose stripes, as in stripes = [4].",
        )
    return stripes


def _labelled(text: str, unit: str, given: dict[str, str]) -> tuple[int, Key, float]:
    """A label's stripe and key, and the factor to the base unit."""
    found = _LABEL.fullmatch(text)
    if found is None:
        raise InputError(f"'{text}' should read stripe-type-location-direction, as in 1-PID-2-1.")
    kind = units.demand_code(found[2])
    if not unit and kind not in given:
        raise InputError(
            f'{kind} has no unit. Add one under [demands], as in units = {{ {kind} = "{units.base_unit(kind)}" }}.'
        )
    factor = units.to_base(kind, unit or given[kind])
    if kind in given and not np.isclose(factor, units.to_base(kind, given[kind])):
        raise InputError(f"{kind} is in {unit} here, but in {given[kind]} under [demands].")
    return int(found[1] or 1), (kind, int(found[3]), int(found[4])), factor


def _from_marginals(table: Table, given: dict[str, str]) -> dict[int, _Stripe]:
    columns = ("Theta_0", "Theta_1") if "Theta_0" in table else ("median", "beta" if "beta" in table else "log_std")
    median, beta = table.positive(columns[0]), table.numbers(columns[1])
    if "Family" in table:
        family = np.array([fold(text) for text in table.text("Family")])
        table.require(np.isin(family, ("lognormal", "")), "Family", "calib takes lognormal demands.")
        beta = np.where((family == "") & np.isnan(beta), 0.0, beta)
    table.require((beta >= 0) & (beta <= 5), columns[1], "needs a logarithmic deviation, from 0 to 5.")
    for column in ("TruncateLower", "TruncateUpper"):
        if column in table:
            table.require(
                np.isnan(table.numbers(column)), column, "calib does not truncate demands. Empty this column."
            )
    own_units = table.optional_text("Units")
    stripes: dict[int, _Stripe] = {}
    for at, text in enumerate(table.ids):
        try:
            number, key, factor = _labelled(text, own_units[at], given)
        except InputError as error:
            raise table.fault(at, None, str(error)) from None
        marginals = stripes.setdefault(number, _Stripe({})).marginals
        if key in marginals:
            raise table.fault(at, None, f"the demand {text} is given twice.")
        marginals[key] = (float(np.log(median[at] * factor)), float(beta[at]))
    return stripes


def _from_analyses(
    table: Table, given: dict[str, str], collapse_drift: float | None, warnings: list[str]
) -> dict[int, _Stripe]:
    """One row an analysis. It collapsed if it is flagged, lacks a value, or passed `collapse_drift`."""
    flag = next((name for name in ("collapse", "collapsed", "ERROR") if name in table), None)
    flagged = np.nan_to_num(table.numbers(flag)) != 0 if flag else np.zeros(len(table), dtype=bool)
    by_stripe: dict[int, dict[Key, Array]] = {}
    for at, name in enumerate(table.names):
        if not _LABEL.fullmatch(name) and (at == 0 or not name or fold(name) == fold(flag or "")):
            continue
        if not re.search(r"\d", name):
            warnings.append(f"{table.source}: the column '{name}' is not a demand, and is left out.")
            continue
        try:
            number, key, factor = _labelled(name, label(table.subheader[0][at]) if table.subheader else "", given)
        except InputError as error:
            raise InputError(f"{table.source}, column '{name}': {error}") from None
        values = table.numbers(name)
        table.require(~(values <= 0) | flagged, name, "a peak demand must be above zero.")
        if key in by_stripe.setdefault(number, {}):
            raise InputError(f"{table.source}, column '{name}': this demand is given twice.")
        by_stripe[number][key] = values * factor
    stripes = {}
    for number, columns in by_stripe.items():
        keys = sorted(columns, key=str)
        values = np.column_stack([columns[key] for key in keys])
        drift = values[:, [key[0] == "PID" for key in keys]].max(axis=1, initial=0)
        collapsed = flagged | ~np.isfinite(values).all(axis=1) | (drift > (collapse_drift or np.inf))
        if (~collapsed).sum() < 3:
            raise InputError(f"{table.source}: stripe {number} has fewer than three analyses that did not collapse.")
        if collapsed.any():
            warnings.append(
                f"{table.source}, stripe {number}: {collapsed.sum()} of {len(table)} analyses count as collapses "
                f"(rows {listing(table.rows[collapsed].tolist())}). The demands are fitted to the others."
            )
        if collapse_drift is None and (drift[~collapsed] > 0.1).any():
            warnings.append(
                f"{table.source}, stripe {number}: {(drift[~collapsed] > 0.1).sum()} analyses have drifts over 10 % "
                "and count as standing. Set collapse_drift under [demands] if they collapsed."
            )
        logs = np.log(values[~collapsed])
        centre, beta = logs.mean(axis=0), logs.std(axis=0, ddof=1)
        scores = np.where(beta > 1e-12, (logs - centre) / np.maximum(beta, 1e-12), 0.0)
        marginals = {key: (centre[i], beta[i]) for i, key in enumerate(keys)}
        correlation = scores.T @ scores / (len(logs) - 1) if scores.any() else None
        stripes[number] = _Stripe(marginals, correlation, len(logs), float(collapsed.mean()))
    return stripes
