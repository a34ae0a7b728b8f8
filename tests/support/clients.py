"""Clients of a sandbox."""

import asyncio

from omie_client.settings import Settings


def settings_for(sandbox, certificate=0, **overrides):
    values = {
        name.removeprefix("OMIE_").lower(): value
        for name, value in sandbox.env(certificate=certificate).items()
    }
    return Settings(**{**values, **overrides})


async def until(condition, seconds=30):
    """Wait for something that another task, thread or process brings about."""
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result
