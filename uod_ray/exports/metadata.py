"""Take everything but the picture out of a JPEG or PNG file, without encoding it again.

Only what a decoder needs is kept, so a kind of metadata that is unknown here goes too.
"""

import re
import struct

_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
"""Stuffed zeros and restart markers belong to a scan's data, and a run of 0xFF is padding."""
_START, _END, _SCAN, _JFIF, _ADOBE = 0xD8, 0xD9, 0xDA, 0xE0, 0xEE
_TABLES_AND_FRAMES = {*range(0xC0, 0xD0), *range(0xDB, 0xE0)}
_PLAIN_JFIF = b"\xff\xe0\x00\x10JFIF\x00\x01\x01\x00\x00\x01\x00\x01\x00\x00"
_ADOBE_START = b"\xff\xee\x00\x0eAdobe\x00\x64\x00\x00\x00\x00"
_ADOBE_TRANSFORM = len(_ADOBE_START)

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_END = b"\x00\x00\x00\x00IEND\xaeB`\x82"
_PNG_PICTURE = (b"IHDR", b"IDAT")
_CHUNK_HEAD = struct.Struct(">I4s")


def without_metadata(data: bytes) -> bytes:
    """Of a JPEG, or of a grey or RGB PNG without transparency. The pixels stay exactly as they are."""
    return _bare_png(data) if data.startswith(_PNG_SIGNATURE) else _bare_jpeg(data)


def _bare_jpeg(data: bytes) -> bytes:
    kept, end = [data[:2]], 2
    # Behind the first picture's end lie previews, depth maps, videos and makers' notes.
    while (marker := _MARKER.search(data, end)) and (kind := marker[0][1]) not in (_START, _END):
        end = marker.end() + max(int.from_bytes(data[marker.end() : marker.end() + 2]), 2)
        if kind == _SCAN:
            following = _MARKER.search(data, end)
            end = following.start() if following else len(data)
        segment = data[marker.start() : end]
        if kind == _SCAN or kind in _TABLES_AND_FRAMES:
            kept.append(segment)
        # These two say whether the channels are RGB or YCbCr.
        elif kind == _JFIF and segment[4:9] == b"JFIF\0":
            kept.append(_PLAIN_JFIF)
        elif kind == _ADOBE and segment[4:9] == b"Adobe" and len(segment) > _ADOBE_TRANSFORM:
            kept.append(_ADOBE_START + bytes([segment[_ADOBE_TRANSFORM]]))
    return b"".join([*kept, bytes([0xFF, _END])])


def _bare_png(data: bytes) -> bytes:
    kept, start = [_PNG_SIGNATURE], len(_PNG_SIGNATURE)
    while start + _CHUNK_HEAD.size <= len(data):
        length, kind = _CHUNK_HEAD.unpack_from(data, start)
        if kind == b"IEND":
            break
        end = start + _CHUNK_HEAD.size + length + 4
        if kind in _PNG_PICTURE:
            kept.append(data[start:end])
        start = end
    return b"".join([*kept, _PNG_END])
