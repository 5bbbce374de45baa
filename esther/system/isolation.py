"""Runs a native library in a fork, where it can be interrupted, and can run out of memory or crash without harm.

The work only computes, so the fork is real in a dry run too.
"""

from __future__ import annotations

import gc
import os
import resource
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, NoReturn

from esther.system import limits
from esther.system.interface import STDERR, System
from esther.system.real import files, processes
from esther.system.scratch import nameless_file
from esther.system.waiting import READABLE, Waiter
from famke.signals import handlers
from store.model.values import Moved

_DONE, _FAILED = b"+", b"-"


class Failed(Exception):
    """It has the text of what the work raised."""


class Exhausted(Exception):
    """The work needed more than the limit on memory, or its process was killed."""


@contextmanager
def output_of(waiter: Waiter, work: Callable[[BinaryIO], None]) -> Iterator[BinaryIO]:
    """Let the work fill a temporary file, and when it has ended, give that to be read."""
    with open(nameless_file(), "rb") as file:
        outcome = _outcome(waiter, work, file.fileno())
        if outcome != _DONE:
            raise Failed(outcome[1:].decode()) if outcome else Exhausted
        file.seek(0)
        yield file


def _outcome(waiter: Waiter, work: Callable[[BinaryIO], None], output: int) -> bytes:
    parent, child, outcome = os.getpid(), None, b""
    reader, writer = os.pipe()
    try:
        with handlers.uninterrupted():
            try:
                if not (child := processes.fork()):
                    _serve(work, output, writer)
            finally:
                os.close(writer)
        while True:
            waiter.until_ready(reader, READABLE)
            if not (data := os.read(reader, 1 << 16)):
                return outcome
            outcome += data
    except Moved:
        child = None  # The job that Ctrl-Z has made goes on waiting for it.
        raise
    finally:
        with handlers.uninterrupted(), suppress(OSError):
            os.close(reader)
            if child and parent == os.getpid():
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _serve(work: Callable[[BinaryIO], None], output: int, outcomes: int) -> NoReturn:
    try:
        gc.freeze()  # Collecting what the parent made would copy all of its memory.
        handlers.drop_all()
        handlers.install(handlers.IGNORE, signal.SIGINT, signal.SIGTSTP)  # The parent decides what they do.
        handlers.unblock_all()
        files.RealFiles().close_channels([outcomes])
        os.dup2(os.open(os.devnull, os.O_WRONLY), STDERR)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        limits.refuse_large_allocations()
        try:
            with open(output, "wb") as file:
                work(file)
            outcome = _DONE
        except MemoryError:
            outcome = b""
        except BaseException as error:  # A panic of Rust is no `Exception`.
            outcome = _FAILED + (str(error) or type(error).__name__).encode(errors="replace")
        with open(outcomes, "wb") as pipe:
            pipe.write(outcome)
    finally:
        os._exit(0)


@contextmanager
def private_folder(system: System) -> Iterator[str]:
    """Give a folder for a library's own temporary files, and remove it. A limited key cannot choose where it is."""
    folder = None
    try:
        with handlers.uninterrupted():
            folder = tempfile.mkdtemp(prefix="esther-", dir=None if system.guard.allows("all") else "/tmp")
        yield folder
    finally:
        with handlers.uninterrupted():
            if folder and not Moved.is_under_way:
                shutil.rmtree(folder, ignore_errors=True)
