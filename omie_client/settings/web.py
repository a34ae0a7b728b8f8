"""Settings of the SOAP services."""

from dataclasses import dataclass

from omie_client.settings.section import Seconds, Section


@dataclass(frozen=True, kw_only=True, repr=False)
class WebSettings(Section):
    ws_timeout_seconds: Seconds = 60.0
