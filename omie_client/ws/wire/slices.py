"""Cuts a long table's envelope into short ones, each with the same frame around some rows.

A parsed tree is thirty times the size of its text, and freeing a large one holds the GIL. lxml's
own incremental parser would take the GIL back at every element, and crawl beside a busy loop.
"""

import re
from collections.abc import Iterator

_SLICE_BYTES = 1 << 18
_MOST_FRAME_BYTES = 1 << 16
_FIRST_ROW = re.compile(rb"<((?:[\w.-]{1,40}:)?Fila)[\s>]")


def envelopes(xml: bytes) -> Iterator[bytes]:
    """Any other document comes whole. A cut in a wrong place leaves XML that fails to parse."""
    first = _FIRST_ROW.search(xml, 0, _MOST_FRAME_BYTES)
    closing = b"</%s>" % first[1] if first else b""
    last = xml.rfind(closing, max(0, len(xml) - _MOST_FRAME_BYTES))
    if first is None or last < first.start():
        yield xml
        return
    start, end = first.start(), last + len(closing)
    head, tail = xml[:start], xml[end:]
    if b"Fila" in head or b"Fila" in tail:
        yield xml  # A row in the frame would come once with every slice.
        return
    while start < end:
        found = xml.find(closing, start + _SLICE_BYTES, end)
        stop = end if found < 0 else found + len(closing)
        yield b"".join((head, xml[start:stop], tail))
        start = stop
