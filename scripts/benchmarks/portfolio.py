"""The 27,014 Berkeley buildings: FORM against OpenTURNS, and importance against crude sampling."""

import time

import numpy as np
import openturns as ot

from calib.parallel import serial_blas
from calib.portfolio.assessment import repair_losses
from calib.portfolio.exceedance.threshold import Threshold
from calib.portfolio.reading.region import read_region
from calib.tables.documents import read_document
from scripts.benchmarks.harness import HAYWARD, median_run, reference, run_calib


def berkeley(cell_km, **analysis):
    return {
        "inventory": {"file": str(reference("region/berkeley_buildings.csv")), "cell_km": cell_km},
        "earthquake": HAYWARD,
        "analysis": analysis,
    }


def openturns_form(threshold):
    """Its search for the design point, by finite differences passed on in batches.

    The class ot.FORM, which wraps this search, runs out of memory at this size.
    """

    def batches(u):
        return np.concatenate([threshold(part) for part in np.array_split(np.array(u), len(u) // 200 + 1)])[:, None]

    size = threshold.losses.size
    solver = ot.AbdoRackwitz(ot.NearestPointProblem(ot.PythonFunction(size, 1, func_sample=batches), 0.0))
    for limit in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{limit}Error")(1e-3)
    solver.setMaximumCallsNumber(10**7)
    solver.setStartingPoint([0.0] * size)
    solver.run()
    return solver.getResult().getOptimalPoint().norm()


with serial_blas():
    losses = repair_losses(read_region(read_document(berkeley(0.5), "region")), 0)
    print(f"gridded: {losses.assets:,} assets, {losses.size:,} variables")
    losses.gradients(np.zeros((1, losses.size)))
    for ratio in (0.3, 0.6):
        start = time.perf_counter()
        ours = Threshold(losses, ratio).design.beta
        middle = time.perf_counter()
        theirs = openturns_form(Threshold(losses, ratio))
        own, peer = middle - start, time.perf_counter() - middle
        print(f"FORM, {ratio}: β {ours:.4f} in {own:.3f} s; OpenTURNS {theirs:.4f} in {peer:.1f} s: {peer / own:,.0f}×")

row = run_calib("portfolio", berkeley(0.5, loss_ratios=[0.75], cov=0.05)).result["exceedance"][0]
crude = (1 - row["sampled"]) / (row["sampled"] * row["sampled_cov"] ** 2)
print(
    f"probability {row['sampled']:.2g} to {row['sampled_cov']:.1%} in {row['evaluations']:,} evaluations; "
    f"crude sampling needs {crude:,.0f}, {crude / row['evaluations']:,.0f} times as many. FORM gives {row['form']:.2g}."
)
for cell_km in (0.5, 0):
    region = berkeley(cell_km, loss_ratios=[0.05, 0.1, 0.2, 0.4])
    ours = median_run(lambda region=region: run_calib("portfolio", region))
    figures = ", ".join(f"{row['sampled']:.3f}" for row in ours.result["exceedance"])
    print(
        f"cell_km {cell_km}: {ours.result['variables']:,} variables, {ours.seconds:.0f} s, {ours.megabytes:.0f} MB;",
        figures,
    )
