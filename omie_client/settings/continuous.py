"""Settings of the connection to the continuous market."""

from dataclasses import dataclass
from pathlib import Path

from omie_client.settings.section import Count, Section


@dataclass(frozen=True, kw_only=True, repr=False)
class ContinuousSettings(Section):
    mic_login_url: str | None = None
    mic_port: Count | None = None
    mic_exchange: str | None = None
    mic_app_id: str | None = None
    mic_profile: str | Path | None = None
