"""A pseudo-terminal on a host, which stands for its caller's terminal. local_terminal.py is the caller's end.

It takes two processes, since one that runs programs cannot relay meanwhile. The relay holds the master, and hands the
slave to the process that does the work. If the caller goes, the master closes, which is a hang-up.

After `ACCEPTED`, the relay's parcels are output, and an empty one is the last. The caller's start with a byte that
says what they hold: `KEYS`, the window's `SIZE`, or how many bytes of output it has `SHOWN`.
"""

from __future__ import annotations

import fcntl
import os
import signal
import socket
import termios
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from msgspec import Struct, json

from esther.effects.context import Context, reporting
from esther.remote.hosts import handoff
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.system.interface import STDERR, STDIN, STDOUT, Modes
from esther.system.waiting import READABLE, WRITABLE, Strand
from famke.client import Parcel
from famke.signals import handlers, termination
from famke.worker.discarding import discard
from store.model.values import Value

KEYS, SIZE, SHOWN = b"k", b"s", b"a"
VARIABLES = ("TERM", "COLORTERM", "NO_COLOR", "COLUMNS", "LINES", "ESTHER_KEYS")
"""They describe the user's terminal and keyboard, so the caller's take the place of the host's."""
INPUT_FLAGS, OUTPUT_FLAGS, LOCAL_FLAGS, CHARACTERS = 0, 1, 3, 6

_WINDOW_BYTES, _PIECE_BYTES = 1 << 16, 1 << 14
"""Output that is on its way is shown even after Ctrl-C, so the window is far smaller than Famke's own."""
_FLAGS = {
    INPUT_FLAGS: "ISTRIP INLCR IGNCR ICRNL IXON IXANY IXOFF IMAXBEL IUTF8",
    OUTPUT_FLAGS: "OPOST ONLCR OCRNL ONOCR ONLRET",
    LOCAL_FLAGS: "ISIG ICANON ECHO ECHOE ECHOK ECHONL ECHOCTL ECHOKE NOFLSH TOSTOP IEXTEN",
}
_KEYS = "VINTR VQUIT VERASE VKILL VEOF VSTART VSTOP VSUSP VREPRINT VWERASE VLNEXT"
_IUTF8 = 0x4000  # Python names it only from 3.13.


class Description(Struct, frozen=True):
    """The caller's terminal. Modes go by name, as their numbers differ between systems."""

    socket_name: str
    descriptors: list[int]
    """The standard streams that are the terminal. The others stay as they are."""
    size: bytes
    modes: dict[str, int]
    variables: dict[str, str]


def named_modes(modes: Modes) -> dict[str, int]:
    flags = {name: modes[field] & _bit(name) for field, names in _FLAGS.items() for name in names.split()}
    return flags | {name: ord(modes[CHARACTERS][getattr(termios, name)]) for name in _KEYS.split()}


def _set_modes(terminal: int, named: dict[str, int]) -> None:
    modes = termios.tcgetattr(terminal)
    for field, names in _FLAGS.items():
        for name in names.split():
            modes[field] = modes[field] | _bit(name) if named[name] else modes[field] & ~_bit(name)
    for name in _KEYS.split():
        modes[CHARACTERS][getattr(termios, name)] = named[name]
    termios.tcsetattr(terminal, termios.TCSANOW, modes)


def _bit(name: str) -> int:
    return _IUTF8 if name == "IUTF8" else int(getattr(termios, name))


# The relay


def serve(context: Context, link: PeerLink, text: str) -> None:
    description = json.decode(text, type=Description)
    with reporting("open a terminal with", "/dev/ptmx"):
        master, slave = os.openpty()
    os.set_blocking(master, False)
    _set_modes(slave, description.modes)
    fcntl.ioctl(master, termios.TIOCSWINSZ, description.size)
    with closing(handoff.accept(description.socket_name)) as worker:
        socket.send_fds(worker, [text.encode()], [slave])
        worker.recv(1)  # Until it has the terminal, Ctrl-C would reach nobody.
        link.send(Kind.ACCEPTED)
        _Relay(context, link, master).run(worker.fileno())
        os.close(slave)
        with suppress(OSError):
            if worker.recv(1):  # It has ended in good order, so what it left running goes on.
                discard(master)
    link.network.call(link.peer.send, Parcel(b""))


