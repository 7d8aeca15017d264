"""hazardlib's log medians and total deviations for lists of scenarios: JOBS.json."""

import json
import sys
from pathlib import Path

import numpy as np
from openquake.hazardlib import valid
from openquake.hazardlib.contexts import simple_cmaker

results = []
for job in json.loads(Path(sys.argv[1]).read_text()):
    names = [f"SA({period})" if period > 0.01 else "PGA" for period in job["periods"]]
    maker = simple_cmaker([valid.gsim(job["gsim"])], names, mags=["6.00"])
    order, rows = [list(maker.imtls).index(name) for name in names], []
    for scenario in job["scenarios"]:
        context = maker.new_ctx(1)
        for name in scenario.keys() & set(context.dtype.names):
            context[name] = scenario[name]
        rows.append(maker.get_mean_stds([context])[:2, 0, order, 0])
    results.append(np.array(rows).tolist())
print(json.dumps({"results": results}))
