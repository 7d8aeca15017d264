"""Elimination with programme and specimen effects as one would write it in Bambi: TABLE crack|spall TERM ..."""

import json
import sys

import bambi as bmb
import numpy as np
import pandas as pd

table, response, terms = pd.read_csv(sys.argv[1]), sys.argv[2], sys.argv[3:]
table["log(drift_pct)"], table["drift_pct^2"] = np.log(table.drift_pct), table.drift_pct**2
names = {f"x{at}": term for at, term in enumerate(terms) if term != "1"}
table = table.assign(**{name: table[term] for name, term in names.items()})
table["y"] = np.log(table.crack_length_ratio) if response == "crack" else np.sqrt(table.spall_area_ratio)
table["status"] = np.where(table.spall_area_ratio == 0, "left", "none")
left, order = "y" if response == "crack" else "censored(y, status)", []
while True:
    effects = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=table.y.std()))
    model = bmb.Model(
        f"{left} ~ {' + '.join(['1', *names])} + (1 | program) + (1 | specimen)",
        table,
        priors={"1|program": effects, "1|specimen": effects},
    )
    draws = model.fit(chains=4, inference_method="nutpie", progressbar=False, random_seed=0).posterior
    if not names:
        break
    order.append(names.pop(max(names, key=lambda name: float(draws[name].std() / abs(draws[name].mean())))))
print(json.dumps({"order": order}))
