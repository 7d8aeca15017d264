"""What OpenQuake's files share: their frame, and their intensities."""

from xml.etree import ElementTree

from calib.tables.demand_types import DEMAND_TYPES
from calib.tables.meaning import Meaning


def in_openquake_unit(intensity: Meaning) -> Meaning:
    """Its formats define the unit by the type, and so do those of the USGS."""
    units = {"acceleration": "g", "velocity": "cm/s", "length": "cm"}
    return intensity.in_unit(units.get(DEMAND_TYPES[intensity.kind][1]) if intensity.kind else None)


def is_openquake_type(intensity: Meaning) -> bool:
    return intensity.kind in ("PGA", "PGV") or (intensity.kind in ("SA", "AvgSA") and bool(intensity.period))


def nrml_model(kind: str, identifier: str, description: str) -> ElementTree.Element:
    model = ElementTree.Element(kind, id=identifier, assetCategory="buildings", lossCategory="structural")
    ElementTree.SubElement(model, "description").text = "".join(sign for sign in description if sign.isprintable())
    return model


def nrml_text(model: ElementTree.Element) -> str:
    root = ElementTree.Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    root.append(model)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
