"""Judges OMIE's replies by their counts and codes. Its codes for success are not public."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from omie_client.errors import BadReply, Infringement, OmieError
from omie_client.formats.offer_xml import WireOffer
from omie_client.ws.offers.receipts import TransactionCode
from omie_client.ws.wire import Reply, markup
from omie_client.ws.wire.markup import Element
from omie_client.ws.wire.reply import bad_reply


class Verdict(NamedTuple):
    accepted: bool | None
    """None if the reply leaves it open."""
    transaction: TransactionCode | None
    code: str
    text: str


class PartlyJudged(BadReply):
    """The file stays in doubt, for those of its offers whose verdict is open."""

    WHY = "OMIE's counts do not tell whether this response code means accepted"

    def __init__(self, what: str, verdicts: list[Verdict]) -> None:
        super().__init__(f"The reply to {what} leaves some offers open: {self.WHY}.")
        self.verdicts = verdicts


class Cancelled(NamedTuple):
    """The answer to one cancellation: the offers that it removed, by unit, if any."""

    removed: list[tuple[str, TransactionCode]]
    code: str
    text: str
    success_code: bool


def judge_offers(offers: Sequence[WireOffer], reply: Reply) -> list[Verdict]:
    """A verdict for each offer. Raises `Rejected` for a file refused whole, or `BadReply`."""
    payload = reply.payload("RespuestaOfertas")
    code, text = answer_of(payload)
    if not any(markup.children(payload, name) for name in ("ResumenOfertas", "RespuestaSerie")):
        refusal = reply.wording.refusal(reply.what, code, text)
        if isinstance(refusal, Infringement):
            raise refusal
    summary = markup.child(payload, "ResumenOfertas")
    processed = markup.value(summary, "NumOfertasProcesadas", int)
    correct = markup.value(summary, "NumOfertasCorrectas", int)
    series = series_by_id(reply, payload, "IdOferta", [offer.id for offer in offers])
    codes = {name: transaction_in(one) for name, one in series.items()}
    stored = sum(code is not None for code in codes.values())
    if not correct and not stored and (not processed or reply.wording.meaning(code, text)):
        raise reply.wording.refusal(reply.what, code, with_series(text, series))
    verdicts = []
    for offer in offers:
        if (own := series.get(offer.id)) is None:
            verdicts.append(Verdict(None, None, code, text))
        elif (unit := markup.value(own, "IdUnidad", str).strip()) != offer.unit:
            raise _unusable(reply, f"it gives {offer.unit}'s offer to the unit {unit!r}")
        else:
            verdicts.append(Verdict(None, codes[offer.id], *answer_of(own)))
    if processed == len(offers):
        found = which_accepted(verdicts, correct, reply.wording.is_success)
        if any(each is not None for each in found):
            return [v._replace(accepted=each) for v, each in zip(verdicts, found, strict=True)]
    raise _unusable(
        reply,
        f"of {len(offers)} offers it counts {processed} processed and {correct} correct, "
        f"and its {stored} transaction codes and response codes do not tell which",
    )


def which_accepted(
    verdicts: Sequence[Verdict], correct: int, is_success: Callable[[str], bool]
) -> list[bool | None]:
    """Which offers are the `correct` ones. OMIE may give rejected offers a transaction code too."""
    if correct in (0, len(verdicts)):
        return [bool(correct)] * len(verdicts)
    stored = sum(each.transaction is not None for each in verdicts)
    if stored == correct:
        return [each.transaction is not None for each in verdicts]
    # Offers with one response code share a fate. Those without a transaction code were rejected,
    # unless too few have one for that to hold.
    possible = [stored < correct or each.transaction is not None for each in verdicts]
    sizes = Counter(each.code for each, may in zip(verdicts, possible, strict=True) if may)
    fates: dict[str, bool | None] = {code: True for code in sizes if is_success(code)}
    left = correct - sum(sizes.pop(code) for code in fates)
    if not _adds_up(sizes, left):
        return [None] * len(verdicts)
    for code, size in sizes.items():
        others = {each: count for each, count in sizes.items() if each != code}
        with_it, without_it = _adds_up(others, left - size), _adds_up(others, left)
        fates[code] = None if with_it and without_it else with_it
    return [may and fates[each.code] for each, may in zip(verdicts, possible, strict=True)]


def _adds_up(sizes: Mapping[str, int], total: int) -> bool:
    """Whether some of the groups have exactly `total` offers between them."""
    sums = 1  # Bit n says that n can be reached.
    for size in sizes.values():
        sums |= sums << size
    return total >= 0 and bool(sums >> total & 1)


def judge_cancellations(
    count: int, nothing_stood: Callable[[Cancelled], bool], reply: Reply
) -> list[Cancelled]:
    payload = reply.payload("RespuestaAnulacionRetiradaOfertas")
    names = [str(place) for place in range(1, count + 1)]
    series = series_by_id(reply, payload, "IdAnulacionRetirada", names)
    if not series:
        if count == 1 and nothing_stood(only := Cancelled([], *answer_of(payload), False)):
            return [only]
        reply.wording.check(reply.what, markup.answers(payload))
    if len(series) != count:
        raise _unusable(reply, f"it answers {len(series)} of {count} cancellations")
    answers = []
    for name in names:
        removed = [
            (markup.value(detail, "IdUnidad", str), _code(markup.child(detail, "CodTransaccion")))
            for detail in markup.children(series[name], "Detalle")
        ]
        code, text = answer_of(series[name])
        answers.append(Cancelled(removed, code, text, reply.wording.is_success(code)))
    return answers


def series_by_id(reply: Reply, payload: Element, field: str, sent: list[str]) -> dict[str, Element]:
    found, expected = {}, set(sent)
    for series in markup.children(payload, "RespuestaSerie"):
        name = markup.value(series, field, str).strip()
        if name in found or name not in expected:
            raise _unusable(reply, f"its {field} {name[:40]!r} is repeated, or was not sent")
        found[name] = series
    return found


def transaction_in(series: Element) -> TransactionCode | None:
    element = markup.find(series, "CodTransaccion")
    return None if element is None or not element.attrib else _code(element)


def _code(element: Element) -> TransactionCode:
    version = markup.optional_attribute(element, "version", int)
    return TransactionCode(markup.attribute(element, "codigo", int), version)


def answer_of(parent: Element) -> tuple[str, str]:
    answers = markup.answers(parent)
    codes = dict.fromkeys(code for code, _ in answers)
    return ", ".join(codes), " ".join(text for _, text in answers if text)


def with_series(text: str, series: Mapping[str, Element]) -> str:
    texts = dict.fromkeys((text, *(answer_of(one)[1] for one in series.values())))
    return " ".join(filter(None, texts))


def _unusable(reply: Reply, why: str) -> OmieError:
    return bad_reply(reply.what, why, transient=False)
