"""The share of pelicun's realisations that reach each state: FILE PID|PFA DEMAND ..."""

import json
import sys

import pandas as pd
from pelicun.assessment import Assessment

file, kind, *demands = sys.argv[1:]
reached = []
for demand in demands:
    assessment = Assessment({"PrintLog": False, "Seed": 0})
    assessment.stories = 1
    column, unit = ("PID-1-1", "rad") if kind == "PID" else ("PFA-0-1", "g")
    assessment.demand.load_sample(pd.DataFrame({column: [unit, *[float(demand)] * 20_000]}, ["Units", *range(20_000)]))
    inventory = pd.DataFrame({"Units": "ea", "Location": "1", "Direction": "1", "Theta_0": 1.0}, index=["wall"])
    assessment.asset.load_cmp_model({"marginals": inventory})
    assessment.asset.generate_cmp_sample()
    assessment.damage.load_model_parameters([file], {"wall"})
    assessment.damage.calculate()
    shares = assessment.damage.ds_model.sample.mean().groupby("ds").sum()
    reached.append([float(shares[shares.index.astype(int) >= state].sum()) for state in (1, 2, 3)])
print(json.dumps({"reached": reached}))
