"""The duties of Instruction 2/2026 in its own order. `B.I.3` is the third item under B.I."""

from omie_client.certify.checks import (
    continuous,
    controls,
    functioning,
    indicators,
    loops,
    offers,
    web,
)

CHECKS = (
    functioning.does_something,
    functioning.does_not_crash,
    functioning.signatures,
    offers.valid_offers,
    offers.clock_change,
    controls.adapts,
    loops.no_login_loop,
    loops.refused_login_not_hammered,
    loops.slows_after_refusals,
    web.quiet_hours,
    web.download_once,
    offers.no_repeated_offers,
    offers.offers_within_power,
    web.no_repeated_queries,
    web.soap_errors_not_resent,
    web.moderate_polling,
    web.announced_files,
    web.trades_not_refetched,
    functioning.no_doubled_orders,
    functioning.recovers,
    continuous.orders_within_power,
    continuous.no_global_polling,
    continuous.mic_errors_not_resent,
    continuous.keeps_up,
    continuous.no_repeated_inquiries,
    controls.soap_minimum_times,
    controls.exclusions,
    controls.file_size,
    controls.one_file_at_a_time,
    controls.mic_minimum_times,
    controls.mra,
    indicators.poras,
    indicators.ruc,
    indicators.rad,
)

NOT_JUDGED = (
    ("B", "Keep the contact details at OMIE up to date", "They are entered on OMIE's web site."),
    ("B.I.4", "Stay within the collateral in auctions", "The sandbox holds no collateral."),
    (
        "B.I.8",
        "Notify OMIE before a large historical download",
        "The notice goes through OMIE's help portal, and no size is stated.",
    ),
    (
        "B.I, B.II",
        "Monitor the application constantly, with internal controls",
        "It happens at the agent's site.",
    ),
    (
        "B.II.6",
        "Use the web services where they are more efficient than the MIC",
        "OMIE does not say for which requests.",
    ),
    (
        "Annex I, B",
        "Stay within the monthly allowance of PORAS, RUC and RAD violations",
        "A rehearsal has no month. One violation fails it.",
    ),
)
"""Duties that no server can see: the clause, the duty, and why."""
