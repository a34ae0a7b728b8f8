"""A power cut must not erase the record of a request that has left."""

import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from omie_client import Omie
from omie_client.market.calendar import delivery_day
from support.clients import settings_for
from support.markets import resting
from support.offers import offer

# The database itself notes how it will commit each request's entry in the journal.
SQLITE = """
    CREATE TABLE commits (name TEXT, durable INTEGER);
    CREATE TRIGGER watch AFTER INSERT ON omie_journal WHEN new.kind = 'request' BEGIN
        INSERT INTO commits SELECT new.name, synchronous >= 2 FROM pragma_synchronous;
    END"""
POSTGRESQL = """
    CREATE TABLE commits (name TEXT, durable BOOLEAN);
    CREATE FUNCTION watch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO commits VALUES (new.name, current_setting('synchronous_commit') <> 'off');
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER watch AFTER INSERT ON omie_journal INITIALLY DEFERRED
        FOR EACH ROW WHEN (new.kind = 'request') EXECUTE FUNCTION watch()"""


def watch_commits(location):
    if isinstance(location, Path):
        database = sqlite3.connect(location)
        database.executescript(SQLITE)
    else:
        import psycopg

        database = psycopg.connect(location, autocommit=True)
        database.execute(POSTGRESQL)
    return closing(database)


async def test_offer_or_order_is_admitted_by_a_durable_commit(sandbox, store_location):
    if not isinstance(store_location, Path):
        store_location += "%20-csynchronous_commit%3Doff"
    sandbox.limits.zero_minimum_times()
    auction = {"session": "MD", "day": delivery_day(sandbox.clock.now()) + timedelta(days=2)}
    async with Omie(settings_for(sandbox, store=store_location)) as omie:
        await omie.status()
        with watch_commits(store_location) as database:
            await omie.ws.submit_offers(offer(50), **auction)
            await omie.ws.cancel_offers("UNIT1", **auction)
            async with omie.mic.connect() as market:
                order = await resting(market, sandbox.mic.open_contract().contract_id)
                await order.modify(price_eur_mwh=41)
                await order.cancel()
            commits = database.execute("SELECT name, durable FROM commits").fetchall()
    writes = {"AltaOfertasMD", "AnulacionOfertasMD", "NewOrder", "ModifyOrder", "CancelOrder"}
    assert {each for each in commits if each[0] in writes} == {(name, True) for name in writes}
