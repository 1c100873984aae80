"""Runs servers and child processes, and stops them all together."""

import errno
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from http.client import HTTPConnection, HTTPException
from types import FrameType
from wsgiref.types import WSGIApplication

from waitress.server import create_server

from . import LaunchError
from .options import LOOPBACK

START_SECONDS = 120
STOP_SECONDS = 10
POLL_SECONDS = 0.1
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Supervisor:
    """A context manager. A signal to stop raises SystemExit(0) within it."""

    def __init__(self) -> None:
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Supervisor":
        for number in STOP_SIGNALS:
            signal.signal(number, _exit_once)
        return self

    def __exit__(self, *_: object) -> None:
        for child in reversed(self._children.values()):
            child.terminate()
            try:
                child.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()

    def serve(self, app: WSGIApplication, port: int) -> None:
        """Serves on threads that end with this process."""
        server = create_server(app, host=LOOPBACK, port=port, threads=8)
        threading.Thread(target=server.run, daemon=True).start()

    def start(self, name: str, command: Sequence[str], env: Mapping[str, str]) -> None:
        if not shutil.which(command[0]):
            raise LaunchError(f"cannot start {name}: found no program `{command[0]}`")
        print(f"Starting {name}", flush=True)
        self._children[name] = subprocess.Popen(command, env={**os.environ, **env})

    def wait_for(self, name: str, port: int, path: str) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not _answers(port, path):
            if time.monotonic() > deadline:
                raise LaunchError(f"{name} was not ready within {START_SECONDS} seconds")
            self._watch()

    def run_until_stopped(self) -> None:
        while True:
            self._watch()

    def _watch(self) -> None:
        time.sleep(POLL_SECONDS)
        for name, child in self._children.items():
            if child.poll() is not None:
                raise LaunchError(f"{name} exited with status {child.returncode}; its log is above")


def require_free(ports: Iterable[tuple[str, int]]) -> None:
    for purpose, port in ports:
        try:
            socket.create_server((LOOPBACK, port)).close()
        except OSError as error:
            why = "is in use" if error.errno == errno.EADDRINUSE else f"failed: {error.strerror}"
            raise LaunchError(
                f"port {port} ({purpose}) {why}. Stop what listens there, or choose six other "
                "ports: `make run PORT=11000`, or `--port 11000`."
            ) from error


def _exit_once(_number: int, _frame: FrameType | None) -> None:
    # A second Ctrl-C must not cut the clean-up short.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise SystemExit(0)


def _answers(port: int, path: str) -> bool:
    connection = HTTPConnection(LOOPBACK, port, timeout=1)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()
