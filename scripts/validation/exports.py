"""Runs each kind of exported file in pelicun or in a real OpenQuake job, at and between its levels."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import calib
from scripts.benchmarks.harness import ROOT, openquake_python, pelicun_python, reference, run
from scripts.validation.costs import CLAIMS

PEERS = ROOT / "scripts/validation/peers"
GRAVITY, FOOT = 9.80665, 0.3048
Gaps = Iterator[tuple[str, float, float]]  # what was compared, the greatest gap, and its limit


def openquake(folder: Path, jobs: list[dict]) -> list[np.ndarray]:
    (folder / "jobs.json").write_text(json.dumps(jobs, default=str))
    found = run(openquake_python(), PEERS / "openquake_job.py", folder / "jobs.json").result["results"]
    return [np.array(own) for own in found]


def job_for(file: Path, levels, events: int = 1) -> dict:
    """With one event, OpenQuake takes each function's mean. With more, it samples the beta distribution."""
    elements = list(ElementTree.parse(file).iter())
    taxonomy = next(own.get("id") for own in elements if own.tag.endswith("Function"))
    imt = next(own.get("imt") for own in elements if own.get("imt"))
    return {"file": file, "imt": imt, "taxonomy": taxonomy, "levels": list(map(float, levels)), "events": events}


def at_and_between(file: Path) -> np.ndarray:
    text = next(own.text for own in ElementTree.parse(file).iter() if own.tag.endswith("imls"))
    levels = np.array(text.split(), dtype=float)
    return np.unique([levels[:-1] + share * np.diff(levels) for share in (0, 0.1, 0.5, 0.9, 1)])


def fragilities(folder: Path) -> Gaps:
    # Simulated tests: three states of twelve specimens.
    rng = np.random.default_rng(0)
    capacity = np.exp(0.35 * rng.standard_normal((12, 1)) + 0.15 * rng.standard_normal((12, 3))) * [0.4, 0.9, 1.8]
    tests, demands = dict(zip(("slight", "moderate", "severe"), capacity.T, strict=True)), np.array([0.3, 0.8, 1.5])

    def exported(file: Path, to: str, kind: str, unit: str) -> np.ndarray:
        model = calib.fit(data=tests, kind="fragility", value=list(tests), demand_type=kind, unit=unit, name="wall")
        model.export(file, to)
        return model.predict({"demand": demands})[[f"probability[{state}]" for state in tests]].to_numpy()

    for kind, unit, factor in (("PID", "%", 0.01), ("PFA", "m/s2", 1 / GRAVITY)):
        ours = exported(folder / "fragility.csv", "pelicun", kind, unit)
        theirs = run(pelicun_python(), PEERS / "pelicun_reader.py", folder / "fragility.csv", kind, *demands * factor)
        yield f"pelicun, a fragility of {kind} in {unit}", np.abs(ours - theirs.result["reached"]).max(), 0.01
    cases = (("SA(0.3)", "m/s2", 1 / GRAVITY), ("PGA", "g", 1), ("PGV", "m/s", 100))
    ours = [exported(folder / f"{at}.xml", "openquake", kind, unit) for at, (kind, unit, _) in enumerate(cases)]
    jobs = [job_for(folder / f"{at}.xml", demands * factor) for at, (*_, factor) in enumerate(cases)]
    for (kind, unit, _), own, shares in zip(cases, ours, openquake(folder, jobs), strict=True):
        reached = 1 - np.cumsum(shares, axis=1)[:, :-1]
        yield f"OpenQuake, a fragility of {kind} in {unit}", np.abs(own - reached).max(), 0.01


