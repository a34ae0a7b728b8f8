"""Which of the governor's rules for downloads bind a query."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from omie_client.governor.rules import bulk_history, quiet_gates, unchanged
from omie_client.governor.rules.minimum_times import LANE
from omie_client.settings import Settings
from omie_client.ws import names
from omie_client.ws.queries import results
from omie_client.ws.queries.catalogue import QueryConfiguration
from omie_client.ws.queries.limits import check_unlisted_exclusion
from omie_client.ws.queries.parameters import Parameter, days, payload
from omie_client.ws.reader import Rule, Terms

# Invoices and settlement files in Annex II of Instruction 1/2022 and in a directory of 2022.
_PAPERWORK = frozenset(
    (
        *(5341, 5342, 5345, 5346, 5376, 5377, 5383, 5390, 5397, 5399, 5404, 5472),
        *(8044, 8046, 8047, 8048, 9230),
    )
)


def is_paperwork(code: int, about: QueryConfiguration | None, settings: Settings) -> bool:
    """Collateral is filed under settlement too, and is needed just before a gate."""
    if code in _PAPERWORK or code in settings.ws_settlement_queries.values():
        return True
    if about is None:
        return False
    said = names.plain(f"{about.section} {about.title}")
    is_file = about.kind != "ENCOL" or "descargadeficheros" in said
    return "garantia" not in said and ("factura" in said or (is_file and "liquidacion" in said))


def for_query(
    terms: Terms,
    code: int,
    given: Sequence[Parameter],
    settings: Settings,
    *,
    paperwork: bool,
    is_file: bool,
) -> Terms:
    checks: list[Rule] = [*terms.checks, partial(check_unlisted_exclusion, code)]
    if paperwork:
        checks.append(partial(quiet_gates.check, settings))
    detail: dict[str, object] = {"parameters": {each.name: each.text for each in given}}
    admit = None
    if terms.notified:
        detail["notified"] = True
    elif dates := days(given):
        content = payload(code, given)
        checks.append(partial(bulk_history.check, settings, content, dates))
        admit = partial(bulk_history.count, settings, content, dates)
    if code in results.CODES:
        terms = replace(terms, pauses=unchanged.RESULTS, news=results.own_news(code))
    elif is_file:
        terms = replace(terms, pauses=unchanged.FILES)
    else:
        terms = replace(terms, news=(LANE,))
    return replace(terms, code=code, checks=checks, admit=admit, detail=detail)
