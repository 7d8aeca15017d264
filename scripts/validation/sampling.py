"""How far `calib loss` at its default size falls from closed forms, on buildings chosen to be hard: [SEEDS]

Each closed form gives the expected loss for every saved draw, so the mean and the epistemic deviation are known.
The tests, buildings and costs are simulated or illustrative, but for the wall crack model.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import inv_boxcox, ndtr
from scipy.stats import gmean

import calib
from scripts.benchmarks.harness import ROOT, in_processes, run_calib

FAR = 1e13  # a replacement cost that no repair reaches
DRIFT = 2.0  # median, in percent, at an intensity of 1


def _building(im, beta, *components, **keys):
    demands = {"im": list(im), "PID": {"a": DRIFT / 100, "b": 1.0, "beta": beta}}
    return {"replacement_cost": FAR, "demands": demands, "component": list(components)} | keys


def _fragility(folder, tests, **keys):
    """Its path, and its draws of log median and β."""
    drift = np.exp(np.random.default_rng(tests).normal(0, 0.4, tests))
    settings = {"demand_type": "PID", "unit": "%"} | keys
    model = calib.fit(data={"drift": drift}, kind="fragility", value="drift", **settings)
    model.save(folder / "fragility.nc")
    return str(folder / "fragility.nc"), *model.draws.to_numpy().T


def _cracks(folder, rows, least):
    drift = np.geomspace(least, 1000, rows)
    table = {"drift": drift, "y": drift * np.exp(np.random.default_rng(rows).normal(0, 0.5, rows))}
    model = calib.fit(data=table, value="y", terms=["1", "log(drift)"], transform="log", eliminate=False)
    model.save(folder / "cracks.nc")
    return {"model": str(folder / "cracks.nc"), "inputs": {"drift": "100 * PID"}}, *model.draws.to_numpy().T


def _failures(folder, tests, beta, im, count=6, **keys):
    path, centre, scatter = _fragility(folder, tests)
    component = {"model": path, "count": count, "costs": [{"median": 500, "beta": 0.4}]}
    each = count * 500 * np.exp(0.08)
    truth = [each * ndtr((np.log(DRIFT * level) - centre) / np.hypot(scatter, beta)) for level in im]
    return _building(im, beta, component, **keys), truth


def few_tests(folder):
    """Eight tests: at low intensity a few wide draws own the loss."""
    return _failures(folder, 8, 0.35, [0.02, 0.05, 0.15, 0.5, 1.5])


def rare_failure(folder):
    return _failures(folder, 60, 0.4, [0.03, 0.07, 0.2], count=40)


def certain_demand(folder):
    """Only a weak unit fails, and all units are weak together."""
    return _failures(folder, 30, 0.0, [0.07, 0.15, 0.4], correlation={"capacity": {"class": 0.6}})


def independent_stories(folder):
    document, truth = _failures(folder, 60, 0.5, [0.02, 0.05, 0.2], count=8, stories=8)
    document["component"][0]["story"] = list(range(1, 9))
    rows = [
        {"ID": f"{stripe}-PID-{story}-1", "median": DRIFT / 100 * im, "beta": 0.5}
        for stripe, im in enumerate(document["demands"]["im"], 1)
        for story in range(1, 9)
    ]
    pd.DataFrame(rows).to_csv(folder / "demands.csv", index=False)
    document["demands"] = {"im": document["demands"]["im"], "file": str(folder / "demands.csv"), "correlation": 0.0}
    document["demands"]["units"] = {"PID": "rad"}
    return document, truth


def under_the_threshold(folder):
    """Nothing is repaired under a damage that the lowest level reaches about once in 100,000."""
    component, constant, slope, sigma = _cracks(folder, 60, 1e-3)
    im, least, truth = [0.021, 0.04, 0.1, 0.5], 0.55, []
    for centre in np.log(DRIFT * np.array(im)):
        middle, beta = constant + slope * centre, np.hypot(sigma, 0.35 * slope)
        truth.append(400 * np.exp(middle + beta**2 / 2) * ndtr((middle - np.log(least)) / beta + beta))
    return _building(im, 0.35, component | {"count": 4, "unit_cost": 100, "repair_above": least}), truth


def wild_draws(folder):
    """Five tests give a Student t with three degrees of freedom, and only the cap gives it a mean."""
    component, constant, slope, sigma = _cracks(folder, 5, 1e-3)
    im, cap, truth = [0.05, 1.0, 20.0], 2e4, []
    for centre in np.log(DRIFT * np.array(im)):
        middle, beta = np.log(100) + constant + slope * centre, np.hypot(sigma, 0.35 * slope)
        z = (np.log(cap) - middle) / beta
        truth.append(np.exp(middle + beta**2 / 2) * ndtr(z - beta) + cap * ndtr(-z))
    return _building(im, 0.35, component | {"unit_cost": 100}, replacement_cost=cap), truth


def wall_programmes(folder):
    """The real crack model, whose programme effect gives loss a long tail."""
    path = ROOT / "fitted_models/wall_crack_length.nc"
    draws = calib.load(path).draws
    wall = {"aspect_ratio": 1.5, "fc_mpa": 35, "rho_v_pct": 0.4, "rho_h_pct": 0.4, "axial_load_ratio": 0.05}
    wall |= {"boundary_element": 1}
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    walls, im, truth = pd.read_csv(ROOT / "observations/wall_damage.csv"), [0.1, 0.5], []
    constant = draws["1"] + sum(draws[name] * value for name, value in wall.items() if name in draws)
    for drift in DRIFT * np.array(im):
        factor = -np.expm1(-drift / draws.d0.to_numpy())
        sigma = draws.sigma * (drift / gmean(walls.drift_pct)) ** draws["scatter[log(drift_pct)]"]
        scatter = np.sqrt(sigma**2 + (draws.filter(like="tau") ** 2).sum(axis=1))
        y = factor * inv_boxcox(constant.to_numpy() + np.outer(nodes, scatter), draws["lambda"].to_numpy())
        truth.append(1600 * gmean(walls.crack_length_ratio) * weights @ np.nan_to_num(y) / weights.sum())
    component = {"model": str(path), "count": 16, "inputs": wall | {"drift_pct": "100 * PID"}, "unit_cost": 100}
    return _building(im, 0.0, component), truth


def rare_collapse(folder):
    path, centre, beta = _fragility(folder, 11, demand_type="SA", unit="g")
    im = [0.1, 0.3, 1.0]
    truth = [1e6 * ndtr((np.log(level) - centre) / beta) for level in im]
    return _building(im, 0.35, collapse={"model": path}, replacement_cost=1e6), truth


def rare_demolition(folder):
    """At the lowest level one building in 10,000 is beyond repair, and that is a third of the loss."""
    document, repairs = _failures(folder, 20, 0.35, [0.15, 0.3], replacement_cost=1e6)
    document["demands"]["RID"] = {"a": 0.008, "b": 1.0, "beta": 0.5}
    document["demands"]["correlation"] = 0.0
    document["irreparable"] = {"median": 0.01, "beta": 0.3}
    lost = [ndtr(np.log(0.8 * level) / np.hypot(0.5, 0.3)) for level in document["demands"]["im"]]
    return document, [(1 - chance) * repair + chance * 1e6 for chance, repair in zip(lost, repairs, strict=True)]


def logic_tree(folder):
    """The last row is the annual loss, over every pair of a branch and a draw."""
    im, factors = np.geomspace(0.05, 3, 4), np.array([0.5, 0.5, 0.5, 1, 2.5])
    document, truth = _failures(folder, 8, 0.35, im.tolist())
    rows = [
        {"branch": branch, "weight": 0.2, "im": level, "rate": factor * 2e-4 * level**-2.5}
        for branch, factor in enumerate(factors)
        for level in im
    ]
    pd.DataFrame(rows).to_csv(folder / "hazard.csv", index=False)
    edges = np.geomspace(0.05, 3, 601)
    levels = _failures(folder, 8, 0.35, [*np.sqrt(edges[:-1] * edges[1:]), 3])[1]
    annual = -np.diff(2e-4 * edges**-2.5, append=0) @ np.array(levels)
    return document | {"hazard": {"file": str(folder / "hazard.csv")}}, [*truth, np.outer(factors, annual)]


CASES = [
    few_tests,
    rare_failure,
    certain_demand,
    independent_stories,
    under_the_threshold,
    wild_draws,
    wall_programmes,
    rare_collapse,
    rare_demolition,
    logic_tree,
]


def errors(result, truth):
    """For each row: the relative errors of the mean and the epistemic deviation, then those that it states."""
    rows = [*result["intensities"], *([result["annual"]] if result["annual"] else [])]
    return np.array(
        [
            [row["mean"] / own.mean() - 1, row["sd_epistemic"] / own.std() - 1]
            + [row["sampling_error"][key] for key in ("mean", "sd_epistemic")]
            for row, own in zip(rows, truth, strict=True)
        ]
    )


def _run(document, seed):
    return run_calib("loss", document, "--seed", seed).result


if __name__ == "__main__":
    warnings.simplefilter("ignore", calib.CalibWarning)
    seeds, everything = int(sys.argv[1]) if sys.argv[1:] else 20, []
    print(f"{'':22}{'worst error, %':>20}{'most stated, %':>20}\n{'':22}" + f"{'mean':>10}{'epistemic':>10}" * 2)
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            document, truth = case(Path(folder))
            results = in_processes(_run, [(document, seed) for seed in range(seeds)])
        everything.append(np.vstack([errors(result, truth) for result in results]))
        print(f"{case.__name__:22}" + "".join(f"{100 * x:10.2f}" for x in abs(everything[-1]).max(axis=0)), flush=True)
    found = abs(np.vstack(everything))
    for at, (name, limit) in enumerate((("mean", 0.01), ("epistemic deviation", 0.1))):
        within, covered = (found[:, at] <= limit).sum(), np.mean(found[:, at] <= 2 * found[:, at + 2] + limit / 100)
        print(f"{name}: {within} of {len(found)} within {limit:.0%}; {covered:.0%} within two stated errors")
