"""The probabilities that OpenQuake reads from a fragility model: FILE IMT DEMAND ..."""

import json
import sys

import numpy as np
from openquake.hazardlib import nrml
from openquake.risklib import read_nrml  # noqa: F401  (registers the fragility reader)

file, imt, *demands = sys.argv[1:]
model = nrml.to_python(file)
functions = model[imt, "wall"].build(model.limitStates, 20, 1)
print(json.dumps({"reached": np.array([curve(np.array(demands, float)) for curve in functions]).T.tolist()}))
