"""Whole-process time of eliminations with groups, beside Bambi, which takes minutes. Arguments choose: walls claims"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from scripts.benchmarks.harness import CALIB, ROOT, WALL_PROPERTIES, median_run, peer_python, reference, run, run_calib
from scripts.validation.costs import CLAIMS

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


def bambi(script, *arguments):
    python = peer_python("bambi", ["bambi", "nutpie", "matplotlib<3.11"])
    return run(python, ROOT / "scripts/benchmarks/peers" / script, *arguments)


def claims(folder):
    """calib's whole elimination, against Bambi's one fit of the model that it ends with."""
    terms = [*CLAIMS["terms"], "waterDepth", "numberOfFloorsInTheInsuredBuilding"]
    spec = CLAIMS | {"terms": terms, "data": str(reference("claims/flood_claims.parquet"))}
    ours = median_run(lambda: run_calib("fit", spec))
    kept = [term for term in terms[1:] if term not in ours.result["dropped"]]
    print(f"claims: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB; dropped {ours.result['dropped']}", flush=True)
    peer = bambi("bambi_claims.py", reference("claims/flood_claims.csv"), *kept)
    parameters = ours.result["parameters"]
    gap = max(abs(mean - parameters[name]["mean"]) / parameters[name]["sd"] for name, mean in peer.result.items())
    print(
        f"  Bambi: {peer.seconds:.0f} s, {peer.megabytes:.0f} MB, {peer.seconds / ours.seconds:.0f} times as long; "
        f"the means differ by at most {gap:.2f} deviations"
    )


def walls(folder):
    real = pd.read_csv(ROOT / "observations/wall_damage.csv")
    for name, spec, table in (("crack", CRACK, real), ("spall", SPALL, real), ("spall", SPALL, ten_times(real))):
        table.to_csv(folder / "table.csv", index=False)
        (folder / "spec.toml").write_text(tomli_w.dumps(spec | {"data": "table.csv"}))
        arguments = ["fit", folder / "spec.toml", "-o", folder / "model.nc", "--json"]
        ours = median_run(lambda arguments=arguments: run(*CALIB, *arguments))
        print(
            f"{name}, {len(table):,} rows: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB, "
            f"ESS {ours.result['diagnostics']['ess']:,.0f}"
        )
        if table is real:
            peer = bambi("bambi_elimination.py", folder / "table.csv", name, *spec["terms"])
            print(f"  Bambi: {peer.seconds:.0f} s, {peer.seconds / ours.seconds:.0f} times as long", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (walls, claims):
            if part.__name__ in (sys.argv[1:] or ["walls", "claims"]):
                part(Path(scratch))
