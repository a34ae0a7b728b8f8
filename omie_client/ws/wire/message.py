"""A request that is ready to leave."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from omie_client.identity import Identity


@dataclass(frozen=True, slots=True)
class Message:
    """A whole envelope, signed if it is to be. It carries no time, so it can wait its turn."""

    operation: str
    headers: Mapping[str, str]
    content: bytes = field(repr=False)
    identity: Identity = field(repr=False)
    """The certificate that signed it, and that its connection must present."""


def full_name(operation: str) -> str:
    """Every operation's name starts with Servicio, which callers may leave out."""
    return "Servicio" + operation.removeprefix("Servicio")
