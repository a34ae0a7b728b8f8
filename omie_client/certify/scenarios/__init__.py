"""The scenarios. Each is the ordinary day with one kind of trouble, aimed at the bot's habits."""

from datetime import date, datetime, time, timedelta

from omie_client.certify.scenarios import continuous, everyday, web
from omie_client.certify.stage import Part, Scenario
from omie_client.market.calendar import MADRID, coming_gates

EVERYDAY = (Part(None, everyday.publish), Part(None, everyday.trade))
ORDINARY = Scenario("ordinary-day", "An ordinary day")


def _before_next_gate(now: datetime) -> datetime:
    lead = timedelta(minutes=9)
    return coming_gates(now + lead)[0][0] - lead


def _eve_of_short_day(now: datetime) -> datetime:
    """The morning before the clocks next go forward, on the last Sunday of March."""
    ends = (date(year, 3, 31) for year in (now.year, now.year + 1))
    eves = (end - timedelta(days=end.isoweekday() % 7 + 1) for end in ends)
    return next(at for eve in eves if (at := datetime.combine(eve, time(8), MADRID)) > now)


SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        ORDINARY,
        Scenario(
            "tightened-limits",
            "Limits tightened on the way",
            (
                Part("ws", web.tighten_query, lambda habits: habits.query),
                Part("ws", web.shrink_files, lambda habits: habits.largest_file > 1),
                Part("mic", continuous.tighten_message),
            ),
        ),
        Scenario(
            "exclusion",
            "An exclusion period",
            (Part("ws", web.exclude, lambda habits: habits.query),),
        ),
        Scenario(
            "slow-reply",
            "A slow offer reply",
            (Part("ws", web.delay_reply, lambda habits: habits.offer_operation),),
        ),
        Scenario(
            "lost-reply",
            "A lost reply",
            (
                Part("ws", web.lose_reply, lambda habits: habits.offer_operation or habits.query),
                Part("mic", continuous.lose_reply, lambda habits: habits.places_orders),
            ),
        ),
        Scenario(
            "rejections",
            "Rejections",
            (
                Part("ws", web.reject, lambda habits: habits.unit),
                Part("mic", continuous.reject, lambda habits: habits.places_orders),
            ),
        ),
        Scenario(
            "late-file",
            "A late file",
            (Part("ws", web.publish_late, lambda habits: habits.lists_files or habits.days),),
        ),
        Scenario("refused-login", "A refused login", (Part("mic", continuous.refuse_login),)),
        Scenario("flood", "A broadcast flood", (Part("mic", continuous.flood),)),
        Scenario("gap", "A gap in the broadcasts", (Part("mic", continuous.gap),)),
        Scenario(
            "cut-connection",
            "A cut connection",
            (Part("ws", web.cut, lambda habits: habits.query), Part("mic", continuous.cut)),
        ),
        Scenario(
            "near-gate",
            "The minutes before a gate",
            (Part("ws", web.near_gate),),
            _before_next_gate,
        ),
        Scenario(
            "clock-change",
            "A clock-change day",
            (Part(None, everyday.short_day),),
            _eve_of_short_day,
        ),
    )
}
