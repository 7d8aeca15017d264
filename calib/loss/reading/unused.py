"""The keys of a building file that do nothing in it."""

from collections.abc import Iterator

from calib.loss.building.building import Building
from calib.loss.building.library_component import LibraryComponent
from calib.loss.reading.demand_labels import demand_key
from calib.loss.reading.spec import BuildingSpec
from calib.notices import Notice, unused
from calib.tables.demand_types import read_type
from calib.tables.documents import Section

_OF_ANALYSES = ("collapse_drift", "collapse_above", "count_collapses", "fit", "coupled")


def unused_keys(spec: BuildingSpec, building: Building) -> list[Notice]:
    found = [*_of_demands(spec, building), *_of_costs(spec, building), *_of_components(spec, building)]
    return [unused(f"The key '{key}'", why) for key, why in found]


def _given(section: Section, *keys: str) -> list[str]:
    """Those that say more than their defaults."""
    fields = type(section).model_fields
    defaults = {key: fields[key].get_default(call_default_factory=True) for key in keys}
    return [key for key in keys if getattr(section, key) != defaults[key]]


def _of_demands(spec: BuildingSpec, building: Building) -> Iterator[tuple[str, str]]:
    given, demands = spec.demands, building.demands
    if not demands.has_analyses:
        for key in _given(given, *_OF_ANALYSES):
            yield f"demands.{key}", "it is for a file with a row for each analysis"
    if given.stripes and not given.file:
        yield "demands.stripes", "it chooses among the stripes of a file"
    if set(given.period or ()) - set(demands.periods.values()):
        yield "demands.period", "no demand has that period. The hazard's goes under [hazard]"
    if given.correlation is not None and len(demands.keys) == 1:
        yield "demands.correlation", "there is one demand, which all stories and directions share"
    known = {"ALL", *demands.types, *demands.unusable}
    by_type = ["fit", "collapse_above"] if demands.has_analyses else []
    for key in [*by_type, "non_directional"]:
        for kind in sorted(set(getattr(given, key) or ()) - known):
            yield f"demands.{key}.{kind}", "there is no such demand"
    for kind in given.units:
        if given.model is None and read_type(kind).code not in known:
            yield f"demands.units.{kind}", "there is no such demand"
    used = _columns_in_use(building)
    for name in given.power_laws:
        kind, location, _ = place = demand_key(name)
        if demands.keys.index(place) not in used:
            others = location is None and demands.locations(kind) and not spec.stories
            yield f"demands.{name}", "no component sees it" + (". Give 'stories'" if others else "")


def _columns_in_use(building: Building) -> set[int]:
    sources = [source for own in building.components for source in own.demand_sources]
    used = {at for source in sources for at in source.columns}
    for cause in (building.irreparable, *building.collapse.causes):
        if cause is not None and not isinstance(cause, LibraryComponent):
            used.update(cause.columns)
    return used


def _of_costs(spec: BuildingSpec, building: Building) -> Iterator[tuple[str, str]]:
    if not spec.is_priced:
        for key in _given(spec, "replacement_cost", "replacement_time", "cap_repairs", "correlation", "irreparable"):
            yield key, "no costs are given, so only damage is assessed, in a building that stands"
        return
    if spec.replacement_time and not building.has_time:
        yield "replacement_time", "no component has a repair time"
    if spec.losses and not spec.hazard:
        yield "losses", "an exceedance curve needs a [hazard]"
    if spec.collapse and spec.collapse.model is None and spec.collapse.inputs:
        yield "collapse.inputs", "they are for a model"


def _of_components(spec: BuildingSpec, building: Building) -> Iterator[tuple[str, str]]:
    is_correlated = min(building.capacity.own, building.cost.own) < 1
    for number, component in enumerate(spec.component, 1):
        if component.of_class and not is_correlated:
            yield f"component[{number}].class", "a class acts through [correlation]"
    factors = {source.factor for own in building.components for source in own.demand_sources}
    if spec.demands.non_directional and not factors & set(spec.demands.non_directional.values()):
        yield "demands.non_directional", "no component is non-directional"
