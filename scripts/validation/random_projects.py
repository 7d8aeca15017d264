"""Runs generated projects in pelicun and in calib. Arguments: how many, and a folder that keeps pelicun's answers.

A project passes if cost, time and the chances of collapse and of irreparable damage all agree within four standard
errors; if calib refuses it and names the setting; or if a notice says that calib differs there on purpose.
"""

import json
import re
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import calib
from calib.parallel import cores
from scripts.benchmarks.harness import ROOT, pelicun_python, run
from scripts.validation.project_generator import REALISATIONS, generated, write

PEER = ROOT / "scripts/validation/peers/pelicun_projects.py"
# They choose what is written, or name a file of a kind that calib refuses outright.
NOT_VARIED = r"DL/Outputs|DL/Options/(Options|Log|PrintLog|ShowWarnings|UnitsFile)|DL/Asset/ComponentSampleFile"
LIMIT = 4.0


def gaps(ours, theirs, hours):
    """In standard errors of the difference."""
    (row,) = ours["intensities"]
    found = {
        "cost": (row["mean"], row["sampling_error"]["mean"]),
        "collapse": (row["collapse_probability"], 0.005),
        "irreparable": (row["irreparable_probability"], 0.005),
    }
    if "time" in row:
        found["time"] = (row["time"]["mean"] * (24 if hours else 1), row["sampling_error"]["time"])
    result = {}
    for name in found.keys() & theirs.keys():
        (mean, share), other = found[name], theirs[name]
        error = np.hypot(np.nan_to_num(other["error"]), mean * share)
        if name in ("collapse", "irreparable"):
            error = max(error, np.sqrt(max(mean * (1 - mean), 1 / REALISATIONS) / REALISATIONS))
        result[name] = (mean - other["mean"]) / max(error, 1e-6 * abs(mean), 1e-9)
    return result


def verdict(path, hours):
    """The outcome, and what stands behind it."""
    theirs = json.loads(path.with_name("pelicun.json").read_text())
    try:
        ours = calib.assess_building(path, samples=40_000)
    except calib.InputError as error:
        if "stopped" in theirs:
            return "both stop", ""
        return "refused by name" if re.search("key 'DL/|, row ", str(error)) else "FAULT", str(error)
    if "stopped" in theirs:
        return "only pelicun stops", theirs["stopped"]
    apart = {name: round(float(gap), 1) for name, gap in gaps(ours, theirs, hours).items() if abs(gap) > LIMIT}
    if not apart:
        return "agree", ""
    excuses = ["unlike_pelicun", "time_unlike_pelicun"] if set(apart) == {"time"} else ["unlike_pelicun"]
    said = [notice["text"] for notice in ours["notices"] if notice["kind"] in excuses]
    return "differ, with a notice" if said else "FAULT", f"{apart} {said}"


def settings_in(content, path):
    if not isinstance(content, dict):
        return {path}
    return {path}.union(*(settings_in(own, f"{path}/{key}") for key, own in content.items()))


def main(count, folder):
    warnings.simplefilter("ignore", calib.CalibWarning)
    projects = {seed: generated(seed) for seed in range(count)}
    paths = {seed: write(own, folder / str(seed)) for seed, own in projects.items()}
    waiting = [path.parent for path in paths.values() if not path.with_name("pelicun.json").exists()]
    with ThreadPoolExecutor(cores()) as pool:
        runs = list(pool.map(lambda at: run(pelicun_python(), PEER, *waiting[at :: cores()]), range(cores())))
    varied = set().union(*(settings_in(json.loads(path.read_text())["DL"], "DL") for path in paths.values()))
    missed = [path for path in runs[0].result["settings"] if path not in varied and not re.match(NOT_VARIED, path)]
    print(f"Settings of pelicun's schema that no project had: {missed or 'none'}")
    counts = Counter()
    for seed, path in paths.items():
        outcome, detail = verdict(path, projects[seed].hours)
        counts[outcome] += 1
        if detail:
            print(f"{seed}: {outcome}: {detail}", flush=True)
    print(dict(counts))
    return counts["FAULT"] + len(missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[2] if len(sys.argv) > 2 else scratch).resolve()
        sys.exit(bool(main(int(sys.argv[1]) if len(sys.argv) > 1 else 300, kept)))
