"""One two-limit Tobit fit with event effects, as one would write it in Bambi: TABLE TERM ..."""

import json
import sys

import bambi as bmb
import numpy as np
import pandas as pd

table, terms = pd.read_csv(sys.argv[1]), sys.argv[2:]
table["log(buildingPropertyValue / 1e5)"] = np.log(table.buildingPropertyValue / 1e5)
names = {f"x{at}": term for at, term in enumerate(terms)}
table = table.assign(**{name: table[term].astype(float) for name, term in names.items()}).dropna(subset=list(names))
table["y"] = np.sqrt((table.buildingDamageAmount / table.buildingPropertyValue).clip(0, 1))
table["status"] = np.select([table.y == 0, table.y == 1], ["left", "right"], "none")
effects = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=table.y.std()))
model = bmb.Model(
    f"censored(y, status) ~ {' + '.join(['1', *names])} + (1 | floodEvent)", table, priors={"1|floodEvent": effects}
)
draws = model.fit(chains=4, inference_method="nutpie", progressbar=False, random_seed=0).posterior
print(json.dumps({term: float(draws[name].mean()) for name, term in (names | {"sigma": "sigma"}).items()}))
