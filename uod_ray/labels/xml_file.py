"""Parse XML of bounded size, without expanding entities."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_NESTING, MAX_XML_ELEMENTS


def parse_xml(text: str, source: str) -> Element:
    """The root of a tree with plain lower-case tags, in which each element has its `line` as an attribute."""
    return _Parser(source).parse(text)


def text_of(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()


class _Parser:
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

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._elements += 1
        if self._elements > MAX_XML_ELEMENTS:
            raise self._error(f"has more than the limit of {MAX_XML_ELEMENTS:,} elements")
        if self._depth > MAX_NESTING:
            raise self._error(f"is nested deeper than the limit of {MAX_NESTING} levels")
        line = str(self._expat.CurrentLineNumber)
        self._builder.start(tag.rpartition("}")[2].lower(), attributes | {"line": line})

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._builder.end(tag.rpartition("}")[2].lower())

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._source}, line {self._expat.CurrentLineNumber}: {cause}")
