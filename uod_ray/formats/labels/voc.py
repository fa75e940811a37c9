"""PASCAL VOC XML: one file per image, with corners that count from 1 and are inclusive."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from uod_ray.errors import InputError
from uod_ray.formats.labels.annotation import Annotation, Detections, Label, corners, is_set
from uod_ray.formats.limits import MAX_NESTING, MAX_XML_ELEMENTS
from uod_ray.formats.table import parse_number

_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def read_voc(text: str, source: str, image: str) -> Annotation | None:
    """The labels of `image`, or None if the XML is something else. The `size` in it is not trusted."""
    root = _Parser(source).parse(text)
    if root.tag not in ("annotation", "annotations") or root.find("image/box") is not None:
        return None
    annotation = Annotation(source, image, is_own_file=True, stated_image=_text(root, "filename"))
    for element in root.iterfind("object"):
        annotation.add(_label(element, source))
    return annotation


def write_voc(detections: Detections, filename: str) -> bytes:
    """The XML file of one image, whose copy in the data set is called `filename`."""
    root = Element("annotation")
    _add(root, folder="JPEGImages", filename=filename, path=detections.image)
    _add(SubElement(root, "size"), width=detections.size[1], height=detections.size[0], depth=3)
    for name, (x0, y0, x1, y1), *_ in detections.objects:
        element = SubElement(root, "object")
        _add(element, name=name, pose="Unspecified", truncated=0, difficult=0)
        _add(SubElement(element, "bndbox"), xmin=x0 + 1, ymin=y0 + 1, xmax=x1, ymax=y1)
    ElementTree.indent(root)
    return (ElementTree.tostring(root, encoding="unicode") + "\n").encode()


def _add(parent: Element, **children: object) -> None:
    for tag, value in children.items():
        SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(value))


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()


def _label(element: Element, source: str) -> Label:
    box = element.find("bndbox")
    if box is None:
        raise InputError(f"{source}, line {element.get('line')}: an object has no bndbox")
    left, top, right, bottom = corners(*(_corner(box, tag, source) for tag in _CORNERS))
    return Label(
        _text(element, "name"),
        (left - 1, top - 1, right, bottom),
        difficult=is_set(_text(element, "difficult")),
        truncated=is_set(_text(element, "truncated")),
        pose=_text(element, "pose"),
    )


def _corner(box: Element, tag: str, source: str) -> float:
    element = box.find(tag)
    if element is None:
        raise InputError(f"{source}, line {box.get('line')}: a bndbox has no {tag}")
    text = _text(box, tag)
    value = parse_number(text)
    if value is None:
        raise InputError(
            f"{source}, line {element.get('line')}: {tag} is {text[:40]!r}, which is not a number"
        )
    return value


class _Parser:
    """Builds a tree of bounded size, with plain lower-case tags and each element's `line`."""

    def __init__(self, source: str) -> None:
        self._source, self._depth, self._elements = source, 0, 0
        self._builder = ElementTree.TreeBuilder()
        self.data, self.close = self._builder.data, self._builder.close
        self._xml = DefusedXMLParser(target=self)
        self._expat = self._xml.parser

    def parse(self, text: str) -> Element:
        try:
            # The text is decoded already, and a declaration after an empty line would be an error.
            self._xml.feed(re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text))
            root: Element = self._xml.close()
        except DefusedXmlException:
            raise self._error("declares XML entities, which are not expanded") from None
        except ElementTree.ParseError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"{self._source}, line {error.position[0]}: is not valid XML: {cause}") from None
        return root

    def start(self, tag: str, _: dict[str, str]) -> None:
        self._depth += 1
        self._elements += 1
        if self._elements > MAX_XML_ELEMENTS:
            raise self._error(f"has more than the limit of {MAX_XML_ELEMENTS:,} elements")
        if self._depth > MAX_NESTING:
            raise self._error(f"is nested deeper than the limit of {MAX_NESTING} levels")
        self._builder.start(tag.rpartition("}")[2].lower(), {"line": str(self._expat.CurrentLineNumber)})

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._builder.end(tag.rpartition("}")[2].lower())

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._source}, line {self._expat.CurrentLineNumber}: {cause}")
