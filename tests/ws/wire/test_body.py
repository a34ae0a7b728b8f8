import base64
import gzip
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omie_client.settings import Settings
from omie_client.ws.wire.body import Body, CutOff, Unreadable

MIME = 'multipart/related; boundary="b"'
SETTINGS = Settings()
SMALL = Settings(ws_max_reply_bytes=1000, ws_max_attachment_bytes=2000)
TRICKY = st.lists(st.sampled_from([b"\r", b"\n", b"--", b"\r\n--bx", b"\0", b"x"])).map(b"".join)


def mime(content, headers=b""):
    return b"--b\r\n\r\n<xml/>\r\n--b\r\n" + headers + b"\r\n" + content + b"\r\n--b--\r\n"


def read(data, kind=MIME, encoding="", settings=SETTINGS, step=1 << 20):
    body = Body(kind, encoding, settings)
    for start in range(0, len(data), step):
        body.feed(data[start : start + step])
    xml = body.finish()
    for part in body.parts:
        part.file.seek(0)
    return xml, [part.file.read() for part in body.parts]


@given(TRICKY, st.integers(1, 30), st.booleans(), st.booleans())
def test_an_attachment_is_intact_wherever_the_stream_is_split(content, step, packed, encoded):
    header = b"Content-Transfer-Encoding: BASE64\r\n"
    data = mime(base64.encodebytes(content), header) if encoded else mime(content)
    data = gzip.compress(data) if packed else data
    assert read(data, encoding="gzip" * packed, step=step) == (b"<xml/>", [content])


def test_the_envelope_is_the_part_that_start_names():
    data = mime(b"<real/>", b"Content-ID: <root>\r\n")
    assert read(data, f'{MIME}; start="<root>"') == (b"<real/>", [b"<xml/>"])


def test_a_body_cut_anywhere_is_never_taken_for_whole():
    data = mime(b"content").removesuffix(b"\r\n")
    for end in range(len(data)):
        with pytest.raises(CutOff):
            read(data[:end])
    with pytest.raises(CutOff):
        read(gzip.compress(b"<xml/>")[:-4], "text/xml", "gzip")


def test_limits_apply_after_decompression_and_before_memory_is_spent():
    packed = gzip.compress(bytes(30_000_000), 1)
    tracemalloc.start()
    try:
        with pytest.raises(Unreadable, match="OMIE_WS_MAX_REPLY_BYTES"):
            read(packed, "text/xml", "gzip", SMALL)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
    assert read(mime(bytes(2000)), settings=SMALL)[1] == [bytes(2000)]
    with pytest.raises(Unreadable, match="OMIE_WS_MAX_ATTACHMENT_BYTES"):
        read(mime(bytes(2001)), settings=SMALL)


@pytest.mark.parametrize("step", [1, 7, 1 << 20])
def test_gzip_of_several_members_is_read_whole_and_a_cut_member_is_noticed(step):
    data = b"".join(map(gzip.compress, (b"<a>", b"", b"x" * 3_000_000, b"</a>")))
    assert read(data + b"\0\0", "text/xml", "gzip", step=step)[0] == b"<a>%s</a>" % (
        b"x" * 3_000_000
    )
    with pytest.raises(CutOff):
        read(data[:-3], "text/xml", "gzip", step=step)


@pytest.mark.parametrize("step", [1, 1 << 20])
@pytest.mark.parametrize(
    ("encoding", "layers"),
    [("UTF-8", 0), ("none", 0), ("gzip, gzip", 2), ("gzip, gzip", 1), ("identity,GZIP", 1)],
)
def test_odd_content_encodings_are_read(encoding, layers, step):
    data = b"<xml/>"
    for _ in range(layers):
        data = gzip.compress(data)
    assert read(data, "text/xml", encoding, step=step)[0] == b"<xml/>"


def test_compression_that_cannot_be_undone_is_named_and_layers_have_limits():
    for encoding in ("br", "bz2", "gzip,gzip,gzip"):
        with pytest.raises(Unreadable, match=encoding):
            read(b"", "text/xml", encoding)
    with pytest.raises(Unreadable, match="larger than"):
        read(gzip.compress(gzip.compress(b"") * 1000), "text/xml", "gzip, gzip", SMALL)
    with pytest.raises(CutOff):
        read(gzip.compress(gzip.compress(b"<xml/>")[:-4]), "text/xml", "gzip, gzip")
