import email
import hashlib
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.sandbox import Sandbox
from support.raw_soap import DAY, RawSoap, parameter, query, rows, text, values


@pytest.fixture
def raw(sandbox):
    sandbox.limits.zero_minimum_times()
    with RawSoap(sandbox) as client:
        yield client


def prices(raw, day):
    return raw.query(5202, parameter("Fec", "FechaCasacion", day))


def attached(response):
    head = f"Content-Type: {response.headers['content-type']}\r\n\r\n".encode()
    _, file = email.message_from_bytes(head + response.content).get_payload()
    return file.get_payload(decode=True)


def new_files(raw, after, patterns=""):
    payload = (
        f'<MensajeFicherosNuevos><UltimoSecuencial v="{after}"/>{patterns}</MensajeFicherosNuevos>'
    )
    reply = raw.call("ConsultaNuevosFicheros", payload)
    return values(reply, "Nombre"), values(reply, "NuevoSecuencial")[0]


def test_prices_have_a_row_for_each_period_of_any_day(raw):
    days = {
        "2026-11-17": 96,
        "2026-03-29": 92,
        "2026-10-25": 100,
        "2025-10-01": 96,
        "2025-09-30": 24,
        "2025-03-30": 23,
        "2024-10-27": 25,
    }
    assert {day: len(rows(prices(raw, day))) for day in days} == days
    assert list(rows(prices(raw, "2025-09-30"))[0]) == ["Hora", "PrecioES", "PrecioPT", "Energia"]
    session = parameter("Fec", "Fecha", "2026-10-25") + parameter("Ses", "Sesion", 3)
    assert [int(row["Periodo"]) for row in rows(raw.query(5603, session))] == [*range(53, 101)]


def test_the_seed_fixes_the_prices(raw, tmp_path):
    served = [Decimal(row["PrecioES"]) for row in rows(prices(raw, DAY))]
    same, other = (Sandbox(tmp_path, seed=s).auctions.results.prices("MD", DAY) for s in (0, 1))
    assert [p.price_es for p in same] == served != [p.price_es for p in other]


def test_withheld_results_are_not_available_until_published(sandbox, raw):
    sandbox.auctions.results.withhold("MD", DAY)
    assert values(prices(raw, DAY), "CodigoRespuesta") == ["M-NO-DISPONIBLE"]
    assert sandbox.referee.requests[0].outcome == "not-available"
    sandbox.auctions.results.publish("MD", DAY)
    assert len(rows(prices(raw, DAY))) == 96


@pytest.mark.parametrize(
    "parameters", ["", parameter("Fec", "Fecha", DAY), parameter("Txt", "FechaCasacion", DAY)]
)
def test_wrong_parameters_are_refused_with_the_right_ones_named(raw, parameters):
    assert "FechaCasacion (Fec)" in text(raw.query(5202, parameters))


def test_a_custom_table_keeps_text_nulls_and_plain_decimals(sandbox, raw):
    cells = [('<a b="c">&\n', Decimal("1E+3")), (None, 1e-7)]
    sandbox.auctions.queries.add_table(1, {"Año & mes": "Txt", "N": "Num"}, cells)
    assert [tuple(row.values()) for row in rows(raw.query(1))] == [
        ('<a b="c">&\n', "1000"),
        (None, "0.0000001"),
    ]
    with pytest.raises(InvalidInput, match="Row 1 has 2 cells"):
        sandbox.auctions.queries.add_table(1, {"A": "Txt"}, cells)


def test_an_attachment_on_disk_is_streamed_intact(sandbox, raw, tmp_path):
    content = hashlib.shake_128(b"").digest(3_000_000)
    (path := tmp_path / "big.bin").write_bytes(content)
    sandbox.auctions.queries.add_attachment(2, "big.bin", path)
    response = raw.send("EjecucionConsultaAnexo", query(2))
    assert b'<Tamano v="3000000"/>' in response.content
    assert b"\r\n\r\n" + content + b"\r\n--" in response.content


def test_files_are_announced_once_past_the_cursor_and_by_pattern(sandbox, raw):
    files = sandbox.auctions.files
    assert new_files(raw, 0) == ([], "0")
    files.publish("marginalpdbc", DAY)
    files.publish("marginalpibc", DAY, session=2)
    assert new_files(raw, 0, '<Patron v="marginalpibc"/>') == (["marginalpibc_2026111702.1"], "2")
    files.publish("marginalpdbc", DAY)
    assert new_files(raw, 2) == (["marginalpdbc_20261117.2"], "3")
    announced = [event.key for event in sandbox.referee.events if event.kind == "file-announced"]
    assert announced == ["marginalpibc_2026111702.1", "marginalpdbc_20261117.2"]


def test_a_download_gives_its_version_and_records_whether_it_was_announced(sandbox, raw):
    def download(version):
        parameters = parameter("Fec", "Fecha", DAY) + parameter("Num", "Version", version)
        return raw.send("EjecucionConsultaAnexo", query(7652, parameters))

    assert "NO-DISPONIBLE" in download(1).text
    sandbox.auctions.files.publish("pibci", DAY, b"one", session=2)
    new_files(raw, 0)
    sandbox.auctions.files.publish("pibci", DAY, b"two", session=2)
    assert [attached(download(version)) for version in (1, 2, 99)] == [b"one", b"two", b"two"]
    log = [request.details.get("announced") for request in sandbox.referee.requests_for(7652)]
    assert log == [None, True, False, False]
    assert sandbox.auctions.files.downloads == {"pibci_2026111702.1": 1, "pibci_2026111702.2": 2}


def test_a_default_price_file_puts_portugal_first(sandbox):
    lines = sandbox.auctions.files.publish("marginalpdbc", DAY).content.decode().splitlines()
    split = next(p for p in sandbox.auctions.results.prices("MD", DAY) if p.price_es != p.price_pt)
    assert (lines[0], lines[-1], len(lines)) == ("MARGINALPDBC;", "*", 98)
    assert lines[split.period] == f"2026;11;17;{split.period};{split.price_pt};{split.price_es};"


def test_an_invoice_is_served_by_name(sandbox, raw):
    payload = '<MensajeConsultaFactura><NombreArchivo xmlns="" v="F1"/></MensajeConsultaFactura>'
    assert "NO-DISPONIBLE" in raw.send("ConsultaFactura", payload).text
    sandbox.auctions.files.publish_invoice("F1", b"<Facturae/>")
    assert attached(raw.send("ConsultaFactura", payload)) == b"<Facturae/>"


def test_only_a_listed_language_can_be_chosen(raw):
    assert text(raw.call("SeleccionIdioma", '<SeleccionIdioma v="pt"/>')) == "pt"
    assert raw.send("SeleccionIdioma", '<SeleccionIdioma v="xx"/>').status_code == 500
