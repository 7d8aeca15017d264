"""The whole region file."""

from dataclasses import dataclass
from importlib.util import find_spec

from calib.errors import missing_extra
from calib.notices import Log
from calib.portfolio.exposure.assets import Assets
from calib.portfolio.reading.earthquake import Seismic, read_seismic
from calib.portfolio.reading.inventory import read_inventory
from calib.portfolio.reading.spec import RegionSpec
from calib.portfolio.reading.storm import Storm, read_storm
from calib.portfolio.reading.unused import unused_keys
from calib.results.portfolio import Unclassed
from calib.tables.documents import Document


@dataclass(frozen=True)
class Region:
    document: Document
    spec: RegionSpec
    assets: Assets
    unclassed: list[Unclassed]
    seismic: Seismic | None
    storm: Storm | None
    log: Log


def read_region(document: Document) -> Region:
    spec = document.checked(RegionSpec)
    if not find_spec("dlml") or not find_spec("pygmm"):
        raise missing_extra("A portfolio", "portfolio")
    log = Log()
    assets, unclassed = read_inventory(spec.inventory, document, log)
    with document.at("wind"):
        storm = read_storm(spec.wind, assets, document, log) if spec.wind else None
    seismic = read_seismic(spec, assets, document, log) if spec.earthquake else None
    log.extend(unused_keys(spec, assets))
    error = max(hazard.field.correlation_error for hazard in (seismic, storm) if hazard)
    if error > 0.1:
        log.warn(
            "correlation_understated",
            f"The sites are many and far apart, so the correlation of close neighbours is understated by up to "
            f"{error:.2f}. A greater cell_km avoids that.",
        )
    return Region(document, spec, assets, unclassed, seismic, storm, log)
