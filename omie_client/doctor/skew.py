"""This host's clock against one of OMIE's."""

from datetime import datetime

from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import Check, Difference, failed, passed, warned
from omie_client.settings import Settings

_NOTICEABLE_SECONDS = 2.0
# OMIE's time may be cut to whole seconds.
_RESOLUTION_SECONDS = 1.0


def seconds_ahead(reported: datetime, exchange: Exchange) -> float:
    """The least skew that explains the reply, wherever in the round trip it was written."""
    late = (reported - exchange.received_at).total_seconds()
    early = (reported - exchange.sent_at).total_seconds() + _RESOLUTION_SECONDS
    return max(late, 0.0) + min(early, 0.0)


def judge(name: str, reported: datetime, exchange: Exchange, settings: Settings) -> Check:
    skew = seconds_ahead(reported, exchange)
    if abs(skew) <= _NOTICEABLE_SECONDS:
        return passed(name, f"The clocks agree to within {_NOTICEABLE_SECONDS:g} s.")
    summary = (
        f"OMIE's clock is {abs(skew):,.0f} s {'ahead of' if skew > 0 else 'behind'} this host's. "
        "Synchronise this host's clock (NTP): it dates the journal and signed orders."
    )
    if abs(skew) <= settings.exclusion_margin_seconds:
        return warned(name, summary)
    problem = (
        f"The skew is above this margin of {settings.exclusion_margin_seconds:g} s. Raise it only "
        "if the clock cannot be corrected."
    )
    here = exchange.received_at.astimezone(reported.tzinfo).isoformat(timespec="seconds")
    sent = (f"{reported.isoformat(timespec='seconds')}, when this host had {here}",)
    return failed(name, summary, [Difference("OMIE_EXCLUSION_MARGIN_SECONDS", problem, sent)])
