"""How often sound tables raise a warning, and how often a planted fault is found. All tables are simulated.

python -m scripts.validation.notices [tables of each kind and size]
"""

import sys
import warnings
from collections import Counter
from multiprocessing import Pool

import numpy as np
import pandas as pd

import calib

FRAGILITY = {"kind": "fragility", "demand_type": "PID", "unit": "%"}
REGRESSION = {"value": "y", "transform": "log", "terms": ["1", "log(drift)", "fc", "idle"], "keep": ["1"]}
DEMAND = {"kind": "demand", "intensity": "sa", "value": "y", "collapse_above": 4.0, "thresholds": [1.0]}


def specimens(rng, n):
    """With columns that no fit needs, as a lab sheet has."""
    return pd.DataFrame(
        {
            "specimen": [f"S{at}" for at in range(n)],
            "lab": rng.choice(list("ABCDE"), n),
            "drift": np.exp(rng.uniform(np.log(0.4), np.log(3), n)),
            "fc": rng.uniform(25, 45, n),
            "idle": rng.normal(size=n),
            "capacity": np.exp(0.4 * rng.normal(size=n)),
        }
    )


def failures(rng, n):
    return specimens(rng, n).assign(y=lambda t: t.capacity), FRAGILITY | {"value": "y"}


def run_outs(rng, n):
    table = specimens(rng, n).assign(y=lambda t: np.minimum(t.capacity, 1.4), broke=lambda t: t.capacity < 1.4)
    return table, FRAGILITY | {"value": "y", "reached": "broke"}


def states(rng, n):
    table = specimens(rng, n).assign(y=lambda t: t.capacity)
    table["later"] = 2.5 * table.y**0.85 * np.exp(0.21 * rng.normal(size=n))
    return table, FRAGILITY | {"value": ["y", "later"]}


def bounds(rng, n):
    table = specimens(rng, n).assign(before=lambda t: 1.3 ** np.floor(np.log(t.capacity) / np.log(1.3)))
    return table.assign(after=1.3 * table.before), FRAGILITY | {"lower": "before", "upper": "after"}


def pass_fail(rng, n):
    return specimens(rng, n).eval("broke = drift > capacity"), FRAGILITY | {"demand": "drift", "failed": "broke"}


def counts(rng, n):
    drift = np.geomspace(0.4, 2.5, n)
    broke = (drift[:, None] > np.exp(0.4 * rng.normal(size=(n, 40)))).sum(axis=1)
    table = pd.DataFrame({"drift": drift, "broke": broke, "tested": 40})
    return table, FRAGILITY | {"demand": "drift", "failed": "broke", "of": "tested"}


def survey(rng, n):
    table = specimens(rng, n).assign(seen=lambda t: 1 * (t.drift > 0.8 * t.capacity) + (t.drift > 1.6 * t.capacity))
    return table, FRAGILITY | {"demand": "drift", "state": "seen"}


def log(rng, n):
    table = specimens(rng, n).drop(columns="drift").merge(pd.DataFrame({"drift": [0.5, 0.75, 1, 1.5, 2]}), how="cross")
    return table.eval("seen = drift > capacity"), FRAGILITY | {
        "demand": "drift",
        "state": "seen",
        "specimen": "specimen",
    }


def regression(rng, n):
    return specimens(rng, n).eval("y = drift**0.8 * exp(-0.04 * (fc - 35)) * capacity"), REGRESSION


def floor(rng, n):
    table, keys = regression(rng, n)
    return table.assign(y=np.maximum(table.y, 0.7)), keys | {"floor": 0.7}


def grouped(rng, n):
    table, keys = regression(rng, n)
    wall = np.arange(n) // 4
    return table.assign(
        specimen=[f"S{at}" for at in wall], y=table.y * np.exp(0.4 * rng.normal(size=n)[wall])
    ), keys | {"group": "specimen"}


def cloud(rng, n):
    return specimens(rng, n).eval("sa = drift").eval("y = 2 * drift * capacity")[["sa", "y", "lab"]], DEMAND


