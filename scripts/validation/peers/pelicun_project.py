"""Runs a project in pelicun, in pelicun's own environment. Arguments: its JSON file."""

import contextlib
import json
import os
import sys
from pathlib import Path

import pandas as pd
from pelicun.tools.DL_calculation import run_pelicun

project = Path(sys.argv[1])
os.chdir(project.parent)
with contextlib.redirect_stdout(sys.stderr):
    run_pelicun(project.name, "response.csv", "out", 0, None, ".", ["csv"], detailed_results=True, coupled_edp=False)
summary = pd.read_csv("out/DL_summary.csv")
cost = summary.filter(like="repair_cost")
if len(cost.columns):
    values = cost.iloc[:, 0]
else:
    # Of the one component: the highest damage state that holds any of it.
    damage = pd.read_csv("out/DMG_sample.zip", index_col=0).drop("Units").astype(float).filter(like="cmp.A")
    values = (damage > 0) @ [int(name.split("-")[-1]) for name in damage.columns]
print(
    json.dumps(
        {
            "mean": values.mean(),
            "sd": values.std(),
            "error": values.sem(),
            "states": values.value_counts(normalize=True).head(3).to_dict(),
        }
    )
)
