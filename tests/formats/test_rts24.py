import csv
import io
import json
import re
import tracemalloc
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.rts24 import COLUMNS, RecordWriter
from omie_client.market.orders import OrderEventKind
from omie_client.store.journal import JournalEntry

LEI = "EXAMPLE0000000000A55"
NOW = datetime(2026, 3, 2, 9, 0, tzinfo=UTC)
ORDER = {
    "reference": "ref-1",
    "order_id": 12,
    "first_id": 11,
    "side": "buy",
    "zone": "PT",
    "contract_id": 7001,
    "trading_end": "2026-03-02T18:00:00+01:00",
    "execution": "NON",
    "price_eur_mwh": "-1.50",
    "initial_mw": "10.0",
    "remaining_mw": "7.5",
    "shown_mw": "2.5",
    "status": "active",
    "received": "2026-03-02T00:30:00+01:00",
    "server_time": "2026-03-02T09:59:59.12+01:00",
    "trade_id": 501,
    "trade_price_eur_mwh": "-1.75",
    "trade_quantity_mw": "2.5",
    "parties": {"lei": LEI},
}


def entry(outcome="accepted", sequence=1, kind="order", **detail):
    return JournalEntry(sequence, NOW, kind, "mic", "UNIT1", outcome, "", "", ORDER | detail)


def export(*entries, target=None, **options):
    stream = io.StringIO()
    with RecordWriter(target or stream, **options) as writer:
        for item in entries:
            writer.write(item)
    return stream.getvalue()


def record(outcome="accepted", fallback=None, **detail):
    (row,) = csv.DictReader(io.StringIO(export(entry(outcome, **detail), parties=fallback)))
    return row


def test_fill_has_each_value_at_its_number_in_table_2():
    parties = {
        "lei": LEI,
        "direct_access": "true",
        "client_code": "PT19800101ANA##SILVA",
        "decided_by": "strategy-1",
        "executed_by": "router-2",
        "broker_lei": LEI,
        "trading_capacity": "AOTC",
        "segment_mic": "XXXX",
        "isin": "ES0000000002",
    }
    row = record("partly_filled", sequence=40, peak_mw="2.5", parties=parties)
    assert len(row) == 51
    assert {number: cell for number, cell in enumerate(row.values(), 1) if cell} == {
        1: LEI,
        2: "true",
        3: "PT19800101ANA##SILVA",
        4: "strategy-1",
        5: "router-2",
        6: LEI,
        7: "AOTC",
        8: "false",
        9: "2026-03-02T08:59:59.120000Z",
        10: "GTCV",
        11: "VFCR",
        12: "2026-03-02T17:00:00.000000Z",
        15: "40",
        16: "XXXX",
        17: "7001-PT",
        18: "ES0000000002",
        19: "2026-03-01",
        20: "11",
        21: "PARF",
        22: "ICE",
        23: "LMTO",
        24: "-1.5",
        28: "-1.75",
        29: "EUR",
        31: "MONE",
        32: "BUYI",
        33: "ACTI",
        34: "UNIT",
        36: "10",
        37: "7.5",
        38: "2.5",
        39: "2.5",
        43: "false",
        45: "false",
        48: "501",
    }


EVENTS = {
    "accepted": "NEWO ACTI 7.5 2.5 NOAP",
    "modified": "REME ACTI 7.5 2.5 NOAP",
    "replenished": "REMA ACTI 7.5 2.5 NOAP",
    "activated": "CHME ACTI 7.5 2.5 NOAP",
    "hibernated": "CHMO INAC 7.5 0 NOAP",
    "cancelled": "CAME INAC 0 0 NOAP",
    "cancelled_by_market": "CAMO INAC 0 0 NOAP",
    "rejected": "REMO INAC 0 0 NOAP",
    "expired": "EXPI INAC 0 0 NOAP",
    "partly_filled": "PARF ACTI 7.5 2.5 -1.75",
    "filled": "FILL INAC 0 0 -1.75",
}


@pytest.mark.parametrize(
    "kind", sorted(set(OrderEventKind) - {"submitted", "not_placed", "trade_annulled"})
)
def test_every_event_at_the_venue_has_its_code_and_leaves_the_right_quantities(kind):
    row = record(kind)
    names = ("event", "order_status", "remaining_quantity", "displayed_quantity")
    assert [row[name] for name in (*names, "transaction_price")] == EVENTS[kind].split()


def test_what_the_venue_never_saw_leaves_no_record():
    text = export(entry("submitted"), entry("not_placed", 2), entry("ok", 3, kind="request"))
    assert text == ",".join(COLUMNS) + "\n"


@pytest.mark.parametrize(
    ("detail", "code", "until"),
    [
        ({"execution": "IOC"}, "IOCV", ""),
        ({"execution": "FOK"}, "FOKV", ""),
        ({"valid_until": "2026-10-25T02:30:00+01:00"}, "GTSV", "2026-10-25T01:30:00.000000Z"),
    ],
)
def test_validity_has_its_code_and_time(detail, code, until):
    row = record(**detail)
    assert (row["validity_period"], row["validity_date_time"]) == (code, until)


def test_trade_of_an_order_that_was_never_seen_is_kept_and_nothing_is_invented():
    unknown = dict.fromkeys(("first_id", "price_eur_mwh", "initial_mw", "remaining_mw", "received"))
    row = record("partly_filled", **unknown)
    assert (row["order_id"], row["transaction_id"], row["traded_quantity"]) == ("12", "501", "2.5")
    assert row["validity_period"] == row["remaining_quantity"] == row["order_status"] == ""


