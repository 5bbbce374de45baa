"""Runs work in a child and keeps a record of it, which is whole however the child ends, even by `exec` or SIGKILL.

The child and its forks append notes to one file. Their standard output and error pass through this process, which
keeps each piece with the length that the file then had. A note waits for earlier output to pass, which orders the two.
"""

from __future__ import annotations

import fcntl
import os
import resource
import select
import signal
import tempfile
import termios
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec import Struct

from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.real import processes
from esther.system.real.signals import FROM_KEYS
from famke.signals import handlers

_PASSED_ON = (*FROM_KEYS, signal.SIGHUP, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGALRM)
_LONGEST_WAIT_SECONDS, _PAUSE_SECONDS = 0.25, 0.0001
_CHUNK = 1 << 16


class Piece(Struct, frozen=True):
    """Output that was written to a `descriptor` when the notes had this `length`."""

    length: int
    descriptor: int
    data: bytes


class Record(Struct):
    """`code` is the child's exit status, or minus the signal that killed it. A `refusal` says why output was lost."""

    notes: bytes = b""
    output: list[Piece] = []
    is_output_cut: bool = False
    code: int = 0
    refusal: str | None = None


class Journal:
    """The child's side. Its descriptors are far above any that a script names, and no program inherits them."""

    def __init__(self, file: int, pipes: list[int], room: int) -> None:
        self._file, self._pipes, self._room = _out_of_the_way(file), [_out_of_the_way(each) for each in pipes], room

    def note(self, data: bytes) -> bool:
        """Append a note, and say whether there is room for another."""
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        try:
            while any(_unread(pipe) for pipe in self._pipes):
                if time.monotonic() > deadline:  # Another process writes without a pause, or nobody reads.
                    self._pipes = []
                time.sleep(_PAUSE_SECONDS)
            if os.fstat(self._file).st_size >= self._room:
                return False
            os.write(self._file, data)
        except OSError:
            return False
        return True


def watched(work: Callable[[Journal], int], conclude: Callable[[Record], int], rooms: tuple[int, int]) -> int:
    """Return what `conclude` does, or die as the child did. `rooms` bound the bytes of notes and of output."""
    with tempfile.TemporaryFile("a+b") as file:
        descriptor = _moved_up(os.dup(file.fileno()))
    with open(descriptor, "a+b", buffering=0) as notes:
        relay = _Relay(notes.fileno(), rooms[1])
        with handlers.blocked(*_PASSED_ON, signal.SIGCHLD):
            if child := processes.fork():
                wakeup = _forward_signals(child)
        if not child:
            journal = Journal(notes.fileno(), list(set(relay.writers.values())), rooms[0])
            notes.close()
            relay.redirect_output()
            return work(journal)
        relay.record.code = relay.relay_until_exit(child, wakeup)
        notes.seek(0)
        relay.record.notes = notes.read()
        status = conclude(relay.record)
        relay.relay_for_jobs()
    if relay.record.code < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        handlers.die(-relay.record.code)
    return status


class _Relay:
    def __init__(self, notes: int, room: int) -> None:
        self.notes, self.room, self.record = notes, room, Record()
        self.readers: dict[int, int] = {}
        self.writers: dict[int, int] = {}
        for descriptor in STDOUT, STDERR:
            with suppress(OSError):  # One that is closed stays so.
                status = os.fstat(descriptor)
                if self.writers and os.path.samestat(status, os.fstat(STDOUT)) and not os.isatty(descriptor):
                    self.writers[descriptor] = self.writers[STDOUT]  # Only one pipe keeps the order of a log.
                else:
                    reader, self.writers[descriptor] = map(_moved_up, os.pipe())
                    self.readers[reader] = descriptor

    def redirect_output(self) -> None:
        for descriptor, writer in self.writers.items():
            os.dup2(writer, descriptor)
        for end in {*self.readers, *self.writers.values()}:
            os.close(end)

    def relay_until_exit(self, child: int, wakeup: int) -> int:
        """Pass on output until the child has ended."""
        for writer in set(self.writers.values()):
            os.close(writer)
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            for reader in select.select([wakeup, *self.readers], [], [])[0]:
                os.read(wakeup, _CHUNK) if reader == wakeup else self.pass_on(reader)
        handlers.install(handlers.IGNORE, *_PASSED_ON)
        for reader in select.select(list(self.readers), [], [], 0)[0]:
            self.pass_on(reader, _unread(reader) or 1)
        return os.waitstatus_to_exitcode(ended[1])

    def pass_on(self, reader: int, size: int = _CHUNK) -> None:
        length, descriptor = os.fstat(self.notes).st_size, self.readers[reader]
        data = rest = os.read(reader, size)
        if kept := data[: self.room]:
            self.record.output.append(Piece(length, descriptor, kept))
        self.record.is_output_cut |= len(data) > self.room
        self.room -= len(kept)
        try:
            while rest:
                select.select([], [descriptor], [])
                rest = rest[os.write(descriptor, rest) :]
        except OSError as error:
            self.record.refusal = self.record.refusal if isinstance(error, BrokenPipeError) else error.strerror
        if rest or not data:  # If our reader has gone, so has the child's.
            os.close(reader)
            del self.readers[reader]

    def relay_for_jobs(self) -> None:
        """Jobs that outlive the child may still write, so a copy of this process stays for as long as they do."""
        for reader in select.select(list(self.readers), [], [], 0)[0]:
            self.pass_on(reader)
        if self.readers and not processes.fork():
            try:
                handlers.install(handlers.DEFAULT, signal.SIGTERM)
                while self.readers:
                    for reader in select.select(list(self.readers), [], [])[0]:
                        self.pass_on(reader)
            finally:
                os._exit(0)


def _out_of_the_way(descriptor: int) -> int:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return fcntl.fcntl(descriptor, fcntl.F_DUPFD_CLOEXEC, limit - 8 if 0 < limit < 1000 else 990)


def _moved_up(descriptor: int) -> int:
    """Keep it from the place of a standard descriptor that is closed."""
    try:
        return fcntl.fcntl(descriptor, fcntl.F_DUPFD_CLOEXEC, STDERR + 1)
    finally:
        os.close(descriptor)


def _unread(pipe: int) -> int:
    return memoryview(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4))).cast("i")[0]


def _is_in_foreground() -> bool:
    """If so, the terminal has sent the child the key's signal too."""
    for descriptor in STDIN, STDOUT, STDERR:
        with suppress(OSError):
            return os.tcgetpgrp(descriptor) == os.getpgrp()
    return False


def _forward_signals(child: int) -> int:
    """Return a descriptor that becomes readable when the child may have ended."""

    def forward(number: int, _: object) -> None:
        with suppress(OSError):
            if not (number in FROM_KEYS and _is_in_foreground()):
                os.kill(child, number)

    handlers.install(forward, *_PASSED_ON)
    return handlers.wakeup_pipe()[0]
