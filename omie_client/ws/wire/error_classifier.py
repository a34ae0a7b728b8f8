"""What OMIE's refusals mean. Its codes are not public, so they are told by their wording."""

from omie_client.errors import Infringement, NotAvailableYet, Rejected
from omie_client.formats.cells import without_controls
from omie_client.formats.words import words
from omie_client.settings import Settings

# Matched as whole words in the code or the text, whatever the case, accents and punctuation.
ASSUMED = {
    "exclusion": (
        *("periodo de exclusión", "intervalo de exclusión", "período de exclusão"),
        "exclusion period",
    ),
    "minimum-time": ("tiempo mínimo", "intervalo mínimo", "tempo mínimo", "minimum time"),
    "simultaneous-files": ("envío simultáneo", "envíos simultáneos", "simultaneous submission"),
    "file-size": ("número máximo de ofertas", "maximum number of offers"),
    "not-available": ("NO-DISPONIBLE",),
}


class ErrorClassifier:
    def __init__(self, settings: Settings) -> None:
        own: dict[str, tuple[str, ...]] = dict(settings.ws_wording.items())
        # The agent's own phrases go first, and replace ours for their meaning.
        phrases = own | {meaning: each for meaning, each in ASSUMED.items() if meaning not in own}
        self._phrases = [
            (_plain(phrase), meaning)
            for meaning, each in phrases.items()
            for phrase in each
            if words(phrase)
        ]
        self._successes = {code.strip().casefold() for code in settings.ws_success_codes}

    def meaning(self, code: str, text: str) -> str | None:
        """An `Infringement` rule, or `not-available`, or None for any other refusal."""
        said = _plain(code) + _plain(text)
        return next((meaning for phrase, meaning in self._phrases if phrase in said), None)

    def is_success(self, code: str) -> bool:
        return code.casefold() in self._successes

    def refusal(self, what: str, code: str, text: str) -> Rejected:
        said = printable(": ".join(filter(None, (code, text)))).rstrip(".") or "no reason given"
        meaning = self.meaning(code, text)
        if meaning == "not-available":
            message = f"What {what} asks for is not available yet ({said})."
            return NotAvailableYet(message, code=code, text=text)
        if meaning:
            message = f"OMIE refused {what} for breaking its {meaning} limit ({said})."
            return Infringement(message, rule=meaning, code=code, text=text)
        return Rejected(f"OMIE rejected {what}: {said}.", code=code, text=text)

    def check(self, what: str, answers: list[tuple[str, str]]) -> None:
        """Raise the refusal among the answers of a reply that brought no data, if there is one."""
        known = [answer for answer in answers if self.meaning(*answer)]
        if refusals := known or [answer for answer in answers if not self.is_success(answer[0])]:
            raise self.refusal(what, refusals[0][0], " ".join(text for _, text in refusals))


def printable(text: str, most: int = 500) -> str:
    """A server's text, fit for a message on a terminal."""
    return " ".join(without_controls(text[:most]).split())


def _plain(text: str) -> str:
    return f" {' '.join(words(text[:4000]))} "
