"""First contact with OMIE: what differs from the SDK's assumptions, and what to change."""

from omie_client.doctor.report import Check, Difference, Guess, Report, Verdict
from omie_client.doctor.run import diagnose, replay

__all__ = ["Check", "Difference", "Guess", "Report", "Verdict", "diagnose", "replay"]
