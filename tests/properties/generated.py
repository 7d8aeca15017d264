"""Simulated tables and buildings that use several features at once, and other ways to state the same thing.

Only calib's public names are used, so the tests of this folder can be run against any release.
"""

import os
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import calib

LONG = os.environ.get("CALIB_FUZZ") == "long"
# Each unit's size in the first, which is the one that the tables are made in. From NIST Special Publication 811.
SIZES = {
    "drift": {"%": 1, "rad": 100, "mrad": 0.1},
    "stress": {"MPa": 1, "ksi": 6.894757293, "psi": 0.006894757293},
    "length": {"m": 1, "mm": 0.001, "in": 0.0254},
    "acceleration": {"g": 1, "m/s2": 1 / 9.80665, "cm/s2": 1 / 980.665},
    "velocity": {"m/s": 1, "cm/s": 0.01, "in/s": 0.0254},
}
PLACES = ("header", "row", "cells", "column")
FORMS = ("value", "floor", "run-outs", "states", "bounds", "failed", "state", "counts", "log", "demand")
NAMES = ["wall", "name", "mark", "specimen", "beam", "test", "ID", "record", "unit_no", "label", "batch", "column"]


def seeds(count=1):
    return pytest.mark.parametrize("seed", range(count * (25 if LONG else 1)))


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def other_unit(rng, quantity):
    return pick(rng, list(SIZES[quantity])[1:])


@dataclass(frozen=True)
class Case:
    table: pd.DataFrame
    keys: dict
    quantities: dict  # of the columns that have a unit
    probes: pd.DataFrame  # rows to predict at

    def fit(self, data=None, **keys):
        return calib.fit(data=self.table if data is None else data, **self.keys | keys)

    def renamed(self, names):
        def swap(given):
            if isinstance(given, dict):
                return {swap(key): own for key, own in given.items()}
            if isinstance(given, list):
                return list(map(swap, given))
            for old, new in names.items() if isinstance(given, str) else ():
                if given in (old, f"log({old})"):
                    return given.replace(old, new)
            return given

        keys = {key: own if key == "kind" else swap(own) for key, own in self.keys.items()}
        return Case(self.table.rename(columns=names), keys, swap(self.quantities), self.probes.rename(columns=names))


