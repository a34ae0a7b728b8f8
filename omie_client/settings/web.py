"""Settings of the SOAP services. Those that correct an assumption are in docs/wire-soap.md."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from omie_client.errors import SettingsError
from omie_client.settings.section import SECRET, Count, Margin, Seconds, Section

Meaning = Literal["minimum-time", "exclusion", "simultaneous-files", "file-size", "not-available"]


@dataclass(frozen=True, kw_only=True, repr=False)
class WebSettings(Section):
    ws_timeout_seconds: Seconds = 60.0
    ws_total_timeout_seconds: Seconds = 600.0
    ws_late_arrival_seconds: Margin = 300.0
    phf_has_trades: bool | None = None
    ws_max_reply_bytes: Count = 100_000_000
    ws_max_attachment_bytes: Count = 2_000_000_000
    ws_proxy: str | None = field(default=None, metadata=SECRET)

    ws_schemas: str | Path | None = None
    ws_signature: Literal["soap-sec", "ws-security"] = "soap-sec"
    ws_signature_hash: Literal["sha1", "sha256"] = "sha1"
    ws_sign_reads: bool = True
    ws_wording: dict[Meaning, tuple[str, ...]] = field(default_factory=dict)
    ws_success_codes: tuple[str, ...] = ("0", "OK")
    ws_operations: dict[str, str] = field(default_factory=dict)
    ws_names: dict[str, str] = field(default_factory=dict)
    ws_zone: str = "Europe/Madrid"
    ws_minimum_time_unit: Literal["ms", "s"] = "ms"
    ws_first_parameter_position: Literal[0, 1] = 1
    ws_settlement_queries: dict[str, int] = field(default_factory=dict)
    ws_check_attachment_size: bool = True

    ws_operation_seconds: Margin = 0.2
    ws_configuration_keep_seconds: Seconds = 86_400.0
    ws_result_keep_seconds: Margin = 60.0
    quiet_before_gate_seconds: Margin = 900.0
    history_days: Count = 31
    history_requests_per_day: Count = 100

    def _check(self) -> None:
        super()._check()
        if self.ws_proxy and not self.ws_proxy.startswith("http://"):
            raise SettingsError(
                "OMIE_WS_PROXY must be an http:// URL. The TLS connection to OMIE is tunnelled "
                "through it."
            )
        self._check_zone("ws_zone")
