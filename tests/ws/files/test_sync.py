import asyncio
import contextlib
import os
import sys
from datetime import timedelta

import pytest

from omie_client import Omie
from omie_client.errors import HeldBack, InvalidInput, NotAvailableYet, Rejected, SettingsError
from omie_client.ws.attachments import Attachment
from omie_client.ws.files.ledger import Ledger
from support.clients import settings_for, until
from support.loops import skip_pauses
from support.soap import DAY, Later, at, fault, sent

LIST = "ConsultaNuevosFicheros"


@pytest.fixture
def files(sandbox):
    sandbox.auctions.files.refresh_seconds = 0.2
    return sandbox.auctions.files


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "files"


async def sync(ws, folder, **options):
    return [file.path.name async for file in ws.sync_files(folder, **options)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


async def test_each_file_and_version_comes_once_across_restarts(sandbox, files, connect, folder):
    first = [
        files.publish("marginalpdbc", DAY, b"one"),
        files.publish("marginalpibc", DAY, b"two", session=2),
        files.publish("pibci", DAY, b"", session=3),
    ]
    async with contextlib.aclosing(connect().ws.sync_files(folder)) as stream:
        assert (await anext(stream)).remaining == 2
    assert len(await sync(connect().ws, folder)) == 2
    assert contents(folder) == {file.name: file.content for file in first}
    (folder / first[0].name).unlink()
    second = files.publish("marginalpdbc", DAY, b"corrected")
    assert await sync(connect(1).ws, folder) == [second.name]
    assert await sync(connect().ws, folder, patterns="marginalpdbc") == []
    assert list(files.downloads.values()) == [1] * 4
    assert [r.details["after"] for r in sandbox.referee.requests_for(LIST)] == [0, 3, 3, 0]


async def test_two_syncs_of_one_folder_share_the_work(files, connect, folder):
    names = [files.publish("pdbc", DAY, b"x").name for _ in range(8)]
    one, other = await asyncio.gather(*(sync(connect(n).ws, folder) for n in (0, 1)))
    assert sorted(one + other) == names
    assert list(files.downloads.values()) == [1] * 8


async def test_following_keeps_the_refresh_period_and_outlives_faults(sandbox, files, ws, folder):
    files.refresh_seconds = 0.5
    sandbox.faults.raw_reply(b"<html/>", match=LIST, skip=1)
    async with contextlib.aclosing(ws.sync_files(folder, follow=True)) as stream:
        coming = asyncio.ensure_future(anext(stream))
        await until(lambda: sent(sandbox, LIST) >= 3)
        published = files.publish("pdbc", DAY, b"late")
        assert (await coming).path.name == published.name
    times = [request.arrival_seconds for request in sandbox.referee.requests_for(LIST)]
    assert all(times[n + 1] - times[n] >= 0.5 for n in range(len(times) - 1))
    assert sent(sandbox, 7208) == 1


async def test_a_failing_file_holds_up_no_other_and_comes_later(sandbox, files, ws, folder, clock):
    bad, good = files.publish("pdbc", DAY, b"1"), files.publish("pdbf", DAY, b"2")
    sandbox.faults.raw_reply(fault("Server", "Disco"), status=500, match=7208)
    with pytest.raises(Rejected, match="Disco"):
        await sync(ws, folder)
    assert list(contents(folder)) == [good.name]
    clock.advance(6)
    assert await sync(ws, folder) == [bad.name]


async def test_a_servers_name_neither_leaves_the_folder_nor_overwrites(files, ws, folder):
    folder.mkdir()
    (folder / "mine.txt").write_bytes(b"mine")
    names = ["../up", "..", "C:\\x\\y", "NUL.txt", "a.", "A", "mine.txt", ".hidden"]
    for name in names:
        files.publish("pdbc", DAY, name.encode(), name=name)
    await sync(ws, folder)
    assert contents(folder) == {
        "_up": b"../up", "unnamed": b"..", "C__x_y": b"C:\\x\\y", "_NUL.txt": b"NUL.txt",
        "a": b"a.", "A~2": b"A", "mine.txt": b"mine", "mine~2.txt": b"mine.txt",
        "hidden": b".hidden",
    }  # fmt: skip


async def test_a_full_disk_leaves_no_half_file(files, ws, folder, monkeypatch):
    def full(self):
        yield b"half"
        raise OSError(28, "No space left on device")

    published = files.publish("pdbc", DAY, b"whole")
    with monkeypatch.context() as patch:
        patch.setattr(Attachment, "_chunks", full)
        with pytest.raises(OSError, match="No space"):
            await sync(ws, folder)
    assert contents(folder) == {}
    assert await sync(ws, folder) == [published.name]


async def test_a_file_saved_but_not_yet_noted_is_not_fetched_again(files, ws, folder, monkeypatch):
    files.publish_invoice("F1", b"invoice")
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await sync(ws, folder, invoices=True)
    assert await sync(ws, folder, invoices=True) == ["F1.xml"]
    assert files.downloads == {"F1": 1}


@pytest.mark.parametrize("clock", [None])
async def test_a_killed_sync_is_taken_up_where_it_stopped(sandbox, files, folder, clock):
    names = [files.publish("pdbc", DAY, b"x").name for _ in range(2)]
    sandbox.limits.set_minimum_time(7208, 10)
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "omie_client", "files", "sync", str(folder)),
        env=os.environ | sandbox.env(),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    async for line in process.stderr:
        if names[1].encode() in line:
            process.kill()
    await process.communicate()
    sandbox.limits.set_minimum_time(7208, 0)
    async with Omie(settings_for(sandbox), clock=Later()) as omie:
        assert await sync(omie.ws, folder) == names[1:]
    assert (files.downloads, sorted(contents(folder))) == (dict.fromkeys(names, 1), names)


