"""B3's SINACOR 24.1 files: NEGR (also named NEGS and NEGA), PESC and NATP."""

from omie_client.formats.sinacor.reader import detect, read_sinacor, read_table
from omie_client.formats.sinacor.writer import write_sinacor

__all__ = ["detect", "read_sinacor", "read_table", "write_sinacor"]
