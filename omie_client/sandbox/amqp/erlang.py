"""A standing Erlang shell beside a RabbitMQ node.

It does what `rabbitmqctl eval` does, without the 0.7 s that each start of that takes. It also
outlives a killed Python process just long enough to stop the node, a paused one too, and remove
its folder.
"""

import base64
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from omie_client.sandbox.amqp.broker import BrokerError

NODE = "sandbox@localhost"
_MARK = b"=reply= "
_PROGRAM = f"""
Node = '{NODE}',
Serve = fun Serve() ->
    case io:get_line("") of
        Line when is_list(Line) ->
            Reply = try
                {{ok, Tokens, _}} = erl_scan:string(Line),
                {{ok, Code}} = erl_parse:parse_exprs(Tokens),
                {{value, Value, _}} = rpc:call(Node, erl_eval, exprs, [Code, []], 120000),
                iolist_to_binary(["+", Value])
            catch _:Why -> iolist_to_binary(io_lib:format("-~W", [Why, 20]))
            end,
            catch io:format("~n{_MARK.decode()}~s~n", [base64:encode(Reply)]),
            Serve();
        _ -> ok
    end
end,
catch Serve(),
os:cmd("kill -s CONT -- -$NODE_GROUP"),
Halt = fun Halt(Tries) ->
    case net_adm:ping(Node) of
        pong -> rpc:call(Node, erlang, halt, [], 5000);
        pang when Tries > 0 -> timer:sleep(200), Halt(Tries - 1);
        pang -> ok
    end
end,
Halt(150),
{{ok, Home}} = file:get_cwd(),
os:cmd("epmd -kill"),
file:del_dir_r(Home),
halt().
"""


def binary(text: str) -> str:
    """An Erlang literal in which no character of `text` can mean anything."""
    return f"<<{','.join(map(str, text.encode()))}>>"


class ErlangShell:
    def __init__(self, erl: str, directory: Path, environment: dict[str, str]) -> None:
        self._lock = threading.Lock()
        self.process = subprocess.Popen(
            [
                *(erl, "-noshell", "-hidden", "-sname", "shell@localhost", "+S", "1"),
                *("+sbwt", "none", "-start_epmd", "false"),
                *("-kernel", "inet_dist_use_interface", "{127,0,0,1}", "-eval", _PROGRAM),
            ],
            cwd=directory,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def evaluate(self, code: str) -> str:
        """Run expressions on the node. The last one gives the text to return."""
        assert self.process.stdin is not None and self.process.stdout is not None
        with self._lock, suppress(OSError, ValueError):
            self.process.stdin.write(" ".join(code.split()).encode() + b".\n")
            self.process.stdin.flush()
            for line in self.process.stdout:
                if line.startswith(_MARK):
                    reply = base64.b64decode(line[len(_MARK) :]).decode(errors="replace")
                    if reply.startswith("-"):
                        raise BrokerError(f"RabbitMQ did not carry out a command: {reply[1:]}")
                    return reply[1:]
        raise BrokerError("The RabbitMQ node has stopped.")

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        with self._lock:
            for pipe in (self.process.stdin, self.process.stdout):
                if pipe is not None:
                    with suppress(OSError):
                        pipe.close()
