"""How often elimination keeps a real term and drops noise, and the coverage after it. All tables are simulated.

python -m scripts.validation.selection [tables of each kind and size]
"""

import sys
import warnings
from multiprocessing import Pool

import numpy as np
import pandas as pd
from scipy.special import ndtri

import calib

KINDS, SIZES = ("exact", "censored", "pass-fail", "ordered", "grouped"), (20, 200, 2000, 20_000)
SIGMA, TAU = 0.4, 0.2
# The weak term is 0.15 σ, which never moves σ by 2 %.
REAL, NOISE = {"strong": 0.3, "weak": 0.06}, ("noise_1", "noise_2")
TERMS = [*REAL, *NOISE]


def inputs(rng, rows):
    table = pd.DataFrame(rng.normal(size=(rows, len(TERMS))), columns=TERMS)
    return table, table[list(REAL)].to_numpy() @ list(REAL.values())


def simulated(kind, rng, rows):
    table, centre = inputs(rng, rows)
    y, demand = np.exp(centre + SIGMA * rng.normal(size=rows)), np.exp(rng.uniform(-0.9, 1.2, rows))
    keys = {"value": "y", "transform": "log", "terms": ["1", *TERMS], "keep": ["1"]}
    fragility = {"kind": "fragility", "terms": TERMS, "demand": "demand"}
    if kind == "censored":
        return table.assign(y=np.minimum(y, 1.3), reached=y < 1.3), keys | {"reached": "reached"}
    if kind == "pass-fail":
        return table.assign(demand=demand, failed=demand > y), fragility | {"failed": "failed"}
    if kind == "ordered":
        return table.assign(demand=demand, state=1 * (demand > y) + (demand > 1.6 * y)), fragility | {"state": "state"}
    if kind == "grouped":
        lab = np.arange(rows) % int(np.clip(rows // 10, 5, 50))
        return table.assign(lab=lab, y=y * np.exp(TAU * rng.normal(size=50))[lab]), keys | {"group": "lab"}
    return table.assign(y=y), keys


def trial(task):
    """The terms kept, and the shares of new values and of true medians in their 90 % intervals."""
    kind, rows, seed = task
    rng = np.random.default_rng([seed, rows, KINDS.index(kind)])
    table, keys = simulated(kind, rng, rows)
    new, centre = inputs(rng, 100)
    with warnings.catch_warnings(action="ignore"):
        try:
            model = calib.fit(table, draws=2000, **keys)
        except calib.InputError:  # a few passes and failures can be separated by the terms
            return None
        found = np.log(model.predict(new).filter(like="q"))
    y = centre + np.hypot(SIGMA, TAU * (kind == "grouped")) * ndtri((rng.permutation(100) + 0.5) / 100)
    dropped = model.summary()["dropped"]
    return [
        *(term not in dropped for term in REAL),
        np.mean([term in dropped for term in NOISE]),
        ((found.q05 < y) & (y < found.q95)).mean(),
        ((found.median_q05 < centre) & (centre < found.median_q95)).mean(),
    ]


def main(count):
    print("| Data | Rows | Tables | Strong kept | Weak kept | Noise dropped | New values | Medians |")
    with Pool() as pool:
        for kind in KINDS:
            for rows in SIZES:
                seeds = range(max(count // (1 if rows < 2000 else 2 if rows == 2000 else 5), 1))
                ours = [own for own in pool.map(trial, [(kind, rows, seed) for seed in seeds], 1) if own]
                shares = np.mean(ours, axis=0)
                print(
                    f"| {kind} | {rows:,} | {len(ours)} | " + " | ".join(f"{100 * own:.0f} %" for own in shares) + " |",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
