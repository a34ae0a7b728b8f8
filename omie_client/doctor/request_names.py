"""Guesses how order actions name their fields, from how the server's own orders name them."""

from collections.abc import Iterator, Mapping
from typing import Any

from omie_client.doctor import vocabulary
from omie_client.doctor.matching import pair
from omie_client.doctor.report import Guess
from omie_client.mic.wire.profile import Profile

_TERMS = ("execution", "peak", "peak_price_step", "validity", "valid_until")
_OF_THE_TARGET = ("revision", "agent", "contract_id")


def guess(
    profile: Profile, paths: Mapping[str, str], unread: Mapping[str, list[Any]]
) -> Iterator[Guess]:
    """`paths` says where an order has each field. A key that the agent has set is left alone."""
    default = Profile().section("records.order")
    if all(path == default[field] for field, path in paths.items()):
        return
    # No key reads an order's kind of validity, and a request needs its name.
    spelt = [each for listed in profile.spellings("validity").values() for each in listed]
    scores = {
        ("validity", path): vocabulary.likeness("validity", path) + (values[0] in spelt)
        for path, values in unread.items()
    }
    names = {field: path.rpartition(".")[2] for field, path in {**paths, **pair(scores)}.items()}

    def named(section: str, fields: tuple[str, ...], if_refused: bool) -> Iterator[Guess]:
        taken = profile.section(section).values()
        for field in fields:
            key, name = f"{section}.{field}", names.get(field)
            if name and name not in taken and key not in profile.given:
                yield Guess(key, name, if_refused)

    for section in ("new_order.order", "modify_order.request"):
        yield from named(section, _TERMS, False)
    for section in ("modify_order.request", "cancel_order.order", "activate_order.order"):
        if not any(f"{section}.{field}" in profile.given for field in _OF_THE_TARGET):
            yield from named(section, _OF_THE_TARGET, True)