async def test_paperwork_waits_for_a_near_gate_and_market_files_do_not(
    sandbox, files, ws, folder, clock
):
    sandbox.clock.skew((at(11, 50) - at(8)).total_seconds())
    market = files.publish("pdbc", DAY, b"x")
    files.publish_settlement("liq.pdf", b"pdf", kind="PDF")
    files.publish_invoice("F1", b"invoice")
    for held in (
        sync(ws, folder, settlements=True, invoices=True, wait=False),
        ws.invoice("F1", wait=False),
        ws.remit_message(1, wait=False),
        ws.query(5345, Nombre="liq.pdf"),
        ws.call(
            "ConsultaFactura",
            '<MensajeConsultaFactura><NombreArchivo v="F1"/></MensajeConsultaFactura>',
        ),
    ):
        with pytest.raises(HeldBack, match="MD gate closes at 12:00"):
            await held
    assert list(files.downloads) == [market.name]
    clock.advance((at(11, 59, 58) - sandbox.clock.now()).total_seconds())
    assert await sync(ws, folder, settlements=True, invoices=True) == ["liq.pdf", "F1.xml"]
    assert sandbox.referee.requests_for(f"{LIST}Liq")[0].arrival >= at(12)


async def test_a_backlog_of_old_files_waits_until_omie_is_notified(files, connect, folder):
    ws = connect(history_requests_per_day=2).ws
    old = [files.publish("pdbc", DAY - timedelta(days=100 - n), b"x").name for n in range(3)]
    recent = files.publish("pdbc", DAY, b"x").name
    with pytest.raises(HeldBack, match="3 old files"):
        await sync(ws, folder)
    assert list(files.downloads) == [recent]
    assert await sync(ws, folder, since=DAY) == []
    assert await sync(ws, folder, notified=True) == old


async def test_mistakes_are_named_before_anything_is_fetched(files, connect, folder):
    files.publish("pdbc", DAY, b"x")
    with pytest.raises(InvalidInput, match="It has: marginalpdbc"):
        await sync(connect().ws, folder, patterns="pdcb")
    (folder / "file").touch()
    with pytest.raises(InvalidInput, match="Cannot write"):
        await sync(connect().ws, folder / "file")
    with pytest.raises(SettingsError, match="OMIE_WS_FIRST_PARAMETER_POSITION"):
        await sync(connect(ws_first_parameter_position="0").ws, folder)
    assert not files.downloads


async def test_a_new_folder_gets_copies_and_an_invoice_is_never_downloaded_again(
    sandbox, files, ws, tmp_path, caplog
):
    for name in ("KEPT", "EDITED"):
        files.publish_invoice(name, b"<Factura/>")
    files.publish("pdbc", DAY, b"programme")
    old, new = tmp_path / "old", tmp_path / "new"
    await sync(ws, old, invoices=True)
    first = contents(old)
    (old / "EDITED.xml").write_bytes(b"mine")
    assert "EDITED.xml" not in await sync(ws, new, invoices=True)
    assert contents(new) == {name: data for name, data in first.items() if name != "EDITED.xml"}
    assert set(files.downloads.values()) == {1}
    assert "'EDITED' was not asked for" in caplog.text
    assert await sync(ws, new, invoices=True, force=True) == ["EDITED.xml"]
    assert contents(new) == first


async def test_asking_blindly_for_a_file_waits_and_its_announced_download_does_not(
    sandbox, files, connect, clock, folder
):
    omie = connect()
    pauses = skip_pauses(omie, clock)
    await sync(omie.ws, folder)
    for _ in range(2):
        with pytest.raises(NotAvailableYet):
            await omie.ws.query(7290, Fecha=DAY, Version=1)
    assert sum(pauses) > 10
    pauses.clear()
    file = files.publish("marginalpdbc", DAY)
    assert (await sync(omie.ws, folder), pauses) == ([file.name], [])
    assert len({each.digest for each in sandbox.referee.requests_for(7290)}) == 1
