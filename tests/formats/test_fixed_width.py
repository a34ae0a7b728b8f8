from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omie_client.errors import InvalidInput
from omie_client.formats.fixed_width import Field, Layout
from omie_client.formats.problems import MAX_PROBLEMS, Problems
from omie_client.formats.published.offer_files import CAB, DET
from omie_client.formats.text import numbered_lines, read_text

FIELDS = [
    Field("side", 1, 1, choices=("C", "V")),
    Field("count", 2, 4, "int"),
    Field("price", 5, 10, "implied", decimals=2),
    Field("power", 12, 16, "decimal", decimals=1),
    Field("day", 17, 24, "date", optional=True),
    Field("note", 25, 28),
]
LAYOUT = Layout(30, FIELDS, zero_fill=True)
LINE = "C007012345 -01.520260329ab    "
VALUES = ("C", 7, Decimal("123.45"), Decimal("-1.5"), date(2026, 3, 29), "ab")


def read(*lines, layout=LAYOUT):
    problems = Problems("x")
    rows = layout.read(enumerate(lines, 1), problems)
    problems.raise_any()
    return rows


def write(values, layout=LAYOUT, **changes):
    problems = Problems("x")
    record = dict(zip(layout.columns, values, strict=True)) | changes
    line = layout.write(record, problems, number=1)
    problems.raise_any()
    return line


def test_a_record_is_read_and_written_by_position():
    assert read(LINE) == [VALUES]
    assert write(VALUES) == LINE


def test_a_line_may_lose_its_trailing_blanks_but_no_digit():
    assert read(LINE[:16]) == [(*VALUES[:4], None, "")]
    with pytest.raises(InvalidInput, match="15 characters"):
        read(LINE[:15])
    with pytest.raises(InvalidInput, match="'202603' is no date"):
        read(LINE[:22])


def test_every_fault_is_reported_by_line_and_column():
    with pytest.raises(InvalidInput) as caught:
        read(LINE, "X   01_345   NaN20260230", LINE + "!")
    assert [problem.split(":")[0] for problem in caught.value.problems] == [
        "line 2, column 1 (side)",
        "line 2, columns 2-4 (count)",
        "line 2, columns 5-10 (price)",
        "line 2, columns 12-16 (power)",
        "line 2, columns 17-24 (day)",
        "line 3",
    ]


def test_a_file_that_is_all_faults_stops_early():
    with pytest.raises(InvalidInput, match="its first") as caught:
        read(*["?"] * (MAX_PROBLEMS * 2))
    assert len(caught.value.problems) == MAX_PROBLEMS


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"count": 1000}, "does not fit"),
        ({"count": None}, "needs a value"),
        ({"price": "1.005"}, "more than 2 decimals"),
        ({"note": "a\nb"}, "line break"),
        ({"nota": "a"}, "no field nota"),
    ],
)
def test_writing_never_cuts_rounds_or_drops(change, cause):
    with pytest.raises(InvalidInput, match=cause):
        write(VALUES, **change)


def test_overlapping_fields_are_refused():
    with pytest.raises(ValueError, match="overlaps"):
        Layout(5, [Field("a", 1, 3), Field("b", 3, 5)])


@given(
    st.tuples(
        st.sampled_from("CV"),
        st.integers(-99, 999),
        st.decimals("-999.99", "9999.99", places=2),
        st.decimals("-99.9", "999.9", places=1),
        st.none() | st.dates(),
        st.text("añZ9", max_size=4),
    ),
    st.booleans(),
)
def test_what_is_written_reads_back(values, zero_fill):
    layout = Layout(30, FIELDS, zero_fill=zero_fill)
    assert read(write(values, layout), layout=layout) == [values]


@pytest.mark.parametrize(("name", "layout"), [("CAB", CAB), ("DET", DET)])
def test_real_offer_records_are_written_back_as_omie_wrote_them(shared, name, layout):
    text = read_text(shared / f"data/files/{name}_20250621.1")
    lines = [line for _, line in numbered_lines(text)][::20]
    assert [write(values, layout) for values in read(*lines, layout=layout)] == lines
