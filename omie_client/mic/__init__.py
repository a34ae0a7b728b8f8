"""The continuous intraday market, over AMQP."""

from omie_client.governor.guards.intents import OrderLimits
from omie_client.mic.handles import OrderHandle, Stage
from omie_client.mic.inquiries import Inquiries
from omie_client.mic.market import Market
from omie_client.mic.records import (
    Agent,
    Book,
    BookEntry,
    ContractInfo,
    Exposure,
    Health,
    MarketInfo,
    Notice,
    OperatingLimit,
    Position,
    Unit,
    UserInfo,
)
from omie_client.mic.service import ContinuousMarket
from omie_client.mic.targets import Target, TargetState, TargetStatus
from omie_client.mic.wire.adapter import Adapter, WireMessage
from omie_client.mic.wire.messages import RawMessage

__all__ = [
    "Adapter",
    "Agent",
    "Book",
    "BookEntry",
    "ContinuousMarket",
    "ContractInfo",
    "Exposure",
    "Health",
    "Inquiries",
    "Market",
    "MarketInfo",
    "Notice",
    "OperatingLimit",
    "OrderHandle",
    "OrderLimits",
    "Position",
    "RawMessage",
    "Stage",
    "Target",
    "TargetState",
    "TargetStatus",
    "Unit",
    "UserInfo",
    "WireMessage",
]
