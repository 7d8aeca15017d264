"""The wind, and the table of components that it damages."""

import re
from dataclasses import dataclass

import numpy as np

from calib.errors import InputError, suggest
from calib.models.registry import ModelRegistry
from calib.models.sharing import shared_groups
from calib.notices import Log, unused
from calib.portfolio.damage.fitted_fragility import FittedState
from calib.portfolio.damage.wind import Component, Envelope, decayed, wind_field
from calib.portfolio.exceedance.losses import LossTerm
from calib.portfolio.exposure.assets import Assets
from calib.portfolio.exposure.geometry import distance_to
from calib.portfolio.reading.fragilities import fitted_states
from calib.portfolio.reading.inventory import matching_rows
from calib.portfolio.reading.spec import WindSpec
from calib.portfolio.shaking.field import Field
from calib.tables.documents import Document
from calib.tables.meaning import Meaning, to_inside
from calib.tables.reading import read_table
from calib.tables.table import Table
from calib.tables.text import fold


@dataclass(frozen=True)
class Storm:
    field: Field
    uncorrelated: Field
    parts: tuple[LossTerm, ...]
    registry: ModelRegistry


def read_storm(spec: WindSpec, assets: Assets, document: Document, log: Log) -> Storm:
    registry = ModelRegistry(document, log)
    fitted = {}
    speed = Meaning.of("PWS", spec.unit, "[wind]")
    unit = to_inside(speed, log, "speed")
    if not 10 <= spec.speed * unit <= 150:
        raise InputError(f"a gust of {spec.speed:g} {spec.unit} is {spec.speed * unit:.3g} m/s. Is the unit right?")
    table = read_table(document.locate(spec.file), ("component", "median", "beta", "cost_share"))
    table = table.as_lab_sheet({"median": speed})
    log.extend(table.notices)
    for name, use in spec.models.items():
        with document.at(f"wind.models.{name}"):
            if fold(name) not in map(fold, table.text("component")):
                raise InputError(f"not a component of {table.source}. {suggest(name, table.text('component'))}")
            fitted[fold(name)] = fitted_states(use, ("PWS",), registry, log)[-1]
            if shared_groups(model := fitted[fold(name)].model, None, Log()):
                log.warn(
                    "effects_averaged",
                    f"In the wind, the group effects of '{model.name}' are averaged within each asset, not drawn once "
                    "for it. With few assets, that understates the spread of loss.",
                )
    pattern = np.array([fold(text) or "all" for text in table.optional_text("class")])
    chosen = pattern[assets.each(matching_rows(table, pattern, assets.classes))]
    parts = []
    for name in dict.fromkeys(pattern):
        envelope = _envelope(table.take(pattern == name), spec.resistivity, unit, fitted)
        asset = np.flatnonzero(chosen == name)
        if len(asset):
            parts.append(envelope.part(asset, assets.site[asset], assets.value[asset]))
    log.include(table.log)
    if spec.resistivity is not None and not any(table.optional_text("bound")):
        log.notices.append(unused("wind.resistivity", f"{table.source} has no upper and lower bounds"))
    inland = distance_to(assets.plane(np.array(spec.coast)), assets.sites)
    if inland.min() > 1000:
        raise InputError(f"the coast is {inland.min():,.0f} km from the buildings. Write longitude, then latitude.")
    gust = decayed(spec.speed * unit, spec.gust_factor, inland / (3.6 * spec.forward_speed * unit), spec.decay_per_hour)
    field, uncorrelated = (wind_field(assets.sites, gust, spec.beta, reach) for reach in (spec.range_km, 0.0))
    return Storm(field, uncorrelated, tuple(parts), registry)


def _envelope(rows: Table, resistivity: float | None, unit: float, fitted: dict[str, FittedState]) -> Envelope:
    bound = [fold(text) for text in rows.optional_text("bound")]
    if set(bound) not in ({""}, {"upper", "lower"}):
        raise rows.fault(0, "bound", "a class has no bounds, or rows for both 'upper' and 'lower'.")
    if bound[0] and resistivity is None:
        raise InputError("upper and lower bounds need 'resistivity', the index that weights their sum.")
    location = np.ones(len(rows))
    if "location_factor" in rows:
        location = np.nan_to_num(rows.numbers("location_factor"), nan=1)
    share = rows.filled("cost_share")
    rows.require((share >= 0) & (share <= 1) & (location >= 0), "cost_share", "must be from 0 to 1.")
    cost = share * location * (resistivity or 1 if bound[0] else 1)  # Eqs. 7.4-7.5
    if share[np.array(bound) == bound[0]].sum() > 1.001:
        raise rows.fault(0, "cost_share", "the shares of this class sum to more than 1.")
    components: list[Component] = []
    earlier: dict[tuple[str, str], int] = {}
    for at, (name, causes) in enumerate(
        zip(map(fold, rows.text("component")), rows.optional_text("caused_by"), strict=True)
    ):
        row = rows.take(np.array([at]))
        links = []
        if (bound[at], name) in earlier:
            raise row.fault(0, "component", f"'{name}' is given twice.")
        for cause in filter(None, map(str.strip, re.split("[;|]", causes))):
            found = re.fullmatch(r"(.+?)\s*:\s*(0?[.,]\d+|[01](?:[.,]0*)?)", cause)
            if not found or (bound[at], fold(found[1])) not in earlier:
                raise row.fault(
                    0, "caused_by", f"'{cause}' should be a component above and a chance, as in 'roof: 0.8'."
                )
            links.append((earlier[bound[at], fold(found[1])], float(found[2].replace(",", "."))))
        fragility: tuple[float, float] | FittedState
        if name in fitted:
            fragility = fitted[name]
        elif links and np.isnan(row.numbers("median")[0]):  # damaged only through others
            fragility = (np.inf, 1.0)
        else:
            fragility = (row.positive("median")[0] * unit, row.positive("beta")[0])
        earlier[bound[at], name] = at
        components.append(Component(fragility, float(cost[at]), tuple(links)))
    return Envelope(tuple(components))