SOUND = {
    failures: (3, 8, 30, 200),
    run_outs: (8, 30, 200),
    states: (8, 30),
    bounds: (8, 30),
    pass_fail: (20, 200),
    counts: (6, 16),
    survey: (40, 1000),
    log: (8, 30),
    regression: (12, 40, 400),
    floor: (30, 200),
    grouped: (32, 120),
    cloud: (30, 200),
}


def times_ten(column):
    def plant(table, keys, rng):
        row = table.index[table.broke][0] if "broke" in table else 0
        table.loc[row, column] *= 10
        return table, keys

    return plant


def whole_specimen(table, keys, rng):
    table.loc[table.specimen == "S0", "y"] *= 100
    return table, keys


def no_group(table, keys, rng):
    return table.rename(columns={"specimen": "tag"}), keys | {"group": None, "specimen": None}


def unfinished(table, keys, rng):
    return table.assign(ok=table.y < 3, y=np.minimum(table.y, 3)), keys


# Each with the kinds of warning that count as finding it.
FAULTS = [
    ("a value ten times too large", failures, (8, 30), times_ten("y"), {"influential", "non_normal"}),
    ("the same, among run-outs", run_outs, (30,), times_ten("y"), {"influential", "non_normal"}),
    ("the same, in a regression", regression, (12, 40), times_ten("y"), {"influential", "non_normal"}),
    ("an input ten times too large", regression, (12, 40), times_ten("fc"), {"influential"}),
    ("one specimen's rows a hundred times too large", grouped, (32, 120), whole_specimen, {"influential"}),
    ("repeated specimens, under another name, with no group", grouped, (32, 120), no_group, {"missing_group"}),
    ("an inspection log taken as independent rows", log, (8, 30), no_group, {"missing_group"}),
    (
        "no transform where a log is due",
        regression,
        (40, 400),
        lambda t, k, _: (t, k | {"transform": "none"}),
        {"unequal_scatter", "non_normal"},
    ),
    ("percent read as rad", failures, (8,), lambda t, k, _: (t, k | {"unit": "rad"}), {"implausible_size"}),
    (
        "survivors counted as failures",
        counts,
        (6,),
        lambda t, k, _: (t.eval("broke = 40 - broke"), k),
        {"damage_falls"},
    ),
    ("unfinished analyses taken as values", cloud, (30, 200), unfinished, {"unused_column"}),
]


def warned(task):
    """The kinds of warning, or None where the table cannot be fitted."""
    make, n, seed, fault = task
    rng = np.random.default_rng([seed, n, list(SOUND).index(make)])
    table, keys = make(rng, n)
    if fault is not None:
        table, keys = FAULTS[fault][3](table, keys, rng)
    with warnings.catch_warnings(action="ignore"):
        try:
            notices = calib.fit(table, **keys).summary()["notices"]
        except calib.InputError:
            return None
    return {notice["kind"] for notice in notices if notice["level"] == "warning"}


def main(count):
    with Pool() as pool:

        def run(make, n, fault=None):
            found = pool.map(warned, [(make, n, seed, fault) for seed in range(count)])
            return [kinds for kinds in found if kinds is not None]

        every = []
        for make, sizes in SOUND.items():
            for n in sizes:
                every += (found := run(make, n))
                kinds = Counter(kind for own in found for kind in own)
                print(
                    f"sound {make.__name__}, {n}: {sum(map(bool, found))} of {len(found)} warn {dict(kinds)}",
                    flush=True,
                )
        print(f"All sound tables: {100 * np.mean(list(map(bool, every))):.1f} % of {len(every)} warn")
        every = []
        for at, (name, make, sizes, _, kinds) in enumerate(FAULTS):
            for n in sizes:
                every += (found := [bool(own & kinds) for own in run(make, n, at)])
                print(f"{name}, {n}: found in {sum(found)} of {len(found)}", flush=True)
        print(f"All planted faults: {100 * np.mean(every):.1f} % of {len(every)} found")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
