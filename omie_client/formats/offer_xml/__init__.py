"""OMIE's offer messages (MensajeOfertasMD, MensajeOfertasMI), written and read."""

from omie_client.formats.offer_xml.content import Frame, WireOffer, from_offer
from omie_client.formats.offer_xml.reading import parse, read_message, read_offer
from omie_client.formats.offer_xml.writing import write_cancellation, write_offers

__all__ = [
    "Frame",
    "WireOffer",
    "from_offer",
    "parse",
    "read_message",
    "read_offer",
    "write_cancellation",
    "write_offers",
]