class _Relay:
    def __init__(self, context: Context, link: PeerLink, master: int) -> None:
        self._waiter, self._link, self._master = context.waiter, link, master
        self._keys, self._unshown = bytearray(), 0

    def run(self, worker: int) -> None:
        """Relay until the worker's socket is readable, and then pass on what the terminal still holds."""
        listener, ready = Strand(self._waiter, self._listen), dict[int, int]()
        try:
            while worker not in ready:
                wanted = READABLE * (self._unshown < _WINDOW_BYTES) | WRITABLE * bool(self._keys)
                ready = self._waiter.wait([(worker, READABLE), (self._master, wanted)], strands=[listener])
                if self._keys:
                    with suppress(BlockingIOError):
                        del self._keys[: os.write(self._master, self._keys[:_PIECE_BYTES])]
                if ready.get(self._master, 0) & READABLE:
                    self._pass_output(_PIECE_BYTES)
        finally:
            listener.cancel()
        self._pass_output(2 * _WINDOW_BYTES)  # More than a terminal holds, and yet an end, if a job keeps writing.

    def _listen(self) -> None:
        while True:
            data = self._link.network.call(self._link.peer.receive).data
            kind, content = data[:1], data[1:]
            if kind == KEYS:
                self._keys += content
            elif kind == SIZE:
                fcntl.ioctl(self._master, termios.TIOCSWINSZ, content)
            else:
                self._unshown -= int(content)
            self._waiter.pause([], 0.0)  # The loop may now have other events to wait for.

    def _pass_output(self, most: int) -> None:
        output = b""
        with suppress(BlockingIOError):
            while len(output) < most and (piece := os.read(self._master, most)):
                output += piece
        if output:
            self._unshown += len(output)
            self._link.network.call(self._link.peer.send, Parcel(output))


# The worker


@contextmanager
def attached(context: Context, name: str) -> Iterator[None]:
    """Have the relay's terminal as the controlling one. A Famke process leads a session, and so can take one."""
    with handoff.connect(context, name) as relay, ExitStack() as stack:
        text, (slave,), *_ = socket.recv_fds(relay, 1 << 16, 1)
        description = json.decode(text, type=Description)
        for environment in os.environ, context.system.processes.environment():
            for variable in VARIABLES:
                environment.pop(variable, None)
            environment.update(description.variables)
        fcntl.ioctl(slave, termios.TIOCSCTTY, 0)
        for descriptor in STDIN, STDOUT, STDERR:
            if descriptor in description.descriptors:
                stack.callback(os.close, before := os.dup(descriptor))
                stack.callback(os.dup2, before, descriptor)
                os.dup2(slave, descriptor)
        os.close(slave)
        try:
            relay.send(b".")
            yield
        finally:
            handlers.install(handlers.IGNORE, signal.SIGINT, signal.SIGTSTP)
            termination.check()
            with suppress(OSError):
                _leave_foreground()
                stack.close()
                relay.send(b".")


def is_interrupted(context: Context, name: str, action: Value) -> bool:
    """Run an action on the relay's terminal, and say whether Ctrl-C ended it."""
    try:
        with attached(context, name):
            context.complete(action)
    except KeyboardInterrupt:
        return True
    return False


def _leave_foreground() -> None:
    """Give the terminal to a group that is gone at once, and let go of it.

    The end of a session hangs up on the foreground group, which holds any service that `sh start.sh` has just started.
    """
    with handlers.handling(handlers.IGNORE, signal.SIGTTOU):
        if not (child := os.fork()):
            try:
                os.setpgid(0, 0)
                os.tcsetpgrp(STDIN, os.getpid())
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        fcntl.ioctl(STDIN, termios.TIOCNOTTY)
