"""Writing the image graph as GraphML."""

from collections.abc import Iterable, Iterator
from xml.sax.saxutils import escape, quoteattr

import pyarrow as pa

from uod_ray.exports.detections import Detections
from uod_ray.exports.voc import NOT_XML

_START = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="label" for="node" attr.name="label" attr.type="string"/>
<key id="group" for="node" attr.name="group" attr.type="int"/>
<key id="objects" for="node" attr.name="objects" attr.type="int"/>
<key id="score" for="edge" attr.name="score" attr.type="double"/>
<key id="weight" for="edge" attr.name="weight" attr.type="double"/>
<graph edgedefault="directed">
"""
_ROWS_AT_ONCE = 2**12


def graphml_pieces(images: Iterable[Detections], edges: Iterable[pa.Table]) -> Iterator[str]:
    """A node for each image, with the class of its best object, and an edge to each of its matches."""
    yield _START
    for image, _, objects in images:
        best = _data(label=objects[0].name, group=objects[0].group) if objects else ""
        yield f"<node id={_node(image)}>{best}{_data(objects=len(objects))}</node>\n"
    batches = (batch for piece in edges for batch in piece.to_batches(_ROWS_AT_ONCE))
    for edge in (edge for batch in batches for edge in batch.to_pylist()):
        # Graph tools look for a `weight`.
        values = _data(score=edge["score"], weight=edge["score"])
        yield f"<edge source={_node(edge['image'])} target={_node(edge['neighbor'])}>{values}</edge>\n"
    yield "</graph>\n</graphml>\n"


def _node(image: str) -> str:
    """A character that XML cannot hold is spelt //01. No other name has two slashes, so none can clash."""
    return quoteattr(NOT_XML.sub(lambda found: f"//{ord(found[0]):02X}", image))


def _data(**values: object) -> str:
    texts = {key: escape(NOT_XML.sub("\ufffd", str(value))) for key, value in values.items()}
    return "".join(f'<data key="{key}">{text}</data>' for key, text in texts.items())
