"""Lends the user's terminal to a process on a host. pseudo_terminal.py is the far end, and describes the messages.

Meanwhile this terminal is raw, so that echo, Ctrl-C and Ctrl-Z are the far one's business.
"""

from __future__ import annotations

import fcntl
import os
import re
import signal
import stat
import termios
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import TypeVar

from msgspec import json

from esther.commands.jobs.terminal import LEAVE_FULL_SCREEN, is_capable
from esther.effects.context import Context, reporting
from esther.effects.streams import CHUNK
from esther.remote.hosts import calls, handoff, replies
from esther.remote.hosts import pseudo_terminal as far
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.remote.hosts.pseudo_terminal import CHARACTERS, INPUT_FLAGS, LOCAL_FLAGS, OUTPUT_FLAGS
from esther.system.interface import STDERR, STDIN, STDOUT, Modes, System
from esther.system.waiting import READABLE, WRITABLE, Strand
from famke.client import Parcel
from famke.signals import handlers
from store.model import types
from store.model.values import Raised, failure, passes_through

_ESCAPE = re.compile(rb"[\r\n]~\.[\r\n]?\Z")
_LONGEST_TYPED, _LONG_PASTE = 32, 1000
"""More keys than the first at once were pasted, and are text whatever they hold. So is the rest of a long paste."""
_LEAVE_EDITOR = b"\x1b[?2004l\x1b[?7h"
"""No marks around a paste, and long lines wrap."""
_T = TypeVar("_T")


def obstacle(system: System) -> str | None:
    """Say why the terminal is not ours to lend. Whoever reads our output, such as a pager, may be using it."""
    if not system.terminal.is_terminal(STDIN):
        return "standard input is not one"
    if not system.terminal.is_foreground(STDIN):
        return "this is running in the background"
    if _is_pipe(STDOUT):
        return "standard output is a pipe"
    return None if system.terminal.modes(STDIN)[LOCAL_FLAGS] & termios.ISIG else "another program is using it"


def lend(context: Context, host: str, work: Callable[[str], _T]) -> _T:
    """Relay for as long as `work` runs, which passes on the name that `attached` takes there, and awaits the end."""
    with suppress(termios.error):
        termios.tcdrain(STDIN)  # In the background this stops us, until the modes are ours to read.
    modes, environment = context.system.terminal.modes(STDIN), context.system.processes.environment()
    description = far.Description(
        handoff.new_name(), [each for each in (STDIN, STDOUT, STDERR) if os.isatty(each)], _size(),
        far.named_modes(modes), {name: environment[name] for name in far.VARIABLES if name in environment},
    )  # fmt: skip
    text = json.encode(description).decode()
    with closing(calls.request(context, host, calls.TERMINAL, types.STRING, text)) as link, ExitStack() as stack:
        stack.enter_context(context.progress.hidden())
        relay, results = _Relay(context, link, modes, stack), list[_T]()
        calls.together(context, [lambda: results.append(work(description.socket_name)), relay.run])
        return results[0]


