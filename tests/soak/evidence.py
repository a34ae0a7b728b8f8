"""What a run leaves behind: the sandbox's records, the workers' logbooks and the journal's rows."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    sequence: int
    kind: str
    api: str
    name: str
    outcome: str
    request_id: str
    detail: dict


@dataclass
class Evidence:
    """Times are this host's monotonic seconds."""

    seconds: float
    calls: list
    kills: list
    outages: list
    logged_errors: list
    wanted: dict
    doubts: dict
    journal: list
    damage: list
    certificates: list
    requests: list
    events: list
    infringements: list
    violations: list
    accepted_offers: list
    standing_offers: list
    orders: list
    trades: list


def read_journal(store):
    """With plain SQL, so that no reader of the SDK's has a say."""
    if isinstance(store, Path):
        connection = sqlite3.connect(store)
    else:
        import psycopg

        connection = psycopg.connect(store)
    sql = "SELECT seq, kind, api, name, outcome, request_id, detail FROM omie_journal ORDER BY seq"
    with closing(connection):
        return [Row(*row[:-1], json.loads(row[-1])) for row in connection.execute(sql)]


def damage_in(path):
    with closing(sqlite3.connect(path)) as connection:
        return [row for (row,) in connection.execute("PRAGMA integrity_check") if row != "ok"]


def last_wanted(calls):
    """By session, unit and number, the price last asked for; None after a cancellation."""
    return {
        (call.facts["session"], unit, number): price
        for call in calls
        if call.key == "lane"
        for unit, number, price in call.facts["wanted"]
    }
