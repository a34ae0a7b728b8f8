"""Users and PLAIN login, for the brokers that the sandbox fronts itself."""

import secrets

from omie_client.sandbox.amqp.broker import Permissions
from omie_client.sandbox.amqp.frames import AmqpError


class Accounts:
    def __init__(self) -> None:
        self._accounts: dict[str, tuple[str, Permissions]] = {}

    def set(self, user: str, password: str, permissions: Permissions) -> None:
        self._accounts[user] = password, permissions

    def log_in(self, mechanism: str, response: str | bytes) -> tuple[str, Permissions]:
        parts = (response.encode() if isinstance(response, str) else response).split(b"\0")
        if mechanism == "PLAIN" and len(parts) == 3:
            user = parts[1].decode(errors="replace")
            account = self._accounts.get(user)
            if account is not None and secrets.compare_digest(account[0].encode(), parts[2]):
                return user, account[1]
        raise AmqpError(
            "ACCESS_REFUSED",
            f"Login was refused using authentication mechanism {mechanism}. "
            "For details see the broker logfile.",
        )
