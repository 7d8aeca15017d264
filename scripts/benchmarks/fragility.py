"""Effective samples a second on the stripe data against pyFragility, and the whole L'Aquila survey by class."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyFragility

import calib
from scripts.benchmarks.harness import CALIB, reference, run

warnings.simplefilter("ignore", calib.CalibWarning)


def ours(table):
    model = calib.fit(table, kind="fragility", demand="sa_g", failed="collapses", of="records")
    return model.summary()["diagnostics"]["ess"]


def theirs(table):
    return min(pyFragility.fit_msa(table.sa_g, table.collapses, table.records).posterior().effective_sample_size())


buildings = [own for _, own in pd.read_csv(reference("stripes/wood_frame_collapses.csv")).groupby("building")]
rates = {}
for name, fit in (("calib", ours), ("pyFragility", theirs)):
    fit(buildings[0])  # imports are not timed
    start = time.perf_counter()
    effective = np.mean([fit(table) for table in buildings])
    seconds = (time.perf_counter() - start) / len(buildings)
    rates[name] = effective / seconds
    print(f"{name}: {effective:,.0f} effective samples in {seconds:.3f} s, {rates[name]:,.0f} a second")
print(f"ratio: {rates['calib'] / rates['pyFragility']:.0f}")

with tempfile.TemporaryDirectory() as folder:
    flags = ["--kind", "fragility", "--demand", "pga_g", "--state", "damage_state", "--by", "building_class"]
    survey = run(*CALIB, "fit", reference("survey/laquila_2009.csv"), *flags, "-o", Path(folder), "--json")
rows = sum(model["n"] for model in survey.result["models"].values())
print(f"L'Aquila: {rows:,} rows, {survey.seconds:.1f} s, {survey.megabytes:.0f} MB")
