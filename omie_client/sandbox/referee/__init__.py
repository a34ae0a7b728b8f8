"""Annex I of Instruction 2/2026, applied from the server's side."""

from omie_client.sandbox.referee.indicators import Ratio, Violation
from omie_client.sandbox.referee.records import Event, Finding, Request
from omie_client.sandbox.referee.referee import Referee

__all__ = ["Event", "Finding", "Ratio", "Referee", "Request", "Violation"]
