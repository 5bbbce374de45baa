"""Links through the user's own ssh, which needs no open port and no exchange of keys.

The other side runs `famke bridge`, which starts that home's kernel if need be and joins it to its standard streams.
It first prints a marker, so that whatever the login scripts print is skipped. ssh is never allowed to prompt.
"""

import os
import socket
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO

from famke import settings
from famke.hosts import SshHost
from famke.link import Link
from famke.loop import Loop, Plug
from famke.protocol import Hello

MARKER = b"\0famke bridge\0"
_COPY_BYTES = 120 << 10


class Tunnels:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._running: list[tuple[Link, subprocess.Popen[bytes], IO[bytes]]] = []

    def dial(self, name: str, host: SshHost, hello: Hello, agent: bytes) -> Link:
        """The agent is the asker's: the kernel may have been started from a login that is long over."""
        import tempfile  # It imports `random`, which would then be seeded anew in every process.

        env = {**os.environb, b"SSH_AUTH_SOCK": agent} if agent and b"\0" not in agent else None
        near, far = socket.socketpair()
        with far, ExitStack() as undo:
            undo.enter_context(near)
            errors = undo.enter_context(tempfile.TemporaryFile())
            ssh = subprocess.Popen(command_for(host), stdin=far.fileno(), stdout=far.fileno(), stderr=errors, env=env)
            undo.pop_all()
        plug = Plug(self._loop, near, name, hello, MARKER)
        plug.explain_hang_up = lambda: _explain(plug.link, errors)
        self._running.append((plug.link, ssh, errors))
        return plug.link

    def reap(self) -> None:
        """End the ssh of each link that has ended, and any link whose ssh has."""
        for entry in list(self._running):
            link, ssh, errors = entry
            if ssh.poll() is not None:
                link.end(_explain(link, errors))
                errors.close()
                self._running.remove(entry)
            elif link.ending is not None:
                ssh.kill()

    def close(self) -> None:
        for _, ssh, errors in self._running:
            ssh.kill()
            ssh.wait()
            errors.close()


def command_for(host: SshHost) -> list[str]:
    options = ["-T", "-o", "BatchMode=yes", "-o", "ClearAllForwardings=yes", "-o", "RemoteCommand=none"]
    options += ["-p", str(host.port)] if host.port else []
    options += ["-l", host.user] if host.user else []
    return [*settings.ssh_program(), *options, "--", host.machine, f"{host.command} bridge"]


def bridge(kernel: socket.socket) -> None:
    """Copy between the standard streams and a kernel, until either hangs up."""

    def upstream() -> None:
        _copy(lambda size: os.read(0, size), kernel.send)
        with suppress(OSError):
            kernel.shutdown(socket.SHUT_RDWR)

    kernel.setblocking(True)
    os.write(1, MARKER)
    threading.Thread(target=upstream, daemon=True).start()
    _copy(kernel.recv, lambda data: os.write(1, data))


def _copy(read: Callable[[int], bytes], write: Callable[[bytes], int]) -> None:
    with suppress(OSError):
        while data := read(_COPY_BYTES):
            while data:
                data = data[write(data) :]


def _explain(link: Link, errors: IO[bytes]) -> str:
    size = os.fstat(errors.fileno()).st_size
    lines = os.pread(errors.fileno(), 1000, max(0, size - 1000)).decode(errors="replace").strip().splitlines()
    what = f"The ssh connection to {link.name} was lost" if link.greeting else f"Cannot reach {link.name} through ssh"
    return f"{what}: {lines[-1].strip('* ')}" if lines else what
