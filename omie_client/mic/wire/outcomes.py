"""What a status reply means: an ACK, a rejection, an infringement, or nothing certain."""

from omie_client.errors import Infringement, OutcomeUnknown, Rejected
from omie_client.mic.wire.decoders import Status
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import Mismatch, ProfileMismatch

_INFRINGEMENTS = {"minimum_time": "minimum-time", "action_rate": "action-rate"}


def check(status: Status, type: str, profile: Profile) -> None:
    """Return for an ACK. A status that the profile does not know proves nothing."""
    if profile.matches("ok", status.status or ""):
        return
    if not profile.matches("error", status.status or ""):
        problem = f"has the unknown value {status.status!r} ({status.code} {status.text})"
        where = f"$.{profile['status.status']}"
        keys = ("outcomes.ok", "outcomes.error")
        mismatches = tuple(Mismatch(key, where, problem) for key in keys)
        raise ProfileMismatch(f"The reply to {type}", mismatches)
    code, text = status.code or "", status.text or ""
    reason = " ".join(filter(None, (code, text))) or "no reason given"
    for outcome, rule in _INFRINGEMENTS.items():
        if profile.matches(outcome, code, text):
            message = f"OMIE refused {type} for breaking a limit, and did not process it: {reason}"
            raise Infringement(message, rule=rule, code=code, text=text)
    if profile.matches("uncertain", code, text):
        raise OutcomeUnknown(f"OMIE cannot say what became of {type}: {reason}")
    error = Rejected(f"OMIE rejected {type}: {reason}", code=code, text=text)
    error.transient = profile.matches("transient", code, text)
    raise error
