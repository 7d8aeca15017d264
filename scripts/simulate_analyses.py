"""Writes examples/analyses_simulated.csv: a cloud of analyses of no real building, from an illustrative power law."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, count = np.random.default_rng(4), 60
sa = np.exp(rng.uniform(np.log(0.04), np.log(2.5), count))
pga = sa / 2 * np.exp(0.35 * rng.standard_normal(count))
record, own = rng.standard_normal(count), rng.standard_normal((2, count))
drifts = np.array([[0.014], [0.009]]) * sa * np.exp(0.3 * record + 0.15 * own)
table = pd.DataFrame({"record": np.arange(1, count + 1), "pga_g": pga, "sa_g": sa})
table[["1-PID-1-1", "1-PID-2-1"]] = np.where(drifts[0] > 0.03, np.nan, drifts).T
heading = (
    "# SIMULATED analyses of no real building. Drifts are in rad, and empty where the analysis did not converge.\n"
)
(Path(__file__).parents[1] / "examples/analyses_simulated.csv").write_text(
    heading + table.to_csv(index=False, float_format="%.4g", lineterminator="\n")
)
