from datetime import timedelta

from omie_client.governor import lag
from support.soap import DAY, sent, table

CORRECTED = table(
    '<Fila><Num n="Periodo" v="1"/><Num n="PrecioES" v="7"/><Num n="PrecioPT" v="7"/></Fila>'
)


async def test_polled_prices_come_from_memory_and_a_correction_is_still_seen(sandbox, ws, clock):
    tables = [await ws.prices(DAY) for _ in range(5)]
    assert (sent(sandbox, 5202), len({each.tuples for each in tables})) == (2, 1)
    await ws.prices(DAY, force=True)
    await ws.prices(DAY + timedelta(days=1))
    assert sent(sandbox, 5202) == 4
    clock.advance(60)
    sandbox.faults.raw_reply(CORRECTED, match=5202)
    assert (await ws.prices(DAY)).column("price_es") == [7]


async def test_no_rows_are_never_answered_from_memory(sandbox, ws):
    sandbox.faults.raw_reply(table(""), match=5202, times=2)
    assert [bool(await ws.prices(DAY)) for _ in range(3)] == [False, False, True]


async def test_a_plain_query_always_asks_and_warns_once_of_the_same_answer(sandbox, ws, caplog):
    for count in range(1, 6):
        await ws.query(5202, FechaCasacion=DAY)
        assert caplog.text.count("same answer") == (count >= 3)
    assert sent(sandbox, 5202) == 5


async def test_downloading_trades_that_a_connection_receives_is_warned_of(sandbox, connect, caplog):
    sandbox.limits.set_minimum_time(4121, 0)
    omie = connect()
    await omie.ws.trades(DAY)
    await omie._store.write(lambda tx: lag.note(tx, "bot", 0, 0))
    await omie.ws.trades(DAY - timedelta(days=1))
    assert "market.trades()" not in caplog.text
    await omie.ws.trades(DAY)
    await omie.ws.query(4121, DiaContrato=DAY)
    assert (caplog.text.count("market.trades()"), sent(sandbox, 4121)) == (1, 4)
