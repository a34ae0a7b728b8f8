"""Who the agent is, which system it talks to, and where its shared state lives."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from omie_client.errors import SettingsError
from omie_client.settings.section import SECRET, Margin, Seconds, Section, variable

_ROUTER = "/jsiom/webServices/SIOMServiceRouter"
_URLS = {
    "test": f"https://www.pruebas.omie.es{_ROUTER}",
    "production": f"https://www.mercado.omie.es{_ROUTER}",
}
_AGENT = re.compile(r"[A-Z0-9_\- ]{1,16}")


def check_https(url: str, name: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme == "https" and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in parts.netloc:
        raise SettingsError(
            f"{variable(name)} must be an https:// URL without a user or password: "
            "OMIE is reached over mutual TLS only."
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class ConnectionSettings(Section):
    agent: str = ""
    cert: str | Path | None = None
    key: str | Path | None = None
    cert_password: str | None = field(default=None, metadata=SECRET)
    ca_bundle: str | Path | None = None
    environment: Literal["test", "production"] | None = None
    ws_url: str | None = None
    store: str | Path | None = field(default=None, metadata=SECRET)
    connect_timeout_seconds: Seconds = 10.0
    limits_refresh_seconds: Seconds = 900.0
    exclusion_zone: str = "Europe/Madrid"
    exclusion_margin_seconds: Margin = 5.0
    rejection_hold_seconds: Margin = 300.0

    def _check(self) -> None:
        super()._check()
        object.__setattr__(self, "agent", self.agent.strip().upper())
        if self.agent and not _AGENT.fullmatch(self.agent):
            raise SettingsError(
                f"OMIE_AGENT is {self.agent!r}. An agent code has up to 16 capitals, digits, "
                "dashes or underscores."
            )
        if self.ws_url:
            check_https(self.ws_url, "ws_url")
        if self.ws_url and self.environment:
            raise SettingsError(
                "OMIE_ENVIRONMENT and OMIE_WS_URL are both set, so it is unclear which system "
                "is meant. Keep one."
            )
        self._check_zone("exclusion_zone")


def endpoint(settings: ConnectionSettings) -> str:
    """The URL of the SOAP services. Production is never a default."""
    if settings.ws_url:
        return settings.ws_url
    if settings.environment:
        return _URLS[settings.environment]
    raise SettingsError(
        "Missing setting OMIE_ENVIRONMENT (test or production) or OMIE_WS_URL. No system is "
        "the default. To try the SDK locally, run `omie sandbox --dir DIR`."
    )


def scope(settings: ConnectionSettings) -> str:
    """Whose state this is: the agent, on one system. Bots with the same scope share limits."""
    if not (settings.agent or settings.environment or settings.ws_url):
        raise SettingsError(
            "Missing settings OMIE_AGENT and OMIE_ENVIRONMENT (or OMIE_WS_URL). Set them in the "
            "environment, omie.toml or Settings(...): `omie doctor` lists all that are missing. "
            "To try the SDK locally, run `omie sandbox --dir DIR` and load DIR/sandbox.env."
        )
    settings._require("agent", purpose="to know which agent is acting")
    url = urlsplit(endpoint(settings))
    return f"{settings.agent}@{url.hostname}:{url.port or 443}"
