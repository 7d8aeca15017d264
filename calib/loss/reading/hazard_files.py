"""The curves in a hazard file: a column or a row for each, OpenQuake's export, or a reply of the USGS's service."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any, Literal

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.exchange.nrml import in_openquake_unit
from calib.notices import Log, Notice, warning
from calib.tables.demand_types import find_period
from calib.tables.documents import is_json, read_json
from calib.tables.meaning import Meaning
from calib.tables.numbers import is_number
from calib.tables.reading import read_table
from calib.tables.table import Table
from calib.tables.text import fold
from calib.tables.unit_columns import units_in

Measure = Literal["rate", "return_period", "probability"]

_MEASURES: dict[Measure, str] = {
    "return_period": r"return|recurrence|^(rp|tr|mri)\b",
    "probability": r"probab|chance|\b(poe|pe|aep|ape)\b",
    "rate": r"\brates?\b|frequenc|\b(afe|afoe|mafe?|mar|lambda|λ)\b",
}
_INTENSITY = r"^(im|iml|x|pg[av]|p?sa)(\b|\d)|intensity|ground motion|acceleration|velocity|\blevel"
_PERIODS, _SITES = ("period", "period (s)", "imt"), ("site", "name", "custom_site_id")
_LABELS = (*_PERIODS, *_SITES, "branch", "weight", "lon", "lat", "longitude", "latitude", "depth", "vs30", "site_id")
_EXPECTED = ("im", "rate", "return_period", "probability", "lon", "lat", "Ground Motion (g)")


@dataclass(frozen=True)
class Curve:
    """Its table is kept whole, so that a fault is named by its row and column."""

    table: Table
    im: str | Array  # a column; or, where the curve is one row, the level of each of `columns`
    columns: list[str]
    measure: Measure = "rate"
    years: float | None = None
    levels: Meaning = field(default_factory=Meaning)  # as their header gives them
    has_format_units: bool = False  # OpenQuake and the USGS define the unit by the type
    site: str = ""
    period: str = ""
    notices: list[Notice] = field(default_factory=list)

    @property
    def meaning(self) -> Meaning:
        """In a hazard file, a header that names an intensity states it."""
        named = replace(named_intensity(self.period).completed(self.levels), kind_is_guess=False)
        stated = self.levels.completed(named_intensity(self.period))
        found = replace(named, unit=stated.unit, unit_is_guess=stated.unit_is_guess)
        if self.has_format_units and not stated.unit:
            found = in_openquake_unit(found)
        return found.said_by(f"the hazard in {PurePath(self.table.source).name}")


def in_one_unit(curve: Curve, im_unit: str | None) -> Curve:
    """Its levels may have their units in their cells, or in a column beside them."""
    if not isinstance(curve.im, str):
        return curve
    unit = curve.table.as_lab_sheet({curve.im: Meaning()}).stated_unit(curve.im)
    wanted = Meaning(unit or curve.levels.unit or im_unit, source="the other levels")
    levels = curve.levels.in_unit(unit) if unit else curve.levels
    return replace(curve, table=curve.table.as_lab_sheet({curve.im: wanted}), levels=levels)


def named_intensity(text: str) -> Meaning:
    """By its type, or by its period alone."""
    found = find_period(text)
    return Meaning(kind=found.code, period=found.period) if found else Meaning.of_name(text)


def read_curves(file: Any, years: float | None, log: Log) -> list[Curve]:
    """With `years`, values that no label explains are probabilities."""
    if is_json(file):
        return _from_usgs(Path(file))
    table = read_table(file, _EXPECTED, unheaded=("im", "column 2"))
    log.extend(table.notices)
    levels = {name: level for name in table.names if (level := _level(name)) is not None}
    has_im = any(re.search(_INTENSITY, _words(name)) for name in table.names[:1])
    # Numbers for names are levels, unless they are periods beside a column of levels.
    if levels and not (has_im and is_number(table.cells[0, 0])):
        for at, name in enumerate(table.names[1:], 1):
            if name not in levels and fold(name) not in _LABELS and is_number(table.cells[0, at]):
                raise InputError(f"{table.source}, column {at + 1}: its header, '{name}', is not a level of intensity.")
        return _by_row(table, levels, years)
    return _by_column(table, years)


def _words(name: str) -> str:
    return fold(name).replace("_", " ")


def _level(name: str) -> float | None:
    found = re.fullmatch(r"(?:poe-)?(\d+[.,]?\d*(?:e[+-]?\d+)?)", fold(name))
    return float(found[1].replace(",", ".")) if found else None


def _measure(name: str) -> Measure | None:
    for measure, pattern in _MEASURES.items():
        if re.search(pattern, _words(name)):
            return measure
    return None


def _years(name: str) -> float | None:
    found = re.search(r"(\d+\.?\d*)[ -]?(?:y(?:ea)?rs?|y)\b|^poe? ?(\d+)$", _words(name))
    if found:
        return float(found[1] or found[2])
    return 1.0 if re.search(r"annual|\b(aep|ape)\b", _words(name)) else None


def _first(table: Table, names: tuple[str, ...]) -> Array:
    return table.optional_text(next((name for name in names if name in table), names[0]))


def _unlabelled(curve: Curve, years: float | None) -> Curve:
    text = (
        f"{curve.table.source}: no label says what its values are, so they are read as annual rates of exceedance. "
        "If they are probabilities, give 'years' under [hazard]."
    )
    if years:
        return replace(curve, measure="probability")
    return replace(curve, notices=[warning("unlabelled_hazard", text)])


def _by_row(table: Table, levels: dict[str, float], years: float | None) -> list[Curve]:
    names = sorted(levels, key=levels.__getitem__)
    preamble = " ".join(table.preamble)
    first = "" if table.names[0] in levels else table.names[0]
    im = np.array([levels[name] for name in names])
    curve = Curve(table, im, names, levels=Meaning.of_name(first))
    if names[0].casefold().startswith("poe-"):
        span = re.search(r"investigation_time=(\d+\.?\d*)", preamble, re.IGNORECASE)
        if not (span and float(span[1])) and not years:
            raise InputError(f"{table.source}: OpenQuake's first line, which gives investigation_time, is missing.")
        imt = re.search(r"imt='?([\w().]+)", preamble)
        curve = replace(
            curve,
            measure="probability",
            years=span and float(span[1]),
            period=imt[1] if imt else "",
            has_format_units=True,
        )
    curves = []
    for at, (site, period, lead) in enumerate(
        zip(_first(table, _SITES), _first(table, _PERIODS), table.ids, strict=True)
    ):
        row = table.take(np.array([at]))
        own = replace(curve, table=row, site=site or str(at + 1), period=period or curve.period)
        if re.search(_INTENSITY, _words(first)):
            own = replace(own, site="", period="" if _measure(lead) else lead)
        if curve.measure == "rate":
            measure = None if site else _measure(lead)
            if measure:
                own = replace(own, measure=measure, years=_years(lead))
            else:
                own = _unlabelled(own, years)
        curves.append(own)
    return curves


def _by_column(table: Table, years: float | None) -> list[Curve]:
    names = [
        name
        for at, name in enumerate(table.names)
        if name and fold(name) not in _LABELS and not units_in(table.cells[:, at])
    ]
    labelled = [name for name in names if _measure(name)]
    others = [name for name in names if name not in labelled]
    levels = [name for name in others if re.search(_INTENSITY, _words(name))]
    if not levels or len(names) < 2:
        raise InputError(
            f"{table.source}: a hazard curve needs a column 'im' and one of 'rate', 'return_period' and 'probability'. "
            f"This table has: {listing([name for name in table.names if name], 8)}."
        )
    curves = []
    if labelled:
        # Rates and return periods side by side are one curve.
        preferred = ("rate", "return_period", "probability")
        measure = min((_measure(name) or "rate" for name in labelled), key=preferred.index)
        labelled = [name for name in labelled if _measure(name) == measure]
        labelled = ["rate"] if "rate" in table else labelled
        levels = ["im"] if "im" in table else levels
        if len(levels) > 1 and len(labelled) > 1:
            raise InputError(f"{table.source}: several columns of levels and of rates. Keep one of either kind.")
        for im in levels:
            for name in labelled:
                if len(levels) > 1:
                    period = im
                else:
                    period = name if len(labelled) > 1 else ""
                curves.append(Curve(table, im, [name], measure, _years(name), table.meaning(im), period=period))
    else:
        im = levels[0]
        rest = [name for name in names if name != im]
        for name in rest:
            period = name if len(rest) > 1 else ""
            curve = Curve(table, im, [name], levels=table.meaning(im), period=period)
            curves.append(_unlabelled(curve, years))
    sites = _first(table, _SITES)
    periods = _first(table, _PERIODS)
    return [
        replace(own, table=table.take((sites == site) & (periods == period)), site=site, period=period or own.period)
        for own in curves
        for site, period in dict.fromkeys(zip(sites, periods, strict=True))
    ]


def _from_usgs(path: Path) -> list[Curve]:
    reply = read_json(path)
    curves = []
    try:
        for about, im, rate in _usgs_totals(reply["response"]):
            period = about["imt"]["value"] if isinstance(about["imt"], dict) else about["imt"]
            site = about.get("siteClass") or ""
            table = read_table({"im": im, "rate": rate}).renamed(f"{path}, curve {period}")
            levels = Meaning(Meaning.of_name(about.get("xlabel") or "").unit)
            curves.append(
                Curve(table, "im", ["rate"], levels=levels, has_format_units=True, site=str(site), period=period)
            )
    except (KeyError, TypeError, IndexError, AttributeError):
        curves = []
    if not curves:
        status = reply.get("status") if isinstance(reply, dict) else None
        told = f" Its status is '{status}'." if status not in (None, "success") else ""
        raise InputError(f"{path}: holds no hazard curve as the USGS's hazard service gives them.{told}")
    return curves


def _usgs_totals(response: Any) -> Iterator[tuple[dict[str, Any], Any, Any]]:
    """Each generation of the service nests its curves in its own way. A source type's own curve is passed over."""
    if isinstance(response, list):
        for own in response:
            yield from _usgs_totals(own)
    elif inner := response.get("hazardCurves") or response.get("hazards"):
        yield from _usgs_totals(inner)
    else:
        about = response.get("metadata", {}) | response
        data = response["data"]
        if isinstance(data, list) and isinstance(data[0], dict):
            data = [own for own in data if fold(own["component"]) == "total"][:1][0]
        data = {"ys": data} if isinstance(data, list) else data.get("values", data)
        im = data.get("xs") or about.get("xvalues") or about["xvals"]
        yield about, im, data.get("ys") or data.get("yvalues") or data["yvals"]
