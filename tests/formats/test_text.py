import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.text import decode, numbered_lines, read_text

TEXT = "Preço (€/MWh);año\n1;2\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_encoding_and_line_end_reads_the_same(encoding, end):
    assert decode(TEXT.replace("\n", end).encode(encoding), "x") == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04...", "zip archive"),
        (b"\xd0\xcf\x11\xe0...", "password-protected"),
        (b"some text\0and more", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(InvalidInput, match=cause):
        decode(data, "x")


def test_a_file_past_the_limit_is_refused(tmp_path):
    (path := tmp_path / "x").write_bytes(b"a" * 11)
    assert len(read_text(path, max_bytes=11)) == 11
    with pytest.raises(InvalidInput, match="larger than the limit"):
        read_text(path, max_bytes=10)


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    with pytest.raises(InvalidInput, match="absent cannot be read"):
        read_text(tmp_path / "absent")
    with pytest.raises(InvalidInput, match="a folder"):
        read_text(tmp_path)


def test_lines_keep_the_numbers_that_an_editor_shows():
    assert numbered_lines("a\n \nb\x85c\n") == [(1, "a"), (3, "b\x85c")]
