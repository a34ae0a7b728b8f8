"""Judges the MIC's replies and broadcasts, live or recorded, with the real decoders."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from omie_client.doctor import envelopes, request_names, skew, vocabulary
from omie_client.doctor.matching import MOST_SHOWN, leftovers, pair, paths_in, show
from omie_client.doctor.profile_diff import PRICE, ProfileDiff, Role
from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import (
    Check,
    Difference,
    Guess,
    Verdict,
    failed,
    from_error,
    passed,
    skipped,
    warned,
)
from omie_client.errors import BadReply, SettingsError
from omie_client.market.orders import OrderStatus
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.outcomes import status_shape
from omie_client.mic.wire.profile import BROADCASTS, Profile
from omie_client.mic.wire.shapes import ABSENT, ProfileMismatch, look_up, parse
from omie_client.settings import Settings

INQUIRIES = (
    *("minimum_times", "server_time", "user_info", "represented_agents", "order_limits"),
    *("operating_limit", "notices", "market_info", "contract_info", "reference_price"),
    *("order_list", "trade_list", "order_info"),
)
REFUSAL = "refusal"
"""OrderInfo for an order that does not exist: the one harmless way to see a status reply."""

_NOT_FOUND = re.compile(
    r"not.?found|no.(such.)?order|unknown.order|not.exist|no.existe|no.encontrad", re.IGNORECASE
)
_MOST_RESHAPINGS = 4
_ADAPTER = Difference("OMIE_MIC_ADAPTER", "No profile can read this form. An adapter can.")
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
    said = [str(each) for each in _said(_status_diff(profile, exchange)) if each is not None]
    passing = any(profile.matches(each, *said) for each in ("minimum_time", "transient"))
    return f"Refused for now ({' '.join(said)[:200]}). Try again later." if passing else ""


def _status_diff(profile: Profile, exchange: Exchange) -> ProfileDiff:
    told = profile.status_told_by(exchange.reply_type) or not profile["status.status"]
    listed = profile["status.errors"] and look_up(_parsed(exchange), profile["status.errors"])
    shape = status_shape(in_body=not (told or isinstance(listed, list)))
    return ProfileDiff(profile, shape, _parsed(exchange))


def _said(diff: ProfileDiff) -> Iterator[Any]:
    """A refusal's code and its text."""
    for name in ("code", "text"):
        found = diff.values.get(f"records.error.{name}") or diff.values.get(f"status.{name}")
        yield found[0] if found else None


