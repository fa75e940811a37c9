"""Parse XML of bounded size, in the encoding that it declares, without expanding entities."""

import io
import re

from lxml import etree

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_XML_ELEMENTS
from uod_ray.formats.text import NotUnicode

Element = etree._Element

_ENTITIES = "declares XML entities, which are not expanded"

# Editors put empty lines before the declaration, and .NET declares UTF-16 in files that are UTF-8.
_LATE_DECLARATION = re.compile(rb"\A((?:\xef\xbb\xbf)?)(\s+)(<\?xml\s[^>]*>)")
_FALSE_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)?<\?xml\s[^>]*utf-16[^>]*>", re.IGNORECASE)


def parse_xml(data: bytes, source: str) -> Element:
    """The root of a tree with plain lower-case tags. The parser itself limits the depth."""
    data = _FALSE_DECLARATION.sub(b"", _LATE_DECLARATION.sub(rb"\1\3\2", data)).removesuffix(b"\x1a")
    elements = etree.iterparse(
        io.BytesIO(data), ["start"], resolve_entities=False, remove_comments=True, remove_pis=True
    )
    try:
        for count, (_, element) in enumerate(elements, 1):
            if count == 1 and _declares_entities(element):
                raise InputError(f"{source}: {_ENTITIES}")
            if count > MAX_XML_ELEMENTS:
                raise InputError(f"{source}: has more than the limit of {MAX_XML_ELEMENTS:,} elements")
            element.tag = str(element.tag).rpartition("}")[2].rpartition(":")[2].lower()
    except etree.XMLSyntaxError as error:
        line, cause = max(error.lineno or 1, 1), " ".join(error.msg.split()).partition(", line ")[0]
        if error.code in (etree.ErrorTypes.ERR_INVALID_ENCODING, etree.ErrorTypes.ERR_UNSUPPORTED_ENCODING):
            raise NotUnicode.at(source, line) from None
        if "entity amplification" in cause:
            raise InputError(f"{source}: {_ENTITIES}") from None
        # The parser's advice is for programmers.
        cause = re.sub(r",? (use|try) XML_PARSE_HUGE.*", ", which is the limit", cause)
        raise InputError(f"{source}, line {line}: is not valid XML: {cause}") from None
    except ValueError as error:
        raise InputError(f"{source}: is not valid XML: {error}") from None
    root: Element = elements.root  # type: ignore[assignment]
    return root


def text_of(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()


def _declares_entities(root: Element) -> bool:
    declarations = root.getroottree().docinfo.internalDTD
    return declarations is not None and bool(declarations.entities())
