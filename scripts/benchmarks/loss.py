"""The office building against pelicun: agreement, speed and memory. pelicun's two runs take about ten minutes.

An argument sets the number of samples at each stripe.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from scripts.benchmarks.harness import ROOT, STRIPES, median_run, office, pelicun_python, reference, run, run_calib

SAMPLES = int(sys.argv[1]) if sys.argv[1:] else 20_000
folder = reference("office")
pairs = [f"{number}:{sa}" for number, sa in enumerate(STRIPES, 1)]
TOTAL_LOSSES = {
    "collapse": {"median": 1.35, "beta": 0.5},
    "irreparable": {"median": 0.01, "beta": 0.3, "yield_drift": 0.0075},
    "replacement_time": 12500,
}

for case, building in (("plain", office()), ("replacement", office() | TOTAL_LOSSES)):
    peer = run(pelicun_python(), ROOT / "scripts/benchmarks/peers/pelicun_office.py", folder, SAMPLES, case, *pairs)
    # pelicun's minutes even out a machine's changes of speed, and so do many runs of ours.
    ours = median_run(lambda building=building: run_calib("loss", building, "--samples", SAMPLES), runs=21)
    print(
        f"{case}: pelicun {peer.seconds:.0f} s and {peer.megabytes:.0f} MB; calib {ours.seconds:.2f} s and "
        f"{ours.megabytes:.0f} MB"
    )
    print(
        f"  {peer.seconds / ours.seconds:.0f} times as fast, in 1/{peer.megabytes / ours.megabytes:.0f} of the memory"
    )
    for row, theirs in zip(ours.result["intensities"], peer.result["stripes"], strict=True):
        own = row | {"time": row["time"]["mean"]}
        print(
            f"  Sa {row['im']}: "
            + ", ".join(f"{key} {value:,.0f} ({own[key] / value - 1:+.1%})" for key, value in theirs.items()),
            flush=True,
        )

one = office()
one["demands"] |= {"im": [STRIPES[3]], "stripes": [4]}
for samples in (100_000, 1_000_000):
    ours = run_calib("loss", one, "--samples", samples)
    print(f"one stripe, {samples:,} samples: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB")
with tempfile.TemporaryDirectory() as scratch:
    pd.concat([pd.read_csv(folder / "components.csv", index_col=0, dtype=str)] * 10).to_csv(Path(scratch, "ten.csv"))
    one["inventory"]["file"] = str(Path(scratch, "ten.csv"))
    ours = run_calib("loss", one, "--samples", 100_000)
    print(f"ten times the components, 100,000 samples: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB")