class MicJudge:
    """`exchanges` have been through the adapter."""

    def __init__(self, settings: Settings, profile: Profile, exchanges: Sequence[Exchange]) -> None:
        self.seen: set[str] = set()
        """The profile's sections of which a sample was compared."""
        self._absent: set[str] = set()
        self._present: set[str] = set()
        self._unread: dict[str, dict[str, list[Any]]] = {}
        self._order_paths: dict[str, str] = {}
        self._iceberg = False
        self._settings = settings
        self._profile = profile
        self._decoders = Decoders(profile)
        self._shapes = self._decoders.shapes
        self._exchanges = [each for each in exchanges if each.api == "mic"]
        self._refusal: ProfileDiff | None = None
        for each in self._exchanges:
            if each.name == REFUSAL:
                self._refusal = _status_diff(profile, each)
        self._reshaped = self

    def checks(self) -> list[Check]:
        """Where a message has another shape, its fields are judged as they would be in that one."""
        first = checks = self._checks()
        taken: dict[str, dict[str, Difference]] = {check.name: {} for check in first}
        for _ in range(_MOST_RESHAPINGS):
            profile = self._reshaped._profile
            new = [(c.name, d) for c in checks for d in c.differences if _reshapes(d, profile)]
            try:
                profile = profile.changed({each.key: each.suggestion for _, each in new})
                judge = MicJudge(self._settings, profile, self._exchanges) if new else None
            except SettingsError:
                judge = None
            if judge is None:
                break
            for name, each in new:
                taken[name].setdefault(each.key, each)
            self._reshaped, checks = judge, judge._checks()
        self.seen |= self._reshaped.seen
        return [_joined(*both, taken[both[0].name]) for both in zip(first, checks, strict=True)]

    def _checks(self) -> list[Check]:
        checks = [self._inquiry(each) for each in self._exchanges if each.name in INQUIRIES]
        checks += [self._status(each) for each in self._exchanges if each.name == REFUSAL]
        if heard := [each for each in self._exchanges if each.name == "broadcast"]:
            checks.append(self._broadcasts(heard))
        if not self._profile.has_broadcasts:
            checks += [
                envelopes.no_source(_parsed(e)) for e in self._exchanges if e.name == "login"
            ]
        return checks

    @property
    def absent(self) -> list[str]:
        """The keys of optional fields that no sample had."""
        return sorted(self._reshaped._absent - self._reshaped._present)

    def unread(self, record: str) -> dict[str, list[Any]]:
        """The fields of a record such as `order` that no key reads, nor any suggestion."""
        return self._reshaped._unread.get(f"records.{record}", {})

    def guesses(self) -> tuple[Guess, ...]:
        paths = self._reshaped._order_paths
        return tuple(request_names.guess(self._profile, paths, self.unread("order")))

    @property
    def saw_an_iceberg(self) -> bool:
        return self._reshaped._iceberg

    def roles(self, exchange: Exchange) -> dict[str, Role]:
        """The places of the message that hold codes and amounts."""
        diff = self._reshaped._diff(exchange)
        roles = diff.roles if diff else {}
        if field := self._profile["broadcast.type_field"]:
            roles[f".{field}"] = "code"
        return roles

    def plain_values(self) -> set[str]:
        """The codes and amounts in all messages, wherever an adapter has taken them from."""
        return set().union(*(d.plain for d in map(self._reshaped._diff, self._exchanges) if d))

    def _diff(self, exchange: Exchange) -> ProfileDiff | None:
        name = self._section(exchange) if exchange.name == "broadcast" else exchange.name
        if name == REFUSAL or self._is_refusal(exchange):
            return _status_diff(self._profile, exchange)
        if (shape := self._shapes.get(name or "")) is None:
            return None
        return ProfileDiff(self._profile, shape, _parsed(exchange), exchange.received_at)

    def _inquiry(self, exchange: Exchange) -> Check:
        name, title = exchange.name, check_name(exchange.name)
        if exchange.problem:
            return from_error(title, BadReply(exchange.problem))
        if self._is_refusal(exchange):
            sent = tuple(leftovers(paths_in([_parsed(exchange)])))
            status = self._decoders.statuses.find(exchange.packet)
            if reason := passing_refusal(self._profile, exchange):
                return failed(title, reason)
            keys = tuple(f"{name}.request.{f}" for f in self._profile.section(f"{name}.request"))
            if status and status.status and not self._profile.matches("error", status.status):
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
        diff = ProfileDiff(
            self._profile, self._shapes[name], _parsed(exchange), exchange.received_at
        )
        self._iceberg |= any(diff.values.get("records.order.peak", ()))
        self.seen |= {name, *(key.rpartition(".")[0] for key in diff.paths)}
        self._absent |= diff.absent
        self._present |= diff.paths.keys()
        for section, fields in diff.unread.items():
            self._unread.setdefault(section, {}).update(fields)
        for key, path in diff.paths.items():
            if key.startswith("records.order."):
                self._order_paths[key.rpartition(".")[2]] = path
        try:
            value = self._decoders.read(name, exchange.reply.encode())
        except ProfileMismatch as error:
            differences = diff.differences or [
                Difference(each.key, f"{each.path} {each.problem}.", each.found)
                for each in error.mismatches
            ]
            if _needs_adapter(_parsed(exchange)):
                differences = [*differences, _ADAPTER]
            return failed(title, "It does not match the profile.", differences), None
        except BadReply as error:
            check = from_error(title, error)
            return dataclasses.replace(check, differences=(_ADAPTER,)), None
        if differences := [*diff.differences, *self._outside_envelope(name, diff, exchange)]:
            return warned(title, "Some of it would be passed over.", differences), value
        if PRICE in diff.absent:
            names = ", ".join(list(diff.unread["reference_price.reply"])[:MOST_SHOWN])
            reason = (
                f"The reply has nothing at {self._profile[PRICE]} ({PRICE}). Its fields: "
                f"{names or 'none'}. If none is the price, run again when the agent has a trade."
            )
            return skipped(title, reason), value
        return passed(title, _summary(name, diff)), value

    def _outside_envelope(
        self, name: str, diff: ProfileDiff, exchange: Exchange
    ) -> Iterator[Difference]:
        """What this reply left out will come where the other replies have their data."""
        for key in sorted(diff.absent):
            if not key.startswith(f"{name}.reply.") or key.endswith(".sequence"):
                continue
            path, envelope = self._profile[key], self._envelope
            there = envelope and look_up(_parsed(exchange), envelope) is not ABSENT
            if there and "." not in path and key not in self._profile.given:
                problem = (
                    f"It was not seen, and other replies have their data under {envelope}. Its "
                    "name is still a guess, so run again when the reply has it."
                )
                yield Difference(key, problem, (), f"{envelope}.{path}")

    @cached_property
    def _envelope(self) -> str:
        """The object in which most replies have their fields."""
        diffs = filter(None, (self._diff(e) for e in self._exchanges if e.name in INQUIRIES))
        found = Counter(
            path.rpartition(".")[0]
            for diff in diffs
            for key, path in diff.paths.items()
            if ".reply." in key
        )
        return max(found, key=found.__getitem__, default="")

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
        if status := self._decoders.statuses.find(exchange.packet):
            done = status.told == "ok" or self._profile.matches("ok", status.status or "")
            return bool(status.errors) or not done
        known = self._refusal
        if known is None or not known.values.get("status.status"):
            return False
        found = look_up(_parsed(exchange), known.paths["status.status"])
        return bool(found == known.values["status.status"][0])

    def _status(self, exchange: Exchange) -> Check:
        diff, title = _status_diff(self._profile, exchange), check_name(REFUSAL)
        if reason := exchange.problem or passing_refusal(self._profile, exchange):
            return failed(title, reason)
        status, (code, text) = next(iter(diff.values.get("status.status", ())), None), _said(diff)
        differences = list(diff.differences)
        if status is None:
            rest = [each for each in self._exchanges if each is not exchange]
            differences[:0] = envelopes.of_refusal(self._profile, exchange, rest)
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
        differences = list(envelopes.of_broadcasts(self._profile, heard))
        known: dict[str, None] = {}
        foreign: dict[str, Exchange] = {}
        renamed: dict[str, dict[str, None]] = {}
        broken: list[str] = []
        for exchange in heard:
            if self._decoders.is_text_heartbeat(exchange.reply.encode()):
                known["a heartbeat"] = None
                self.seen.add("heartbeat")
                continue
            type, name = self._type(exchange), self._section(exchange)
            if exchange.problem and self._settings.mic_adapter:
                broken.append(type)
                differences.append(Difference("OMIE_MIC_ADAPTER", exchange.problem))
            elif name is None:
                foreign.setdefault(type, exchange)
            else:
                known[type] = None
                check = self._read(title, name, exchange)[0]
                if unknown := type not in self._decoders.broadcasts:
                    whole = name == "book_update" and vocabulary.likeness("snapshot", type)
                    key = "book_update.snapshot_type" if whole else f"{name}.type"
                    renamed.setdefault(key, {})[type] = None
                differences += check.differences
                if unknown or check.exit_code:
                    broken.append(type)
        for key, types in renamed.items():
            kept = [each for each in self._profile.listed(key) if self._is_in_use(key, each)]
            problem = "Broadcasts of this type look like it, and are ignored."
            value = [*kept, *types] if kept or len(types) > 1 else next(iter(types))
            differences.append(Difference(key, problem, (f"type = {', '.join(types)}",), value))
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
        return self._decoders.type_of(exchange.packet)

    def _is_in_use(self, key: str, type: str) -> bool:
        """Whether the agent has set this type, or it is heard."""
        heard = (self._type(each) for each in self._exchanges if each.name == "broadcast")
        return key in self._profile.given or type in heard

    def _section(self, exchange: Exchange) -> str | None:
        """The broadcast that the profile takes it for, or else the one that it looks like."""
        type = self._type(exchange)
        names, message = self._decoders.broadcasts.get(type, []), _parsed(exchange)
        if len(names) == 1 or not type:
            return names[0] if names else None
        scores = {}
        fits: object
        for name in names or BROADCASTS:
            diff = ProfileDiff(self._profile, self._shapes[name], message)
            likeness = vocabulary.likeness(name, type)
            whole = diff.paths and all(d.suggestion for d in diff.differences)
            convincing = whole and diff.score >= _CONVINCING_SCORE
            if names:
                fits = True
            elif name == "trade_report" and vocabulary.likeness("public", type):
                fits = False
            elif any(self._is_in_use(f"{name}.type", each) for each in self._profile.types(name)):
                # A further type for a section takes more than a likely name.
                fits = convincing and (likeness or not diff.differences)
            else:
                fits = (likeness and diff.paths) or convincing
            if fits:
                scores[name, type] = diff.score + _NAME_WEIGHT * likeness + 0.1
        return next(iter(pair(scores)), None)


