import zipfile

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.published import archive, read_file


def prices(day, count, price=1):
    rows = "".join(f"{day};{period};{price};{price};\r\n" for period in range(1, count + 1))
    return f"MARGINALPDBC;\r\n{rows}*\r\n"


FILES = {
    "marginalpdbc_20251001.1": prices("2025;10;01", 96),
    "year/marginalpdbc_20250928.10": prices("2025;09;28", 24, 10),
    "marginalpdbc_20250928.2": prices("2025;09;28", 24, 2),
    "marginalpdbc_20250929.1": "",
    "__MACOSX/._marginalpdbc_20250928.2": "\0\5",
}


@pytest.fixture
def packed(tmp_path):
    def pack(files, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(path := tmp_path / "marginalpdbc_2025.zip", "w", method) as file:
            for name, text in files.items():
                file.writestr(name, text)
        return path

    return pack


def test_a_zip_is_one_table_of_each_days_highest_version(packed, caplog):
    table = read_file(packed(FILES))
    assert table.columns[:4] == ("period", "start", "price_es", "price_pt")
    assert table.column("price_es") == [10] * 24 + [1] * 96
    assert table.column("period_minutes") == [60] * 24 + [15] * 96
    assert (table.meta["period_minutes"], table[0]["file"]) == (None, "marginalpdbc_20250928.10")
    assert "is empty" in caplog.text
    assert "2025-09-29" in caplog.text


def test_a_member_pattern_chooses_a_version_or_a_family(packed):
    path = packed({**FILES, "pdbc_20251001.1": "PDBC;\n2025;10;01;1;U;5;0;1;1;\n*\n"})
    assert read_file(path, member="*0928.2").column("price_es") == [2] * 24
    with pytest.raises(InvalidInput, match=r"mixes the families.*'pdbc_\*'"):
        read_file(path)
    assert read_file(path, member="pdbc_*").column("unit") == ["U"]


def test_reports_whose_columns_changed_line_up_by_name(packed):
    def report(day, names, cells):
        return f"OMIE;;;{day};(MWh)\n\nFecha;Hora;{names};\n{day};1;{cells};\n;;;\n"

    old, new = report("01/01/2024", "NUCLEAR", "1"), report("02/01/2024", "OTRA;NUCLEAR", "5;2")
    table = read_file(packed({"a.txt": old, "b.txt": new}))
    assert (table.column("nuclear_mwh"), table.column("otra_mwh")) == ([1, 2], [None, 5])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "has no file"),
        ({"a.1": ""}, "Every file"),
        ({"a.1": prices("2025;09;28", 23)}, "a.1 in marginalpdbc_2025.zip"),
        ({f"{n}/x.1": prices("2025;09;28", 24, n) for n in (1, 2)}, "two different files"),
        ({"inner.zip": b"PK\x03\x04"}, "Unpack it"),
        ({"[Content_Types].xml": "<a/>"}, "workbook"),
    ],
)
def test_a_bad_zip_is_refused_with_its_cause(packed, files, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_file(packed(files))


def test_a_zip_is_refused_when_cut_off_or_past_a_limit(packed, monkeypatch):
    with pytest.raises(InvalidInput, match="unusual compression"):
        read_file(packed(FILES, zipfile.ZIP_BZIP2))
    path = packed(FILES)
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InvalidInput, match=r"the limit is.*--member"):
        read_file(path)
    assert len(read_file(path, member="*0928*")) == 24
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InvalidInput, match="cut off"):
        read_file(path)


@pytest.mark.parametrize("copy", [" (1).1", ".1 (2)", " - copia.1", "_old.1"])
def test_a_second_download_does_not_double_the_day(packed, copy):
    text = prices("2025;10;01", 96)
    files = {"marginalpdbc_20251001.1": text}
    files[f"marginalpdbc_20251001{copy}"] = text.replace("\r", "")
    assert len(read_file(packed(files))) == 96
