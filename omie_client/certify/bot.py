"""The bot's process: started apart from the user's settings, and stopped with its children."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from omie_client.errors import InvalidInput

GRACE_SECONDS = 3.0
KEPT_BYTES = 128 * 1024
_POLL_SECONDS = 0.02
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z ]*PRIVATE KEY-----.*?(-----END [A-Z ]*PRIVATE KEY-----|\Z)", re.DOTALL
)


@dataclass(frozen=True, slots=True)
class Ending:
    """`code` is None if the bot was still running when its time was up."""

    code: int | None = 0
    output: str = ""

    def __str__(self) -> str:
        if self.code is None:
            return "ran until stopped"
        return f"died of signal {-self.code}" if self.code < 0 else f"exited with code {self.code}"


def environment(variables: Mapping[str, str]) -> dict[str, str]:
    """This process's variables, with `variables` in place of every `OMIE_*` one."""
    env = {name: text for name, text in os.environ.items() if not name.upper().startswith("OMIE_")}
    # A company's proxy cannot reach this machine's loopback.
    direct = ",".join(filter(None, (env.get("NO_PROXY") or env.get("no_proxy"), "127.0.0.1")))
    return {"PYTHONUNBUFFERED": "1", **env, "NO_PROXY": direct, "no_proxy": direct, **variables}


def locate(command: Sequence[str]) -> list[str]:
    if (program := shutil.which(command[0])) is None:
        raise InvalidInput(
            f"The bot cannot be started: {command[0]!r} is no program that can be run. Give the "
            "program and its arguments as separate words, as in `-- python bot.py`."
        )
    return [program, *command[1:]]


def run(
    command: Sequence[str], variables: Mapping[str, str], time_is_up: Callable[[], bool]
) -> Ending:
    """Run the bot until it exits or its time is up. None of its processes outlives this call."""
    try:
        process = subprocess.Popen(
            command,
            env=environment(variables),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=sys.platform != "win32",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise InvalidInput(f"The bot cannot be started: {command[0]}: {error.strerror}.") from None
    family, output = _Family(process), _Output(process)
    try:
        while (code := process.poll()) is None and not time_is_up():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
    finally:
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            family.ask_to_stop()
            process.wait(GRACE_SECONDS)
            # Children that share the output have the same grace to finish.
            output.join(GRACE_SECONDS)
        with contextlib.suppress(OSError):
            family.kill()
        process.kill()
        process.wait()
        output.join(GRACE_SECONDS)
    return Ending(code, output.text())


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    class _Family:
        """A job object, which holds the children also after their parent has gone."""

        def __init__(self, process: "subprocess.Popen[bytes]") -> None:
            self._process = process
            self._kernel = ctypes.WinDLL("kernel32")
            self._kernel.CreateJobObjectW.restype = wintypes.HANDLE
            self._job = wintypes.HANDLE(self._kernel.CreateJobObjectW(None, None))
            handle = wintypes.HANDLE(int(vars(process)["_handle"]))
            self._kernel.AssignProcessToJobObject(self._job, handle)

        def ask_to_stop(self) -> None:
            self._process.send_signal(signal.CTRL_BREAK_EVENT)

        def kill(self) -> None:
            self._kernel.TerminateJobObject(self._job, 1)
            self._kernel.CloseHandle(self._job)

else:

    class _Family:
        """The process group that the bot leads."""

        def __init__(self, process: "subprocess.Popen[bytes]") -> None:
            self._group = process.pid

        def ask_to_stop(self) -> None:
            os.killpg(self._group, signal.SIGTERM)

        def kill(self) -> None:
            os.killpg(self._group, signal.SIGKILL)


class _Output(threading.Thread):
    """Drains the pipe, and keeps its first and its last `KEPT_BYTES`."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        super().__init__(name="omie-certify-output", daemon=True)
        assert process.stdout is not None
        self._pipe = process.stdout
        self._head, self._tail, self._total = b"", b"", 0
        self.start()

    def run(self) -> None:
        with self._pipe:
            while chunk := self._pipe.read(64 * 1024):
                self._total += len(chunk)
                room = KEPT_BYTES - len(self._head)
                self._head += chunk[:room]
                self._tail = (self._tail + chunk[room:])[-KEPT_BYTES:]

    def text(self) -> str:
        missing = self._total - len(self._head) - len(self._tail)
        gap = f"\n[{missing:,} bytes left out]\n".encode() if missing else b""
        whole = (self._head + gap + self._tail).decode(errors="replace")
        return _PRIVATE_KEY.sub("[private key left out]", whole)
