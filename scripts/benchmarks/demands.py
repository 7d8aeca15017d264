"""The five demands of the real cloud against a plain fit of one column, as whole processes."""

from scripts.benchmarks.harness import median_run, reference, run_calib

TABLE = {"data": str(reference("cloud/two_story_cloud.csv")), "where": "max_drift > 0.00015"}
PLAIN = {"transform": "log", "terms": ["1", "log(pga_g)"], "observed": {"value": "max_drift"}}
FIVE = {"kind": "demand", "intensity": "pga_g", "collapse_above": 0.02025, "thresholds": [0.0015, 0.00545, 0.0135]}
FIVE |= {"observed": {"value": ["1-PID-1-1", "1-PID-2-1", "1-PFA-0-1", "1-PFA-1-1", "1-PFA-2-1"]}}

plain, five = (median_run(lambda spec=spec: run_calib("fit", TABLE | spec)).seconds for spec in (PLAIN, FIVE))
print(f"one column {plain:.2f} s; five demands {five:.2f} s, {five / plain:.2f} times as long")
