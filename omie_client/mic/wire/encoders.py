"""Writes the body of each request, as the profile describes it."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from omie_client.errors import InvalidInput, SettingsError
from omie_client.market.amounts import plain
from omie_client.market.orders import Basket, Execution, Order, Zone
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import to_json
from omie_client.mic.wire.times import write_time

Body = dict[str, Any]

_WHERE_NAMED = ("agent", "zone", "unit", "contract_id", "side", "validity", "revision", "reference")


class Target(NamedTuple):
    """The order that a change or a cancellation is for. A server may want more than its id."""

    order_id: int
    agent: str
    revision: int | None = None
    contract_id: int | None = None
    zone: Zone | None = None
    unit: str | None = None


class Encoders:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._paths: dict[str, dict[str, list[str]]] = {}
        self._values = {
            name: {meaning: spelt[0] for meaning, spelt in profile.spellings(name).items()}
            for name in ("side", "zone", "basket", "execution", "validity")
        }

    def inquiry(self, name: str, **fields: Any) -> bytes:
        """Without parameters, the body is `null`."""
        if "zone" in fields:
            fields["zone"] = self._values["zone"][fields["zone"]]
        return to_json(self._fill(f"{name}.request", fields) if fields else None)

    def new_orders(self, agent: str, orders: Iterable[tuple[Order, str]], basket: Basket) -> Body:
        items = [self._fill("new_order.order", self._terms(agent, *each)) for each in orders]
        fields = {"orders": items, "basket": self._values["basket"][basket]}
        return self._fill("new_order.request", fields)

    def modification(self, target: Target, order: Order, reference: str) -> Body:
        fields = {"order_id": target.order_id, **self._terms(target.agent, order, reference)}
        item = self._fill("modify_order.request", {**fields, "revision": target.revision})
        listed = self._profile["modify_order.list"]
        return self._fill("modify_order", {"list": [item]}) if listed else item

    def targets(self, name: str, agent: str, targets: Iterable[Target]) -> Body:
        """The body of a cancellation or an activation. A path of "." lists bare ids."""
        bare, zones = self._profile[f"{name}.order.order_id"] == ".", self._values["zone"]
        items = [
            each.order_id
            if bare
            else self._fill(f"{name}.order", {**each._asdict(), "zone": zones.get(each.zone or "")})
            for each in targets
        ]
        return self._fill(f"{name}.request", {"orders": items, "agent": agent})

    def check(self, order: Order, section: str) -> None:
        """Refuse an order that has a condition which the profile cannot express."""
        self._fill(section, self._terms("", order, ""))

    def _terms(self, agent: str, order: Order, reference: str) -> dict[str, Any]:
        values = self._values
        terms = {
            "agent": order.agent or agent,
            "reference": reference,
            "zone": values["zone"][str(order.zone)],
            "unit": order.unit,
            "contract_id": order.contract_id,
            "side": values["side"][order.side],
            "price": self._number(order.price_eur_mwh, "price"),
            "quantity": self._number(order.quantity_mw, "quantity"),
        }
        if order.execution is not Execution.NON:
            terms["execution"] = values["execution"][order.execution]
        if order.peak_mw is not None:
            if self._profile["new_order.order.execution"]:
                terms["execution"] = values["execution"]["iceberg"]
            terms["peak"] = self._number(order.peak_mw, "quantity")
        if order.peak_step_eur_mwh:
            terms["peak_price_step"] = self._number(order.peak_step_eur_mwh, "price")
        if order.valid_until:
            terms["validity"] = values["validity"]["date"]
            terms["valid_until"] = write_time(
                order.valid_until, self._profile["times.in_requests"], self._profile["times.zone"]
            )
        return terms

    def _number(self, value: Decimal, kind: str) -> Decimal:
        scale = self._profile[f"numbers.{kind}_scale"]
        return Decimal(plain(value if scale == 1 else value * scale))

    def _fill(self, section: str, fields: Mapping[str, Any]) -> Body:
        if (paths := self._paths.get(section)) is None:
            given = self._profile.section(section).items()
            paths = self._paths[section] = {name: path.split(".") for name, path in given if path}
        body: Body = {}
        for name, value in fields.items():
            if name not in paths:
                if name in _WHERE_NAMED:
                    continue
                raise InvalidInput(
                    f"The request needs a field for {name}, and the MIC profile leaves "
                    f"{section}.{name} empty."
                )
            *branches, last = paths[name]
            node = body
            for branch in branches:
                node = node.setdefault(branch, {}) if isinstance(node, dict) else node
            if not isinstance(node, dict) or last in node:
                raise SettingsError(
                    f"The MIC profile's {section}.{name} collides with another path."
                )
            node[last] = value
        return body
