"""Small simulated regions that several test modules share."""

import numpy as np
import pandas as pd

import calib
from calib.api.model import unwrapped
from calib.portfolio.assessment import repair_losses
from calib.portfolio.reading.region import read_region
from calib.tables.documents import read_document

EARTHQUAKE = {"magnitude": 6.5, "trace": [[-0.1, -0.3], [-0.1, 0.3]], "mechanism": "SS", "vs30": 400}
ECONOMY = {"contents_ratio": 0.5, "inventory": 20, "disruption": 10, "rent": 0.3, "owner_occupied": 0.6, "income": 2}
ECONOMY |= {"recapture": 0.5, "recovery_days": 600, "recovery_beta": 0.5, "function_share": 0.4, "class": "all"}
RESILIENCE = {"file": pd.DataFrame([ECONOMY]), "contents_damage": [0.01, 0.05, 0.25, 0.5]}
COMPONENTS = pd.DataFrame(
    {
        "component": ["roof", "interior"],
        "median": [60, 80],
        "beta": 0.2,
        "cost_share": [0.2, 0.5],
        "caused_by": ["", "roof: 0.6"],
    }
)
WIND = {"file": COMPONENTS, "speed": 55, "unit": "m/s", "coast": [[-0.5, -1], [-0.5, 1]]}
WIND |= {"forward_speed": 5, "gust_factor": 1.3, "range_km": 100}


def buildings(count=30, seed=0, reach=0.05):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "Longitude": rng.uniform(0, reach, count),
            "Latitude": rng.uniform(0, reach, count),
            "ReplacementCost": rng.uniform(2e5, 2e6, count),
            "StructureType": np.resize(["URM", "W1", "C2", "S1"], count),
            "OccupancyClass": np.resize(["RES1", "COM1", "RES3"], count),
            "NumberOfStories": rng.integers(1, 6, count),
            "YearBuilt": np.resize([1920, 1960, 1930, 1990, 1935], count),
            "PlanArea": rng.uniform(100, 300, count),
        }
    )


def region(table=None, ratios=(0.3,), cell_km=0, **keys):
    inventory = {"file": buildings() if table is None else table, "cell_km": cell_km}
    return {"inventory": inventory, "earthquake": EARTHQUAKE, "analysis": {"loss_ratios": list(ratios)}} | keys


def opened(document):
    found = read_region(read_document(unwrapped(document), "region"))
    return found, repair_losses(found, 0)


def fragility(demand_type, unit, values):
    return calib.fit(data={"x": values}, kind="fragility", value="x", demand_type=demand_type, unit=unit)
