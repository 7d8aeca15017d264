"""Has pelicun and OpenQuake read calib's exports, and compares their damage probabilities with calib's."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import calib
from scripts.benchmarks.harness import ROOT, openquake_python, pelicun_python, run

warnings.simplefilter("ignore", calib.CalibWarning)

# Simulated tests: three states of twelve specimens.
rng = np.random.default_rng(0)
capacity = np.exp(0.35 * rng.standard_normal((12, 1)) + 0.15 * rng.standard_normal((12, 3))) * [0.4, 0.9, 1.8]
TESTS = dict(zip(("slight", "moderate", "severe"), capacity.T, strict=True))
DEMANDS = [0.3, 0.8, 1.5]
worst = 0.0

with tempfile.TemporaryDirectory() as folder:
    for to, kind, unit, factor, name, python in (
        ("pelicun", "PID", "%", 0.01, "fragility.csv", pelicun_python()),
        ("pelicun", "PFA", "m/s2", 1 / 9.80665, "fragility.csv", pelicun_python()),
        (
            "openquake",
            "SA(0.3)",
            "m/s2",
            1 / 9.80665,
            "fragility.xml",
            openquake_python(),
        ),
    ):
        model = calib.fit(data=TESTS, kind="fragility", value=list(TESTS), demand_type=kind, unit=unit, name="wall")
        model.export(Path(folder, name), to)
        ours = model.predict({"demand": DEMANDS})[[f"probability[{state}]" for state in TESTS]].to_numpy()
        reader = ROOT / f"scripts/validation/peers/{to}_reader.py"
        theirs = run(python, reader, Path(folder, name), kind, *(demand * factor for demand in DEMANDS)).result
        difference = np.abs(ours - theirs["reached"]).max()
        worst = max(worst, difference)
        print(f"{to}, {kind} in {unit}: probabilities differ by at most {difference:.4f}")

    walls = {"model": ROOT / "fitted_models/wall_spalling.nc", "count": 8, "story": [1, 2], "costs": 9000}
    demands = {"model": calib.fit(ROOT / "examples/demands.toml"), "im": [0.05, 0.2, 0.7, 2]}
    building = {"replacement_cost": 1e6, "hazard": {"k0": 2e-4, "k": 2.5}, "demands": demands, "component": walls}
    result = calib.assess_building(building, vulnerability=Path(folder, "v.xml"))
    files, weights = zip(*((own["file"], own["weight"]) for own in result["vulnerability"]), strict=True)
    mean, *branches = run(
        openquake_python(), ROOT / "scripts/validation/peers/openquake_vulnerability.py", *files
    ).result["annual"]
    gaps = np.array([mean, np.dot(weights[1:], branches)]) * 1e6 / result["annual"]["mean"] - 1
    print(
        f"openquake, vulnerability: annual loss {gaps[0]:+.2%} from the mean function, {gaps[1]:+.2%} from its branches"
    )
sys.exit(int(worst > 0.01 or np.abs(gaps).max() > 0.02))
