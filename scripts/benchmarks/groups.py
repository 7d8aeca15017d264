"""Whole-process time of eliminations with nested groups. Arguments choose the peers among: release bambi

`release` is the last release that sampled groups by NUTS, taken from this clone's history. Bambi takes some minutes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from scripts.benchmarks.harness import CALIB, RELEASE, ROOT, WALL_PROPERTIES, median_run, peer_python, released, run

GROUPS = {"group": ["program", "specimen"]}
CRACK = GROUPS | {"transform": "log", "terms": ["1", "log(drift_pct)", "drift_pct", *WALL_PROPERTIES], "keep": ["1"]}
CRACK |= {"observed": {"value": "crack_length_ratio"}}
SPALL = GROUPS | {"transform": "sqrt", "terms": ["1", "drift_pct", "drift_pct^2", *WALL_PROPERTIES]}
SPALL |= {"observed": {"value": "spall_area_ratio", "floor": 0}}


def ten_times(walls):
    """Simulated from the real table: ten copies, each its own programmes and specimens, with the drifts disturbed."""
    copies = pd.concat(
        walls.assign(program=walls.program + str(at), specimen=walls.specimen + str(at)) for at in range(10)
    )
    return copies.assign(drift_pct=copies.drift_pct * np.exp(np.random.default_rng(0).normal(0, 0.1, len(copies))))


def main(folder, peers):
    walls = pd.read_csv(ROOT / "observations/wall_damage.csv")
    for name, spec, table in (("crack", CRACK, walls), ("spall", SPALL, walls), ("spall", SPALL, ten_times(walls))):
        table.to_csv(folder / "table.csv", index=False)
        (folder / "spec.toml").write_text(tomli_w.dumps(spec | {"data": "table.csv"}))
        arguments, small = ["fit", folder / "spec.toml", "-o", folder / "model.nc", "--json"], table is walls
        ours = median_run(lambda arguments=arguments: run(*CALIB, *arguments))
        print(
            f"{name}, {len(table):,} rows: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB, "
            f"ESS {ours.result['diagnostics']['ess']:,.0f}"
        )
        if "release" in peers:
            # The median leaves out a first run's compilation.
            command = [*released(), *arguments]
            peer = median_run(lambda command=command: run(*command)) if small else run(*command)
            same = set(peer.result["dropped"]) == set(ours.result["dropped"])
            print(
                f"  {RELEASE}: {peer.seconds:.1f} s, {peer.megabytes:.0f} MB, "
                f"{peer.seconds / ours.seconds:.1f} times as long; same terms: {same}",
                flush=True,
            )
        if "bambi" in peers and small:
            script = ROOT / "scripts/benchmarks/peers/bambi_elimination.py"
            peer = run(
                peer_python("bambi", ["bambi", "nutpie", "matplotlib<3.11"]),
                script,
                folder / "table.csv",
                name,
                *spec["terms"],
            )
            print(f"  Bambi: {peer.seconds:.0f} s, {peer.seconds / ours.seconds:.0f} times as long", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:] or ["release", "bambi"])
