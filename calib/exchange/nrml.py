"""The frame that OpenQuake's fragility and vulnerability files share."""

from xml.etree import ElementTree


def nrml_model(kind: str, identifier: str, description: str) -> ElementTree.Element:
    model = ElementTree.Element(kind, id=identifier, assetCategory="buildings", lossCategory="structural")
    ElementTree.SubElement(model, "description").text = "".join(sign for sign in description if sign.isprintable())
    return model


def nrml_text(model: ElementTree.Element) -> str:
    root = ElementTree.Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    root.append(model)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
