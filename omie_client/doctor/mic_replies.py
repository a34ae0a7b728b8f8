"""Judges the MIC's replies and broadcasts, live or recorded, with the real decoders."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from omie_client.doctor import skew, vocabulary
from omie_client.doctor.matching import look_up, pair, paths_in
from omie_client.doctor.profile_diff import ProfileDiff, Role, leftovers, show
from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import Check, Difference, failed, from_error, passed, warned
from omie_client.errors import BadReply
from omie_client.market.orders import OrderStatus
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import Maybe, ProfileMismatch, Scalar, Shape, parse
from omie_client.settings import Settings

INQUIRIES = (
    *("minimum_times", "server_time", "user_info", "represented_agents", "order_limits"),
    *("operating_limit", "notices", "market_info", "contract_info", "reference_price"),
    *("order_list", "trade_list", "order_info"),
)
BROADCASTS = (
    *("heartbeat", "order_report", "trade_report", "book_update", "contract_update", "notice"),
)
REFUSAL = "refusal"
"""OrderInfo for an order that does not exist: the one harmless way to see a status reply."""

_NOT_FOUND = re.compile(
    r"not.?found|no.(such.)?order|unknown.order|not.exist|no.existe|no.encontrad", re.IGNORECASE
)
_CODE = Scalar(str | int)
_OPTIONAL = dict.fromkeys(("code", "text", "request_type"), Maybe(_CODE, sparse=True))
_STATUS = Shape("status", tuple, {"status": _CODE, **_OPTIONAL})
_SHORTEST_PLAUSIBLE_SECONDS = 0.1
_LARGEST_PLAUSIBLE_AMOUNT = 50_000
_CONVINCING_SCORE = 24.0
_NAME_WEIGHT = 12.0


def check_name(name: str) -> str:
    """By the type that was seen in a working client, so that no profile renames a check."""
    return "mic.refusal" if name == REFUSAL else f"mic.{Profile()[f'{name}.type']}"


def looks_like_seconds(times: Sequence[float]) -> bool:
    """Whether minimum times are too short to have been read in their own unit."""
    return 0 < max(times, default=0) < _SHORTEST_PLAUSIBLE_SECONDS


def passing_refusal(profile: Profile, exchange: Exchange) -> str:
    """Why to try later, if a status blames the moment and so says nothing of the request."""
    values = ProfileDiff(profile, _STATUS, _parsed(exchange)).values
    said = [str(each) for key in ("status.code", "status.text") for each in values.get(key, ())]
    passing = any(profile.matches(each, *said) for each in ("minimum_time", "transient"))
    return f"Refused for now ({' '.join(said)[:200]}). Try again later." if passing else ""


class MicJudge:
    def __init__(self, settings: Settings, profile: Profile, exchanges: Sequence[Exchange]) -> None:
        self.seen: set[str] = set()
        """The profile's sections of which a sample was compared."""
        self._absent: set[str] = set()
        self._present: set[str] = set()
        self._settings = settings
        self._profile = profile
        self._decoders = Decoders(profile)
        self._shapes = self._decoders.shapes
        self._exchanges = [each for each in exchanges if each.api == "mic"]
        self._refusal: ProfileDiff | None = None
        for each in self._exchanges:
            if each.name == REFUSAL:
                self._refusal = ProfileDiff(profile, _STATUS, _parsed(each))

    def checks(self) -> list[Check]:
        checks = [self._inquiry(each) for each in self._exchanges if each.name in INQUIRIES]
        checks += [self._status(each) for each in self._exchanges if each.name == REFUSAL]
        if heard := [each for each in self._exchanges if each.name == "broadcast"]:
            checks.append(self._broadcasts(heard))
        return checks

    @property
    def absent(self) -> list[str]:
        """The keys of optional fields that no sample had."""
        return sorted(self._absent - self._present)

    def roles(self, exchange: Exchange) -> dict[str, Role]:
        """The places of the message that hold codes and amounts."""
        name = self._section(exchange) if exchange.name == "broadcast" else exchange.name
        refused = name == REFUSAL or self._is_refusal(exchange)
        shape = _STATUS if refused else self._shapes.get(name or "")
        roles = ProfileDiff(self._profile, shape, _parsed(exchange)).roles if shape else {}
        if field := self._profile["broadcast.type_field"]:
            roles[f".{field}"] = "code"
        return roles

    def _inquiry(self, exchange: Exchange) -> Check:
        name, title = exchange.name, check_name(exchange.name)
        if self._is_refusal(exchange):
            sent = tuple(leftovers(paths_in([_parsed(exchange)])))
            status = self._decoders.status(exchange.reply.encode())
            if reason := passing_refusal(self._profile, exchange):
                return failed(title, reason)
            keys = tuple(f"{name}.request.{f}" for f in self._profile.section(f"{name}.request"))
            if status and not self._profile.matches("error", status.status or ""):
                problem = "The status is neither a success nor an error to the profile."
                unknown = Difference("outcomes.ok", problem, sent, alternatives=("outcomes.error",))
                return failed(title, "The reply has an unknown status.", [unknown])
            problem = f"{exchange.type} with the body {exchange.request} got a status, not data."
            difference = Difference(f"{name}.type", problem, sent, alternatives=keys)
            return failed(title, "The inquiry was refused.", [difference])
        check, value = self._read(title, name, exchange)
        if check.exit_code:
            return check
        if name == "server_time" and not check.differences:
            return skew.judge(title, value, exchange, self._settings)
        if name == "user_info" and value.agent.upper() != self._settings.agent:
            problem = f"It is {self._settings.agent}, and the reply names another agent."
            causes = ("user_info.reply.agent",)
            wrong = Difference("OMIE_AGENT", problem, (value.agent,), alternatives=causes)
            return failed(title, "The user belongs to another agent.", [wrong])
        if doubts := [*check.differences, *self._doubts(name, value)]:
            return warned(title, "The reply can be read, but perhaps not rightly.", doubts)
        return check

    def _read(self, title: str, name: str, exchange: Exchange) -> tuple[Check, Any]:
        diff = ProfileDiff(self._profile, self._shapes[name], _parsed(exchange))
        self.seen |= {name, *(key.rpartition(".")[0] for key in diff.paths)}
        self._absent |= diff.absent
        self._present |= diff.paths.keys()
        try:
            value = self._decoders.read(name, exchange.reply.encode())
        except ProfileMismatch as error:
            differences = diff.differences or [
                Difference(each.key, f"{each.path} {each.problem}.", each.found)
                for each in error.mismatches
            ]
            return failed(title, "It does not match the profile.", differences), None
        except BadReply as error:
            return from_error(title, error), None
        if diff.differences:
            return warned(title, "Some of it would be passed over.", diff.differences), value
        lists = [
            f"{key.rpartition('.')[2]}: {len(values[0])}"
            for key, values in diff.values.items()
            if key.startswith(f"{name}.") and values and isinstance(values[0], list)
        ]
        return passed(title, "As assumed" + (f" ({', '.join(lists)})." if lists else ".")), value

    def _doubts(self, name: str, value: Any) -> Iterator[Difference]:
        if name == "minimum_times" and looks_like_seconds(list(value.values())):
            key = "minimum_times.units_per_second"
            problem = f"The longest time reads as {max(value.values()):g} s, which is too short."
            yield Difference(key, problem, (f"{max(value.values()) * self._profile[key]:g}",), 1)
        if name == "order_list" and not self._profile[key := "order_list.includes_finished"]:
            ended = [order for order in value[1] if order.status is OrderStatus.INACTIVE]
            if ended:
                problem = "The list has finished orders. Set this if OMIE always lists them all."
                yield Difference(key, problem, (f"{len(ended)} finished orders",), True)
        if name == "order_limits":
            largest = {"price": value.max_price_eur_mwh, "quantity": value.max_quantity_mw}
            for kind, most in largest.items():
                if most > _LARGEST_PLAUSIBLE_AMOUNT:
                    problem = f"The largest {kind} reads as {most}, so it may travel scaled."
                    yield Difference(f"numbers.{kind}_scale", problem, (str(most),))

    def _is_refusal(self, exchange: Exchange) -> bool:
        """By the profile, or else by its likeness to the reply that is known to be a refusal."""
        if status := self._decoders.status(exchange.reply.encode()):
            return not self._profile.matches("ok", status.status or "")
        known = self._refusal
        if known is None or not known.values.get("status.status"):
            return False
        found = look_up(_parsed(exchange), known.paths["status.status"])
        return bool(found == known.values["status.status"][0])

    def _status(self, exchange: Exchange) -> Check:
        diff, title = ProfileDiff(self._profile, _STATUS, _parsed(exchange)), check_name(REFUSAL)
        if reason := passing_refusal(self._profile, exchange):
            return failed(title, reason)
        differences = list(diff.differences)
        status, code, text = (
            next(iter(diff.values.get(f"status.{name}", ())), None)
            for name in ("status", "code", "text")
        )
        if status is not None and not self._profile.matches("error", str(status)):
            problem = "No pattern matches the status of a refusal."
            sent: tuple[str, ...] = (show(diff.paths["status.status"], status),)
            differences.append(Difference("outcomes.error", problem, sent, [status]))
        said = [str(each) for each in (code, text) if each is not None]
        if said and not self._profile.matches("order_not_found", *said):
            problem = "No pattern matches the reply about an order that does not exist."
            sent = (show("code", code), show("text", text))
            # If the request itself was refused, its code must not come to mean "no such order".
            fits = code is not None and _NOT_FOUND.search(" ".join(said))
            others = () if fits else ("order_info.type", "order_info.request.order_id")
            key, value = "outcomes.order_not_found", [code] if fits else None
            differences.append(Difference(key, problem, sent, value, alternatives=others))
        if differences:
            return failed(title, "A refusal would not be understood.", differences)
        return passed(title, "An order that does not exist is refused as assumed.")

    def _broadcasts(self, heard: Sequence[Exchange]) -> Check:
        title = "mic.broadcasts"
        differences: list[Difference] = []
        known: dict[str, None] = {}
        foreign: dict[str, Exchange] = {}
        broken: list[str] = []
        for exchange in heard:
            type, name = self._type(exchange), self._section(exchange)
            if name is None:
                foreign.setdefault(type, exchange)
                continue
            known[type] = None
            check = self._read(title, name, exchange)[0]
            if renamed := type != self._profile[key := f"{name}.type"]:
                problem = "Broadcasts of this type look like it, and are ignored."
                differences.append(Difference(key, problem, (f"type = {type}",), type))
            differences += check.differences
            if renamed or check.exit_code:
                broken.append(type)
        for type, exchange in foreign.items():
            if not type or not known:
                differences.append(self._unknown(type, exchange))
        unique = {each.key: each for each in reversed(differences)}
        differences = list(unique.values())[::-1]
        if broken:
            return failed(title, f"Cannot read {', '.join(dict.fromkeys(broken))}.", differences)
        summary = f"Heard {', '.join(known)}." if known else "Heard nothing that the SDK knows."
        if foreign:
            summary += f" Ignored: {', '.join(type or '(no type)' for type in foreign)}."
        return warned(title, summary, differences) if differences else passed(title, summary)

    def _unknown(self, type: str, exchange: Exchange) -> Difference:
        paths = paths_in([_parsed(exchange)])
        sent = tuple(leftovers(paths))
        if not type:
            texts = [path for path, values in paths.items() if isinstance(values[0], str)]
            found = pair({("", path): vocabulary.likeness("request_type", path) for path in texts})
            problem = "A broadcast has no AMQP type, so its body must name it."
            return Difference("broadcast.type_field", problem, sent, found.get(""))
        first, *others = (f"{name}.type" for name in BROADCASTS)
        problem = f"No key names the type {type}."
        return Difference(first, problem, sent, alternatives=tuple(others))

    def _type(self, exchange: Exchange) -> str:
        return self._decoders.type_named_in(exchange.reply.encode()) or exchange.type

    def _section(self, exchange: Exchange) -> str | None:
        """The broadcast that the profile takes it for, or else the one that it looks like."""
        type = self._type(exchange)
        if (name := self._decoders.names.get(type)) or not type:
            return name if name in BROADCASTS else None
        types = {self._type(each) for each in self._exchanges if each.name == "broadcast"}
        scores = {}
        for name in BROADCASTS:
            # A type that the agent has set, or that is heard, leaves no room for a look-alike.
            own = self._profile[f"{name}.type"]
            if own not in types and own == Profile()[f"{name}.type"]:
                diff = ProfileDiff(self._profile, self._shapes[name], _parsed(exchange))
                likeness = vocabulary.likeness(name, type)
                whole = diff.paths and all(d.suggestion is not None for d in diff.differences)
                if (likeness and diff.paths) or (whole and diff.score >= _CONVINCING_SCORE):
                    scores[name, type] = diff.score + _NAME_WEIGHT * likeness
        return next(iter(pair(scores)), None)


def _parsed(exchange: Exchange) -> Any:
    try:
        return parse(exchange.reply.encode(), "The message")
    except BadReply:
        return None
