"""Settings of auction offers."""

from dataclasses import dataclass

from omie_client.settings.section import Count, Section


@dataclass(frozen=True, kw_only=True, repr=False)
class AuctionSettings(Section):
    max_offers_per_file: Count = 50
