"""Settings of auction offers."""

from dataclasses import dataclass
from decimal import Decimal

from omie_client.errors import SettingsError
from omie_client.settings.section import Count, Section, variable


@dataclass(frozen=True, kw_only=True, repr=False)
class AuctionSettings(Section):
    max_offers_per_file: Count = 50
    day_ahead_max_steps: Count = 25
    ida_max_steps: Count = 5
    day_ahead_min_price_eur_mwh: Decimal | None = None
    day_ahead_max_price_eur_mwh: Decimal | None = None
    ida_min_price_eur_mwh: Decimal | None = None
    ida_max_price_eur_mwh: Decimal | None = None
    nothing_to_cancel_wording: tuple[str, ...] = (
        "sin oferta",
        "no hay oferta",
        "no hay ninguna oferta",
        "no existe oferta",
        "no existe ninguna oferta",
        "no existen ofertas",
    )

    def _check(self) -> None:
        super()._check()
        for market in ("day_ahead", "ida"):
            low, high = f"{market}_min_price_eur_mwh", f"{market}_max_price_eur_mwh"
            limits = getattr(self, low), getattr(self, high)
            if None not in limits and limits[0] > limits[1]:
                raise SettingsError(f"{variable(low)} is above {variable(high)}. Swap them.")
