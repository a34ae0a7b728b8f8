"""An unofficial SDK for market agents of OMIE, the Iberian electricity exchange.

Each name is imported on first use, so that `import omie_client` costs next to nothing.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from omie_client.blocking import BlockingOmie
    from omie_client.client import Omie
    from omie_client.clock import Clock
    from omie_client.errors import (
        BadReply,
        CertificateError,
        HeldBack,
        Infringement,
        InvalidInput,
        NeverSent,
        NotAvailableYet,
        OmieError,
        OutcomeUnknown,
        Rejected,
        SettingsError,
        StoreError,
        UntrustedServer,
    )
    from omie_client.formats.published import read_file
    from omie_client.formats.sheets import read_offers
    from omie_client.market.amounts import round_price, round_quantity
    from omie_client.market.calendar import Period, Session, periods
    from omie_client.market.kpi import Budget
    from omie_client.market.offers import Offer, Step
    from omie_client.market.orders import (
        Basket,
        Contract,
        ContractState,
        Execution,
        Order,
        OrderEvent,
        OrderEventKind,
        OrderState,
        OrderStatus,
        Trade,
        Zone,
    )
    from omie_client.market.side import Side
    from omie_client.market.table import Table
    from omie_client.mic import Market, OrderHandle, Stage
    from omie_client.monitor import Status
    from omie_client.settings import Settings
    from omie_client.store import JournalEntry
    from omie_client.ws.offers import OfferResult, OffersFailed, OfferStatus, Receipt

__all__ = [
    "BadReply",
    "Basket",
    "BlockingOmie",
    "Budget",
    "CertificateError",
    "Clock",
    "Contract",
    "ContractState",
    "Execution",
    "HeldBack",
    "Infringement",
    "InvalidInput",
    "JournalEntry",
    "Market",
    "NeverSent",
    "NotAvailableYet",
    "Offer",
    "OfferResult",
    "OfferStatus",
    "OffersFailed",
    "Omie",
    "OmieError",
    "Order",
    "OrderEvent",
    "OrderEventKind",
    "OrderHandle",
    "OrderState",
    "OrderStatus",
    "OutcomeUnknown",
    "Period",
    "Receipt",
    "Rejected",
    "Session",
    "Settings",
    "SettingsError",
    "Side",
    "Stage",
    "Status",
    "Step",
    "StoreError",
    "Table",
    "Trade",
    "UntrustedServer",
    "Zone",
    "periods",
    "read_file",
    "read_offers",
    "round_price",
    "round_quantity",
]

_MODULES = {
    "blocking": ("BlockingOmie",),
    "client": ("Omie",),
    "clock": ("Clock",),
    "errors": (
        "BadReply",
        "CertificateError",
        "HeldBack",
        "Infringement",
        "InvalidInput",
        "NeverSent",
        "NotAvailableYet",
        "OmieError",
        "OutcomeUnknown",
        "Rejected",
        "SettingsError",
        "StoreError",
        "UntrustedServer",
    ),
    "formats.published": ("read_file",),
    "formats.sheets": ("read_offers",),
    "market.amounts": ("round_price", "round_quantity"),
    "market.calendar": ("Period", "Session", "periods"),
    "market.kpi": ("Budget",),
    "market.offers": ("Offer", "Step"),
    "market.orders": (
        "Basket",
        "Contract",
        "ContractState",
        "Execution",
        "Order",
        "OrderEvent",
        "OrderEventKind",
        "OrderState",
        "OrderStatus",
        "Trade",
        "Zone",
    ),
    "market.side": ("Side",),
    "market.table": ("Table",),
    "mic": ("Market", "OrderHandle", "Stage"),
    "monitor": ("Status",),
    "settings": ("Settings",),
    "store": ("JournalEntry",),
    "ws.offers": ("OfferResult", "OffersFailed", "OfferStatus", "Receipt"),
}

if not TYPE_CHECKING:  # A type checker must still catch a misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
