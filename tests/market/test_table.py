import pickle
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.market.calendar import QUARTER_HOUR, period_start
from omie_client.market.table import Table

PRICES = Table(["period", "price"], [(1, Decimal("0.1")), (2, Decimal("-12.345")), (3, None)])


def test_rows_are_read_only_mappings_by_column():
    assert len(PRICES) == 3
    assert PRICES[0] == {"period": 1, "price": Decimal("0.1")}
    assert [row["period"] for row in PRICES] == PRICES.column("period") == [1, 2, 3]
    assert PRICES[1:].tuples == ((2, Decimal("-12.345")), (3, None))
    with pytest.raises(TypeError):
        PRICES[0]["price"] = 1


def test_a_wrong_column_name_is_answered_with_the_right_ones():
    with pytest.raises(KeyError, match="period, price"):
        PRICES[0]["precio"]
    with pytest.raises(TypeError, match=r"\.column\('price'\)"):
        PRICES["price"]


@pytest.mark.parametrize(("columns", "rows"), [(["a", "a"], []), (["a", "b"], [(1, 2), (1,)])])
def test_no_cell_can_hide_behind_another_or_be_missing(columns, rows):
    with pytest.raises(InvalidInput):
        Table(columns, rows)


def test_the_repr_of_a_long_table_shows_its_ends():
    lines = repr(Table(["n"], [(n,) for n in range(1000)])).split("\n")
    assert (lines[0], lines[7], lines[-1], len(lines)) == ("<Table: 1000 rows>", "...", "999", 13)


def test_a_table_crosses_a_process_pool():
    copy = pickle.loads(pickle.dumps(Table(PRICES.columns, PRICES.tuples, meta={"code": 5202})))
    assert (copy, copy.meta) == (PRICES, {"code": 5202})


@pytest.mark.parametrize("library", ["pandas", "polars"])
class TestDataFrames:
    def test_the_repeated_autumn_hour_keeps_both_its_offsets(self, library):
        starts = [period_start(date(2026, 10, 25), n, QUARTER_HOUR) for n in range(1, 101)]
        column = getattr(Table(["start"], zip(starts)), f"to_{library}")()["start"]
        midnight = datetime(2026, 10, 24, 22, tzinfo=UTC)
        expected = [midnight + timedelta(minutes=15 * n) for n in range(100)]
        assert [moment.astimezone(UTC) for moment in column] == expected
        assert "Europe/Madrid" in str(column.dtype)

    def test_decimals_stay_exact_unless_floats_are_asked_for(self, library):
        convert = getattr(PRICES, f"to_{library}")
        assert list(convert()["price"]) == [Decimal("0.1"), Decimal("-12.345"), None]
        assert list(convert(floats=True)["price"])[:2] == [0.1, -12.345]

    @pytest.mark.parametrize(
        "cells",
        [[2**60 + 1, None], [2**70 + 1, None], [Decimal("1E-30"), Decimal("1E+20")], [1, "a"]],
    )
    def test_awkward_columns_lose_nothing(self, library, cells):
        column = getattr(Table(["x"], zip(cells)), f"to_{library}")()["x"]
        assert column[0] == cells[0]
        assert not isinstance(column[0], float)

    def test_a_table_without_rows_keeps_its_columns(self, library):
        assert list(getattr(PRICES[:0], f"to_{library}")().columns) == ["period", "price"]

    def test_a_missing_library_says_how_to_install_it(self, library, monkeypatch):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(ImportError, match=rf"omie-client\[{library}\]"):
            getattr(PRICES, f"to_{library}")()
