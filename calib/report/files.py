"""A result as files for other programs."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from calib.results.portfolio import AssetLoss
from calib.tables.writing import records_csv


def result_tables(result: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Every list of records in a result or in one of its sections."""
    found = dict(result)
    for name, section in result.items():
        if name == "annual" and section:
            known = [row["name"] for row in section["taken_as_known"]]
            scope = {"band_covers": "; ".join(section["band_covers"]), "taken_as_known": "; ".join(known)}
            found[name] = [section | scope]
        elif isinstance(section, dict):
            found |= {f"{name}_{key}": rows for key, rows in section.items() if key != "band_covers"}
    lists = {
        name: rows
        for name, rows in found.items()
        if isinstance(rows, list) and name not in ("warnings", "notices", "notes", "band_covers")
    }
    return {name: rows for name, rows in lists.items() if all(isinstance(row, dict) for row in rows)}


def result_files(result: Mapping[str, Any]) -> dict[str, str]:
    """The whole result as JSON, and each of its tables as CSV."""
    return {"results.json": json.dumps(result, indent=1, allow_nan=False)} | {
        f"{name}.csv": records_csv([flat for row in rows for flat in _unrolled(row)])
        for name, rows in result_tables(result).items()
        if rows
    }


def _unrolled(row: dict[str, Any]) -> list[dict[str, Any]]:
    """A curve becomes a row for each point; any other list, a column for each entry."""
    lists = {key: value for key, value in row.items() if isinstance(value, list)}
    if len(lists) > 1:
        points = zip(*lists.values(), strict=True)
        return [row | dict(zip(lists, point, strict=True)) for point in points]
    numbered = {}
    for key, entries in lists.items():
        numbered[key] = {str(at): entry for at, entry in enumerate(entries, 1)}
    return [row | numbered]


def geojson(rows: Sequence[AssetLoss]) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": [row["longitude"] - 360 * (row["longitude"] > 180), row["latitude"]],
            },
            "properties": row,
        }
        for row in rows
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False)
