"""The earthquake, and what it does to the assets as they stand and as retrofitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.models.registry import ModelRegistry
from calib.notices import Log
from calib.portfolio.damage.vulnerability import SitePeriods, Vulnerability
from calib.portfolio.decisions.resilience import Economy
from calib.portfolio.exposure.assets import Assets
from calib.portfolio.exposure.geometry import along
from calib.portfolio.reading.fragilities import read_calibrated
from calib.portfolio.reading.inventory import first_matching, matching, matching_rows
from calib.portfolio.reading.spec import EarthquakeSpec, RegionSpec, ResilienceSpec, RetrofitSpec
from calib.portfolio.shaking.earthquake import Earthquake
from calib.portfolio.shaking.field import Field
from calib.portfolio.shaking.ground_motion import PGA_PERIOD, GroundMotion
from calib.portfolio.shaking.pygmm_models import model_class, takes
from calib.portfolio.shaking.rupture import Rupture
from calib.tables.documents import Document
from calib.tables.reading import read_table

_SHARES = ("owner_occupied", "recapture", "function_share")
_ECONOMY = ("contents_ratio", "inventory", "disruption", "rent", "income", "recovery_days", "recovery_beta", *_SHARES)
_NO_AREA = "needs every building's FloorArea, or its PlanArea and NumberOfStories."


@dataclass(frozen=True)
class Seismic:
    earthquake: Earthquake
    field: Field
    uncorrelated: Field
    standing: Vulnerability
    retrofitted: Vulnerability
    retrofit_cost: Array  # by asset; NaN where it is no candidate
    economy: Economy | None
    registry: ModelRegistry


def read_seismic(spec: RegionSpec, assets: Assets, document: Document, log: Log) -> Seismic:
    assert spec.earthquake is not None
    registry = ModelRegistry(document, log)
    calibrated = []
    for number, own in enumerate(spec.fragility, 1):
        with document.at(f"fragility[{number}]"):
            if not matching(own.of_class, assets.classes).any():
                raise InputError(f"no building is of the class '{own.of_class}'.")
            calibrated.append(read_calibrated(own, registry, log))
    upgraded = [own.retrofitted(spec.retrofit.level) if spec.retrofit else own for own in assets.classes]
    variants = []
    periods = [[own.period for own in assets.classes]]
    for classes in (assets.classes, upgraded):
        matches = first_matching([own.of_class for own in spec.fragility], classes)
        uses = [None if at is None else calibrated[at] for at in matches]
        variants.append((classes, uses))
        periods.append([own.period if own and own.period else np.nan for own in uses])
    elastic = spec.earthquake.floor_acceleration == "elastic"
    if not elastic:
        periods.append([PGA_PERIOD] * len(assets.classes))
    points = SitePeriods.of(assets.site, [assets.each(own) for own in periods])
    with document.at("retrofit"):
        cost = _retrofit_cost(spec.retrofit, assets) if spec.retrofit else np.full(len(assets), np.nan)
    with document.at("resilience"):
        economy = _economy(spec.resilience, assets, document, log) if spec.resilience else None
    with document.at("earthquake"):
        earthquake, vs30 = _earthquake(spec.earthquake, assets, log)
        spectrum = earthquake.spectrum(assets.sites, vs30)
        fields = earthquake.fields(assets.sites, vs30, points.site, points.period)
    standing, retrofitted = (
        Vulnerability(assets, *own, points, spectrum, spec.earthquake.capacity_beta, elastic) for own in variants
    )
    return Seismic(earthquake, *fields, standing, retrofitted, cost, economy, registry)


def _checked_model(spec: EarthquakeSpec, log: Log) -> Any:
    kind = model_class(spec.gmm)
    for name in spec.parameters:
        if not takes(kind, name):
            raise InputError(f"{spec.gmm} has no parameter '{name}'.")
        if name in ("dip", "width"):
            text = f"The parameter '{name}' does not change the distances. Give dip and width_km under [earthquake]."
            log.warn("unused", text)
        elif name in ("mag", "v_s30") or name.startswith("dist_"):
            log.warn("fixed_parameter", f"The parameter '{name}' is the same for every building and every rupture.")
    if not takes(kind, "v_s30"):
        log.warn(
            "soil_ignored",
            f"{spec.gmm} is for hard rock, and ignores your soil: no Vs30 acts. On softer ground the shaking, "
            "and so the loss, is understated.",
        )
    if not takes(kind, "mechanism"):
        log.note("unused_input", f"{spec.gmm} is the same for every mechanism.")
    return kind


def _earthquake(spec: EarthquakeSpec, assets: Assets, log: Log) -> tuple[Earthquake, Array]:
    kind = _checked_model(spec, log)
    vs30 = np.where(np.isnan(assets.vs30), spec.vs30 or np.nan, assets.vs30)
    if not takes(kind, "v_s30"):
        vs30 = np.full(len(vs30), kind.V_REF)
    if np.isnan(vs30).any():
        raise InputError("needs vs30, in m/s, unless the inventory has a Vs30 for every building.")
    trace = assets.plane(np.array(spec.trace))
    if spec.rupture_km is not None and spec.rupture_km >= along(trace)[-1]:
        raise InputError(f"rupture_km must be less than the length of the trace, {along(trace)[-1]:.3g} km.")
    rupture = Rupture(spec.depth_km, spec.dip, spec.width_km)
    motion = GroundMotion(kind, rupture, {"mechanism": spec.mechanism} | spec.parameters, spec.between_event_share)
    magnitude = min(spec.magnitude), max(spec.magnitude)
    earthquake = Earthquake(motion, magnitude, trace, spec.rupture_km, spec.vs30_beta, spec.vs30_range_km or 0.0)
    places = earthquake.places(assets.sites)
    distances = rupture.distances(places[..., 0], places[..., 1])["dist_jb"]
    if distances.min() > 1000:
        raise InputError(f"the trace is {distances.min():,.0f} km from the buildings. Write longitude, then latitude.")
    log.extend(motion.extrapolation(earthquake.magnitudes, places, vs30))
    is_dip_slip = spec.mechanism in ("NS", "RS")
    if is_dip_slip and distances.min() < 30 and "dip" not in spec.model_fields_set:
        log.warn(
            "vertical_rupture",
            "The rupture is taken as vertical, so shaking above a dipping fault is understated. Give dip and width_km.",
        )
    return earthquake, vs30


def _retrofit_cost(spec: RetrofitSpec, assets: Assets) -> Array:
    rates, size = (spec.cost_ratio, assets.value) if spec.cost_ratio else (spec.cost_per_area or {}, assets.area)
    if size is None:
        raise InputError(f"cost_per_area {_NO_AREA}")
    by_class = [
        np.nan if at is None or own.retrofitted(spec.level) == own else list(rates.values())[at]
        for own, at in zip(assets.classes, first_matching(list(rates), assets.classes), strict=True)
    ]
    if np.isnan(by_class).all():
        raise InputError(f"no building with a cost is below the level {spec.level}, so nothing can be retrofitted.")
    return assets.each(by_class) * size


def _economy(spec: ResilienceSpec, assets: Assets, document: Document, log: Log) -> Economy:
    if assets.area is None:
        raise InputError(_NO_AREA)
    table = read_table(document.locate(spec.file), ("class", *_ECONOMY))
    log.extend(table.notices)
    rows = matching_rows(table, table.text("class"), assets.classes)
    columns = {}
    for name in _ECONOMY:
        values = table.filled(name)
        greatest = 2 if name == "recovery_beta" else np.inf
        if name in _SHARES:
            greatest = 1
        table.require((values >= 0) & (values <= greatest), name, f"must be from 0 to {greatest:g}.")
        columns[name] = values[np.array(rows)]
    return Economy(**columns, contents_damage=np.array(spec.contents_damage))
