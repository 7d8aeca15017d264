"""Fits every spec in observations/ and saves the result in fitted_models/."""

import warnings
from pathlib import Path

import calib

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    warnings.simplefilter("ignore", calib.CalibWarning)
    for spec in sorted(ROOT.glob("observations/*.toml")):
        calib.fit(spec).save(ROOT / "fitted_models" / f"{spec.stem}.nc")
        print(spec.stem)
