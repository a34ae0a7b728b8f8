"""The SDK's settings: one flat, frozen object, written here in sections."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

from omie_client.settings.auctions import AuctionSettings
from omie_client.settings.connection import ConnectionSettings
from omie_client.settings.continuous import ContinuousSettings
from omie_client.settings.guards import GuardSettings
from omie_client.settings.records import RecordSettings
from omie_client.settings.sources import gather
from omie_client.settings.web import WebSettings


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(
    RecordSettings,
    GuardSettings,
    ContinuousSettings,
    AuctionSettings,
    WebSettings,
    ConnectionSettings,
):
    """Everything that can be configured. Field `x_y` is `OMIE_X_Y`, and `x_y` in omie.toml."""

    @classmethod
    def from_env(cls, *, config: str | PathLike[str] | None = None, **overrides: Any) -> Self:
        """Settings from the arguments, then `OMIE_*` variables, then the TOML file.

        The file is `config`, or `OMIE_CONFIG`, or `omie.toml` in the working directory.
        """
        return cls(**gather(cls, overrides, config))
