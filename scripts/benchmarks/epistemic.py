"""The time that a whole epistemic band takes, over that of the same office with none, in the same run."""

import resource
import tempfile
from pathlib import Path

import pandas as pd

import calib
from scripts.benchmarks.harness import CALIB, ROOT, RUNS, median_run, office, run, run_calib

PLAIN = office() | {
    "hazard": {"k0": 2e-4, "k": 2.5},
    "collapse": {"median": 1.35, "beta": 0.5},
    "irreparable": {"median": 0.01, "beta": 0.3, "yield_drift": 0.0075},
}
EVERY_SOURCE = PLAIN | {
    "hazard": PLAIN["hazard"] | {"beta": 0.5},
    "epistemic": {"capacity": 0.25, "cost": 0.2, "demands": 0.25, "collapse": 0.25},
}
INVENTORY = pd.read_csv(PLAIN["inventory"]["file"], index_col=0, dtype=str)


def timed(name, once, baseline=None):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    found = median_run(once)
    cpu = (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / RUNS
    ratio = f", {cpu / baseline:.1f} times the plain office" if baseline else ""
    print(f"{name}: {cpu:.1f} CPU s{ratio}; {found.seconds:.1f} s, {found.megabytes:.0f} MB", flush=True)
    return cpu


def with_models(folder):
    """Each component's own library curve, as a prior that is worth ten tests."""
    own, models = pd.read_csv(PLAIN["inventory"]["libraries"][0], index_col=0).index, {}
    for name in INVENTORY.index.unique():
        if name[1] == ".":
            library = PLAIN["inventory"]["libraries"][name not in own]
            models[name] = str(Path(folder, f"{name}.nc"))
            calib.fit(kind="fragility", prior={"id": name, "library": library, "worth": 10}).save(models[name])
    return PLAIN | {"inventory": PLAIN["inventory"] | {"models": models}}


with tempfile.TemporaryDirectory() as scratch:
    plain = timed("the plain office", lambda: run_calib("loss", PLAIN))
    timed("every source", lambda: run_calib("loss", EVERY_SOURCE), plain)
    fitted = with_models(scratch)
    timed(f"{len(fitted['inventory']['models'])} fitted models", lambda: run_calib("loss", fitted), plain)
    timed("the plan, with every source", lambda: run_calib("plan", EVERY_SOURCE, "--tests", 10), plain)
    timed("the example", lambda: run(*CALIB, "loss", ROOT / "examples/wall_building.toml", "--json"), plain)
    pd.concat([INVENTORY] * 10).to_csv(Path(scratch, "ten.csv"))
    ten = EVERY_SOURCE | {"inventory": PLAIN["inventory"] | {"file": str(Path(scratch, "ten.csv"))}}
    timed("ten times the office, every source", lambda: run_calib("loss", ten | {"replacement_cost": 216e6}), plain)
