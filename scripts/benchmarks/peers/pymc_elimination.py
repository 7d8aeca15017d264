"""Elimination on the censored spall model as one would write it in plain PyMC: a new model at each step."""

import json
import sys

import numpy as np
import pandas as pd
import pymc as pm

table = pd.read_csv(sys.argv[1]).assign(**{"1": 1.0, "drift_pct^2": lambda t: t.drift_pct**2})
terms, order = sys.argv[2:], []
while terms:
    with pm.Model():
        theta, log_sigma = pm.Flat("theta", shape=len(terms)), pm.Flat("log_sigma")
        latent = pm.Normal.dist(table[terms].to_numpy() @ theta, pm.math.exp(log_sigma))
        pm.Censored("y", latent, lower=0, upper=None, observed=np.sqrt(table.spall_area_ratio))
        draws = pm.sample(chains=4, nuts_sampler="nutpie", progressbar=False, random_seed=0).posterior["theta"]
    variation = draws.std(("chain", "draw")) / abs(draws.mean(("chain", "draw")))
    order.append(terms.pop(int(np.argmax(variation.values))))
print(json.dumps({"order": order}))
