import json
import subprocess
import sys

import pytest

from omie_client.cli.main import main

ROWS = "".join(f"2025;06;21;{period};60.87;-.81;\n" for period in range(1, 25))


@pytest.fixture
def prices(tmp_path):
    (path := tmp_path / "marginalpdbc_20250621.1").write_text(f"MARGINALPDBC;\n{ROWS}*\n")
    return path


def test_prices_print_with_their_offset_in_every_format(prices, capsys):
    def printed(*options):
        assert main(["files", "read", str(prices), *options]) == 0
        return capsys.readouterr().out

    start = "2025-06-21T00:00:00+02:00"
    assert printed("--format", "csv").split("\n")[:2] == [
        "period,start,price_es,price_pt",
        f"1,{start},-0.81,60.87",
    ]
    assert json.loads(printed("--format", "json"))[0] == {
        "period": 1,
        "start": start,
        "price_es": -0.81,
        "price_pt": 60.87,
    }
    assert printed().split("\n")[2].split() == ["1", start, "-0.81", "60.87"]


def test_a_missing_row_prints_no_data_unless_gaps_are_allowed(prices, capsys):
    prices.write_text(prices.read_text().replace("2025;06;21;7;60.87;-.81;\n", ""))
    assert main(["files", "read", str(prices)]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert "period 7 is missing" in err
    assert main(["files", "read", str(prices), "--allow-gaps", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert len(json.loads(out)) == 23
    assert "prices are missing" in err


def test_reading_prices_loads_no_back_office_format_or_optional_library(prices):
    script = (
        "import sys; import omie_client.formats.sheets; "
        "from omie_client.formats.published import read_file; read_file(sys.argv[1]); "
        "print([m for m in sys.modules if 'sinacor' in m or m in ('pandas','polars','openpyxl')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script, prices], text=True) == "[]\n"


def test_a_name_that_is_no_valid_unicode_still_gets_its_error_message(tmp_path, capsys):
    assert main(["files", "read", str(tmp_path / "pre\udce7os.1")]) == 2
    assert "os.1 cannot be read" in capsys.readouterr().err
