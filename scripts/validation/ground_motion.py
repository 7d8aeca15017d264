"""Every model that pygmm offers, as calib uses it, against OpenQuake's hazardlib."""

import json
import logging
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pygmm

from calib import InputError
from calib.portfolio.shaking.ground_motion import GroundMotion
from calib.portfolio.shaking.pygmm_models import model_class
from calib.portfolio.shaking.rupture import Rupture
from scripts.benchmarks.harness import ROOT, openquake_python, run

PERIODS, DEPTH, HYPOCENTRE = np.array([0.01, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0]), 2.0, 10.0
SCENARIOS = list(product((5.5, 6.5, 7.5), (3, 15, 50, 150), (200, 270, 450, 760, 1100), ("SS", "RS", "NS")))
# hazardlib's name, and what pygmm's model needs beside a scenario.
PEERS = {
    "AbrahamsonGregorAddo2016": ("AbrahamsonEtAl2015SInter", {"event_type": "interface"}),
    "AbrahamsonSilvaKamai2014": ("AbrahamsonEtAl2014", {}),
    "AkkarSandikkayaBommer2014": ("AkkarEtAlRjb2014", {}),
    "BooreStewartSeyhanAtkinson2014": ("BooreEtAl2014", {}),
    "Campbell2003": ("Campbell2003", {}),
    "CampbellBozorgnia2014": ("CampbellBozorgnia2014", {"depth_hyp": HYPOCENTRE}),
    "ChiouYoungs2014": ("ChiouYoungs2014", {}),
    "CoppersmithBommer2014": (None, {"event_type": "interface"}),
    "DerrasBardCotton2014": ("DerrasEtAl2014", {"depth_hyp": HYPOCENTRE}),
    "Idriss2014": ("Idriss2014", {}),
    "PezeshkZandiehTavakoli2011": ("PezeshkEtAl2011", {}),
    "TavakoliPezeshk05": ("TavakoliPezeshk2005", {}),
}
RUPTURE = Rupture(DEPTH, 90.0, 15.0)


def ours(name):
    """(scenarios, log median and total deviation, periods)."""
    rows = []
    for magnitude, distance, vs30, mechanism in SCENARIOS:
        motion = GroundMotion(model_class(name), RUPTURE, {"mechanism": mechanism} | PEERS[name][1], 0.3)
        median, within, between = motion.spectra(magnitude, (-distance, 0), vs30, PERIODS)
        rows.append([median, np.hypot(within, between)])
    return np.array(rows)


def context(magnitude, distance, vs30, mechanism):
    found = {"mag": magnitude, "vs30": vs30, "rake": {"SS": 0, "RS": 90, "NS": -90}[mechanism], "dip": 90}
    found |= {"rjb": distance, "rx": -distance, "ry0": 0, "rrup": float(np.hypot(distance, DEPTH)), "ztor": DEPTH}
    return found | {"width": 15, "hypo_depth": HYPOCENTRE, "vs30measured": True, "z1pt0": -999, "z2pt5": -999}


def main():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    found = {}
    for name in sorted(name for name, own in vars(pygmm).items() if hasattr(own, "PARAMS")):
        try:
            model_class(name)
        except InputError as error:
            print(f"{name}: refused: {error}")
        else:
            found[name] = ours(name)
    compared = [name for name in found if PEERS[name][0]]
    scenarios = [context(*own) for own in SCENARIOS]
    jobs = [{"gsim": PEERS[name][0], "periods": PERIODS.tolist(), "scenarios": scenarios} for name in compared]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "jobs.json").write_text(json.dumps(jobs))
        peer = ROOT / "scripts/validation/peers/openquake_models.py"
        theirs = run(openquake_python(), peer, Path(folder, "jobs.json")).result["results"]
    for name in found.keys() - set(compared):
        print(f"{name}: runs, with deviations of {found[name][:, 1].min():.2f} to {found[name][:, 1].max():.2f}")
    worst = 0.0
    for name, other in zip(compared, theirs, strict=True):
        medians, deviations = np.abs(found[name] - other).max(axis=(0, 2))
        print(f"{name}: medians within {np.expm1(medians):.1%}, deviations within {deviations:.3f}")
        worst = max(worst, medians, deviations)
    return worst > 0.06  # pygmm rounds one model's coefficients to three digits, which moves a median by 5 %


if __name__ == "__main__":
    sys.exit(main())
