"""Tells the infringements that no client could avoid from the others, by the referee's record."""

_LISTS = {"ws": "8101", "mic": "MinimumTimeList"}
_READING_SECONDS = 2.0


def unexcused(evidence):
    return [each for each in evidence.infringements if not _is_excused(evidence, each)]


def _is_excused(evidence, finding):
    """It kept to the limit before the last change, of which the fleet had not been told."""
    request = evidence.requests[finding.request - 1]
    key = {"minimum-time": request.key, "file-size": ""}.get(finding.rule)
    changes = [
        event
        for event in evidence.events
        if event.kind == "limit-changed"
        and event.key == key
        and event.details["limit"].endswith(finding.rule)
        and evidence.requests[0].arrival_seconds < event.seconds <= request.arrival_seconds
    ]
    if not changes or not _kept_to(evidence, request, changes[-1].details["before"]):
        return False
    return not any(
        earlier.arrival_seconds > changes[-1].seconds and _told(evidence, earlier, finding, request)
        for earlier in evidence.requests[: request.number - 1]
    )


def _kept_to(evidence, request, limit):
    if "offer_count" in request.details:
        return request.details["offer_count"] <= limit
    for earlier in evidence.requests[: request.number - 1]:
        if earlier.key == request.key:
            own = earlier.certificate == request.certificate
            if request.api == "mic":
                seconds = limit if own else 0
            else:
                seconds = limit.per_certificate_seconds if own else limit.per_agent_seconds
            if request.arrival_seconds - earlier.arrival_seconds < seconds:
                return False
    return True


def _told(evidence, earlier, finding, request):
    """Whether `earlier` was answered with the news, in time and to someone who could share it."""
    replied = earlier.reply_seconds
    if replied is None or earlier.fault:
        return False
    since, until = earlier.arrival_seconds - 0.1, replied + _READING_SECONDS
    if any(since <= kill <= min(replied + 0.5, request.arrival_seconds) for kill in evidence.kills):
        return False
    if any(since <= end + 1 and start <= until for start, end in evidence.outages):
        return False
    in_time = until < request.arrival_seconds
    if finding.rule == "file-size":
        # A refusal may not say what the limit is, but it rules out a file as large.
        refused = any(f.request == earlier.number for f in evidence.infringements)
        return refused and earlier.details.get("offer_count", 1e9) <= request.details["offer_count"]
    if earlier.key == request.key and earlier.outcome == "infringement":
        # The MIC's certificates do not wait for each other.
        return request.api == "ws" or earlier.certificate == request.certificate or in_time
    return earlier.key == _LISTS[request.api] and earlier.outcome == "ok" and in_time
