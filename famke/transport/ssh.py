"""Links through the user's own ssh, which needs no open port and no exchange of keys.

The other side runs `famke bridge`, which starts that home's kernel if need be and joins it to its standard streams.
It first prints a marker, so that whatever the login scripts print is skipped. A host with no command for `famke` is
first sent our code; see `bootstrap.py`.

The user's config says how to reach a host. What it says about the kind of session is overridden, for jump hosts too.
ssh never prompts. It may use a shared connection, but never offers one, since others' logins would end with ours.
"""

from __future__ import annotations

import os
import re
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from typing import TYPE_CHECKING, TypeVar

from famke.config import rights, settings
from famke.config.hosts import SshHost
from famke.transport.loop import Loop, SocketTransport
from famke.wire import framing
from famke.wire.link import Link
from famke.wire.protocol import SSH_KEY, ActFor, Caller, Hello, encode, printable

if TYPE_CHECKING:
    from famke.transport.bootstrap import Bootstrap, Bundles

_Transport = TypeVar("_Transport", bound=SocketTransport)
_Bootstrap = TypeVar("_Bootstrap", bound="Bootstrap")

MARKER = b"\0famke bridge\0"
_MOST_ERROR_BYTES = 1 << 20
_COPY_BYTES = 120 << 10
_SHELL = os.path.join(os.path.dirname(__file__), "ssh_shell.sh")
_PROBE_SECONDS = 1
_ECHOES = ("kex_exchange_identification:", "Connection closed by UNKNOWN", "stdio forwarding failed")
"""What ssh adds after a jump host's ssh has given the cause."""
_DROPPED = re.compile(r"(kex_exchange_identification: (read: )?)?Connection (closed|reset) by ")
_ALONE_SECONDS, _CROWDED_SECONDS, _MOST_SECONDS = 1, 8, 120
_ADMITTED_SECONDS = 3
"""An ssh that has run for this long was not dropped."""


class SshTransport:
    def __init__(self, loop: Loop, home: str, runner: str) -> None:
        self._loop, self._home, self._runner = loop, home, runner
        self._bundles: Bundles | None = None
        self._running: list[tuple[SocketTransport, _Ssh]] = []
        self._admitted_at = 0.0
        """When a login was last seen to be getting through."""

    def dial(self, name: str, host: SshHost, hello: Hello, agent: bytes) -> Link:
        """Use the requesting client's ssh agent: the login that started the kernel may be long over."""
        if host.command:
            start = partial(SocketTransport, self._loop, name=name, hello=hello, marker=MARKER)
            return self._run(command_for(host, f"{host.command} bridge"), agent, start).link
        from famke.transport.bootstrap import Bootstrap

        transport = self.bootstrap(Bootstrap, name, host, hello, agent)
        self._loop.soon(transport.bundles.prepare)
        return transport.link

    def bootstrap(self, kind: type[_Bootstrap], name: str, host: SshHost, hello: Hello, agent: bytes) -> _Bootstrap:
        from famke.transport.bootstrap import Bundles, command

        self._bundles = self._bundles or Bundles(self._loop, self._home, self._runner)
        start = partial(kind, self._loop, name=name, hello=hello, marker=MARKER, bundles=self._bundles)
        return self._run(command_for(host, command()), agent, start)

    def _run(self, command: list[str], agent: bytes, start: Callable[[socket.socket], _Transport]) -> _Transport:
        near, far = socket.socketpair()
        with ExitStack() as undo:
            undo.enter_context(near)
            ssh = _Ssh(command, environment(agent), undo.enter_context(far))
            undo.pop_all()
        transport = start(near)
        transport.explain_hang_up = lambda: _explain(transport.link, ssh.last_words())
        self._running.append((transport, ssh))
        return transport

    def reap(self) -> None:
        """End the ssh of each link that has ended, and any link whose ssh has."""
        for entry in list(self._running):
            transport, ssh = entry
            link = transport.link
            if ssh.process.poll() is None:
                ssh.trim_errors()
                if ssh.holds_socket and (link.greeting or time.monotonic() > ssh.tried_at + _ADMITTED_SECONDS):
                    self._admitted_at = time.monotonic()
                if link.greeting and ssh.holds_socket:
                    ssh.far.close()
                    self._wait_longer()
                if link.ending is not None:
                    _kill(ssh.process)
            elif not self._tries_again(link, ssh):
                while transport.read():  # Its last words may say why.
                    pass
                link.end(_explain(link, ssh.last_words()))
                ssh.close()
                self._running.remove(entry)

    def _wait_longer(self) -> None:
        """Logins at once slow each other. So while some are being answered, the others do not time out."""
        for transport, ssh in self._running:
            if ssh.holds_socket and time.monotonic() < ssh.started_at + _MOST_SECONDS:
                transport.link.note_activity()

    def _tries_again(self, link: Link, ssh: _Ssh) -> bool:
        """An sshd drops those beyond its `MaxStartups`, as a jump host's does when many hosts are called at once.

        Their ssh has read nothing of the socket, so another takes it over, for as long as other logins get through.
        """
        if link.ending or link.greeting or not _DROPPED.match(ssh.last_words()):
            return False
        patience = _CROWDED_SECONDS if len(self._running) > 1 else _ALONE_SECONDS
        if time.monotonic() > min(max(ssh.started_at, self._admitted_at) + patience, ssh.started_at + _MOST_SECONDS):
            return False
        try:
            ssh.start()
        except OSError:
            return False
        link.note_activity()
        return True

    def close(self) -> None:
        for _, ssh in self._running:
            _kill(ssh.process)
            ssh.process.wait()
            ssh.close()
        if self._bundles:
            self._bundles.close()


