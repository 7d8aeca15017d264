"""Do the intervals hold what they claim? Arguments choose among: loss building averaging tables"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, stats
from scipy.special import ndtr

import calib
from scripts.benchmarks.harness import ROOT, in_processes, reference
from scripts.validation import two_loops

warnings.simplefilter("ignore", calib.CalibWarning)


def true_annual_loss():
    """Of the building in `band_on_annual_loss`, with the parameters that its tests are simulated from."""

    def loss(im):
        cracks = 4 * 100 * np.exp(1 + 0.8 * np.log(2 * im) + (0.3**2 + 0.3**2 + (0.8 * 0.35) ** 2) / 2)
        return cracks + 6 * 2000 * np.exp(0.4**2 / 2) * stats.norm.cdf(np.log(2 * im / 1.0) / np.hypot(0.4, 0.35))

    return integrate.quad(lambda im: loss(im) * 5e-4 * im**-3.5, 0.1, 2)[0] + loss(2) * 2e-4 * 2**-2.5


def band_on_annual_loss(seed):
    """Simulate 20 crack tests and 10 failure tests, fit both, and run the loss."""
    rng, drift = np.random.default_rng(seed), np.geomspace(0.03, 15, 20)
    tests = {"drift": drift, "y": np.exp(1 + 0.8 * np.log(drift) + rng.normal(0, 0.3, 20))}
    cracks = calib.fit(data=tests, value="y", transform="log", terms=["1", "log(drift)"])
    failure = calib.fit(
        data={"y": np.exp(rng.normal(0, 0.4, 10))}, kind="fragility", value="y", demand_type="PID", unit="%"
    )
    building = {
        "replacement_cost": 1e7,
        "hazard": {"k0": 2e-4, "k": 2.5},
        "demands": {"im": [0.1, 2], "PID": {"a": 0.02, "b": 1, "beta": 0.35}},
        "component": [
            {"model": cracks, "count": 4, "inputs": {"drift": "100 * PID"}, "unit_cost": {"median": 100, "beta": 0.3}},
            {"model": failure, "count": 6, "costs": [{"median": 2000, "beta": 0.4}]},
        ],
    }
    annual = calib.assess_building(building, samples=20_000, seed=seed)["annual"]
    return annual["q05"], annual["q95"]


def band_on_a_building(seed):
    """Simulate 12 programmes of 4 walls, and one building that is a programme of its own.

    Returns whether its own annual loss is in the epistemic band, in the building's band, and in that after six of
    its walls are measured; and the widths of the last two, as ratios.
    """
    rng = np.random.default_rng(seed)
    programme, effects = np.append(np.arange(48) // 4, [12] * 6), rng.normal(0, 0.5, 13)
    drift = np.append(rng.permutation(np.geomspace(0.03, 15, 48)), np.geomspace(0.3, 1, 6))
    y = np.exp(1 + 0.8 * np.log(drift) + effects[programme] + rng.normal(0, 0.3, 54))
    tests = pd.DataFrame({"program": programme, "drift": drift, "y": y})
    keys = {"terms": ["1", "log(drift)"], "eliminate": False, "group": "program", "draws": 4000}
    model = calib.fit(tests[:48], value="y", transform="log", **keys)
    # Loss is a power of im, so its integral over the hazard has a closed form.
    of_hazard = 2e-4 * (2.5 / 1.7 * (0.1**-1.7 - 2**-1.7) + 2**-1.7)
    truth = 16 * 100 * 2**0.8 * np.exp(1 + effects[12] + (0.3**2 + 0.3**2 + (0.8 * 0.35) ** 2) / 2) * of_hazard

    def annual(own, **levels):
        walls = {"model": own, "count": 16, "inputs": {"drift": "100 * PID"}, "unit_cost": {"median": 100, "beta": 0.3}}
        demands = {"im": [0.1, 2], "PID": {"a": 0.02, "b": 1, "beta": 0.35}}
        building = {"replacement_cost": 1e7, "hazard": {"k0": 2e-4, "k": 2.5}, "demands": demands}
        return calib.assess_building(building | {"component": [walls | levels]}, samples=20_000, seed=seed)["annual"]

    new, known = annual(model), annual(model.update(tests[48:]), levels={"program": 12})
    bands = [(new["q05"], new["q95"]), *((own["building_q05"], own["building_q95"]) for own in (new, known))]
    return *(low < truth < high for low, high in bands), *(high / low for low, high in bands[1:])


def band_from_analyses(seed):
    """Simulate 30 records of two stories. Returns whether the true annual loss is under the band, and over it."""
    rng, medians, limit = np.random.default_rng(seed), np.array([[0.02], [0.012]]), 0.03

    def drifts(sa, z):
        return medians * sa * np.exp(0.4 * np.array([z[0], 0.7 * z[0] + np.sqrt(0.51) * z[1]]))

    sa = np.exp(rng.uniform(np.log(0.05), np.log(2), 30))
    table = dict(zip(["1-PID-1-1", "1-PID-2-1"], drifts(sa, rng.standard_normal((2, 30))), strict=True), sa=sa)
    model = calib.fit(data=table, kind="demand", intensity="sa", value=list(table)[:2], collapse_above=limit)
    hazard = {"im": [0.1, 3], "rate": [2e-4 * 0.1**-2.5, 2e-4 * 3**-2.5]}
    rows = {"ID": ["wall"], "Units": "ea", "Location": "1,2", "Direction": 1, "Theta_0": 1}
    curve = {
        "Demand-Type": "PID",
        "Demand-Unit": "rad",
        "LS1-Family": "lognormal",
        "LS1-Theta_0": 0.01,
        "LS1-Theta_1": 0.4,
    }
    libraries = [{"ID": ["wall"], **curve}, {"ID": ["wall-Cost"], "Quantity-Unit": "1 EA", "DS1-Theta_0": 100}]
    inventory = {"file": pd.DataFrame(rows), "libraries": [pd.DataFrame(own) for own in libraries]}
    building = {"replacement_cost": 1000, "hazard": hazard, "demands": {"model": model, "im": [0.1, 3]}}
    annual = calib.assess_building(building | {"inventory": inventory}, samples=20_000, seed=seed)["annual"]
    edges, z = np.geomspace(0.1, 3, 101), np.random.default_rng(0).standard_normal((2, 50_000))
    rates, truth = -np.diff(2e-4 * edges**-2.5, append=0), 0.0
    for im, rate in zip([*np.sqrt(edges[1:] * edges[:-1]), 3], rates, strict=True):
        own = drifts(im, z)
        truth += rate * np.where(own[0] > limit, 1000, 100 * ndtr(np.log(own / 0.01) / 0.4).sum(axis=0)).mean()
    return truth < annual["q05"], truth > annual["q95"]


def demands():
    under, over = np.mean(in_processes(band_from_analyses, [(seed,) for seed in range(200)]), axis=0)
    print(f"with 30 records the band holds {1 - under - over:.1%} of 200; {under:.1%} are under it and {over:.1%} over")


def small_sample(rows, seed):
    """Coverage of new values and of the true median, by elimination, by averaging and with every term kept."""
    rng = np.random.default_rng([rows, seed])
    x = rng.standard_normal((rows + 50, 7)) + 0.7 * rng.standard_normal((rows + 50, 1))
    median = 2 + x @ [1, 0.5, 0.25, 0.12, 0, 0, 0]
    table = pd.DataFrame(x, columns=list("abcdefg")).assign(y=median + rng.standard_normal(rows + 50))
    found = []
    for keys in ({}, {"average": True}, {"eliminate": False}):
        model = calib.fit(table[:rows], value="y", terms=["1", *"abcdefg"], keep="1", draws=2000, **keys)
        new = model.predict(table[rows:])
        held = (
            table.y[rows:].between(new.q05, new.q95),
            (new.median_q05 < median[rows:]) & (median[rows:] < new.median_q95),
        )
        found.append([*np.mean(held, axis=1), (new.q95 - new.q05).mean()])
    return found


def loss():
    low, high = np.transpose(in_processes(band_on_annual_loss, [(seed,) for seed in range(400)]))
    truth = true_annual_loss()
    print(f"the band holds the true annual loss in {np.mean((low < truth) & (truth < high)):.1%} of 400 repeats")
    print(f"the truth is under it in {np.mean(truth < low):.1%}, and over it in {np.mean(truth > high):.1%}")


def building():
    found = np.array(in_processes(band_on_a_building, [(seed,) for seed in range(200)]))
    epistemic, new, known = found[:, :3].mean(axis=0)
    before, after = np.median(found[:, 3:], axis=0)
    print(f"of 200 buildings' own annual losses, the building band holds {new:.1%}, the epistemic one {epistemic:.1%}")
    print(f"with six walls measured it holds {known:.1%}, and q95 / q05 falls from {before:.1f} to {after:.1f}")


def averaging():
    for rows in (15, 20, 30):
        means = np.mean(in_processes(small_sample, [(rows, seed) for seed in range(300)]), axis=0)
        for name, (values, medians, width) in zip(("elimination", "averaging", "all terms"), means, strict=True):
            print(
                f"{rows} rows, {name}: holds {values:.1%} of new values and {medians:.1%} of medians; width {width:.2f}"
            )


def whole_band(seed):
    """The truth has an error in its curves, costs, demands, collapse and hazard, and calib has only 8 tests."""
    rng = np.random.default_rng(seed)
    truth = two_loops.world(rng, 40_000, tested=10)[0]
    tests = {"drift": two_loops.TESTED * np.exp(two_loops.TESTED_BETA * rng.standard_normal(8))}
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        model = calib.fit(data=tests, kind="fragility", value="drift", demand_type="PID", unit="rad", seed=seed)
        component = {"model": model, "count": 10, "costs": [two_loops.TESTED_COST]}
        document = two_loops.document(Path(folder)) | {"component": [component]}
        document["demands"]["im"] = two_loops.LEVELS[[0, -1]].tolist()  # power laws need no levels between
        annual = calib.assess_building(document, samples=10_000, seed=seed)["annual"]
    return truth < annual["q05"], truth > annual["q95"]


def sources():
    under, over = np.mean(in_processes(whole_band, [(seed,) for seed in range(120)]), axis=0)
    print(
        f"every source: the band holds {1 - under - over:.1%}; the truth is under it in {under:.1%}, over in {over:.1%}"
    )


def tables():
    specs = [(ROOT / f"observations/wall_{name}.toml", None) for name in ("crack_length", "spall_area")]
    specs.append((ROOT / "examples/column_drift_capacity.toml", reference("columns/aci369_rectangular.csv")))
    for spec, data in specs:
        row = calib.validate(spec, data=data)["specs"][0]
        print(f"{row['name']}: {row['coverage_50']:.1%} and {row['coverage_90']:.1%} of {row['n']} left-out values")


if __name__ == "__main__":
    checks = {own.__name__: own for own in (loss, sources, building, demands, averaging, tables)}
    for name in sys.argv[1:] or checks:
        checks[name]()
