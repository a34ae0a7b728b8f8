"""Settings of the connection to the continuous market."""

from dataclasses import dataclass
from pathlib import Path

from omie_client.errors import SettingsError
from omie_client.settings.connection import check_https
from omie_client.settings.section import Count, Seconds, Section
from omie_client.settings.sources import read_toml

BROADCAST_SOURCES = ("broadcast.exchange", "broadcast.queue", "login.queue")
"""The keys of the MIC profile that can say where broadcasts come from."""
_LAST_PORT = 65535


@dataclass(frozen=True, kw_only=True, repr=False)
class ContinuousSettings(Section):
    mic_login_url: str | None = None
    mic_port: Count | None = None
    mic_exchange: str | None = None
    mic_app_id: str | None = None
    mic_profile: str | Path | None = None
    mic_adapter: str | None = None
    mic_timeout_seconds: Seconds = 10.0
    mic_ack_timeout_seconds: Seconds = 3.0
    mic_order_deadline_seconds: Seconds = 10.0
    mic_doubt_seconds: Seconds = 20.0
    mic_poll_seconds: Seconds = 5.0
    mic_max_message_bytes: Count = 64_000_000

    def _check(self) -> None:
        super()._check()
        if self.mic_login_url:
            check_https(self.mic_login_url, "mic_login_url")
        if self.mic_port and self.mic_port > _LAST_PORT:
            raise SettingsError(f"OMIE_MIC_PORT is {self.mic_port}, which is no TCP port.")
        if self.mic_adapter and not all(self.mic_adapter.rpartition(":")):
            raise SettingsError(
                f"OMIE_MIC_ADAPTER is {self.mic_adapter!r}. Give module:name, or file.py:name."
            )


def lacks_broadcasts(settings: ContinuousSettings) -> bool:
    """Whether the MIC is set up with a profile that names no source of them."""
    try:
        given = read_toml(Path(settings.mic_profile)) if settings.mic_profile else {}
    except SettingsError:
        return False
    tables = {name: table for name, table in given.items() if isinstance(table, dict)}
    return bool(settings.mic_login_url) and not any(
        given.get(key) or tables.get(table, {}).get(name)
        for key in BROADCAST_SOURCES
        for table, name in [key.split(".")]
    )
