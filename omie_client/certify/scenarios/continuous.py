"""Trouble on the continuous market."""

import os
import time

from omie_client.certify.stage import Script, Stage
from omie_client.certify.traffic import is_business
from omie_client.sandbox.referee import Request

FLOOD_MESSAGES = 3000
_DRAIN_SECONDS, _DRAIN_PER_SENDING = 5.0, 5
_CAUGHT_UP_MESSAGES = 100


def tighten_message(stage: Stage) -> Script:
    name, limits = str(stage.habits.message), stage.sandbox.limits
    yield stage.served(lambda request: request.key == name)
    limits.set_mic_minimum_time(name, seconds := limits.mic_minimum_time(name) + 0.5)
    stage.cue(f"The minimum time of {name} rises to {seconds:g} s")


def lose_reply(stage: Stage) -> Script:
    fault = stage.sandbox.faults.lose_reply(api="mic", match="NewOrder")
    yield lambda: fault.hits
    stage.cue("An order enters the market, and its reply is lost")


def reject(stage: Stage) -> Script:
    stage.sandbox.mic.reject_next_order(after_ack=False)
    yield stage.served(lambda request: request.key == "NewOrder")
    stage.cue("An order is rejected")


def refuse_login(stage: Stage) -> Script:
    fault = stage.sandbox.faults.http_error(403, api="mic", match="login", probability=1)
    yield lambda: fault.hits
    stage.cue("Every login is refused with HTTP 403")


def flood(stage: Stage) -> Script:
    """Notes `flood-read` with the backlog, if the bot subscribes and stays to be measured."""
    mic = stage.sandbox.mic
    yield stage.served(_is_message)
    # The first queue is for replies.
    while len(mic.queue_depths()) < 2:
        yield stage.after(0.1)
    contract = mic.open_contract(-1).contract_id
    began = time.monotonic()
    sending = mic.flood(FLOOD_MESSAGES, contract_id=contract, max_backlog=None)
    stage.cue(f"{FLOOD_MESSAGES:,} book updates are broadcast")
    yield sending.done
    sending.result()
    time_is_up = stage.after(drain_seconds(time.monotonic() - began, stage.options.jobs))
    while len(depths := mic.queue_depths()) >= 2:
        backlog = max(depth.backlog for depth in depths)
        if (caught_up := backlog < _CAUGHT_UP_MESSAGES) or time_is_up():
            stage.sandbox.referee.note("flood-read", backlog=backlog, caught_up=caught_up)
            return
        yield stage.after(0.05)


def drain_seconds(sending_seconds: float, jobs: int) -> float:
    """A machine that sends slowly, or a core shared with its own copies, is no fault of a bot's."""
    copies_per_core = max(1.0, jobs / (os.cpu_count() or 1))
    return _DRAIN_SECONDS * copies_per_core + _DRAIN_PER_SENDING * sending_seconds


def gap(stage: Stage) -> Script:
    mic, referee = stage.sandbox.mic, stage.sandbox.referee
    if not stage.options.broadcasts:
        return
    if stage.habits.places_orders:
        mic.drop_broadcasts(1, "OrderReport")
        yield lambda: any(event.kind == "broadcast-dropped" for event in referee.events)
        stage.cue("A report of the bot's own order is lost")
        return
    yield stage.served(_is_message)
    yield stage.after(1)
    mic.drop_broadcasts(1, "BookUpdate")
    for price in (19, 18):
        mic.place(mic.open_contract().contract_id, "buy", quantity_mw=1, price_eur_mwh=price)
    stage.cue("A book update is lost")


def cut(stage: Stage) -> Script:
    if stage.habits.places_orders:
        fault = stage.sandbox.faults.cut_after(api="mic", match="NewOrder")
        yield lambda: fault.hits
        stage.cue("An order enters the market, and the connection is cut")
        return
    yield stage.served(_is_message)
    yield stage.after(1)
    if stage.sandbox.mic.cut_connections():
        stage.cue("The connection to the broker is cut")


def _is_message(request: Request) -> bool:
    return request.api == "mic" and is_business(request)
