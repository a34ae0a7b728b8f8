"""Runs a command that only reads from OMIE."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from omie_client.errors import OmieError, OutcomeUnknown


def run_read_only(command: Coroutine[Any, Any, None]) -> int:
    """A lost or unreadable reply is a plain failure, since a read leaves nothing in doubt."""
    try:
        asyncio.run(command)
    except OutcomeUnknown as error:
        raise OmieError(str(error)) from error
    return 0