class _Relay:
    def __init__(self, context: Context, link: PeerLink, modes: Modes, stack: ExitStack) -> None:
        self._context, self._waiter, self._link, self._modes, self._stack = context, context.waiter, link, modes, stack
        self._terminal = _reopened()
        stack.callback(os.close, self._terminal)

    def run(self) -> None:
        replies.expected(self._link, self._link.receive(), types.UNIT, Kind.ACCEPTED)
        signalled, signaller = os.pipe()
        for end in signalled, signaller:
            self._stack.callback(os.close, end)
        self._stack.enter_context(
            handlers.handling(lambda *_: os.write(signaller, b"."), signal.SIGWINCH, signal.SIGCONT)
        )
        self._stack.push(self._restore)
        keys = Strand(self._waiter, partial(self._pass_keys, signalled, self._typed_ahead()))
        try:
            self._make_raw()
            calls.together(self._context, [self._show_output], beside=[keys])
        finally:
            keys.cancel()

    def _typed_ahead(self) -> bytes:
        """Take the whole lines, since a Ctrl-D after them would not outlast the change of modes."""
        typed = b""
        with suppress(OSError):
            while self._context.system.files.poll([(self._terminal, READABLE)], 0):
                typed += (line := os.read(self._terminal, CHUNK))
                if not line:
                    return typed + bytes(self._modes[CHARACTERS][termios.VEOF])
        return typed

    def _make_raw(self) -> None:
        raw: Modes = [*self._modes[:CHARACTERS], list(self._modes[CHARACTERS])]
        raw[INPUT_FLAGS] &= ~(termios.ISTRIP | termios.INLCR | termios.IGNCR | termios.ICRNL | termios.IXON)
        raw[LOCAL_FLAGS] &= ~(termios.ISIG | termios.ICANON | termios.ECHO | termios.ECHONL | termios.IEXTEN)
        if not (_is_pipe(STDOUT) or _is_pipe(STDERR)):  # Else their reader may be writing lines here.
            raw[OUTPUT_FLAGS] &= ~termios.OPOST
        raw[CHARACTERS][termios.VMIN], raw[CHARACTERS][termios.VTIME] = 1, 0
        with suppress(termios.error):
            termios.tcsetattr(self._terminal, termios.TCSANOW, raw)

    def _restore(self, kind: type[BaseException] | None, *_: object) -> None:
        """If the program there was cut short, undo what it did to the screen, and drop the keys that were for it."""
        with suppress(OSError):
            self._context.system.terminal.set_modes(self._terminal, self._modes)
        if kind is not None:
            with suppress(OSError, termios.error):
                termios.tcflush(self._terminal, termios.TCIFLUSH)
                codes = LEAVE_FULL_SCREEN + _LEAVE_EDITOR if is_capable(self._context.system) else b""
                os.write(self._terminal, codes + b"\r\n")

    def _pass_keys(self, signalled: int, keys: bytes) -> None:
        before = b"\r"
        self._send(far.SIZE + _size())
        while True:
            if keys:
                if len(keys) <= _LONGEST_TYPED and len(before) < _LONG_PASTE and _ESCAPE.search(before[-2:] + keys):
                    raise failure("host", f"Hung up on {self._link.name}")
                before = before[-2:] + keys
                self._send(far.KEYS + keys)
            keys, ready = b"", self._waiter.wait([(self._terminal, READABLE), (signalled, READABLE)])
            if signalled in ready:  # The window has changed, or we were stopped and the shell has had the terminal.
                os.read(signalled, CHUNK)
                self._make_raw()
                self._send(far.SIZE + _size())
            if self._terminal in ready:
                with reporting("read", "/dev/tty"), suppress(BlockingIOError):
                    if not (keys := os.read(self._terminal, CHUNK)):
                        raise failure("io", "The terminal has hung up")

    def _show_output(self) -> None:
        while output := self._link.network.call(self._link.peer.receive).data:
            rest = memoryview(output)
            while rest:
                self._waiter.wait([(self._terminal, WRITABLE)])  # The keys get a turn, however much output waits.
                with reporting("write", "/dev/tty"), suppress(BlockingIOError):
                    rest = rest[os.write(self._terminal, rest) :]
            self._send(far.SHOWN + b"%d" % len(output))

    def _send(self, data: bytes) -> None:
        try:
            self._link.network.call(self._link.peer.send, Parcel(data))
        except Raised as error:  # The relay has ended. Its output is still to be shown, and then says why.
            if passes_through(error):
                raise


def _reopened() -> int:
    """Open the terminal anew, so that it can be made non-blocking for us alone."""
    with suppress(OSError):
        os.tcgetpgrp(STDIN)
        return os.open("/dev/tty", os.O_RDWR | os.O_NONBLOCK)
    return os.dup(STDIN)  # It is not our controlling terminal.


def _size() -> bytes:
    with suppress(OSError):
        return fcntl.ioctl(STDIN, termios.TIOCGWINSZ, bytes(8))
    return bytes(8)


def _is_pipe(descriptor: int) -> bool:
    with suppress(OSError):
        return stat.S_IFMT(os.fstat(descriptor).st_mode) in (stat.S_IFIFO, stat.S_IFSOCK)
    return False
