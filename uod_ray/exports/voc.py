"""Writing PASCAL VOC's XML."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from uod_ray.exports.detections import Detections

NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_voc(detections: Detections, filename: str, has_masks: bool = False) -> bytes:
    """The XML file of one image, whose copy in the data set is called `filename`."""
    root = Element("annotation")
    _add(root, folder="JPEGImages", filename=filename, path=detections.image)
    _add(SubElement(root, "size"), width=detections.size[1], height=detections.size[0], depth=3)
    if has_masks:
        _add(root, segmented=1)
    for name, (x0, y0, x1, y1), *_ in detections.objects:
        element = SubElement(root, "object")
        _add(element, name=name, pose="Unspecified", truncated=0, difficult=0)
        _add(SubElement(element, "bndbox"), xmin=x0 + 1, ymin=y0 + 1, xmax=x1, ymax=y1)
    ElementTree.indent(root)
    return (ElementTree.tostring(root, encoding="unicode") + "\n").encode()


def _add(parent: Element, **children: object) -> None:
    for tag, value in children.items():
        SubElement(parent, tag).text = NOT_XML.sub("\ufffd", str(value))