def _summary(name: str, diff: ProfileDiff) -> str:
    own = {key: values for key, values in diff.values.items() if key.startswith(f"{name}.")}
    lists = [
        f"{key.rpartition('.')[2]}: {len(values[0])}"
        for key, values in own.items()
        if values and isinstance(values[0], list)
    ]
    counts = f" ({', '.join(lists)})" if lists else ""
    unseen = {*diff.absent, *(key for key, values in own.items() if values in ([], [[]]))}
    names = ", ".join(sorted({key.rpartition(".")[2] for key in unseen}))
    return f"It can be read{counts}. Not seen: {names}." if names else f"As assumed{counts}."


def _reshapes(difference: Difference, profile: Profile) -> bool:
    value = difference.suggestion
    return difference.reshapes and value is not None and value != profile[difference.key]


def _joined(first: Check, last: Check, taken: dict[str, Difference]) -> Check:
    """The verdict under the agent's profile, with the differences under the reshaped one."""
    differences = (*taken.values(), *(each for each in last.differences if each.key not in taken))
    graver = max((first, last), key=lambda each: (each.exit_code, each.verdict is Verdict.WARNING))
    if graver.verdict in (Verdict.OK, Verdict.SKIPPED) and differences:
        return warned(first.name, "Some of it would be passed over.", differences)
    if graver is first and last.verdict is Verdict.OK and first is not last and not differences:
        differences = tuple(each for each in first.differences if each.reshapes)
    return dataclasses.replace(graver, differences=differences)


def _needs_adapter(message: Any) -> bool:
    """Whether it has records whose fields have no names."""
    lists = [message, *(values[0] for values in paths_in([message]).values())]
    return any(isinstance(each, list) and each and isinstance(each[0], list) for each in lists)


def _parsed(exchange: Exchange) -> Any:
    try:
        return parse(exchange.reply.encode(), "The message")
    except BadReply:
        return None
