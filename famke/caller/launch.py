"""Reaching a home's kernel, and starting it when there is none.

Whoever wins the lock starts the kernel and hands the lock over to it; the others wait for the socket.
Only the handshake is ever retried, so no request can run twice.
"""

import os
import socket
import sys
import time
from contextlib import suppress

from famke.caller.session import Session, Wait
from famke.config.address import Address, address_of, dial, try_lock
from famke.config.installation import Installation, shipped_runner
from famke.errors import FamkeError

_START_SECONDS = 30
_MOST_STARTS = 3
_RETRY_SECONDS = 0.005


def is_running(home: str, installation: Installation) -> bool:
    with suppress(OSError):
        if end := dial(address_of(home, installation.fingerprint)):
            end.close()
            return True
    return False


def reach(home: str, installation: Installation, wait: Wait) -> Session:
    """Return a session whose handshake is done. From then on, the kernel does not exit for being idle."""
    retries = _MOST_STARTS
    while True:
        session = Session(connect(home, installation, wait), wait)
        try:
            session.greeting()
            return session
        except BaseException as error:
            session.close()
            if not (isinstance(error, FamkeError) and session.was_hung_up_on and retries):
                raise
        retries -= 1  # The kernel was shutting down.


def connect(home: str, installation: Installation, wait: Wait) -> socket.socket:
    if not os.path.isdir(home):
        raise FamkeError(f"Cannot start a kernel on localhost: its home {home} is not a folder")
    deadline = time.monotonic() + _START_SECONDS
    starts = 0
    try:
        address = address_of(home, installation.fingerprint)
        while (end := dial(address)) is None:
            starts += _try_start(address, home, installation, wait)
            if starts > _MOST_STARTS or time.monotonic() > deadline:
                raise FamkeError(f"The kernel on localhost did not start; see {address.log}")
            wait((), _RETRY_SECONDS)
    except OSError as error:
        raise FamkeError(f"Cannot start a kernel on localhost: {error}") from None
    return end


def _try_start(address: Address, home: str, installation: Installation, wait: Wait) -> bool:
    """Start a kernel unless someone else holds the lock. It closes its standard error once it listens."""
    import subprocess

    lock = try_lock(address)
    if lock is None:
        return False
    held, own_path = lock.descriptor, os.environ.get("PYTHONPATH", "")
    python = sys.executable, "-I" if shipped_runner() else "-P"  # The host's settings are for its own Python programs.
    try:
        starter = subprocess.Popen(
            [*python, "-m", "famke.daemon", home, installation.runner, address.stem, str(held), own_path],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            pass_fds=[held],
            cwd="/",
            env={**os.environ, "PYTHONPATH": os.pathsep.join(installation.search_path)},
            start_new_session=True,
        )
    finally:
        os.close(held)
    with starter:
        assert starter.stderr is not None
        errors = _read_to_end(starter.stderr.fileno(), wait).strip()
    if errors and not os.path.exists(address.socket):
        raise FamkeError(f"Cannot start a kernel on localhost: {os.fsdecode(errors.splitlines()[-1])}")
    return True


def _read_to_end(pipe: int, wait: Wait) -> bytes:
    os.set_blocking(pipe, False)
    deadline, text = time.monotonic() + _START_SECONDS, b""
    while (left := deadline - time.monotonic()) > 0:
        wait((pipe,), left)
        with suppress(BlockingIOError):
            if not (more := os.read(pipe, 4096)):
                break
            text += more
    return text
