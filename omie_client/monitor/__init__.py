"""What the store shows of an agent's conduct. Nothing here talks to OMIE."""

from omie_client.monitor.report import write_report
from omie_client.monitor.status import Status, read_status
from omie_client.monitor.upkeep import prune, settle_by_hand

__all__ = ["Status", "prune", "read_status", "settle_by_hand", "write_report"]
