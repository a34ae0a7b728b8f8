"""What the store shows of an agent's conduct. Nothing here talks to OMIE."""

from omie_client.monitor.maintenance import prune, settle_by_hand
from omie_client.monitor.report import write_report
from omie_client.monitor.status import Status, read_status

__all__ = ["Status", "prune", "read_status", "settle_by_hand", "write_report"]
