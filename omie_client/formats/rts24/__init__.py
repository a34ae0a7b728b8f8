"""The journal's order events in the layout of MiFID II's RTS 24 (Regulation 2017/580)."""

from omie_client.formats.rts24.fields import COLUMNS
from omie_client.formats.rts24.writer import RecordWriter

__all__ = ["COLUMNS", "RecordWriter"]
