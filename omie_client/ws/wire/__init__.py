"""SOAP on the wire: envelopes, signatures, transport, and what a reply or a failure means."""

from omie_client.ws.wire.message import Message
from omie_client.ws.wire.reply import Reply
from omie_client.ws.wire.soap import Soap

__all__ = ["Message", "Reply", "Soap"]
