"""The loss ratio that pelicun gives from a loss function: FILE ID DEMAND_LABEL UNIT DEMAND ..."""

import json
import sys

import pandas as pd
from pelicun.assessment import Assessment

file, name, label, unit, *demands = sys.argv[1:]
assessment = Assessment({"PrintLog": False, "Seed": 0})
assessment.stories = 1
assessment.demand.load_sample(pd.DataFrame({label: [unit, *map(float, demands)]}, ["Units", *range(len(demands))]))
inventory = pd.DataFrame({"Units": "ea", "Location": "1", "Direction": "1", "Theta_0": 1.0}, index=[name])
assessment.asset.load_cmp_model({"marginals": inventory})
assessment.asset.generate_cmp_sample()
assessment.loss.decision_variables = ("Cost",)
assessment.loss.add_loss_map(loss_map_policy="fill")
assessment.loss.load_model_parameters([file])
assessment.loss.calculate()
print(json.dumps({"ratios": assessment.loss.aggregate_losses()["repair_cost"].tolist()}))
