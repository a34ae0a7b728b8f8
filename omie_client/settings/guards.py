"""Limits that the guards apply to offers and orders."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated, Literal

import msgspec

from omie_client.errors import SettingsError
from omie_client.market.amounts import PRICE_TICK, QUANTITY_TICK
from omie_client.settings.section import Count, Seconds, Section, variable

OPTIONAL_GUARDS = (
    "contract-state",
    "tick",
    "order-limits",
    "unit-power",
    "operating-limit",
    "price-collar",
    "self-cross",
    "rejected-before",
    "unreadable",
    "net-position",
    "daily-spend",
)
"""Order guards that can be switched off. OMIE's own thresholds can only be given another value."""

_POSITIVE = (
    "price_tick_eur_mwh",
    "quantity_tick_mw",
    "order_max_quantity_mw",
    "price_collar_eur_mwh",
    "max_net_position_mw",
    "max_daily_spend_eur",
    "far_from_market_eur_mwh",
)


@dataclass(frozen=True, kw_only=True, repr=False)
class GuardSettings(Section):
    unit_power_mw: dict[str, Decimal] = field(default_factory=dict)
    poras_limit_percent: Decimal | None = None
    poras_action: Literal["warn", "hold"] = "warn"
    poras_monthly_allowance: Annotated[int, msgspec.Meta(ge=0)] | None = None
    ruc_limit: Count = 100
    rad_limit: Count = 100
    kpi_warning_percent: Annotated[int, msgspec.Meta(gt=0, le=100)] = 80
    kpi_monthly_allowance: Annotated[int, msgspec.Meta(ge=0)] = 4
    mra_actions: Count | None = None
    mra_interval_seconds: Seconds | None = None
    price_tick_eur_mwh: Decimal = PRICE_TICK
    quantity_tick_mw: Decimal = QUANTITY_TICK
    order_min_price_eur_mwh: Decimal | None = None
    order_max_price_eur_mwh: Decimal | None = None
    order_max_quantity_mw: Decimal | None = None
    price_collar_eur_mwh: Decimal | None = None
    max_net_position_mw: Decimal | None = None
    max_daily_spend_eur: Decimal | None = None
    far_from_market_eur_mwh: Decimal = Decimal(100)
    guards_off: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        given: object = self.guards_off
        if isinstance(given, str) and not given.lstrip().startswith("["):
            object.__setattr__(self, "guards_off", given.replace(",", " ").split())
        super().__post_init__()

    def _check(self) -> None:
        super()._check()
        powers = {unit.strip().upper(): power for unit, power in self.unit_power_mw.items()}
        object.__setattr__(self, "unit_power_mw", powers)
        if any(power < 0 for power in powers.values()):
            raise SettingsError("OMIE_UNIT_POWER_MW gives each unit's power in MW, without a sign.")
        if self.poras_limit_percent is not None and not 0 <= self.poras_limit_percent <= 100:
            raise SettingsError("OMIE_PORAS_LIMIT_PERCENT must lie between 0 and 100.")
        if self.poras_action == "hold":
            self._require("poras_limit_percent", purpose="for OMIE_PORAS_ACTION=hold")
        for name in _POSITIVE:
            if (value := getattr(self, name)) is not None and value <= 0:
                raise SettingsError(f"{variable(name)} must be above zero, and is {value}.")
        low, high = self.order_min_price_eur_mwh, self.order_max_price_eur_mwh
        if low is not None and high is not None and low > high:
            raise SettingsError(
                "OMIE_ORDER_MIN_PRICE_EUR_MWH is above OMIE_ORDER_MAX_PRICE_EUR_MWH, "
                "so no order could be sent."
            )
        if self.mra_actions or self.mra_interval_seconds:
            self._require("mra_actions", "mra_interval_seconds", purpose="to apply MRA")
        if unknown := [name for name in self.guards_off if name not in OPTIONAL_GUARDS]:
            raise SettingsError(
                f"OMIE_GUARDS_OFF names {', '.join(unknown)}. The guards that can be switched "
                f"off are {', '.join(OPTIONAL_GUARDS)}."
            )
