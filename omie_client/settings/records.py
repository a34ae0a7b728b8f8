"""The parties named in order records."""

from dataclasses import dataclass

from omie_client.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class RecordSettings(Section):
    lei: str | None = None
