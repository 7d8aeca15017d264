"""Draws docs/chain.png: from the wall tests, through the crack model, to the example building's loss."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import calib

ROOT, BLUE = Path(__file__).parents[1], "#0072b2"
walls, model = (
    pd.read_csv(ROOT / "observations/wall_damage.csv"),
    calib.load(ROOT / "fitted_models/wall_crack_length.nc"),
)
typical = walls.select_dtypes("number").median().to_dict()
drift = np.geomspace(walls.drift_pct.min(), walls.drift_pct.max(), 60)
curve = model.predict(pd.DataFrame(typical | {"drift_pct": drift}))
result = calib.assess_building(ROOT / "examples/wall_building.toml")
stripes, rates = result.table("intensities"), result.table("exceedance").query("rate > 0")

figure, (tests, loss, annual) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
tests.fill_between(drift, curve.q05, curve.q95, color=BLUE, alpha=0.12, lw=0, label="a new wall, 90 %")
tests.fill_between(drift, curve.median_q05, curve.median_q95, color=BLUE, alpha=0.4, lw=0, label="the median, 90 %")
tests.plot(walls.drift_pct, walls.crack_length_ratio, ".", color="#555555", ms=3, label="235 real observations")
tests.set(
    xlabel="Drift [%]", ylabel="Crack length / wall length", title="1. Fit the tests", xlim=(0, None), ylim=(0, 65)
)

loss.fill_between(
    stripes.im, stripes.p10.clip(lower=1) / 1e3, stripes.p90 / 1e3, color=BLUE, alpha=0.12, lw=0, label="10 to 90 %"
)
loss.plot(stripes.im, stripes["mean"] / 1e3, color=BLUE, label="mean")
loss.set(xscale="log", yscale="log", xlabel="Sa [g]", ylabel="Loss [$1,000]", ylim=(2, 3000))
loss.set_title("2. Shake a building (illustrative)")

annual.fill_between(rates.loss / 1e3, rates.q05, rates.q95, color=BLUE, alpha=0.4, lw=0, label="epistemic, 90 %")
annual.plot(rates.loss / 1e3, rates.rate, color=BLUE, label="mean")
annual.set(xscale="log", yscale="log", xlabel="Loss [$1,000]", ylabel="Annual rate of exceedance")
annual.set_title("3. Keep the uncertainty in the answer")
for axes in (tests, loss, annual):
    axes.legend(frameon=False, fontsize=8, loc="lower left" if axes is annual else "upper left")
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(ROOT / "docs/chain.png", dpi=110)
