"""What a read-only run cannot put to the test."""

from collections.abc import Iterator

from omie_client.doctor.mic_replies import MicJudge
from omie_client.mic.wire.profile import BROADCASTS

_WS = (
    "That OMIE accepts offers and cancellations, their XML and their signature "
    "(OMIE_WS_SIGNATURE, OMIE_WS_SIGNATURE_HASH, OMIE_WS_SCHEMAS).",
    "How many offers a file may hold (OMIE_MAX_OFFERS_PER_FILE).",
    "How OMIE words an infringement (OMIE_WS_WORDING): none is provoked.",
    "The time zone of exclusion periods (OMIE_EXCLUSION_ZONE).",
    "The parameters and columns of other queries, and file downloads (OMIE_WS_NAMES).",
)
_MIC = (
    "The bodies of order actions ([new_order], [modify_order], [cancel_order], [activate_order], "
    "values.basket, values.validity), their routing key and signature ([requests]).",
    "Whether a change or a cancellation must name its order's revision, agent or contract "
    "(cancel_order.order.*, activate_order.order.*, modify_order.request.*), and whether a "
    "modification is a list (modify_order.list). Try each on the test system before a bot runs.",
    "An acknowledgement, and any refusal but one (outcomes.ok, status.ok_types, "
    "outcomes.minimum_time, outcomes.action_rate, outcomes.transient, outcomes.uncertain).",
    "That an order's reference comes back as it was sent, and that OrderList omits no finished "
    "order (records.order.reference, order_list.includes_finished).",
    "Spellings under [values] that no message happened to use, and whether a field that has the "
    "right form also has the assumed meaning.",
)
_RECORDS = ("order", "trade", "contract", "book", "book_entry", "unit", "agent", "notice")


def unchecked(judge: MicJudge | None) -> Iterator[str]:
    yield from _WS
    if judge is None or not (seen := judge.seen):
        yield "Everything in the MIC profile."
        return
    yield from _MIC
    if not judge.saw_an_iceberg:
        yield "An iceberg's quantities (records.order.hidden): run again while the agent has one."
    for record in ("order", "trade"):
        if fields := list(judge.unread(record)):
            yield f"What these fields of {record}s mean, which no key reads: {', '.join(fields)}."
    if judge.absent:
        yield f"{', '.join(judge.absent)}: these are optional, and no message had them."
    if records := [f"[records.{name}]" for name in _RECORDS if f"records.{name}" not in seen]:
        yield f"{', '.join(records)}: no reply held one. Run again when there is one."
    if broadcasts := [f"[{name}]" for name in BROADCASTS if name not in seen]:
        yield f"{', '.join(broadcasts)}: none was heard. Use --listen while the market moves."
