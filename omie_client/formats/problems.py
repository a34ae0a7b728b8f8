"""Gathers what is wrong with a file, so that it is all reported at once."""

from omie_client.errors import InvalidInput

MAX_PROBLEMS = 1000


class Problems:
    """The faults found so far in the file called `name`. Reading stops at `MAX_PROBLEMS`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._found: list[str] = []

    def add(self, problem: str) -> None:
        self._found.append(problem)
        if len(self._found) >= MAX_PROBLEMS:
            raise InvalidInput(
                f"{self.name} cannot be used. These are its first {MAX_PROBLEMS} problems:",
                problems=self._found,
            )

    def raise_any(self) -> None:
        if count := len(self._found):
            raise InvalidInput(
                f"{self.name} cannot be used. It has {count} problem{'' if count == 1 else 's'}:",
                problems=self._found,
            )


def quoted(value: object) -> str:
    """A cell as a message shows it: short, and with nothing that steers a terminal."""
    text = str(value)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
