"""OMIE's Terms of Use, one named rule a file, and the one road that every request takes."""

from omie_client.governor.governor import Governor
from omie_client.governor.request import (
    ClientClosed,
    NothingToSend,
    Outcome,
    Permit,
    Purpose,
    Question,
    Request,
    Result,
)

__all__ = [
    "ClientClosed",
    "Governor",
    "NothingToSend",
    "Outcome",
    "Permit",
    "Purpose",
    "Question",
    "Request",
    "Result",
]
