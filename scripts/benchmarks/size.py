"""Time and memory at ten times the usual size, and of refusing what is past the limits, under a cap on both."""

import resource
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from scripts.benchmarks.groups import ten_times
from scripts.benchmarks.harness import ROOT, WALL_PROPERTIES, run_calib

resource.setrlimit(resource.RLIMIT_DATA, (4_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (600,) * 2)
rng = np.random.default_rng(0)


def report(what, spec, expect=0):
    ours = run_calib("fit", spec, expect=expect)
    print(f"{'refuses' if expect else 'fits'} {what}: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB", flush=True)


def table(folder, frame):
    frame.to_csv(Path(folder, "table.csv"), index=False)
    return str(Path(folder, "table.csv"))


with tempfile.TemporaryDirectory() as folder:
    copies = ten_times(pd.read_csv(ROOT / "observations/wall_damage.csv"))
    terms = ["1", "drift_pct", "drift_pct^2", *WALL_PROPERTIES]
    spall = {
        "data": table(folder, copies),
        "transform": "sqrt",
        "terms": terms,
        "observed": {"value": "spall_area_ratio", "floor": 0},
    }
    report("2,350 rows with a floor", spall)

    wide = pd.DataFrame(rng.normal(size=(2350, 90))).add_prefix("x")
    plain = {"observed": {"value": "y"}}
    report(
        "90 terms", plain | {"data": table(folder, wide.assign(y=wide.x0 + rng.normal(size=2350))), "terms": list(wide)}
    )

    pga = np.exp(rng.normal(-1.5, 0.7, 564_100)).round(4)
    survey = pd.DataFrame(
        {"pga": pga, "state": np.searchsorted([0.3, 0.6, 0.8, 1.1, 1.8], pga * np.exp(rng.normal(0, 1, len(pga))))}
    )
    report(
        "a survey of 564,100 rows",
        {"data": table(folder, survey), "kind": "fragility", "observed": {"demand": "pga", "state": "state"}},
    )

    long = Path(folder, "long.csv")
    long.write_text("y,x\n" + "1,2\n" * 40_000_000)
    report("40,000,000 rows", plain | {"data": str(long)}, 2)
    long.write_text("y" + ",x" * 20_000_000 + "\n1\n")
    report("20,000,000 columns", plain | {"data": str(long)}, 2)
    with long.open("wb") as file:
        file.truncate(5_000_000_000)
    report("a file of 5 GB", plain | {"data": str(long)}, 2)
    report("10,000 terms", spall | {"terms": [f"x^{power}" for power in range(10_000)]}, 2)
    report("an expression 900 deep", spall | {"terms": ["(" * 900 + "x" + ")" * 900]}, 2)
    report("a billion draws", spall | {"draws": 10**9}, 2)
