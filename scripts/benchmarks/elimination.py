"""Whole-process time of the elimination on the censored spall model, against plain PyMC with nutpie."""

import sys

from scripts.benchmarks.harness import CALIB, ROOT, WALL_PROPERTIES, median_run, run, run_calib

TABLE = ROOT / "observations/wall_damage.csv"
TERMS = ["1", "drift_pct", "drift_pct^2", *WALL_PROPERTIES]
SPEC = {"data": str(TABLE), "transform": "sqrt", "terms": TERMS, "observed": {"value": "spall_area_ratio", "floor": 0}}

ours = median_run(lambda: run_calib("fit", SPEC))
print(f"calib: {ours.seconds:.2f} s, dropping {[step['dropped'] for step in ours.result['path'][1:]]}")
for label in ("first run", "second run, with PyTensor's cache filled"):
    peer = run(sys.executable, ROOT / "scripts/benchmarks/peers/pymc_elimination.py", TABLE, *TERMS)
    print(f"PyMC, {label}: {peer.seconds:.1f} s, {peer.seconds / ours.seconds:.0f} times as long")
print(f"PyMC drops {peer.result['order'][:-1]}")
print(f"calib --help: {min(run(*CALIB, '--help').seconds for _ in range(3)):.2f} s")
