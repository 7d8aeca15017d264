"""A table of buildings: classed by Hazus's rules, then gathered into assets."""

import re
from collections.abc import Sequence

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, suggest
from calib.notices import Log, Notice, unused, warning
from calib.portfolio.exposure import hazus
from calib.portfolio.exposure.assets import Assets
from calib.portfolio.exposure.geometry import Plane
from calib.portfolio.exposure.hazus import BuildingClass
from calib.portfolio.reading.spec import InventorySpec
from calib.results.portfolio import Unclassed
from calib.tables import limits
from calib.tables.documents import Document
from calib.tables.meaning import Meaning
from calib.tables.reading import read_table
from calib.tables.table import Table, labels
from calib.tables.text import fold

COLUMNS = (
    *("id", "Longitude", "Latitude", "ReplacementCost", "StructureType", "OccupancyClass"),
    *("NumberOfStories", "YearBuilt", "DesignLevel", "PlanArea", "FloorArea", "Vs30"),
)
# The last year of each design level in California and the like, as Hazus and SimCenter class them.
_LAST_YEARS = {"PC": 1940, "MC": 1975}
_LEVEL_NAMES = {"PRE": "PC", "LOW": "LC", "MODERATE": "MC", "HIGH": "HC"} | {level: level for level in hazus.LEVELS}


class _Unclassed(ValueError):
    pass


def classify(years: dict | None, kind: str, occupancy: str, stories: float, year: float, level: str) -> BuildingClass:
    kind = fold(kind).upper().replace(".", "")
    height = ""
    heights = hazus.HEIGHTS.get(kind[:-1])
    if heights and kind[-1] in ("LMH" if np.isfinite(heights[1]) else "LM"):
        kind, height = kind[:-1], kind[-1]
    if kind not in hazus.TYPES:
        raise _Unclassed(f"'{kind}' is not a Hazus StructureType" if kind else "StructureType is empty")
    occupancy = re.sub("(?<=RES3)[A-F]$", "", fold(occupancy).upper())
    if occupancy not in hazus.occupancies():
        raise _Unclassed(f"'{occupancy}' is not a Hazus OccupancyClass" if occupancy else "OccupancyClass is empty")
    if kind in hazus.HEIGHTS and not height:
        if not stories >= 1:
            raise _Unclassed("NumberOfStories is empty or under 1")
        height = "LMH"[int(np.searchsorted(hazus.HEIGHTS[kind], stories))]
    if level:
        if (known := _LEVEL_NAMES.get(re.sub(r"[\s_-]*CODE$", "", level.upper()))) is None:
            raise _Unclassed(f"'{level}' is not a DesignLevel from Pre-Code to High-Code")
        level = known
    elif 1000 <= year <= 2200:
        last = years or ({"MC": _LAST_YEARS["MC"]} if kind == "W1" else _LAST_YEARS)
        level = next((own for own in hazus.LEVELS if year <= last.get(own, 0)), "HC")
    else:
        raise _Unclassed("YearBuilt is empty or not a year, and there is no DesignLevel")
    if kind in hazus.REINFORCED and level != "PC":
        level = "LC"
    return BuildingClass(kind, height, level, occupancy)


def matching(pattern: str, classes: Sequence[BuildingClass]) -> Array:
    """Which classes have every word of a pattern such as "URM", "C2L-PC", "RES1" or "all"."""
    words = set(re.split(r"[\s./-]+", fold(pattern).upper()))
    known = {"ALL", *hazus.TYPES, *hazus.LEVELS}
    known |= {kind + height for kind in hazus.HEIGHTS for height in "LMH"}
    known |= {part for occupancy in hazus.occupancies() for part in (occupancy, occupancy[:3])}
    if unknown := words - known:
        word = min(unknown)
        raise InputError(f"'{word}' is not a Hazus type, design level or occupancy. {suggest(word, sorted(known))}")
    return np.array([words <= own.tags for own in classes])


def first_matching(patterns: Sequence[str], classes: Sequence[BuildingClass]) -> list[int | None]:
    """For each class, the number of the first pattern that names it."""
    found = [matching(pattern, classes) for pattern in patterns]
    first = []
    for at in range(len(classes)):
        numbers = (number for number, own in enumerate(found) if own[at])
        first.append(next(numbers, None))
    return first


def matching_rows(table: Table, patterns: Array, classes: Sequence[BuildingClass]) -> list[int]:
    """For each class, the first row of a table that names it."""
    for at, pattern in enumerate(patterns):
        try:
            matching(pattern, [])
        except InputError as error:
            raise table.fault(at, "class", str(error)) from None
    rows = first_matching(list(patterns), classes)
    if None in rows:
        own = classes[rows.index(None)]
        raise InputError(
            f"{table.source}: no row for {own.name} {own.occupancy}. Add one, or end with the class 'all'."
        )
    return [row for row in rows if row is not None]


class _Columns:
    def __init__(self, table: Table, names: dict[str, str]) -> None:
        self.names = dict(zip(COLUMNS, COLUMNS, strict=True)) | names
        table = table.as_lab_sheet({})
        # Costs by area are in the inventory's own unit, so its two areas need only agree.
        areas = [own for name in ("FloorArea", "PlanArea") if (own := self.names[name]) in table]
        wanted = {own: Meaning(table.stated_unit(areas[0]), source=f"the column '{areas[0]}'") for own in areas}
        self.table = table.as_lab_sheet(wanted | {self.names["Vs30"]: Meaning("m/s", source="Vs30")})
        for name in (*COLUMNS[1:6], *names):
            table.index(self.names[name])

    def numbers(self, name: str) -> Array:
        own = self.names[name]
        return self.table.numbers(own) if own in self.table else np.full(len(self.table), np.nan)

    def text(self, name: str) -> Array:
        return self.table.optional_text(self.names[name])

    def within(self, name: str, least: float, greatest: float) -> Array:
        values = self.numbers(name)
        cause = f"must be from {least:g} to {greatest:g}."
        self.table.require(~((values < least) | (values > greatest)), self.names[name], cause)
        return values


