"""What OpenQuake's files share: their frame, and their intensities."""

from xml.etree import ElementTree

from calib.notices import Log
from calib.tables.demand_types import DEMAND_TYPES
from calib.tables.meaning import Meaning

# OpenQuake has no intensity for a flood. Lateral spread is the one length, in m, that a job takes from a user's fields.
_FOR_INUNDATION = "LSD"


def openquake_label(intensity: Meaning, log: Log) -> str:
    if intensity.kind != "PIH":
        return intensity.label
    log.warn(
        "stand_in_intensity",
        f"OpenQuake has no intensity for the depth of water, so the file calls it {_FOR_INUNDATION}. Give the job its "
        "depths under that name, in m.",
    )
    return _FOR_INUNDATION


def in_openquake_unit(intensity: Meaning) -> Meaning:
    """Its formats define the unit by the type, and so do those of the USGS."""
    if intensity.kind == "PIH":
        return intensity.in_unit("m")
    units = {"acceleration": "g", "velocity": "cm/s", "length": "cm"}
    return intensity.in_unit(units.get(DEMAND_TYPES[intensity.kind][1]) if intensity.kind else None)


def is_openquake_type(intensity: Meaning) -> bool:
    return intensity.kind in ("PGA", "PGV", "PIH") or (intensity.kind in ("SA", "AvgSA") and bool(intensity.period))


def nrml_model(kind: str, identifier: str, description: str) -> ElementTree.Element:
    model = ElementTree.Element(kind, id=identifier, assetCategory="buildings", lossCategory="structural")
    printable = "".join(sign for sign in description if sign.isprintable())
    ElementTree.SubElement(model, "description").text = printable
    return model


def nrml_text(model: ElementTree.Element) -> str:
    root = ElementTree.Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    root.append(model)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
