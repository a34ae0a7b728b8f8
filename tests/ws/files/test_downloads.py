import filecmp
import os
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omie_client.errors import BadReply, HeldBack, InvalidInput, NotAvailableYet
from omie_client.ws.attachments import safe_name
from support.soap import DAY, envelope

ANNEX = envelope(
    '<RespuestaEjecucionConsultaAnexo><AtributosFicheroAnexo><Nombre v="a"/><Tamano v="9"/>'
    '<Fecha v="2026-01-01"/></AtributosFicheroAnexo></RespuestaEjecucionConsultaAnexo>'
)


async def test_a_large_attachment_goes_to_disk_and_not_to_memory(sandbox, ws, tmp_path):
    source = tmp_path / "source"
    source.write_bytes(os.urandom(1 << 20) * 40)
    sandbox.auctions.queries.add_attachment(7, "../big.zip", source)
    await ws.user()
    tracemalloc.start()
    try:
        saved = await (await ws.query(7)).attachment.save(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()
    assert saved == tmp_path / "_big.zip"
    assert filecmp.cmp(source, saved, shallow=False)


async def test_a_missing_or_short_attachment_is_a_bad_reply(sandbox, ws):
    sandbox.faults.raw_reply(ANNEX, match=1504)
    with pytest.raises(BadReply, match="without its file"):
        await ws.query(1504)
    short = b"--b\r\n\r\n" + ANNEX + b"\r\n--b\r\n\r\nshort\r\n--b--"
    sandbox.faults.raw_reply(short, content_type="multipart/related; boundary=b", match=1504)
    with pytest.raises(BadReply, match="5 bytes, where OMIE says 9"):
        await ws.query(1504)


async def test_announced_files_invoices_and_remit_messages_download(sandbox, ws):
    files = sandbox.auctions.files
    files.publish("phf", DAY, b"phf", session=2)
    files.publish_invoice("F1", b"invoice")
    files.publish_remit(4, b"ack", kind="R")
    new = await ws.new_files(patterns="phf")
    assert [(file.day, file.session, file.version) for file in new.files] == [(DAY, 2, "1")]
    assert (await ws.download(new.files[0])).read() == b"phf"
    assert (await ws.new_files(after=new.sequence)).files == ()
    assert (await ws.invoice("F1", "FACTDIA")).read() == b"invoice"
    assert (await ws.remit_message(4, reply=True)).read() == b"ack"
    for missing in (ws.remit_message(4), ws.invoice("F2")):
        with pytest.raises(NotAvailableYet):
            await missing
    with pytest.raises(InvalidInput, match="announced"):
        await ws.download("phf_20260101.1")


@given(st.lists(st.sampled_from([*"./\\: *\0\n\u202e", "aux", "COM1", "ñ" * 60])).map("".join))
def test_any_name_becomes_one_visible_portable_file_name(name):
    safe = safe_name(name)
    assert 0 < len(safe.encode()) <= 200
    assert not set(safe) & set('<>:"/\\|?*\0\n')
    assert safe == safe.strip(". ")
    assert safe.split(".")[0].strip().upper() not in ("AUX", "COM1")


async def test_the_agent_gets_each_file_once_unless_it_failed_or_is_forced(sandbox, connect):
    files, one, other = sandbox.auctions.files, connect(0), connect(1).ws
    files.publish("marginalpdbc", DAY, b"prices")
    files.publish_invoice("F1", b"invoice")
    files.publish_remit(4, b"message", kind="E")
    (new,) = (await one.ws.new_files()).files
    sandbox.faults.raw_reply(b"<html/>", match="ConsultaFactura")
    with pytest.raises(BadReply):
        await one.ws.invoice("F1")
    for method, wanted in (("download", new), ("invoice", "F1"), ("remit_message", 4)):
        first = await getattr(one.ws, method)(wanted)
        await one._store.flush()
        with pytest.raises(HeldBack, match="force=True") as held:
            await getattr(other, method)(wanted)
        assert held.value.rule == "downloaded-before"
        assert (await getattr(other, method)(wanted, force=True)).read() == first.read()
    assert list(files.downloads.values()) == [2, 2, 2]


async def test_a_synced_file_counts_as_downloaded_and_its_next_version_does_not(
    sandbox, ws, tmp_path
):
    sandbox.auctions.files.refresh_seconds = 0.1
    sandbox.auctions.files.publish("marginalpdbc", DAY, b"first")
    (synced,) = [file async for file in ws.sync_files(tmp_path / "folder")]
    with pytest.raises(HeldBack):
        await ws.download(synced.announced)
    sandbox.auctions.files.publish("marginalpdbc", DAY, b"second")
    assert (await ws.download((await ws.new_files()).files[-1])).read() == b"second"
