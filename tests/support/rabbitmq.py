"""Fixtures that run a test on the embedded broker and on a real RabbitMQ."""

import pytest

from support.needs import missing


@pytest.fixture(scope="session")
def rabbitmq_node():
    """One node for the whole run. It serves one sandbox at a time."""
    from omie_client.sandbox.mic import RabbitMqNode

    if reason := RabbitMqNode.missing():
        missing(reason)
    with RabbitMqNode() as node:
        yield node


@pytest.fixture(params=["embedded", "rabbitmq"])
def broker(request):
    """A value for `Sandbox(broker=...)`."""
    if request.param == "embedded":
        return "embedded"
    return request.getfixturevalue("rabbitmq_node")
