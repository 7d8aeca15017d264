"""Specs that between them have every kind of parameter and of observation. All tables but the walls' are simulated."""

import numpy as np
import pandas as pd
from conftest import WALLS

SATURATING = {
    "terms": ["1", "1 - exp(-drift_pct / d0)", "aspect_ratio"],
    "constants": {"d0": {"median": 0.5, "beta": 1}},
}
NESTED = {"data": WALLS, "group": ["program", "specimen"], "eliminate": False}
SPALL = {"observed": {"value": "spall_area_ratio", "floor": 0}}


def tests(rows=120, seed=0):
    """√y levels off with drift, and scatters more at small drift."""
    rng = np.random.default_rng(seed)
    at = np.arange(rows)
    table = pd.DataFrame({"drift": rng.uniform(0.1, 4, rows), "lab": at % 8, "inspector": at // 7 % 5})
    table["loading"] = rng.choice(["cyclic", "monotonic", "shake table"], rows)
    table["idle"] = rng.choice(list("abc"), rows)
    root = (
        1 + 3 * -np.expm1(-table.drift / 0.8) - 0.5 * (table.loading == "monotonic") + rng.normal(0, 0.2, 8)[table.lab]
    )
    return table.assign(y=(root + 0.2 * table.drift**-0.4 * rng.normal(size=rows)) ** 2)


tests.__test__ = False


def states(rows=36):
    rng = np.random.default_rng(0)
    lab = np.arange(rows) % 6
    first = np.exp(rng.normal(0, 0.4, rows) + rng.normal(0, 0.25, 6)[lab])
    return pd.DataFrame({"a": first, "b": 2 * first * np.exp(rng.normal(0, 0.25, rows)), "lab": lab})


def survey(rows=300):
    rng = np.random.default_rng(0)
    town, pga = np.arange(rows) % 10, np.exp(rng.normal(-1, 0.7, rows)).round(1) + 0.05
    felt = pga * np.exp(rng.normal(0, 0.5, rows) + rng.normal(0, 0.3, 10)[town])
    return pd.DataFrame({"town": town, "pga": pga, "state": np.searchsorted([0.25, 0.5, 0.9], felt)})


CASES = {
    "nested groups, constraint far from the data": NESTED
    | {
        "transform": "log",
        "terms": ["1", "log(drift_pct)", "drift_pct"],
        "increasing": "drift_pct",
        "observed": {"value": "crack_length_ratio"},
    },
    "nested groups and a floor": NESTED | SPALL | {"transform": "sqrt", "terms": ["1", "drift_pct", "rho_v_pct"]},
    "everything, with a floor": {
        "data": tests(),
        "transform": "boxcox",
        "terms": ["1", "1 - exp(-drift / d0)", "loading"],
        "constants": SATURATING["constants"],
        "scatter": "log(drift)",
        "increasing": "drift",
        "group": "lab",
        "eliminate": False,
        "observed": {"value": "y", "floor": 6},
    },
    "a factor with a constant, between a floor and a ceiling": {
        "data": tests(),
        "transform": "boxcox",
        "factor": "1 - exp(-drift / d0)",
        "terms": ["1", "loading"],
        "constants": SATURATING["constants"],
        "group": "lab",
        "eliminate": False,
        "observed": {"value": "y", "floor": 3, "ceiling": 16},
    },
    "crossed groups, intervals and a constant in the formula": {
        "data": tests(),
        "transform": "sqrt",
        "deterministic": "16 * (1 - exp(-drift / c))",
        "constants": {"c": {"lower": 0.2, "upper": 3}},
        "terms": ["1", "loading"],
        "eliminate": False,
        "group": ["lab", "inspector"],
        "observed": {"lower": "if(lab < 5, y, 0.9 * y)", "upper": "if(lab < 5, y, 1.2 * y)"},
    },
    "states of a specimen, with their own betas and run-outs": {
        "data": states(),
        "kind": "fragility",
        "group": "lab",
        "shared_beta": False,
        "prior": {"median": [1, 2], "beta": [0.4, 0.5], "worth": 3},
        "observed": {"value": ["a", "min(b, 2.6)"], "reached": ["1", "b < 2.6"]},
    },
    "a survey by town": {
        "data": survey(),
        "kind": "fragility",
        "group": "town",
        "observed": {"demand": "pga", "state": "state"},
    },
}