def test_start_that_was_learnt_late_is_dated_when_the_order_was_sent():
    row = record(server_time=None, received=None, submitted_at="2026-03-01T23:59:59Z")
    assert row["date_time"] == "2026-03-01T23:59:59.000000Z"
    assert row["date_of_receipt"] == "2026-03-01"


def test_refused_modification_does_not_end_the_order_that_lives_on():
    row = record("rejected", action="modify", order_id=None, server_time=None, reference="ref-2")
    assert (row["order_id"], row["date_time"]) == ("ref-2", "2026-03-02T09:00:00.000000Z")


@pytest.mark.parametrize(
    ("price", "written"),
    [
        ("1.00000000000005", "1.0000000000001"),
        ("-1.00000000000005", "-1.0000000000001"),
        ("-0.00000000000004", "0"),
        ("123456789012345.6785", "123456789012345.679"),
        ("99999999999999999.96", "100000000000000000"),
        ("1E+3", "1000"),
        ("1E-9", "0.000000001"),
    ],
)
def test_numbers_are_rounded_and_never_truncated(price, written):
    assert record(price_eur_mwh=price)["limit_price"] == written
    assert f'"limit_price":{written},' in export(entry(price_eur_mwh=price), format="jsonl")


def test_json_lines_have_exact_numbers_booleans_and_nulls():
    lines = export(entry(), entry("filled", 2), format="jsonl").splitlines()
    first, second = (json.loads(line, parse_float=Decimal) for line in lines)
    assert tuple(first) == COLUMNS
    assert (first["limit_price"], first["stop_price"]) == (Decimal("-1.5"), None)
    assert first["passive_only"] is False
    assert (second["sequence_number"], second["transaction_id"]) == (2, "501")


def test_portuguese_conventions_change_only_numbers_and_booleans():
    item = entry(parties={"lei": LEI, "liquidity_provision": "true", "executed_by": "bot-1.2"})
    (row,) = csv.DictReader(io.StringIO(export(item, conventions="pt")), delimiter=";")
    line = json.loads(export(item, format="jsonl", conventions="pt"))
    for found in (row, line):
        assert (found["limit_price"], found["execution_within_firm"]) == ("-1,5", "bot-1.2")
        assert (found["liquidity_provision"], found["passive_only"]) == ("verdadeiro", "falso")
        assert found["date_time"] == "2026-03-02T08:59:59.120000Z"


def test_text_stays_text_in_a_spreadsheet():
    assert record(parties={"lei": LEI, "decided_by": "=1+1"})["investment_decision"] == "'=1+1"


@pytest.mark.parametrize(
    ("detail", "executor"),
    [
        ({"parties": {}}, "exporter"),
        ({"parties": {"executed_by": "other-bot"}}, "other-bot"),
        ({"parties": {"trading_capacity": "DEAL"}}, ""),
        ({"parties": {}, "reference": ""}, ""),
    ],
)
def test_exporter_is_not_named_for_someone_elses_order(detail, executor):
    row = record(fallback={"lei": LEI, "executed_by": "exporter"}, **detail)
    assert (row["submitting_entity"], row["execution_within_firm"]) == (LEI, executor)


def test_missing_lei_is_left_empty_with_a_warning(caplog):
    assert record(parties={})["submitting_entity"] == ""
    assert "OMIE_LEI" in caplog.text


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (entry(sequence=2, parties={"lei": LEI[:-1] + "6"}), "field 1 "),
        (entry(sequence=2, parties={"client_code": LEI[:-1] + "6"}), "field 3 "),
        (entry(sequence=2, parties={"isin": "ES0000000003"}), "field 18 "),
        (entry(sequence=2, parties={"executed_by": "x" * 51}), "field 5 "),
        (entry(sequence=2, parties={"desk": "A"}), "'desk' is no party"),
        (entry(sequence=2, server_time="2026-03-02T09:00:00"), "no time zone"),
        (entry(sequence=2, price_eur_mwh="999999999999999999.5"), "more than 18 digits"),
        (entry(sequence=2, initial_mw="NaN"), "field 36 "),
        (entry(sequence=2, remaining_mw=None), "no remaining_mw"),
        (entry("filled", 2, trade_id=None), "no trade_id"),
        (entry("teleported", 2), "no code for"),
        (entry(), "must rise"),
    ],
)
def test_one_bad_record_is_named_and_nothing_is_written(tmp_path, bad, cause):
    path, stream = tmp_path / "records.csv", io.StringIO()
    path.write_text("earlier")
    for target in (path, stream):
        with pytest.raises(InvalidInput, match=f"entry {bad.sequence}.*{re.escape(cause)}"):
            export(entry(), bad, entry(sequence=3), target=target)
    assert (path.read_text(), stream.getvalue()) == ("earlier", "")
    assert list(tmp_path.iterdir()) == [path]


def test_export_that_is_interrupted_leaves_no_file(tmp_path):
    with pytest.raises(KeyboardInterrupt), RecordWriter(tmp_path / "records.csv") as writer:
        writer.write(entry())
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


def test_export_is_not_held_in_memory(tmp_path):
    path = tmp_path / "records.jsonl"
    with RecordWriter(path, format="jsonl") as writer:
        tracemalloc.start()
        for sequence in range(1, 1001):
            writer.write(entry(sequence=sequence))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert writer.count == len(path.read_text().splitlines()) == 1000
    assert peak < path.stat().st_size / 4
