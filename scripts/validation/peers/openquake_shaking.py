"""hazardlib's distances, medians, deviations and correlations for a planar rupture: JOB.json."""

import json
import sys
from pathlib import Path

import numpy as np
from openquake.hazardlib import valid
from openquake.hazardlib.contexts import simple_cmaker
from openquake.hazardlib.correlation import jbcorrelation
from openquake.hazardlib.cross_correlation import BakerJayaram2008
from openquake.hazardlib.geo import Mesh, PlanarSurface, Point
from openquake.hazardlib.imt import from_string

job = json.loads(Path(sys.argv[1]).read_text())
quake, mesh = job["earthquake"], Mesh(*np.array(job["sites"]).T)
dip, top, width = quake.get("dip", 90), quake.get("depth_km", 0), quake.get("width_km", 15)
start, end = (Point(*place, top) for place in quake["trace"])
down = width * np.cos(np.radians(dip)), width * np.sin(np.radians(dip)), start.azimuth(end) + 90
surface = PlanarSurface.from_corner_points(start, end, end.point_at(*down), start.point_at(*down))
names = [f"SA({period})" if period > 0.01 else "PGA" for period in job["periods"]]
maker = simple_cmaker([valid.gsim(job["gsim"])], names, mags=[f"{quake['magnitude']:.2f}"])
context = maker.new_ctx(len(mesh))
values = {
    "mag": quake["magnitude"],
    "rake": {"SS": 0, "RS": 90, "NS": -90}[quake["mechanism"]],
    "dip": dip,
    "ztor": top,
    "width": width,
    "vs30": quake["vs30"],
    "vs30measured": True,
    "z1pt0": -999,
    "sids": np.arange(len(mesh)),
    "rjb": surface.get_joyner_boore_distance(mesh),
    "rrup": surface.get_min_distance(mesh),
    "rx": surface.get_rx_distance(mesh),
    "ry0": surface.get_ry0_distance(mesh),
}
for name in values.keys() & set(context.dtype.names):
    context[name] = values[name]
mean, _, between, within = maker.get_mean_stds([context])[:, 0][:, [list(maker.imtls).index(name) for name in names]]
apart, imts = mesh.get_distance_matrix(), [from_string(name) for name in names]
found = {
    "log_median": mean,
    "between": between,
    "within": within,
    "rjb": values["rjb"],
    "rrup": values["rrup"],
    "apart": apart,
    "spatial": [jbcorrelation(np.asarray(apart), imt, False) for imt in imts] if job.get("correlation") else [],
    "periods": [[BakerJayaram2008().get_correlation(one, other) for other in imts] for one in imts],
}
print(json.dumps({name: np.asarray(own).tolist() for name, own in found.items()}))
