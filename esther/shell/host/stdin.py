"""Standard input under `--host`, when it is no terminal that we can lend. A second process there writes it to a pipe.

The far shell cannot do that itself, as it blocks while a program runs. It gets the pipe's reading end over a Unix
socket, and hangs up when its work has ended. The writer then says how much was read, so a file can be wound back. It
never closes the pipe for any reason but the end of the input: a program must not take a lost connection for that.
"""

from __future__ import annotations

import fcntl
import os
import socket
import stat
import sys
import termios
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

from esther.effects.context import Context, reporting
from esther.effects.streams import CHUNK
from esther.remote.hosts import calls, handoff, replies
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.system.interface import STDIN
from esther.system.waiting import READABLE, WRITABLE, Strand
from famke.client import Parcel
from famke.signals import termination
from store.model import types
from store.model.types import Scheme
from store.model.values import Raised, Value, passes_through

_BACKGROUND_SECONDS = 0.25


def has_input() -> bool:
    with suppress(OSError):
        return not os.path.samestat(os.fstat(STDIN), os.stat(os.devnull))
    return False


def send_beside(context: Context, host: str, work: Callable[[str], Value]) -> Value:
    """Send the input for as long as `work` runs. It is told the name of the socket."""
    name, total = handoff.new_name(), 0

    def send(link: PeerLink) -> None:
        nonlocal total
        for chunk in _chunks(context):
            total += len(chunk)
            try:
                link.network.call(link.peer.send, Parcel(chunk))
            except Raised as error:  # The writer has ended, and its answer says why.
                if passes_through(error):
                    raise
                return

    with closing(calls.request(context, host, calls.INPUT, types.STRING, name)) as link:
        sender = Strand(context.waiter, partial(send, link))
        try:
            answer, count = calls.together(context, [partial(work, name), partial(_count, link)], beside=[sender])
        finally:
            sender.cancel()
    if 0 <= count < total and stat.S_ISREG(os.fstat(STDIN).st_mode):
        os.lseek(STDIN, count - total, os.SEEK_CUR)
    return answer


def _chunks(context: Context) -> Iterator[bytes]:
    """The last is empty."""
    chunk = b"."
    while chunk:
        context.waiter.until_ready(STDIN, READABLE)
        if _is_in_background():
            context.waiter.sleep(_BACKGROUND_SECONDS)
            continue
        with reporting("read", "/dev/stdin"):
            chunk = os.read(STDIN, CHUNK)
        yield chunk


def _count(link: PeerLink) -> Value:
    return replies.expected(link, link.receive(), types.INT, Kind.VALUE).value


def _is_in_background() -> bool:
    """Reading the terminal would then stop us, though the line may want no input."""
    with suppress(OSError):
        return os.tcgetpgrp(STDIN) != os.getpgrp()
    return False


# The far end


def serve(context: Context, link: PeerLink, name: str) -> None:
    """Be the writer. It keeps the reading end too, to see how much is left in the pipe."""
    (reader, writer), written = os.pipe(), 0
    os.set_blocking(writer, False)

    def write() -> None:
        nonlocal written
        while rest := memoryview(link.network.call(link.peer.receive).data):
            while rest:
                context.waiter.until_ready(writer, WRITABLE)
                written += (count := os.write(writer, rest))
                rest = rest[count:]
        os.close(writer)

    with closing(handoff.accept(name)) as shell:
        strand = Strand(context.waiter, write)
        try:
            socket.send_fds(shell, [b"."], [reader])
            while not context.waiter.wait([(shell.fileno(), READABLE)], strands=[strand]):
                pass
        finally:
            with termination.cleaning_up(), suppress(OSError):
                shell.recv(1)
            strand.cancel()
    left = int.from_bytes(fcntl.ioctl(reader, termios.FIONREAD, bytes(4)), sys.byteorder)
    link.send(Kind.VALUE, Scheme(0, types.INT), written - left)


@contextmanager
def receiving(context: Context, name: str) -> Iterator[None]:
    """Have the writer's pipe as standard input."""
    with handoff.connect(context, name) as writer:
        try:
            become_input(socket.recv_fds(writer, 1, 1)[1][0])
            yield
        finally:
            become_input(os.open(os.devnull, os.O_RDONLY))
            with suppress(OSError):
                writer.shutdown(socket.SHUT_RDWR)  # A job may hold a copy.


def become_input(descriptor: int) -> None:
    os.dup2(descriptor, STDIN)
    os.close(descriptor)