def case(form, seed, grouped=None):
    """48 rows: six laboratories, each with walls W1 to W4, each seen twice."""
    rng = np.random.default_rng([seed, FORMS.index(form)])
    lab, wall = np.divmod(np.arange(48) // 2, 4)
    grouped = rng.random() < 0.4 if grouped is None else grouped
    table = pd.DataFrame({"lab": [f"L{at}" for at in lab], "tag": [f"W{at + 1}" for at in wall]})
    table["fc"] = rng.uniform(25, 45, 24).repeat(2)
    table["loading"] = np.resize(["cyclic", "monotonic", "cyclic", "biaxial", "monotonic"], 24).repeat(2)
    own = 0.02 * (table.fc - 35) + 0.3 * (table.loading == "monotonic")
    own += grouped * (0.15 * rng.normal(size=6)[lab] + 0.4 * rng.normal(size=24).repeat(2))
    capacity = np.exp(own + (0.12 if grouped else 0.3) * rng.normal(size=48)).to_numpy()
    drift = np.exp(rng.uniform(np.log(0.4), np.log(4), 48))
    keys = {"kind": "fragility", "demand_type": "PID", "unit": "%", "units": {"fc": "MPa"}, "eliminate": False}
    keys["terms"] = ["fc", *["loading"] * (form in ("run-outs", "states", "bounds") and rng.random() < 0.7)]
    state = (drift > capacity).astype(int) + (drift > 2 * capacity)
    measured = ["drift"]
    if form in ("value", "floor"):
        table["drift"], table["crack"] = drift, np.maximum(drift**0.8 * capacity, 0.7 * (form == "floor"))
        keys = {"value": "crack", "transform": "log", "terms": ["1", "log(drift)", "fc", "loading"], "eliminate": False}
        keys |= {"unit": "m", "units": {"fc": "MPa", "drift": "%"}} | ({"floor": 0.7001} if form == "floor" else {})
    elif form == "run-outs":
        table["drift"], table["broke"] = np.minimum(capacity, 1.4), capacity < 1.4
        keys |= {"value": "drift", "reached": "broke"}
    elif form == "states":
        table["first"], table["second"] = capacity, 2 * capacity * np.exp(0.15 * rng.normal(size=48))
        keys["value"] = measured = ["first", "second"]
    elif form == "bounds":
        table["before"], table["after"] = 0.8 * capacity, 1.2 * capacity
        keys, measured = keys | {"lower": "before", "upper": "after"}, ["before", "after"]
    elif form in ("failed", "counts"):
        ratio = drift[:, None] / capacity[:, None] * np.exp(0.3 * rng.normal(size=(48, 5)))
        table["drift"], table["fails"], table["tested"] = drift, (ratio > 1).sum(axis=1), 5
        table["light"], table["heavy"] = ((ratio > 1) & (ratio <= 2)).sum(axis=1), (ratio > 2).sum(axis=1)
        table["whole"] = 5 - table.fails
        counted = {"failed": "fails", "of": "tested"} if form == "failed" else {"counts": ["whole", "light", "heavy"]}
        keys |= {"demand": "drift"} | counted
    elif form == "state":
        table["drift"], table["seen"] = drift, state
        keys |= {"demand": "drift", "state": "seen"}
    elif form == "log":
        table["drift"], onset = np.tile([0.9, 1.4], 24), capacity[::2].repeat(2)
        table["seen"] = table.drift > onset
        keys, grouped = keys | {"demand": "drift", "state": "seen", "specimen": "code"}, False
        table["code"] = table.lab + table.tag
    else:
        table["shaking"], table["drift"] = drift / 2, drift * capacity
        keys = {"kind": "demand", "intensity": "shaking", "value": "drift", "demand_type": "SA(0.5)", "unit": "g"}
        keys |= {"units": {"drift": "%"}, "collapse_above": 4.0, "thresholds": [1.0]}
    if grouped:
        keys["group"] = ["lab", "tag"]
    quantities = dict.fromkeys(measured, "drift") | {"fc": "stress", "crack": "length", "shaking": "acceleration"}
    quantities = {name: own for name, own in quantities.items() if name in table}
    probes = pd.DataFrame({"fc": [30, 40], "loading": ["cyclic", "monotonic"], "drift": [0.7, 2], "shaking": [0.4, 1]})
    return Case(table, keys, quantities, probes)


def in_other_units(table, quantities, place, rng, path):
    """Saves the same numbers, with their units said in this place."""
    table, under = table.copy(), dict.fromkeys(table, "")
    for name, quantity in quantities.items():
        if name not in table:
            continue
        sizes = SIZES[quantity]
        units = [other_unit(rng, quantity)] * len(table)
        if place in ("cells", "column"):
            units = [pick(rng, sizes) for _ in units]
        table[name] = table[name] / [sizes[unit] for unit in units]
        if place == "header":
            table = table.rename(columns={name: pick(rng, ["{} ({})", "{} [{}]"]).format(name, units[0])})
        elif place == "row":
            under[name] = units[0]
        elif place == "cells":
            table[name] = [f"{value!r} {unit}" for value, unit in zip(table[name], units, strict=True)]
        else:
            table.insert(table.columns.get_loc(name) + 1, pick(rng, [f"{name}_unit", f"u{len(table.columns)}"]), units)
    header, body = table.to_csv(index=False, lineterminator="\n").split("\n", 1)
    path.write_text("\n".join([header, *[",".join(under.values())] * (place == "row"), body]))
    return path


def predicted(model, probes):
    return np.log(model.predict(probes).filter(regex="^(median_)?q").to_numpy())


def assert_same_fit(found, expected, probes, other_probes=None):
    """Within the sampler's own error, a small part of the band."""
    ours, theirs = predicted(found, probes if other_probes is None else other_probes), predicted(expected, probes)
    np.testing.assert_allclose(ours, theirs, atol=0.04 * (theirs[:, 2] - theirs[:, 0]).min())


LEVELS = np.array([0.05, 0.2, 0.6, 1.5])
SHAKING, RATES = np.array([0.02, 0.1, 0.4, 1.0, 3.0]), np.array([0.1, 0.01, 1e-3, 1e-4, 2e-6])


@cache
def shared_fragility(values, kind, unit, name):
    return calib.fit(data={"x": list(values)}, kind="fragility", value="x", demand_type=kind, unit=unit, name=name)


@dataclass(frozen=True)
class House:
    """Illustrative. Its units, and the way that its hazard is given, can be changed."""

    seed: int
    im_unit: str | None = None  # by default, the first of its quantity
    drift_unit: str = "%"
    curve_unit: str | None = None
    law_unit: str = "rad"
    hazard: str = "inline"

    @property
    def intensity(self):
        return [("PGA", "acceleration"), ("PGV", "velocity"), ("SA(0.5)", "acceleration")][self.seed % 3]

    def but(self, **changes):
        return replace(self, **changes)

    def fragility(self, median, kind, unit, size, name, at):
        values = median * np.exp(0.3 * np.random.default_rng([self.seed, at]).normal(size=20)) / size
        return shared_fragility(tuple(values), kind, unit, name)

    def on_intensity(self, median, name, at, kind=None):
        sizes = SIZES[self.intensity[1]]
        unit = self.curve_unit or next(iter(sizes))
        return self.fragility(median, kind or self.intensity[0], unit, sizes[unit], name, at)

    def hazard_keys(self, folder, kind=None):
        (own, quantity), rng = self.intensity, np.random.default_rng(self.seed)
        sizes, kind, path = SIZES[quantity], kind or own, folder / f"hazard_{self.hazard}.csv"
        if self.hazard == "inline":
            return {"im": list(SHAKING / sizes.get(self.im_unit, 1)), "rate": list(RATES)}
        if self.hazard == "openquake":
            levels = ",".join(f"poe-{level:.7f}" for level in SHAKING / sizes.get("cm/s", 1))
            chances = ",".join(map(repr, (-np.expm1(-RATES)).tolist()))
            path.write_text(f"#,,\"investigation_time=1.0, imt='{kind}'\"\nlon,lat,{levels}\n-122,38,{chances}\n")
        else:
            table = pd.DataFrame({"imt": kind, "im": SHAKING, "rate": RATES})
            in_other_units(table, {"im": quantity}, self.hazard, rng, path)
        return {"file": path}

    def document(self, folder):
        (kind, quantity), rng = self.intensity, np.random.default_rng(self.seed)
        unit, size = self.im_unit or next(iter(SIZES[quantity])), SIZES["drift"][self.drift_unit]
        scale, drift = SIZES[quantity][unit], np.geomspace(0.02, 8, 30)
        tests = {"x": drift / size, "y": drift * np.exp(0.3 * rng.normal(size=30))}
        keys = {"transform": "log", "terms": ["1", "log(x)"], "eliminate": False, "units": {"x": self.drift_unit}}
        cracks = calib.fit(data=tests, value="y", name="cracks", **keys)
        formula = "PID" if self.drift_unit != "%" else "100 * PID"
        components = [
            {"model": cracks, "count": 6, "inputs": {"x": formula}, "unit_cost": {"median": 300, "beta": 0.3}},
            {"model": self.fragility(1.0, "PID", self.drift_unit, size, "wall", 1), "count": 12, "costs": [900]},
            {"model": self.on_intensity(0.5, "tank", 2), "demand": "im", "costs": [{"median": 5000, "beta": 0.3}]},
        ]
        law = 100 / SIZES["drift"][self.law_unit] * scale
        laws = {"PID": {"a": 0.012 * law, "b": 1, "beta": 0.35}, "PID-1-2": {"a": 0.02 * law, "b": 1, "beta": 0.35}}
        return {
            "replacement_cost": 2e5,
            "stories": 3,
            "im_name": kind,
            "im_unit": unit,
            "hazard": self.hazard_keys(folder),
            "demands": {"im": list(LEVELS / scale), "units": {"PID": self.law_unit}} | laws,
            "collapse": {"model": self.on_intensity(2.0, "frame", 3)},
            "component": components,
        }


def losses(document, method="moments"):
    result = calib.assess_building(document, method=method)
    annual = [result["annual"][key] for key in ("mean", "collapse_rate")] if result["annual"] else []
    return annual + [row["mean"] for row in result["intensities"]]
