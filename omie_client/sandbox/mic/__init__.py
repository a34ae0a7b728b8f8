"""The sandbox's continuous intraday market (MIC)."""

from omie_client.sandbox.amqp.broker import BrokerError, QueueDepth
from omie_client.sandbox.amqp.rabbitmq_node import RabbitMqNode
from omie_client.sandbox.mic.crowd import Crowd
from omie_client.sandbox.mic.habits import Habits
from omie_client.sandbox.mic.market import MicMarket
from omie_client.sandbox.mic.model import PORTUGAL, SPAIN
from omie_client.sandbox.mic.views import (
    VenueBook,
    VenueBookEntry,
    VenueContract,
    VenueOrder,
    VenueTrade,
)

__all__ = [
    "PORTUGAL",
    "SPAIN",
    "BrokerError",
    "Crowd",
    "Habits",
    "MicMarket",
    "QueueDepth",
    "RabbitMqNode",
    "VenueBook",
    "VenueBookEntry",
    "VenueContract",
    "VenueOrder",
    "VenueTrade",
]
