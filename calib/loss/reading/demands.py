"""Demands as power laws, as medians and dispersions by stripe, or as raw analysis results."""

from collections.abc import Collection, Iterable

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.exchange.pelicun_tables import Entry
from calib.loss.building.demands import LEAST_DEMAND, Demands, Key
from calib.loss.reading.analyses import from_analyses
from calib.loss.reading.demand_labels import LabelReader, Stripe, demand_key
from calib.loss.reading.spec import DemandsSpec
from calib.notices import Log
from calib.tables.demand_types import full_label, read_type
from calib.tables.documents import Document
from calib.tables.meaning import Meaning, implausible_drift, to_inside
from calib.tables.reading import read_table
from calib.tables.table import Table
from calib.tables.units import read_header


def read_demands(spec: DemandsSpec, document: Document, log: Log) -> Demands:
    try:
        given_units = {str(Meaning.of(kind, unit).kind): unit for kind, unit in spec.units.items()}
    except InputError as error:
        raise document.fault("demands.units", str(error)) from None
    im = np.array(spec.im)
    reader = LabelReader(given_units, spec.period or (), log)
    stripes = _from_files(spec, document, reader, log) or [Stripe({}) for _ in im]
    for setting in ("collapse_above", "fit", "non_directional"):
        with document.at(f"demands.{setting}"):
            checked_types(getattr(spec, setting) or {}, reader.periods, allow_all=setting != "collapse_above")
    if reader.unknown:
        log.warn(
            "unknown_demand", f"calib knows no such type of demand as {listing(reader.unknown)}, and leaves it out."
        )
    keys = _common_keys(stripes, document)
    by_stripe = [[stripe.moments[key] for key in keys] for stripe in stripes]
    moments = np.array(by_stripe).reshape(len(im), len(keys), 2)
    for name, law in spec.power_laws.items():
        try:
            key = demand_key(name)
        except InputError as error:
            raise document.fault(f"demands.{name}", str(error)) from None
        has_its_type = any(key[0] == other[0] for other in stripes[0].moments)
        if key in keys or (key[1] is None and has_its_type):
            raise document.fault(f"demands.{name}", "this demand is given twice.")
        given = Meaning.of(name.split("-")[0], source="a power law").inside
        factor = to_inside(given.in_unit(given_units.get(key[0], given.unit)), log, name)
        if given.period and reader.periods.setdefault(key[0], given.period) != given.period:
            raise document.fault(f"demands.{name}", f"{key[0]} is already given at {reader.periods[key[0]]:g} s.")
        log_median = np.log(law.a * factor) + law.b * np.log(im)
        column = np.column_stack([log_median, np.full(len(im), law.beta)])
        keys = [*keys, key]
        moments = np.concatenate([moments, column[:, None]], axis=1)
    _check_sizes(keys, moments[..., 0], given_units, log)
    if max(spec.collapse_drift or 0, spec.collapse_above.get("PID", 0)) >= 1:
        log.warn(
            "implausible_size", "A limit on drift under [demands] is in rad, whatever the file's unit: 5 % is 0.05."
        )
    if not keys:  # Components may see the intensity alone. A nameless demand then gives the methods a variable.
        keys = [("", None, None)]
        moments = np.zeros((len(im), 1, 2))
    roots = [_root(stripe, len(keys), spec, document) for stripe in stripes]
    factors = max(own.shape[1] for own in roots)
    root = np.stack([np.pad(own, ((0, 0), (0, factors - own.shape[1]))) for own in roots])
    analyses = np.array([spec.analyses or stripe.analyses for stripe in stripes], dtype=float)
    collapsed = np.array([stripe.collapsed for stripe in stripes])
    marginals = {}
    for at, stripe in enumerate(stripes):
        for key, marginal in stripe.marginals.items():
            marginals[at, keys.index(key)] = marginal
    return Demands(
        tuple(keys),
        im,
        moments[..., 0],
        moments[..., 1],
        root,
        analyses,
        collapsed if collapsed.any() else None,
        marginals,
        spec.non_directional,
        reader.periods,
        reader.unusable,
        has_analyses=any(np.isfinite(stripe.analyses) for stripe in stripes),
    )


def _common_keys(stripes: list[Stripe], document: Document) -> list[Key]:
    keys = list(stripes[0].moments)
    for number, stripe in enumerate(stripes, 1):
        if unmatched := set(keys) ^ set(stripe.moments):
            kind, location, direction = min(unmatched, key=str)
            cause = f"{kind}-{location}-{direction} is in only one of stripes 1 and {number}."
            raise document.fault("demands.file", cause)
    return keys


