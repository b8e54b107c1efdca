"""A server for this process alone."""

import os
import secrets
import subprocess
import tempfile
import weakref
from typing import IO

from ._errors import Unavailable
from ._program import Program, find_program

_STOP_SECONDS = 10
_PASSED_ON = (
    "LOWRANK_MEMORY",
    "LOWRANK_THREADS",
    "LOWRANK_WORKERS",
    "LOWRANK_LAUNCHER",
    "LOWRANK_LAUNCH_TIMEOUT",
    "LOWRANK_MAX_RANKS",
    "LOWRANK_MPI_PROGRAM",
    "LOWRANK_RANK_TIMEOUT",
)

_servers: "weakref.WeakSet[PrivateServer]" = weakref.WeakSet()


class PrivateServer:
    """Listens on loopback for a token that only this object has.

    The server stops when its standard input closes, which the kernel sees to however this process ends.
    """

    def __init__(self) -> None:
        self.token = secrets.token_hex(24)
        self._owner = os.getpid()
        self._program = find_program()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._process = _launch(self._program, self.token, self._log)
        except BaseException:
            self._log.close()
            raise
        self._stop = weakref.finalize(self, _stop, self._process, self._log, self._owner)
        _servers.add(self)
        self.url = f"http://{self._await_address()}"

    @property
    def pid(self) -> int:
        return self._process.pid

    def stop(self) -> None:
        self._stop()

    def is_running(self) -> bool:
        if os.getpid() != self._owner:  # only its parent may wait for it
            return os.path.exists(f"/proc/{self.pid}")
        return self._process.poll() is None

    def require_running(self) -> None:
        """Asked before each connection, as anyone may take the port of a server that has gone."""
        if not self._stop.alive:
            raise Unavailable("This client was closed, and its private server with it.")
        if not self.is_running():
            raise Unavailable(f"The private server has stopped: {self._last_words()}")

    def _await_address(self) -> str:
        assert self._process.stdout
        with self._process.stdout as announcements:
            protocol, _, address = announcements.readline().decode(errors="replace").partition(" ")
        if protocol == "http":
            return address.strip()
        if protocol:
            self._process.kill()
        self._process.wait()
        message = f"{self._program.path} did not start a server: {self._last_words()}"
        self.stop()
        raise Unavailable(message)

    def _last_words(self) -> str:
        self._log.seek(0)
        log = self._log.read().decode(errors="replace").strip()[-2000:]
        status = self._process.returncode or 0
        ending = f"it was ended by signal {-status}" if status < 0 else f"its exit status was {status}"
        return f"{ending}.\n{log}".rstrip()

    def _close_input(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()


def _launch(program: Program, token: str, log: IO[bytes]) -> "subprocess.Popen[bytes]":
    # The user's other LOWRANK_ variables describe some other server: its data, its certificate.
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name in _PASSED_ON or not name.startswith("LOWRANK_")
    }
    # A file with no name, as arguments are shown to every user.
    with tempfile.TemporaryFile(buffering=0) as tokens:
        tokens.write(f"python {token}\n".encode())
        flags = ["--private", "--grpc", "off", "--http", "127.0.0.1:0", "--log-level", "error"]
        try:
            return subprocess.Popen(
                [program.path, "serve", *flags, "--tokens", f"/dev/fd/{tokens.fileno()}"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                pass_fds=[tokens.fileno()],
                env=inherited | program.environment,
                start_new_session=True,  # Ctrl-C is for Python, which cancels one job and keeps the server
            )
        except OSError as error:
            raise Unavailable(f"{program.path} cannot be run: {error.strerror}.") from None


def _stop(process: "subprocess.Popen[bytes]", log: IO[bytes], owner: int) -> None:
    assert process.stdin
    log.close()
    process.stdin.close()
    if os.getpid() != owner:
        return
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _release_inherited() -> None:
    """A forked child would otherwise keep its parent's servers alive."""
    for server in _servers:
        server._close_input()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_inherited)
