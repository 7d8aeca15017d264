"""Writes the SIMULATED buildings of the example town, and a SIMULATED damage survey of its masonry."""

from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
LABEL = "# SIMULATED by scripts/simulate_town.py. These are not real buildings.\n"
BUILDINGS = 600
rng = np.random.default_rng(0)

# The town stands in the open Pacific, so that nobody takes it for a real one. Its old centre is masonry.
east, north = rng.normal(0, [[1.5], [1.1]], (2, BUILDINGS))
central = rng.random(BUILDINGS) < np.exp(-(east**2 + north**2) / 2.5)
kind = np.where(central, rng.choice(["URM", "C1", "C2", "S1"], BUILDINGS, p=[0.6, 0.15, 0.15, 0.1]), "W1")
stories = np.where(kind == "W1", rng.integers(1, 3, BUILDINGS), rng.integers(1, 5, BUILDINGS))
plan = np.round(np.where(central, 260, 110) * np.exp(rng.normal(0, 0.35, BUILDINGS)))
town = pd.DataFrame(
    {
        "id": np.arange(1, BUILDINGS + 1),
        "Longitude": np.round(-140 + east / 96.3, 5),
        "Latitude": np.round(30 + north / 111.2, 5),
        "StructureType": kind,
        "OccupancyClass": np.where(central, rng.choice(["COM1", "COM4", "RES3"], BUILDINGS), "RES1"),
        "NumberOfStories": stories,
        "YearBuilt": np.where(kind == "URM", rng.integers(1890, 1940, BUILDINGS), rng.integers(1915, 2010, BUILDINGS)),
        "PlanArea": plan.astype(int),
        "ReplacementCost": (2200 * plan * stories).astype(int),
        "Vs30": np.round(380 + 35 * east.clip(-4, 4), -1).astype(int),
    }
)
(ROOT / "examples/town_buildings_simulated.csv").write_text(LABEL + town.to_csv(index=False))

pga = np.round(np.exp(rng.uniform(np.log(0.08), np.log(0.9), 40)), 2)
state = np.searchsorted([0.14, 0.25, 0.45, 0.75], pga * np.exp(rng.normal(0, 0.55, 40)))
survey = pd.DataFrame({"pga_g": pga, "damage_state": state})
(ROOT / "observations/masonry_survey_simulated.csv").write_text(LABEL + survey.to_csv(index=False))