def _check_sizes(keys: list[Key], log_median: Array, given_units: dict[str, str], log: Log) -> None:
    for kind in dict.fromkeys(key[0] for key in keys):
        given = Meaning.of(kind, given_units.get(kind, Meaning.of(kind).inside.unit))
        greatest = np.exp(log_median[:, [key[0] == kind for key in keys]].max(axis=1))
        # The mildest stripe shows values a hundred times too great, the severest values too small.
        typical = np.median(greatest) if np.median(greatest) > 0.2 else greatest.max()
        if notice := implausible_drift(given, float(typical) / to_inside(given)):
            log.notices.append(notice)


def checked_types(names: Iterable[str], periods: Collection[str] = (), allow_all: bool = True) -> None:
    for name in names:
        if not (name == "ALL" and allow_all) and (held := read_type(name).among(periods)) != name:
            raise InputError(f"write '{name}' as {held}.")


def _root(stripe: Stripe, size: int, spec: DemandsSpec, document: Document) -> Array:
    if stripe.correlation is None or spec.correlation is not None:
        rho = 1.0 if spec.correlation is None else spec.correlation
        matrix = np.full((size, size), rho) + (1 - rho) * np.eye(size)
    elif len(stripe.correlation) == size:
        matrix = stripe.correlation
    else:
        raise document.fault("demands.correlation", "is needed where power laws stand beside analysis results.")
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > 1e-9)[::-1]
    signs = np.where(vectors[:, kept].sum(axis=0) < 0, -1, 1)
    return vectors[:, kept] * np.sqrt(values[kept]) * signs


def _from_files(spec: DemandsSpec, document: Document, reader: LabelReader, log: Log) -> list[Stripe]:
    stripes: list[Stripe] = []
    for file in spec.file:
        table = read_table(document.locate(file), ("median", "log_std", "Theta_0"))
        raw = any(full_label(read_header(name).name) for name in table.names)
        found = from_analyses(table, spec, reader, log) if raw else _from_marginals(table, reader)
        if not found:
            raise InputError(next(iter(reader.unusable.values()), f"{table.source}: holds no demand that calib knows."))
        log.extend(table.notices[bool(raw and table.subheader) :])
        if missing := set(spec.stripes or []) - set(found):
            raise document.fault("demands.stripes", f"{table.source} has no stripe {min(missing)}.")
        stripes += [found[number] for number in spec.stripes or sorted(found)]
    if spec.file and len(stripes) != len(spec.im):
        raise document.fault(
            "demands.im",
            f"has {len(spec.im)} levels, but the demands have {len(stripes)} stripes. Give a level for each, "
            "or choose stripes, as in stripes = [4].",
        )
    return stripes


def _from_marginals(table: Table, reader: LabelReader) -> dict[int, Stripe]:
    if "Theta_0" not in table and "median" not in table:
        raise InputError(
            f"{table.source}: needs a column for each demand, labelled like 1-PID-2-1, or a row for each with its "
            f"'median' and 'log_std'. Its columns are: {listing([name for name in table.names if name])}."
        )
    columns = ("Theta_0", "Theta_1") if "Theta_0" in table else ("median", "beta" if "beta" in table else "log_std")
    median = table.positive(columns[0])
    beta = np.full(len(table), np.nan)
    if columns[1] in table or "Family" not in table:
        beta = table.numbers(columns[1])
    units = table.optional_text("Units").tolist()
    labels = reader.read_all(table.ids.tolist(), units, table.source)
    stripes: dict[int, Stripe] = {}
    for at, own in enumerate(labels):
        if own is None:
            continue
        stripe = stripes.setdefault(own.stripe, Stripe({}))
        entry = Entry(table, at)
        if own.key in stripe.moments:
            raise table.fault(at, None, f"the demand {entry.id} is given twice.")
        if entry.is_plain("", "lognormal", ""):
            is_certain = "Family" in table and not entry.family("") and np.isnan(beta[at])
            spread = 0.0 if is_certain else beta[at]
            if not 0 <= spread <= 5:
                raise table.fault(at, columns[1], "needs a logarithmic deviation, from 0 to 5.")
            if not entry.family("") and (entry.number("TruncateLower", 0) or entry.number("TruncateUpper", 0)):
                raise table.fault(at, None, "a truncated demand needs its Family, Theta_0 and Theta_1.")
            stripe.moments[own.key] = (float(np.log(median[at] * own.factor)), float(spread))
            continue
        typical, shape = entry.distribution("")
        stripe.marginals[own.key] = shape = shape.times(typical * own.factor)
        middle, high = np.log(np.maximum(shape.at_score(np.array([0.0, 1.0])), LEAST_DEMAND))
        stripe.moments[own.key] = (float(middle), float(high - middle))
    return stripes