def read_inventory(spec: InventorySpec, document: Document, log: Log) -> tuple[Assets, list[Unclassed]]:
    """The assets, and the rows that could not be classed."""
    if unknown := spec.columns.keys() - COLUMNS:
        name = min(unknown)
        raise document.fault(f"inventory.columns.{name}", f"not a column that calib reads. {suggest(name, COLUMNS)}")
    table = read_table(document.locate(spec.file), (*COLUMNS, *spec.columns.values()))
    log.extend(table.notices)
    columns = _Columns(table, spec.columns)
    degrees = np.column_stack([columns.within("Longitude", -180, 360), columns.within("Latitude", -90, 90)])
    value = columns.within("ReplacementCost", 0, 1e15)
    stories = columns.within("NumberOfStories", 0, limits.STORIES)
    area = columns.within("FloorArea", 0, 1e12)
    area = np.where(np.isnan(area), columns.within("PlanArea", 0, 1e12) * stories, area)
    ids = np.where(columns.text("id") == "", labels(table.rows), columns.text("id"))
    distinct, times = np.unique(ids, return_counts=True)
    if repeated := list(distinct[times > 1]):
        log.warn("repeated_ids", f"{table.source}: the IDs {listing(repeated)} are repeated. Every row counts.")

    found = _classes(spec, columns, stories)
    found[~(value > 0)] = "ReplacementCost is empty or zero"
    found[np.isnan(degrees).any(axis=1)] = "Longitude or Latitude is empty"
    kept = np.array([isinstance(own, BuildingClass) for own in found])
    log.extend(_left_out(table, found, kept, value))
    unclassed = []
    for at in np.flatnonzero(~kept):
        unclassed.append(Unclassed(row=int(table.rows[at]), id=ids[at], cause=found[at]))
    vs30 = columns.within("Vs30", 50, 5000)
    log.include(columns.table.log)
    if spec.design_levels and (columns.text("DesignLevel") != "").all():
        log.notices.append(unused("inventory.design_levels", "every building has its DesignLevel"))
    assets = _gather(spec.cell_km, *(own[kept] for own in (found, degrees, value, area, vs30, ids)))
    if len(assets) > limits.ASSETS:
        raise document.fault("inventory.cell_km", f"gives {len(assets):,} assets, past the limit of {limits.ASSETS:,}.")
    if (reach := np.linalg.norm(assets.sites, axis=1)).max() > 1000:
        far = assets.buildings[int(np.argmax(reach[assets.site]))][0]
        raise InputError(
            f"{table.source}: building {far} is {reach.max():,.0f} km from the centre. Check its position."
        )
    return assets, unclassed


def _classes(spec: InventorySpec, columns: _Columns, stories: Array) -> Array:
    """Each row's class, or why it has none."""
    described = list(
        zip(
            columns.text("StructureType").tolist(),
            columns.text("OccupancyClass").tolist(),
            np.nan_to_num(stories).tolist(),
            np.nan_to_num(columns.numbers("YearBuilt")).tolist(),
            columns.text("DesignLevel").tolist(),
            strict=True,
        )
    )
    known: dict[tuple, BuildingClass | str] = {}
    for own in set(described):
        try:
            known[own] = classify(spec.design_levels, *own)
        except _Unclassed as error:
            known[own] = str(error)
    return np.array([known[own] for own in described], dtype=object)


def _left_out(table: Table, found: Array, kept: Array, value: Array) -> list[Notice]:
    causes = list(dict.fromkeys(found[~kept]))
    notices = [
        table.warning("unclassed", found == cause, f"not classed and left out, because {cause}.")
        for cause in causes[:10]
    ]
    if not kept.any():
        raise InputError(f"No building could be classed. {notices[0]['text']}")
    if notices:
        share = 100 * np.nansum(value[~kept]) / np.nansum(value)
        text = f"In all, {(~kept).sum():,} buildings with {share:.2g} % of the value are left out."
        notices.append(warning("value_left_out", text))
    return notices


def _gather(cell_km: float, found: Array, degrees: Array, value: Array, area: Array, vs30: Array, ids: Array) -> Assets:
    plane = Plane.about(degrees)
    position = plane(degrees)
    classes = sorted(set(found))
    number = {own: at for at, own in enumerate(classes)}
    of_class = np.array([number[own] for own in found])
    square = np.floor(position / max(cell_km, 1e-4))
    site = np.unique(square, axis=0, return_inverse=True)[1].ravel()
    key = site * len(classes) + of_class if cell_km else np.arange(len(site))
    _, first, asset = np.unique(key, return_index=True, return_inverse=True)

    def mean(group: Array, values: Array, weight: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.bincount(group, weight * values) / np.bincount(group, weight)

    buildings: list[list[str]] = [[] for _ in first]
    for own, name in zip(asset, ids, strict=True):
        buildings[own].append(name)
    return Assets(
        classes=tuple(classes),
        of_class=of_class[first],
        site=site[first],
        value=np.bincount(asset, value),
        area=np.bincount(asset, area) if (area > 0).all() else None,
        degrees=np.column_stack([mean(asset, axis, value) for axis in degrees.T]),
        buildings=buildings,
        plane=plane,
        sites=np.column_stack([mean(site, axis, value) for axis in position.T]),
        vs30=np.exp(mean(site, np.nan_to_num(np.log(vs30)), value * np.isfinite(vs30))),
    )
