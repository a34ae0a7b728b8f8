"""Gas futures' contract codes, between MIBGAS and its clearing house OMIClear."""

from omie_client.formats.gas.contracts import GasContract, Maturity, Product, TradeDateNeeded
from omie_client.formats.gas.deliveries import GasDelivery, translate

__all__ = ["GasContract", "GasDelivery", "Maturity", "Product", "TradeDateNeeded", "translate"]