def sampled(folder: Path, what: str, files: list[str]) -> Gaps:
    """A c.o.v. that a beta distribution cannot have stops the job."""
    jobs = []
    for file in map(Path, files):
        levels = at_and_between(file)
        # So many losses give their mean to about 0.3 %.
        jobs += [job_for(file, levels), job_for(file, levels, 200_000 // len(levels))]
    sums = np.array([own.sum() for own in openquake(folder, jobs)])
    yield (
        f"OpenQuake, {what}: sampled against mean loss, in {len(files)} files",
        abs(sums[1::2] / sums[::2] - 1).max(),
        0.01,
    )


def buildings(folder: Path) -> Gaps:
    walls = {"model": ROOT / "fitted_models/wall_spalling.nc", "count": 8, "story": [1, 2], "costs": 9000}
    analysed = {"model": calib.fit(ROOT / "examples/demands.toml"), "im": [0.05, 0.2, 0.7, 2]}
    # Collapse takes the ratio from near 0 to near 1 within a few levels, which is hardest on the c.o.v.
    stated = {"im": [0.05, 0.3, 1, 3], "PID": {"a": 0.01, "b": 1, "beta": 0.3}}
    sudden = {"demands": stated, "im_name": "PGA", "collapse": {"median": 0.6, "beta": 0.05}}
    for what, keys in (("a building with a demand model", {"demands": analysed}), ("a sudden collapse", sudden)):
        building = {"replacement_cost": 1e6, "hazard": {"k0": 2e-4, "k": 2.5}, "component": walls} | keys
        result = calib.assess_building(building, vulnerability=folder / "v.xml")
        files, weights = zip(*((own["file"], own["weight"]) for own in result["vulnerability"]), strict=True)
        edges = np.geomspace(0.01, 100, 2000)
        ratios = openquake(folder, [job_for(Path(file), np.sqrt(edges[1:] * edges[:-1])) for file in files])
        mean, *branches = 1e6 * np.array(ratios) @ -np.diff(2e-4 * edges**-2.5) / result["annual"]["mean"]
        yield f"OpenQuake, {what}: annual loss", max(abs(mean - 1), abs(np.dot(weights[1:], branches) - 1)), 0.02
        yield from sampled(folder, what, list(files))


def claims(folder: Path) -> Gaps:
    terms = [*CLAIMS["terms"], "log(1 + waterDepth)"]
    typed = {"terms": terms, "where": "waterDepth >= 0 and waterDepth <= 12", "eliminate": False, "name": "homes"}
    typed |= {"demand_type": "PIH", "units": {"waterDepth": "ft"}, "data": reference("claims/flood_claims.parquet")}
    model = calib.fit(CLAIMS | typed)
    home = {"buildingPropertyValue": 2e5, "postFIRMConstructionIndicator": 0, "elevatedBuildingIndicator": 0}
    depths = np.array([0.37, 1, 2.9, 8, 12])
    normals = np.random.default_rng(0).standard_normal((1_000_000, len(model.variables)))
    ours = np.array([model.evaluate(normals, home | {"waterDepth": depth}).mean() for depth in depths])
    model.export(folder / "homes.csv", "pelicun", over="waterDepth", at=home)
    arguments = (folder / "homes.csv", "homes", "PIH-1-1", "ft", *depths)
    theirs = run(pelicun_python(), PEERS / "pelicun_loss_function.py", *arguments).result["ratios"]
    yield "pelicun, flood claims: mean loss ratio", abs(theirs / ours - 1).max(), 0.005
    model.export(folder / "homes.xml", "openquake", over="waterDepth", at=home, branches=True)
    branches = pd.read_csv(folder / "homes_branches.csv")
    files = [folder / name for name in ("homes.xml", *branches.file)]
    mean, *each = openquake(folder, [job_for(file, depths * FOOT) for file in files])
    gap = abs(np.array([mean, branches.weight @ np.array(each)]) / ours - 1).max()
    yield "OpenQuake, flood claims: mean loss ratio", gap, 0.005
    yield from sampled(folder, "flood claims", list(map(str, files)))


def main(parts: list[str]) -> bool:
    warnings.simplefilter("ignore", calib.CalibWarning)
    agrees = True
    for part in (fragilities, buildings, claims):
        if parts and part.__name__ not in parts:
            continue
        with tempfile.TemporaryDirectory() as folder:
            for what, gap, limit in part(Path(folder)):
                print(f"{what}: {gap:.4f}", flush=True)
                agrees &= gap <= limit
    return agrees


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
