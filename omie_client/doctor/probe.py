"""What a live run gathers."""

import json
from dataclasses import dataclass, field

from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import Check


@dataclass(repr=False)
class Probe:
    exchanges: list[Exchange] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    """Those that no reply decides."""
    passwords: set[str] = field(default_factory=set)
    personal: set[str] = field(default_factory=set)

    def keep(self, exchange: Exchange) -> None:
        self.exchanges.append(self._without_passwords(exchange))

    def hide(self, password: str) -> None:
        """From what has come too: broadcasts start before the connection gives its password."""
        if password:
            escaped = json.dumps(password)[1:-1]
            self.passwords |= {password, escaped, escaped.replace("/", "\\/")}
            self.exchanges[:] = map(self._without_passwords, self.exchanges)

    def _without_passwords(self, exchange: Exchange) -> Exchange:
        reply = exchange.reply
        for password in self.passwords:
            reply = reply.replace(password, "(hidden)")
        headers = exchange.headers.items()
        kept = {k: v for k, v in headers if not any(each in str(v) for each in self.passwords)}
        return exchange.replace(reply=reply, headers=kept)
