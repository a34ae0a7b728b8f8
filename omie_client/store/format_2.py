"""From format 1 to 2: an order's history and its requests become the state machine's records, and
the offer slots learn which lost requests may still arrive.

It works on plain JSON, so that no later change to the records alters what it does. The totals
stay as they were counted, and each record is made to account for its share of them.
"""

import json
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from omie_client.store.database import Database

Json = dict[str, Any]

_PAGE = 1000
_FOREVER = 2**62
_STRAY_SECONDS = 900
_FILLS = ("partly_filled", "filled")
_ENDS = {
    "expired": "expired",
    "rejected": "rejected",
    "modified": "replaced",
    "activated": "replaced",
}
_TOLD = ("modified", "activated", "hibernated", "replenished")
_TERMS = ("unit", "side", "contract_id", "zone", "execution", "price_eur_mwh", "valid_until")


def rewrite_orders(database: Database) -> None:
    for (scope,) in database.query("SELECT seq FROM omie_scopes"):
        _Scope(database, scope).rewrite()


def add_strays(database: Database) -> None:
    for scope, ticks in database.query("SELECT seq, clock_last FROM omie_scopes"):
        _Scope(database, scope).add_strays(ticks)


class _Scope:
    def __init__(self, database: Database, scope: int) -> None:
        self._database = database
        self._scope = scope

    def rewrite(self) -> None:
        requests, lone_fills = dict(self._requests()), self._lone_fills()
        for key, history, expires in self._documents("order"):
            self._delete("order", key)
            if record := _record(int(key), history, lone_fills.get(int(key))):
                self._keep(record, requests.pop(int(key), None), expires)
        for request in requests.values():
            self._keep(_unreported(request), request, _FOREVER)
        for kind, state in (("order-not-placed", "not_placed"), ("order-not-resting", "untraced")):
            for key, event, expires in self._documents(kind):
                self._delete(kind, key)
                if event["previous_id"] is None:
                    record = _unreported(_request(event, "")) | {"state": state}
                    self._keep(record | {"hidden_id": state == "untraced"}, None, expires)
        for key, account, expires in self._documents("order-contract"):
            pending = account.get("pending", {}).values()
            account["pending"] = {str(each[7] or each[6]): each for each in pending}
            self._put("order-contract", key, account, expires)

    def add_strays(self, ticks: float) -> None:
        """By the journal, since a slot forgot a lost request as soon as it was corrected."""
        strays: dict[str, Json] = {}
        for request_id, age_seconds, sent in self._lost_offer_requests():
            for key, digest in _digests(sent).items():
                stray = [ticks + _STRAY_SECONDS - age_seconds, digest]
                strays.setdefault(key, {})[request_id] = stray
        for key, slot, expires in self._documents("offer-slot") if strays else ():
            day, session, _ = key.split("/", 2)
            if found := strays.get(f"{day}/{session}/", {}) | strays.get(key, {}):
                self._put("offer-slot", key, slot | {"strays": found}, expires)

    def _lost_offer_requests(self) -> Iterator[tuple[str, float, Json]]:
        """Those of the journal's last minutes, each with its age at the journal's end."""
        where = "FROM omie_journal WHERE scope = ?"
        end_us = self._database.query(f"SELECT max(at_us) {where}", (self._scope,))[0][0] or 0
        rows = self._database.query(
            f"SELECT request_id, kind, name, outcome, at_us, detail {where} "
            "AND at_us > ? AND api = 'ws' AND kind IN ('request', 'outcome')",
            (self._scope, end_us - _STRAY_SECONDS * 10**6),
        )
        ended = {row[0] for row in rows if row[1] == "outcome" and row[3] != "unknown"}
        for request_id, kind, name, _, at_us, detail in rows:
            ours = kind == "request" and name.startswith(("AltaOfertas", "AnulacionOfertas"))
            if ours and request_id not in ended and "offers" in (sent := json.loads(detail)):
                yield request_id, (end_us - at_us) / 1e6, sent

    def _lone_fills(self) -> dict[int, Json]:
        """Of an id that was known by its trades alone, only the journal says whose it is."""
        rows = self._database.query(
            "SELECT detail FROM omie_journal WHERE scope = ? AND kind = 'order' AND detail LIKE ? "
            "AND outcome = 'partly_filled'",
            (self._scope, '%"first_id":null%'),
        )
        return {detail["order_id"]: detail for detail in (json.loads(text) for (text,) in rows)}

    def _requests(self) -> Iterator[tuple[int | str, Json]]:
        ended = {key: ticks for key, ticks, _ in self._documents("order-request-ended")}
        still_open = {key for key, _, _ in self._documents("open-request")}
        for message_id, submission, _ in self._documents("order-submission"):
            self._delete("order-submission", message_id)
            for submitted in submission["orders"].values():
                event = submitted["event"]
                yield (
                    event["previous_id"] or event["reference"],
                    _request(event, message_id)
                    | {
                        "fingerprint": submitted["fingerprint"],
                        "acknowledged": message_id not in still_open,
                        "ended_at": ended.get(message_id),
                    },
                )

    def _keep(self, record: Json, request: Json | None, expires: int) -> None:
        key = record["key"]
        if request:
            record["request"] = request
            if record["state"] in ("active", "hibernated"):
                record["state"] = "pending_modify"
        owed = Decimal(record.get("offered_mw") or 0) - Decimal(record.get("left_mw", 0))
        unsettled = (
            request or record.get("unverified") or owed > Decimal(record.get("traded_mw", 0))
        )
        name = str(key) if isinstance(key, int) else f"reference/{key}"
        self._put("order-unsettled" if unsettled else "order", name, record, expires)

    def _documents(self, kind: str) -> Iterator[tuple[str, Any, int]]:
        sql = (
            "SELECT key, value, expires_us FROM omie_documents "
            f"WHERE scope = ? AND kind = ? AND key > ? ORDER BY key LIMIT {_PAGE}"
        )
        last = ""
        while rows := self._database.query(sql, (self._scope, kind, last)):
            for last, value, expires in rows:
                yield last, json.loads(value), expires

    def _put(self, kind: str, key: str, value: Json, expires: int) -> None:
        self._database.send(
            "INSERT INTO omie_documents VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (scope, kind, key) DO UPDATE SET value = excluded.value",
            (self._scope, kind, key, json.dumps(value, separators=(",", ":")), expires),
        )

    def _delete(self, kind: str, key: str) -> None:
        sql = "DELETE FROM omie_documents WHERE scope = ? AND kind = ? AND key = ?"
        self._database.send(sql, (self._scope, kind, key))


