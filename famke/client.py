"""Running a request in another process: the interface that Famke offers to the shell.

Requests and results are opaque bytes. Each run has a connection of its own, so between runs a client holds
no thread and no descriptor, and it may be shared by threads, re-entered from `output`, or inherited by a fork.
"""

import io
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import islice

from famke.connection import Connection, KernelSilent, unexpected
from famke.errors import FamkeError
from famke.hosts import check_host
from famke.installation import Installation, survey
from famke.launch import reach
from famke.protocol import CHUNK_BYTES, WINDOW, Cancel, Chunk, Credit, Done, Failed, Heartbeat, Output, Spawn

__all__ = ["Client", "FamkeError"]

_CANCEL_SECONDS = 2


class Client:
    """A caller of the kernel of `home`, whose processes call the "module:function" that `runner` names."""

    def __init__(self, home: str, runner: str) -> None:
        self._home = os.path.realpath(home)
        self._runner = runner
        self._closed = False

    def run(
        self, host: str, request: bytes, *, cwd: str, env: Mapping[str, str], output: Callable[[int, bytes], None]
    ) -> bytes:
        """Return what the runner makes of `request` in a new process, passing what it prints to `output`.

        If the wait is interrupted, or `output` raises, the process and its group are killed first.
        """
        if self._closed:
            raise FamkeError("the client is closed")
        check_host(host)
        spawn = Spawn(
            size=len(request),
            cwd=os.fsencode(cwd if os.path.isabs(cwd) else os.path.abspath(cwd)),
            env={os.fsencode(name): os.fsencode(value) for name, value in env.items()},
            umask=_umask(),
            caller=os.getpid(),
        )
        with ExitStack() as cleanup:
            connection = reach(self._home, self._installation, cleanup)
            try:
                connection.send(spawn)
                outcome = _exchange(connection, _chunks(request), output)
            except KernelSilent:
                raise
            except BaseException:
                _cancel(connection)
                raise
        if isinstance(outcome, Failed):
            raise FamkeError(outcome.reason)
        return outcome

    def close(self) -> None:
        """Refuse further runs. The kernel stays, warm for the next shell, until it has been idle long enough."""
        self._closed = True

    @cached_property
    def _installation(self) -> Installation:
        return survey(self._runner)


def _exchange(connection: Connection, request: Iterator[Chunk], output: Callable[[int, bytes], None]) -> bytes | Failed:
    """Send the request as credit allows, and take in output and the result up to the kernel's last word."""
    result = io.BytesIO()
    consumed = 0

    def upload(count: int) -> None:
        for chunk in islice(request, count):
            connection.send(chunk)

    upload(WINDOW)
    while True:
        match message := connection.receive():
            case Credit(count):
                upload(count)
            case Output(fd, data):
                output(fd, data)
                consumed += 1
            case Chunk(data):
                result.write(data)
                consumed += 1
            case Heartbeat():
                pass
            case Done():
                return result.getvalue()
            case Failed():
                return message
            case _:
                raise unexpected(message)
        if consumed == WINDOW // 2:
            connection.send(Credit(consumed))
            consumed = 0


def _cancel(connection: Connection) -> None:
    """Have the process killed, and wait a moment to hear that it is dead."""
    deadline = time.monotonic() + _CANCEL_SECONDS
    with suppress(FamkeError):
        connection.send(Cancel())
        while time.monotonic() < deadline and not isinstance(connection.receive(), Done | Failed):
            pass


def _chunks(data: bytes) -> Iterator[Chunk]:
    return (Chunk(data[start : start + CHUNK_BYTES]) for start in range(0, len(data), CHUNK_BYTES))


def _umask() -> int:
    """Read the umask. Reading it by setting it would race with other threads, so that is the fallback."""
    with suppress(OSError), open("/proc/self/status", "rb") as status:
        for line in status:
            if line.startswith(b"Umask:"):
                return int(line.split()[1], 8)
    mask = os.umask(0o077)
    os.umask(mask)
    return mask