class _Ssh:
    """The ssh of a link. Its end of the link's socket, `far`, is kept open here too until the host has answered."""

    def __init__(self, command: list[str], env: dict[str, str], far: socket.socket) -> None:
        import tempfile  # It is slow to import, and most kernels never dial.

        self.far, self.started_at, self._command, self._env = far, time.monotonic(), command, env
        with ExitStack() as undo:
            self._errors = undo.enter_context(tempfile.TemporaryFile(buffering=0))
            self.start()
            undo.pop_all()

    def start(self) -> None:
        self._errors.truncate(self._errors.seek(0))
        end, self.tried_at = self.far.fileno(), time.monotonic()
        self.process = subprocess.Popen(
            self._command, stdin=end, stdout=end, stderr=self._errors, env=self._env, start_new_session=True
        )

    @property
    def holds_socket(self) -> bool:
        return self.far.fileno() >= 0

    def trim_errors(self) -> None:
        """The host can write here too, and only the end is of use."""
        if os.fstat(self._errors.fileno()).st_size > _MOST_ERROR_BYTES:
            words = self.last_words()
            self._errors.truncate(self._errors.seek(0))
            self._errors.write(words.encode() + b"\n")

    def last_words(self) -> str:
        size = os.fstat(descriptor := self._errors.fileno()).st_size
        lines = os.pread(descriptor, 1000, max(0, size - 1000)).decode(errors="replace").strip().splitlines()
        return ([line for line in lines if not line.startswith(_ECHOES)] or lines or [""])[-1].strip("* ")

    def close(self) -> None:
        self.far.close()
        self._errors.close()


def _kill(ssh: subprocess.Popen[bytes]) -> None:
    """Its proxy commands are in its process group."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(ssh.pid, signal.SIGKILL)


def command_for(host: SshHost, command: str) -> list[str]:
    options = ["-T", *_options_of_every_hop(), "-oClearAllForwardings=yes", "-oRemoteCommand=none"]
    options += ["-oSessionType=default"] if _has_session_options(*settings.ssh_program()) else []
    options += ["-p", str(host.port)] if host.port else []
    options += ["-l", host.user] if host.user else []
    return [*settings.ssh_program(), *options, *host.arguments, "--", host.machine, command]


def _options_of_every_hop() -> list[str]:
    options = ["-oBatchMode=yes", "-oControlMaster=no", "-oPermitLocalCommand=no", "-oLogLevel=INFO"]
    if _has_session_options(*settings.ssh_program()):
        options += ["-oForkAfterAuthentication=no", "-oStdinNull=no"]
    return options


@cache
def _has_session_options(*program: str) -> bool:
    """OpenSSH has had them since 8.7. An `IgnoreUnknown` of ours would replace that of the user's config."""
    try:
        probe = [*program, "-oSessionType=default", "-V"]
        said = subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PROBE_SECONDS).stderr
    except subprocess.TimeoutExpired:
        return True
    return b"Bad configuration option" not in said


def environment(agent: bytes) -> dict[str, str]:
    """With no terminal and no askpass program, an ssh that a proxy script starts cannot prompt either."""
    env = {
        **os.environ,
        "SSH_ASKPASS_REQUIRE": "never",
        "SHELL": _SHELL,
        "FAMKE_JUMP_SHELL": os.environ.get("SHELL") or "/bin/sh",
        "FAMKE_JUMP_OPTIONS": " ".join(_options_of_every_hop()),
    }
    if agent and b"\0" not in agent:
        env["SSH_AUTH_SOCK"] = os.fsdecode(agent)
    return env


def bridge(kernel: socket.socket, caller: Caller | None = None) -> None:
    """Tell a kernel who has called, by default our user. Then copy between it and the standard streams."""

    def upstream() -> None:
        with suppress(OSError):
            while data := os.read(0, _COPY_BYTES):
                kernel.sendall(data)
        with suppress(OSError):
            kernel.shutdown(socket.SHUT_RDWR)

    kernel.setblocking(True)
    caller = caller or Caller(rights.local_caller().name, SSH_KEY, None)
    address = printable(os.environ.get("SSH_CONNECTION", "").partition(" ")[0][:64])
    kernel.sendall(framing.framed(encode(0, ActFor(caller, address))))
    threading.Thread(target=upstream, daemon=True).start()
    data = MARKER
    with suppress(OSError):
        while data:
            data = data[os.write(1, data) :] or kernel.recv(_COPY_BYTES)


def _explain(link: Link, cause: str) -> str:
    what = f"The ssh connection to {link.name} was lost" if link.greeting else f"Cannot reach {link.name} through ssh"
    return f"{what}: {cause}" if cause else what
