"""Runs many projects in one pelicun process. Arguments: their folders. Each gets a `pelicun.json`.

With no argument, it prints the settings that pelicun's schema has.
"""

import contextlib
import io
import json
import os
import shutil
import sys
import warnings
from pathlib import Path

import pandas as pd
import pelicun
from pelicun.tools.DL_calculation import run_pelicun

FIGURES = {
    "cost": "repair_cost",
    "time": "repair_time-sequential",
    "collapse": "collapse",
    "irreparable": "irreparable",
}


def leaves(schema, path):
    if "properties" not in schema:
        return [path]
    return [leaf for key, own in schema["properties"].items() for leaf in leaves(own, f"{path}/{key}")]


def figures():
    with contextlib.redirect_stdout(io.StringIO()):
        run_pelicun(
            "input.json", "response.csv", "out", 0, None, ".", ["csv"], detailed_results=True, coupled_edp=False
        )
    summary = pd.read_csv("out/DL_summary.csv").rename(columns=lambda name: name.rstrip("-"))
    found = {name: summary[column].fillna(0) for name, column in FIGURES.items() if column in summary}
    return {name: {"mean": values.mean(), "error": values.sem()} for name, values in found.items()}


warnings.simplefilter("ignore")
for folder in sys.argv[1:]:
    os.chdir(folder)
    try:
        result = figures()
    except Exception as error:  # whatever stops pelicun is its answer
        result = {"stopped": f"{type(error).__name__}: {error}"[:200]}
    shutil.rmtree("out", ignore_errors=True)
    Path("pelicun.json").write_text(json.dumps(result))
schema = json.loads((Path(pelicun.__file__).parent / "settings/input_schema.json").read_text())
print(json.dumps({"settings": leaves(schema["properties"]["DL"], "DL")}))