def _digests(sent: Json) -> dict[str, str]:
    """By slot. A request that names no offer cancels its whole auction."""
    digests = {}
    for offer in sent["offers"]:
        day = "default" if offer.get("default") else sent["day"]
        number = "" if offer["number"] is None else offer["number"]
        digests[f"{day}/{sent['session']}/{number}/{offer['unit']}"] = offer.get("digest", "")
    return digests or {f"{sent['day']}/{sent['session']}/": ""}


def _request(event: Json, message_id: str) -> Json:
    order = {name: event[name] for name in (*_TERMS, "peak_mw", "peak_step_eur_mwh", "parties")}
    names = ("reference", "action", "previous_id", "parties", "submitted_at", "received")
    origin = {name: event[name] for name in names} | {"message_id": message_id}
    return {"order": order | {"quantity_mw": event["initial_mw"]}, "origin": origin}


def _unreported(request: Json) -> Json:
    origin, previous_id = request["origin"], request["origin"]["previous_id"]
    state = "acknowledged" if request.get("acknowledged") else "in_doubt"
    return {
        "key": previous_id or origin["reference"],
        **{name: request["order"][name] for name in ("unit", "side", "contract_id")},
        "state": "undescribed" if previous_id else state,
        "origin": {} if previous_id else origin,
    }


def _record(order_id: int, history: Json, journalled: Json | None) -> Json | None:
    report, trades = history.get("state"), history.get("waiting_trades", [])
    if not (about := report or next(iter(trades), journalled)):
        return None
    filled, traded = (Decimal(history.get(name, 0)) for name in ("filled_mw", "traded_mw"))
    record = {
        "key": order_id,
        **{name: about[name] for name in ("unit", "side", "contract_id")},
        "state": "undescribed",
        "trade_ids": history.get("trade_ids", []),
        "traded_mw": str(traded),
        "told_mw": history.get("journalled_mw", "0"),
        "untold_trades": trades,
        "unverified": bool(trades) and report is None,
    }
    if report is None:
        return record
    if history.get("unlisted"):
        report["status"], report["action"] = "inactive", None
    initial, left = Decimal(report["initial_mw"]), Decimal(report["remaining_mw"])
    if not left and report["action"] not in _FILLS:
        left = initial - filled
    names = ("reference", "action", "parties", "submitted_at", "received")
    origin = {name: history[name] for name in names if name in history}
    origin |= {name: report[name] for name in ("previous_id", "first_id")}
    waiting = history.get("waiting_states", [])
    state = _state(report, filled >= initial, history.get("unlisted", False))
    return record | {
        "state": state,
        "successor": 0 if state == "replaced" else None,
        "origin": origin | {"message_id": history.get("request_id", "")},
        "report": report,
        "reported_at": history.get("noted", 0.0),
        "unlisted": history.get("unlisted", False),
        "end_explained": report["status"] == "inactive",
        "offered_mw": str(initial),
        "left_mw": str(left),
        "fill_reported": filled > 0,
        "untold": [event for each in waiting if (event := _untold(each))],
    }


def _state(report: Json, filled: bool, unlisted: bool) -> str:
    if filled or unlisted:
        return "filled" if filled else "untraced"
    if report["status"] != "inactive":
        return str(report["status"])
    return _ENDS.get(report["action"], "cancelled")


def _untold(report: Json) -> Json | None:
    kind, ended = report["action"], report["status"] == "inactive"
    if kind is None and report["status"] != "active":
        kind = "cancelled_by_market" if ended else "hibernated"
    if kind in (None, "accepted", *_FILLS) or (ended and kind in _TOLD):
        return None
    filled = Decimal(report["initial_mw"]) - Decimal(report["remaining_mw"])
    return {"kind": kind, "order": report, "after_mw": str(filled)}
