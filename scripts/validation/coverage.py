"""Do the intervals hold what they claim? Arguments choose among: loss building averaging tables"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, stats

import calib
from scripts.benchmarks.harness import ROOT, in_processes, reference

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


def tables():
    specs = [(ROOT / f"observations/wall_{name}.toml", None) for name in ("crack_length", "spall_area")]
    specs.append((ROOT / "examples/column_drift_capacity.toml", reference("columns/aci369_rectangular.csv")))
    for spec, data in specs:
        row = calib.validate(spec, data=data)["specs"][0]
        print(f"{row['name']}: {row['coverage_50']:.1%} and {row['coverage_90']:.1%} of {row['n']} left-out values")


if __name__ == "__main__":
    for check in sys.argv[1:] or ("loss", "building", "averaging", "tables"):
        {"loss": loss, "building": building, "averaging": averaging, "tables": tables}[check]()
