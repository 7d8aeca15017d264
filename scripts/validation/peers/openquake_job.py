"""Runs OpenQuake's scenario calculators, in OpenQuake's own environment. Argument: a JSON list of jobs.

A job has a `file`, its `imt`, the `taxonomy`, `levels` and `events`. Each level is a site with one asset worth 1, which
every event shakes alike. The result is each site's mean loss ratio, or its share in each damage state.
"""

import contextlib
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

EXPOSURE = """<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
<exposureModel id="assets" category="buildings" taxonomySource="calib">
<description>One asset at each site</description>
<conversions><costTypes><costType name="structural" type="aggregated" unit="USD"/></costTypes></conversions>
<assets>assets.csv</assets>
</exposureModel>
</nrml>
"""


def write_job(job: dict, folder: Path, is_damage: bool) -> Path:
    levels = job["levels"]
    sites = pd.DataFrame({"site_id": range(len(levels))})
    sites = sites.assign(lon=sites.site_id % 50 * 0.1, lat=sites.site_id // 50 * 0.1).round(3)
    sites.to_csv(folder / "sites.csv", index=False)
    assets = sites.assign(
        id=[f"a{site:05}" for site in sites.site_id], taxonomy=job["taxonomy"], number=1, structural=1
    )
    assets.drop(columns="site_id").to_csv(folder / "assets.csv", index=False)
    (folder / "exposure.xml").write_text(EXPOSURE)
    rows = [(event, site, level) for event in range(job["events"]) for site, level in enumerate(levels)]
    pd.DataFrame(rows, columns=["event_id", "site_id", f"gmv_{job['imt']}"]).to_csv(folder / "gmfs.csv", index=False)
    settings = {
        "description": "calib's export",
        "calculation_mode": "scenario_damage" if is_damage else "scenario_risk",
        "exposure_file": "exposure.xml",
        "sites_csv": "sites.csv",
        "gmfs_file": "gmfs.csv",
        f"structural_{'fragility' if is_damage else 'vulnerability'}_file": "model.xml",
        "ignore_covs": job["events"] == 1,
        "minimum_intensity": 1e-12,
    }
    (folder / "job.ini").write_text("[general]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items()))
    return folder / "job.ini"


def run(job: dict, folder: Path) -> list:
    from openquake.calculators.base import run_calc

    is_damage = "fragilityModel" in Path(job["file"]).read_text()
    shutil.copy(job["file"], folder / "model.xml")
    store = run_calc(str(write_job(job, folder, is_damage))).datastore
    order = store["assetcol"].array["id"].argsort()
    if is_damage:
        return [list(map(float, row)) for row in store["damages-rlzs"][:, 0][order].tolist()]
    return store["avg_losses-rlzs/structural"][:, 0][order].tolist()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(sys.stderr):
        # With these it starts no server, and its database and results go with the scratch folder.
        os.environ |= {"HOME": scratch, "OQ_DATADIR": scratch, "OQ_DISTRIBUTE": "no", "OQ_DATABASE": "127.0.0.1"}
        from openquake.server.dbserver import ensure_on

        ensure_on()
        results = [run(job, Path(tempfile.mkdtemp(dir=scratch))) for job in json.loads(Path(sys.argv[1]).read_text())]
    print(json.dumps({"results": results}))
