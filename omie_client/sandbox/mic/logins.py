"""The broker's users: one for each certificate that has logged in."""

import asyncio
import base64
import re
import secrets

from omie_client.sandbox.amqp.broker import Broker, Permissions
from omie_client.sandbox.context import Context
from omie_client.sandbox.mic.dialect import Dialect
from omie_client.sandbox.pki import Credential

APP_ID = "sandbox.v1"
REQUEST_EXCHANGE = "sandbox.exchange"


class Logins:
    """A user is named as its certificate is."""

    def __init__(
        self, context: Context, broker: Broker, dialect: Dialect, keys: tuple[str, ...]
    ) -> None:
        self.users: dict[str, Credential] = {}
        self._context = context
        self._broker = broker
        self._dialect = dialect
        self._keys = keys
        self._passwords: dict[str, str] = {}
        self._lock = asyncio.Lock()

    async def login(self, certificate_der: bytes, app_id_base64: str) -> dict[str, str] | None:
        credential = self._context.pki.find(certificate_der)
        if credential is None or app_id_base64 != base64.b64encode(APP_ID.encode()).decode():
            return None
        user = credential.name
        async with self._lock:
            if user not in self.users:
                await self._renew(user)
                if queue := self.named_queue(user):
                    await self._broker.provide_queue(queue, self._keys)
                self.users[user] = credential
            password = self._passwords[user]
        answer = {"agentID": self._context.agent, "userRabbit": user, "passwordRabbit": password}
        if self._dialect.login_names_queue:
            answer["broadcastQueue"] = self.named_queue(user)
        return answer

    async def expire(self) -> None:
        async with self._lock:
            for user in self.users:
                await self._renew(user)

    def named_queue(self, user: str) -> str:
        return self._dialect.named_queue.format(user=user)

    async def _renew(self, user: str) -> None:
        # As tight as OMIE's could be, so a client that works here asks for nothing more.
        source = self.named_queue(user) or self._dialect.broadcast_exchange
        permissions = Permissions(
            configure=r"^amq\.gen",
            write=rf"^(amq\.gen.*|{re.escape(REQUEST_EXCHANGE)})$",
            read=rf"^(amq\.gen.*|{re.escape(source)})$",
        )
        password = secrets.token_urlsafe(18)
        await self._broker.set_user(user, password, permissions)
        self._passwords[user] = password
