"""What a worker asked for and was told, a line at a time, so that a SIGKILL loses nothing."""

import json
import os
import time
import traceback
from contextlib import contextmanager
from dataclasses import dataclass, field

from omie_client.errors import HeldBack, NeverSent, OutcomeUnknown, Rejected, StoreError

_ENDINGS = (StoreError, OutcomeUnknown, Rejected, NeverSent, HeldBack)


@dataclass
class Call:
    """`key` is the lane, a query's code, or a certificate's number and a message type."""

    kind: str
    key: str
    began: float
    ended: float | None = None
    result: str = "killed"
    facts: dict = field(default_factory=dict)


class Writer:
    def __init__(self, path):
        self._file = path.open("ab", buffering=0)
        self._calls = 0

    def __len__(self):
        return self._calls

    @contextmanager
    def call(self, kind, key, **facts):
        """Swallows the errors that the SDK promises. Any other is recorded as a `bug`."""
        self._calls += 1
        # A forked child writes to the same file.
        number, result, more = f"{os.getpid()}/{self._calls}", "ok", {}
        self._write(number, {"kind": kind, "key": key, "began": time.monotonic(), "facts": facts})
        try:
            yield more
        except _ENDINGS as error:
            result = next(each.__name__ for each in _ENDINGS if isinstance(error, each))
            more["error"] = str(error)
        except Exception:
            result, more["error"] = "bug", traceback.format_exc()
        more["result"] = result
        self._write(number, {"ended": time.monotonic(), "result": result, "facts": more})

    def _write(self, number, values):
        self._file.write(json.dumps([number, values]).encode() + b"\n")


class Reader:
    def __init__(self, path):
        self._path = path
        self._position = 0
        self.calls = {}
        self.finished = 0

    def catch_up(self):
        with self._path.open("rb") as file:
            file.seek(self._position)
            lines = [line for line in file if line.endswith(b"\n")]
        self._position += sum(map(len, lines))
        for number, values in map(json.loads, lines):
            if call := self.calls.get(number):
                call.ended, call.result = values["ended"], values["result"]
                call.facts |= values["facts"]
                self.finished += 1
            else:
                self.calls[number] = Call(**values)
