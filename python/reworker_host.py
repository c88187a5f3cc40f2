"""Keeps a Python debugger attached while reworker replaces the worker.

A Python debugger follows the Python processes that its debuggee starts. This script is that debuggee: it lives as
long as reworker does, and starts each run when reworker asks, so every run arrives in the editor as a child session.

Launch it from an editor, with reworker's own arguments:

    reworker_host.py -- python -m celery -A shop worker

`reworker --debug` runs it as `reworker_host.py --serve HOST PORT`, with the channel on descriptor 3.
"""

from __future__ import annotations

import errno
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    sys.exit("reworker: the Python host needs Linux, macOS or WSL.")

import resource

RLIMIT_LOCKS = 10
SERVE_FD = 3
FORWARDED = (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)


class Channel:
    """JSON lines to and from reworker."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(True)
        self._connection = connection
        self._lock = threading.Lock()

    def send(self, message: Mapping[str, object]) -> None:
        with self._lock, suppress(OSError):
            self._connection.sendall(json.dumps(message).encode() + b"\n")

    def serve(self) -> None:
        """Starts runs until reworker closes the channel."""
        with suppress(OSError):
            for line in self._connection.makefile("rb"):
                self._start(**json.loads(line))

    def _start(self, argv: list[str], cwd: str, env: dict[str, str], limit: int | None) -> None:
        try:
            with marked(limit):
                run = subprocess.Popen(argv, cwd=cwd, env=env, start_new_session=True)
        except OSError as error:
            self.send({"error": str(error), "code": errno.errorcode.get(error.errno or 0)})
            return
        self.send({"pid": run.pid})
        threading.Thread(target=self._report_exit, args=(run,), daemon=True).start()

    def _report_exit(self, run: subprocess.Popen[bytes]) -> None:
        self.send({"exited": run.pid, "returncode": run.wait()})


@contextmanager
def marked(limit: int | None) -> Iterator[None]:
    """A child started inside inherits the limit by which reworker knows the processes of one run."""
    if limit is None:
        yield
        return
    before = resource.getrlimit(RLIMIT_LOCKS)
    resource.setrlimit(RLIMIT_LOCKS, (limit, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(RLIMIT_LOCKS, before)


def serve_under_debugpy(host: str, port: int) -> int:
    os.set_inheritable(SERVE_FD, False)
    channel = Channel(socket.socket(fileno=SERVE_FD))
    try:
        import debugpy

        debugpy.listen((host, port))
    except ImportError:
        python = sys.executable
        channel.send({"error": f"debugpy is not installed for {python}. Install it: {python} -m pip install debugpy"})
        return 2
    except RuntimeError as error:
        channel.send({"error": f"debugpy cannot listen on {host}:{port}: {error}"})
        return 2
    channel.send({})
    channel.serve()
    return 0


def run_reworker(arguments: list[str], node: str | None = None) -> int:
    node = node or shutil.which("node")
    if node is None:
        print("reworker: node is not on PATH. Add its folder to PATH in the launch configuration.", file=sys.stderr)
        return 127
    ours, theirs = socket.socketpair()
    # An editor names the interpreter without activating its virtualenv, and the command has to find the same one.
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", "")])
    reworker = subprocess.Popen(
        [node, "--", str(Path(__file__).resolve().parent.parent / "bin" / "reworker.js"), *arguments],
        env={**os.environ, "PATH": path, "REWORKER_HOST_FD": str(theirs.fileno())},
        pass_fds=[theirs.fileno()],
    )
    theirs.close()
    for number in FORWARDED:
        signal.signal(number, lambda received, _frame: reworker.send_signal(received))
    Channel(ours).serve()
    status = reworker.wait()
    return status if status >= 0 else 128 - status


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--serve"]:
        return serve_under_debugpy(arguments[1], int(arguments[2]))
    return run_reworker(arguments)


if __name__ == "__main__":
    exit_status = main(sys.argv[1:])
    sys.stderr.flush()
    # A debugger would stop at the SystemExit of sys.exit, as at an uncaught exception.
    os._exit(exit_status)
