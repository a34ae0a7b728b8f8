"""What a message says outside its JSON: in its AMQP type, its headers, or as plain text."""

import re
from collections.abc import Iterator, Sequence

from omie_client.doctor import vocabulary
from omie_client.doctor.matching import pair, paths_in, show
from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import Check, Difference, warned
from omie_client.governor.lag import NO_SOURCE
from omie_client.mic.wire.profile import Profile

_WORD = re.compile(r'"?([A-Za-z_]{3,32})([:= ]\d{1,19})?"?\s*')
_ERROR = re.compile(r"err(or)?|rej(ect(ed|ion)?)?|nack|fail(ed|ure)?|fault", re.IGNORECASE)


def heartbeat_word(body: str) -> str | None:
    """What a heartbeat in plain text starts with."""
    word = _WORD.fullmatch(body)
    return word[1] if word and vocabulary.likeness("heartbeat", word[1]) else None


def of_refusal(
    profile: Profile, refusal: Exchange, others: Sequence[Exchange]
) -> Iterator[Difference]:
    """For one that has no status in its body."""
    type = refusal.reply_type
    common = not _ERROR.search(type) and any(each.reply_type == type for each in others)
    if common or type in ("", refusal.type) or profile.status_told_by(type):
        return
    sent = (f"AMQP type = {type}",)
    problem = "The refusal has no status in its body, so its type must tell."
    yield Difference("status.error_types", problem, sent, type, reshapes=True)
    if not profile["status.ok_types"]:
        alike = _ERROR.sub(lambda old: "ACK" if old[0].isupper() else "Ack", type, count=1)
        guesses = list(dict.fromkeys((alike, "Ack*", "Ok*", "Success*")))
        problem = "No read draws an ACK, so these are guesses. Take its type from OMIE's manual."
        yield Difference("status.ok_types", problem, (), guesses[alike == type :], reshapes=True)


def of_broadcasts(profile: Profile, heard: Sequence[Exchange]) -> Iterator[Difference]:
    def suggest(key: str, field: str, among: Sequence[Exchange], why: str) -> Iterator[Difference]:
        headers = {name: value for each in among for name, value in each.headers.items()}
        found = pair({(field, name): vocabulary.likeness(field, name) for name in headers})
        if (name := found.get(field)) and not profile[key]:
            yield Difference(key, why, (show(name, headers[name]),), name, reshapes=True)

    beats = [each for each in heard if heartbeat_word(each.reply)]
    if beats and not profile["heartbeat.text"]:
        word, problem = heartbeat_word(beats[0].reply), "A heartbeat comes as plain text."
        yield Difference("heartbeat.text", problem, (beats[0].reply,), f"{word}*", reshapes=True)
    yield from suggest("heartbeat.time_header", "time", beats, "A header has a heartbeat's time.")
    why = "Sequence numbers are in a header, so a lost report would go unnoticed."
    yield from suggest("broadcast.sequence_header", "sequence", heard, why)
    if not (header := profile["broadcast.sequence_header"]):
        return
    numbered = [each for each in heard if header in each.headers and each not in beats]
    others = [
        e.replace(headers={k: v for k, v in e.headers.items() if k != header}) for e in numbered
    ]
    groups = list(suggest("broadcast.group_header", "group", others, "Numbers count per group."))
    yield from groups
    if not (groups or profile["broadcast.group_header"] or profile["broadcast.count_per"]):
        messages = {(e.headers[header], e.routing_key, e.type, e.reply) for e in numbered}
        if len({each[0] for each in messages}) < len(messages):
            per = "routing_key" if len({e[:2] for e in messages}) == len(messages) else "type"
            problem = "Different broadcasts have the same number, so there are several counts."
            yield Difference("broadcast.count_per", problem, (), per, reshapes=True)


def queue_field(paths: Sequence[str]) -> str | None:
    """The field of the login's answer that seems to name the queue of broadcasts."""
    return pair({("", path): vocabulary.likeness("queue", path) for path in paths}).get("")


def no_source(login: object = None) -> Check:
    """`login` has the fields of the login's answer, without their values."""
    problem = "Give an exchange with its routing keys, or a queue, from OMIE's manual."
    others = ("broadcast.routing_keys", "broadcast.queue", "login.queue")
    source = Difference("broadcast.exchange", problem, alternatives=others)
    texts = [path for path, values in paths_in([login]).items() if isinstance(values[0], str)]
    if path := queue_field(texts):
        source = Difference("login.queue", "The login's answer names a queue.", (path,), path)
    return warned("mic.subscription", NO_SOURCE, [source])
