"""pelicun's Hazus damage states and loss ratios at given demands: JOB.json, a list of buildings."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pelicun.assessment import Assessment

EACH, LIBRARY = 20_000, "PelicunDefault/Hazus Earthquake - Buildings"


def assess(name, occupancy, label, unit, demands):
    own = Assessment({"PrintLog": False, "Seed": 1, "NonDirectionalMultipliers": {"ALL": 1.0}})
    own.demand.load_sample(
        pd.DataFrame({label: [unit, *np.repeat(demands, EACH)]}, ["Units", *range(len(demands) * EACH)])
    )
    own.stories = 1
    parts = pd.DataFrame({"Units": "ea", "Location": "1", "Direction": "1", "Theta_0": "1"}, [name])
    own.asset.load_cmp_model({"marginals": parts})
    own.asset.generate_cmp_sample(len(demands) * EACH)
    own.damage.load_model_parameters([f"{LIBRARY}/fragility.csv"], {name})
    own.damage.calculate()
    own.loss.decision_variables = ("Cost",)
    own.loss.add_loss_map(pd.DataFrame({"Repair": [f"{name[:3]}.{occupancy}"]}, [name]))
    own.loss.load_model_parameters([f"{LIBRARY}/consequence_repair.csv"])
    own.loss.calculate()
    damage = own.damage.ds_model.sample
    state = (damage.to_numpy() @ damage.columns.get_level_values("ds").to_numpy().astype(int)).reshape(-1, EACH)
    loss = own.loss.aggregate_losses(future=True)[0].iloc[:, 0].to_numpy().reshape(-1, EACH)
    return {"reached": [(state > at).mean(axis=1).tolist() for at in range(4)], "loss": loss.mean(axis=1).tolist()}


print(json.dumps({"parts": [assess(*job) for job in json.loads(Path(sys.argv[1]).read_text())]}))
