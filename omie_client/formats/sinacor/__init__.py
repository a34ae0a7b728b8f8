"""B3's SINACOR 24.1 files: NEGR (also named NEGS and NEGA), PESC and NATP."""

from omie_client.formats.sinacor.reader import read_sinacor
from omie_client.formats.sinacor.writer import write_sinacor

__all__ = ["read_sinacor", "write_sinacor"]
