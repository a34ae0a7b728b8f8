"""An unofficial SDK for market agents of OMIE, the Iberian electricity exchange."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from omie_client.client import Omie as Omie

_MODULES = {
    "client": "Omie",
    "settings": "Settings",
    "market.offers": "Offer Step",
    "market.side": "Side",
    "market.calendar": "Session",
    "errors": "OmieError InvalidInput SettingsError CertificateError HeldBack Rejected Infringement "
    "NotAvailableYet NeverSent UntrustedServer StoreError OutcomeUnknown BadReply",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
