"""A local OMIE with a referee."""

from omie_client.sandbox.mic import Crowd, RabbitMqNode
from omie_client.sandbox.sandbox import Sandbox

__all__ = ["Crowd", "RabbitMqNode", "Sandbox"]
