"""Runs pelicun projects in both programs: the six reference cases, and variations that try each setting.

Arguments choose cases by name; `speed` times the office. All of them take about ten minutes.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from scripts.benchmarks.harness import CALIB, ROOT, median_run, pelicun_python, reference, run

OUTPUTS = {"Format": {"CSV": True, "JSON": False}}
STORIES = "Hazus Earthquake - Stories"
FAMILIES = """\
ID,Incomplete,Demand-Directional,Demand-Offset,Demand-Type,Demand-Unit,LS1-Family,LS1-Theta_0,LS1-Theta_1,\
LS1-TruncateLower,LS2-Family,LS2-Theta_0,LS2-Theta_1
B.10.41.002a,0,1,0,Story Drift Ratio,rad,normal,0.02,0.5,0.012,uniform,0.03,0.06
B.10.41.002b,0,1,0,Story Drift Ratio,rad,lognormal,0.025,0.5,,normal_std,0.045,0.01
B.10.41.003a,0,1,0,Story Drift Ratio,rad,,0.02,,,,,
"""


def simulated(folder: Path, marginals: dict[str, tuple[float, float, str]]) -> None:
    """Simulated analyses, for the cases that come as tables alone."""
    score = np.random.default_rng(0).standard_normal(300)
    score = (score - score.mean()) / score.std()
    rows = {f"1-{name}": [unit, *median * np.exp(beta * score)] for name, (median, beta, unit) in marginals.items()}
    pd.DataFrame(rows, index=["Units", *range(len(score))]).to_csv(folder / "response.csv")


def from_tables(case: str, folder: Path) -> dict:
    asset = {"ComponentAssignmentFile": "CMP_marginals.csv", "NumberOfStories": "4", "ComponentDatabase": "FEMA P-58"}
    repair = {"ConsequenceDatabase": "FEMA P-58", "MapApproach": "Automatic", "DecisionVariables": {"Cost": True}}
    project = {"Asset": asset, "Demands": {"CoupledDemands": True}, "Damage": {"DamageProcess": "FEMA P-58"}}
    if case == "damage_only":
        simulated(folder, {"PID-1-1": (0.015, 0.6, "rad")})
        asset["ComponentDatabasePath"] = "damage_db.csv"
    elif case == "loss_function":
        simulated(folder, {"PFA-0-1": (0.5, 0.9, "mps2")})
        project["Losses"] = {"Repair": repair | {"ConsequenceDatabasePath": "loss_functions.csv"}}
    else:
        table = pd.read_csv(folder / "demand_data.csv", index_col=0)
        marginals = {name: (row.Theta_0, row.Theta_1, row.Units) for name, row in table.iterrows()}
        simulated(folder, marginals | {"SA_1.13-0-1": (1.5, 0, "g")})
        asset["ComponentDatabasePath"] = "additional_damage_db.csv"
        project["Demands"]["InferResidualDrift"] = {"method": "FEMA P-58", "1": 0.01, "2": 0.01}
        project["Options"] = {"EconomiesOfScale": {"AcrossFloors": True, "AcrossDamageStates": True}}
        repair["ReplacementCost"] = {"Median": 21.6e6, "Unit": "USD_2011"}
        project["Losses"] = {"Repair": repair | {"ConsequenceDatabasePath": "additional_loss_functions.csv"}}
    return {"DL": project, "GeneralInformation": {"units": {"length": "m"}}}


def frames_alone(project: dict, folder: Path) -> None:
    """The office's frame, with nothing that replaces it, so that a setting's effect on repairs is not drowned."""
    table = pd.read_csv(folder / "CMP_QNT.csv", dtype=str)
    table[table.ID.str.startswith("B.10.41")].to_csv(folder / "CMP_QNT.csv", index=False)
    project["DL"]["Damage"] = {"DamageProcess": "FEMA P-58"}


def vary(project: dict, folder: Path, changes: dict) -> None:
    for path, value in changes.items():
        *steps, key = ["DL", *path.split("/")]
        own = project
        for step in steps:
            own = own.setdefault(step, {})
        own[key] = value
    (folder / "families.csv").write_text(FAMILIES)


FRAMES = {
    "economy across states": {"Options/EconomiesOfScale": {"AcrossFloors": True, "AcrossDamageStates": True}},
    "capacity families": {"Asset/ComponentDatabasePath": "families.csv"},
    "scaled capacities": {
        "Damage/ScalingSpecification": {"B.10.41.002b-2-1": {"ALL": "/2"}, "B.10.41.002b-3-2": {"LS1": "-0.012"}}
    },
    "normal demands": {"Demands/Calibration/PID": {"DistributionFamily": "normal", "TruncateLower": "0.0001"}},
    "added scatter": {"Demands/Calibration/PID": {"DistributionFamily": "lognormal", "AddUncertainty": "0.6"}},
    "raw demands": {"Demands/Calibration": {}},
    "collapse on drift": {
        "Damage/CollapseFragility": {
            "DemandType": "PID",
            "CapacityDistribution": "normal",
            "CapacityMedian": "0.06",
            "Theta_1": "0.2",
        }
    },
    "yield by direction": {
        "Demands/InferResidualDrift": {"method": "FEMA P-58", "1": "0.005", "2": "0.012"},
        "Damage/IrreparableDamage": {"DriftCapacityMedian": "0.02", "DriftCapacityLogStd": "0.3"},
    },
}
HAZUS = {
    "hazus_stories": {},
    "collapse by damage": {
        "Damage/DamageProcess": "Hazus Earthquake - Buildings",
        "Damage/ScalingSpecification": {"STR.S1.MC-1-1": {"ALL": "*0.2"}},
    },
}
CASES = ["p58_office", "hazus_pga", *HAZUS, "loss_function", "damage_only", "mixed", *FRAMES]


def prepared(case: str, folder: Path) -> Path:
    source = "p58_office" if case in FRAMES else "hazus_stories" if case in HAZUS else case
    shutil.copytree(reference(f"pelicun_cases/{source}"), folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    file = next(folder.glob("*.json"), None)
    project = json.loads(file.read_text()) if file else from_tables(case, folder)
    if case in FRAMES:
        frames_alone(project, folder)
    if case == "collapse by damage":
        (folder / "CMP_QNT.csv").write_text((folder / "CMP_QNT.csv").read_text().replace("S1M", "S1"))
    # pelicun 3.10 no longer knows the library's old name.
    renamed = (
        {"Asset/ComponentDatabase": STORIES, "Losses/BldgRepair/ConsequenceDatabase": STORIES} if case in HAZUS else {}
    )
    settings = {
        "Demands/SampleSize": "10000" if source == "p58_office" else "20000",
        "Outputs": OUTPUTS | ({"Damage": {"Sample": True}} if case == "damage_only" else {}),
        "Options/Seed": 1,
    }
    vary(project, folder, settings | renamed | (FRAMES | HAZUS).get(case, {}))
    (folder / "project.json").write_text(json.dumps(project))
    return folder / "project.json"


def main(cases: list[str]) -> int:
    worst = 0.0
    for case in cases:
        with tempfile.TemporaryDirectory() as scratch:
            path = prepared("p58_office" if case == "speed" else case, Path(scratch, "project"))
            peer = run(pelicun_python(), ROOT / "scripts/validation/peers/pelicun_project.py", path)
            ours = median_run(lambda path=path: run(*CALIB, "loss", path, "--samples", 100_000, "--json"))
        theirs = peer.result
        if case == "speed":
            ratio = 10 * peer.seconds / ours.seconds
            print(f"pelicun, 10,000: {peer.seconds:.1f} s; calib, 100,000: {ours.seconds:.2f} s; {ratio:.0f}×")
            continue
        if ours.result["intensities"]:
            row = ours.result["intensities"][0]
            error = np.hypot(theirs["error"], row["mean"] * row["sampling_error"]["mean"])
            gap = (row["mean"] - theirs["mean"]) / error
            found = (
                f"mean {row['mean']:.4g} against {theirs['mean']:.4g}, sd {row['sd']:.4g} against {theirs['sd']:.4g}"
            )
        else:
            pairs = [(row["probability"], theirs["states"][str(row["state"])]) for row in ours.result["damage"]]
            gap = max(((own - other) / np.sqrt(own * (1 - own) / 20_000) for own, other in pairs), key=abs)
            found = ", ".join(f"{own:.4f} against {other:.4f}" for own, other in pairs)
        print(f"{case}: {found}; {gap:+.1f} standard errors", flush=True)
        worst = max(worst, abs(gap))
    return int(worst > 3)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [*CASES, "speed"]))
