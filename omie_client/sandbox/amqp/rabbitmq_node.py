"""A private RabbitMQ node on loopback, which successive sandboxes can share."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from omie_client.sandbox.amqp.broker import BrokerError
from omie_client.sandbox.amqp.erlang import NODE, ErlangShell
from omie_client.sandbox.amqp.link import Address
from omie_client.sandbox.pki import Pki

_START_SECONDS = 120
# The `rabbitmq-server` on a Linux PATH is a wrapper that switches to the system's user and node.
_SCRIPT_FOLDERS = ("/usr/lib/rabbitmq/bin", "/opt/homebrew/sbin", "/usr/local/sbin")
_ERLANG_FLAGS = (
    "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
    "+sbwt none +sbwtdcpu none +sbwtdio none"
)


def _server_script() -> str | None:
    path = os.pathsep.join((*_SCRIPT_FOLDERS, os.environ.get("PATH", "")))
    return shutil.which("rabbitmq-server", path=path)


class RabbitMqNode:
    """Starts in about 8 s. Pass it as `Sandbox(broker=node)`, to one sandbox at a time."""

    def __init__(self) -> None:
        self.tls_port = 0
        self._in_use = threading.Lock()
        self._shell: ErlangShell | None = None
        self._cleanup = ExitStack()
        weakref.finalize(self, self._cleanup.close)

    @staticmethod
    def missing() -> str | None:
        """Why no node can start on this machine, or None if one can."""
        if os.name == "nt":
            return "the sandbox cannot start RabbitMQ on Windows"
        if _server_script() is None or not (shutil.which("erl") and shutil.which("epmd")):
            return "RabbitMQ is not installed (the package is rabbitmq-server)"
        return None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        if self._shell is not None:
            return
        if reason := self.missing():
            raise BrokerError(
                f"No private broker can start: {reason}. Use the embedded broker, or give the "
                "amqp:// URL of one that runs."
            )
        try:
            self._launch()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self._shell = None
        self._cleanup.close()

    def evaluate(self, code: str) -> str:
        if self._shell is None:
            raise BrokerError("The RabbitMQ node is not running. Start it first.")
        return self._shell.evaluate(code)

    def set_paused(self, paused: bool) -> None:
        """Stop the node's processes, or let them go on. Its sockets stay open meanwhile."""
        if self._shell is None:
            raise BrokerError("The RabbitMQ node is not running. Start it first.")
        if sys.platform != "win32":  # No node is started there.
            os.killpg(self._group, signal.SIGSTOP if paused else signal.SIGCONT)

    def claim(self, pki: Pki) -> None:
        """Take the node for one sandbox, and have it present and trust that one's certificates."""
        if not self._in_use.acquire(blocking=False):
            raise BrokerError(
                "This RabbitMQ node is serving another sandbox. Stop that one first, or give "
                "each a node of its own."
            )
        try:
            self.start()
            self._install(pki)
            self.evaluate('ssl:clear_pem_cache(), ""')
        except BaseException:
            self._in_use.release()
            raise

    def release(self) -> None:
        self._in_use.release()

    def _install(self, pki: Pki) -> None:
        shutil.copyfile(pki.ca_path, self._directory / "ca.pem")
        shutil.copyfile(pki.server.certificate_path, self._directory / "server.pem")
        shutil.copyfile(pki.server.key_path, self._directory / "server.key")

    def _launch(self) -> None:
        self._directory = directory = Path(tempfile.mkdtemp(prefix="omie-rabbitmq-"))
        self._cleanup.callback(shutil.rmtree, directory, ignore_errors=True)
        plain_port, self.tls_port, epmd_port, peer_port = _free_ports(4)
        self.address = Address("127.0.0.1", plain_port, "venue", secrets.token_hex(16))
        self._install(Pki(directory / "first", "NODE", clients=0))
        environment = self._configure(epmd_port, peer_port)
        self._spawn(
            ["epmd", "-address", "127.0.0.1", "-port", str(epmd_port), "-relaxed_command_check"],
            environment,
        )
        deadline = time.monotonic() + _START_SECONDS
        while not _listening(epmd_port) and time.monotonic() < deadline:
            time.sleep(0.01)
        server = self._spawn([str(_server_script())], environment)
        self._group = server.pid
        shell = ErlangShell("erl", directory, {**environment, "NODE_GROUP": str(server.pid)})
        self._cleanup.callback(shell.close)
        while server.poll() is None and time.monotonic() < deadline:
            with suppress(BrokerError):
                if _listening(plain_port):
                    shell.evaluate('true = rabbit:is_booted(), ""')
                    self._shell = shell
                    return
            time.sleep(0.1)
        output = (directory / "output.log").read_text(encoding="utf-8", errors="replace")
        raise BrokerError(f"RabbitMQ did not start. Its last words:\n{output[-2000:]}")

    def _configure(self, epmd_port: int, peer_port: int) -> dict[str, str]:
        directory = self._directory
        settings = {
            "listeners.tcp.1": self.address,
            "listeners.ssl.1": f"127.0.0.1:{self.tls_port}",
            "ssl_options.cacertfile": directory / "ca.pem",
            "ssl_options.certfile": directory / "server.pem",
            "ssl_options.keyfile": directory / "server.key",
            "ssl_options.verify": "verify_peer",
            "ssl_options.fail_if_no_peer_cert": "true",
            "auth_mechanisms.1": "PLAIN",
            "default_user": self.address.user,
            "default_pass": self.address.password,
            "log.file.level": "warning",
        }
        files = {
            "rabbitmq.conf": "".join(f"{name} = {value}\n" for name, value in settings.items()),
            "env.conf": "",
            "enabled_plugins": "[].\n",
            ".erlang.cookie": secrets.token_hex(20),
        }
        for name, text in files.items():
            (directory / name).write_text(text, encoding="utf-8")
            (directory / name).chmod(0o600)
        return {
            "PATH": os.environ.get("PATH", os.defpath),
            "LANG": "C.UTF-8",
            "HOME": str(directory),
            "ERL_CRASH_DUMP_SECONDS": "0",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(epmd_port),
            "RABBITMQ_CONF_ENV_FILE": str(directory / "env.conf"),
            "RABBITMQ_CONFIG_FILE": str(directory / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(directory / "enabled_plugins"),
            "RABBITMQ_MNESIA_BASE": str(directory / "mnesia"),
            "RABBITMQ_LOG_BASE": str(directory / "log"),
            "RABBITMQ_PID_FILE": str(directory / "pid"),
            "RABBITMQ_NODENAME": NODE,
            "RABBITMQ_DIST_PORT": str(peer_port),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": _ERLANG_FLAGS,
        }

    def _spawn(self, command: list[str], environment: dict[str, str]) -> "subprocess.Popen[bytes]":
        with (self._directory / "output.log").open("ab") as output:
            process = subprocess.Popen(
                command,
                cwd=self._directory,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._cleanup.callback(_kill_group, process)
        return process


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    """The start script runs the node as its child. Nothing in it is worth a tidy shutdown."""
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform != "win32":  # No node is started there.
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _free_ports(count: int) -> list[int]:
    """Ports below the range that systems hand out unasked, since they lie unused for seconds."""
    ports: list[int] = []
    with ExitStack() as held:
        for _ in range(1000):
            port = 10_000 + secrets.randbelow(20_000)
            with suppress(OSError):
                held.enter_context(socket.socket()).bind(("127.0.0.1", port))
                ports.append(port)
            if len(ports) == count:
                return ports
    raise BrokerError("No loopback port is free for RabbitMQ.")


def _listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False
