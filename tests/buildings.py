"""Buildings that several test modules share. All their figures are illustrative."""

from functools import cache

import numpy as np
import pandas as pd
from conftest import reference

import calib

STRIPES = [0.158, 0.387, 0.615, 0.843, 1.071, 1.299, 1.528, 1.756]
HAZARD = {"k0": 2e-4, "k": 2.5}


@cache
def crack_model(rows=60, seed=0, name="cracks"):
    """log y = 1 + log(drift) + 0.3 ε, on simulated tests that span every drift of `building`."""
    rng = np.random.default_rng(seed)
    drift = np.geomspace(1e-3, 100, rows)
    table = {"drift": drift, "y": drift * np.exp(1 + 0.3 * rng.normal(size=rows))}
    return calib.fit(data=table, value="y", terms=["1", "log(drift)"], transform="log", eliminate=False, name=name)


@cache
def failure_model(rows=8, seed=0, name="failure", median=1.0):
    table = pd.DataFrame({"drift": median * np.exp(np.random.default_rng(seed).normal(0, 0.4, rows))})
    return calib.fit(table, kind="fragility", value="drift", demand_type="PID", unit="%", name=name)


def cracks(model, /, **keys):
    return {
        "model": model,
        "count": 4,
        "inputs": {"drift": "100 * PID"},
        "unit_cost": {"median": 100, "beta": 0.3},
    } | keys


def failures(model, **keys):
    return {"model": model, "count": 6, "costs": [{"median": 500, "beta": 0.4}]} | keys


def building(*components, im=(0.5,), beta=0.35, **keys):
    demands = {"im": list(im), "PID": {"a": 0.02, "b": 1.0, "beta": beta}}
    return {"replacement_cost": 1e9, "demands": demands, "component": list(components)} | keys


def office(**keys):
    folder = reference("office")
    demands = {"im": STRIPES, "file": folder / "demands.csv", "units": {"PFA": "g", "PID": "rad"}}
    inventory = {"file": folder / "components.csv", "libraries": [str(folder / "fragility_additions.csv"), "FEMA P-58"]}
    return {"replacement_cost": 21.6e6, "stories": 4, "demands": demands, "inventory": inventory} | keys


def inventory_building(rows, libraries=("FEMA P-58",), **keys):
    """`rows` hold ID, Units, Location, Direction, Theta_0 and Blocks."""
    table = pd.DataFrame(rows, columns=["ID", "Units", "Location", "Direction", "Theta_0", "Blocks"])
    return building(stories=2, inventory={"file": table, "libraries": list(libraries)}) | keys


def cloud(rows, seed=0):
    """Simulated analyses: medians 0.02, 0.01 and 0.8 times sa, each with β 0.4, correlated by 0.64."""
    rng = np.random.default_rng(seed)
    sa = np.exp(rng.uniform(np.log(0.05), np.log(2), rows))
    errors = np.exp(0.4 * (0.8 * rng.normal(size=rows) + 0.6 * rng.normal(size=(3, rows))))
    demands = np.array([[0.02], [0.01], [0.8]]) * sa * errors
    return pd.DataFrame({"sa": sa} | dict(zip(["1-PID-1-1", "1-PID-2-1", "1-PFA-1-1"], demands, strict=True)))


def demand_model(table, **keys):
    usual = {"intensity": "sa", "value": ["1-PID-1-1", "1-PID-2-1", "1-PFA-1-1"], "demand_type": "SA(1.0)", "unit": "g"}
    return calib.fit(table, kind="demand", name="frame", **usual | keys)
