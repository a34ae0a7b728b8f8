"""Limits that the guards apply to offers and orders."""

from dataclasses import dataclass, field
from decimal import Decimal

from omie_client.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class GuardSettings(Section):
    unit_power_mw: dict[str, Decimal] = field(default_factory=dict)
    poras_limit_percent: Decimal | None = None
