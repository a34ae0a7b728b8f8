"""Requests of types that the SDK does not know. They take the same road as all others."""

from collections.abc import Callable, Mapping
from typing import Any, get_args

from omie_client.errors import InvalidInput
from omie_client.mic.send_queue import Kind
from omie_client.mic.transport.channel import Pace, RequestChannel
from omie_client.mic.wire.messages import RawMessage
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import to_json

_MAX_BODY_BYTES = 1_000_000


async def send_raw(
    channel: RequestChannel,
    type: str,
    body: Mapping[str, Any] | None,
    *,
    signed: bool,
    force: bool,
    pace_of: Callable[[str, bool], Pace],
) -> RawMessage:
    if not (
        isinstance(type, str) and type.isascii() and type.isprintable() and 0 < len(type) < 256
    ):
        raise InvalidInput(f"type must be the name of a message, and is {type!r}.")
    profiles = channel.profile, Profile()
    guarded = {each[f"{kind}.type"].casefold() for each in profiles for kind in get_args(Kind)}
    if type.strip().casefold() in guarded:
        raise InvalidInput(
            f"{type} cannot be sent raw, because the guards would not see it. Use place, and the "
            "handle's modify, activate and cancel. The MIC profile changes how they are spelt."
        )
    try:
        content = None if body is None else dict(body)
        encoded = to_json(content)
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidInput(f"The body must be a JSON object: {error}.") from None
    if len(encoded) > _MAX_BODY_BYTES:
        raise InvalidInput(f"The body is larger than {_MAX_BODY_BYTES:,} bytes.")
    if signed:
        return RawMessage(type, await channel.manage_raw(type, content or {}, force))
    pace = pace_of(channel.decoders.inquiries.get(type, ""), force)
    return await channel.ask(type, encoded, lambda reply: RawMessage(type, reply), pace=pace)
