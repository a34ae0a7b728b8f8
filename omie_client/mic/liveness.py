"""Whether broadcasts can be relied on. Public traffic proves nothing of the agent's own reports."""

from omie_client.log import get_logger
from omie_client.mic.feed import Feed

_log = get_logger(__name__)
# A list can overtake the broadcast of what it shows.
_OVERTAKEN_SECONDS = 1.0


class Liveness:
    def __init__(self, feed: Feed, silence_seconds: float, *, subscribed: bool, now: float) -> None:
        self._feed = feed
        self._silence = silence_seconds
        self._subscribed = subscribed
        self.public = self.private = subscribed
        self._counts = self._own_counts = 0
        self._heard_at = self._own_heard_at = now
        self._deaf: tuple[int, float] | None = None
        """The count of reports when a list showed that they do not come, and the time."""
        self._lost_at_count = -1

    def reconnected(self, now: float) -> None:
        self._heard_at = self._own_heard_at = now

    def note_untold(self, reports_before: int, now: float, *, after_gap: bool) -> None:
        """A list had news. One known gap explains that, and two without a report between do not."""
        if self.private and not (after_gap and self._lost_at_count != reports_before):
            self._deaf = self._deaf or (reports_before, now)
        self._lost_at_count = reports_before

    def review(self, now: float) -> None:
        feed = self._feed
        if feed.received != self._counts:
            self._counts, self._heard_at = feed.received, now
        if feed.reports + feed.heartbeats != self._own_counts:
            self._own_counts, self._own_heard_at = feed.reports + feed.heartbeats, now
        if self._deaf and self._deaf[0] != feed.reports:
            self._deaf = None
        self.public = self._subscribed and now - self._heard_at <= self._silence
        # On a server without heartbeats, reports that have come once are taken to go on coming.
        quiet = now - self._own_heard_at > self._silence and (feed.heartbeats or not feed.reports)
        deaf = self._deaf is not None and now - self._deaf[1] > _OVERTAKEN_SECONDS
        was, self.private = self.private, self.public and not (quiet or deaf)
        if self.private and not was:
            _log.info("broadcasts are back")
        elif was and not self.private and feed.unknown_types and (self.public or not feed.received):
            _log.warning(
                "no report of the agent's is recognised, and broadcasts came under unknown types; "
                "orders are followed by inquiries. If one of these is a report, add it to "
                "order_report.type or trade_report.type in the MIC profile. If none is, check "
                "the source in [broadcast]",
                unknown_types=", ".join(sorted(feed.unknown_types)),
            )
        elif was and not self.public:
            _log.warning("broadcasts have stopped; the market is followed by inquiries")
        elif was and not self.private:
            _log.warning(
                "the agent's own reports do not arrive, though other broadcasts do; orders are "
                "followed by inquiries. Check broadcast.routing_keys in the MIC profile"
            )
