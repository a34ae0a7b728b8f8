"""OMIE's Terms of Use, one named rule a file, and the one road that every request takes."""

from omie_client.governor.request import NothingToSend, Outcome, Purpose, Request, Result, Turn
from omie_client.governor.road import Governor

__all__ = ["Governor", "NothingToSend", "Outcome", "Purpose", "Request", "Result", "Turn"]
