"""Reaching a home's kernel, and starting it when there is none.

Whoever wins the lock starts the kernel and hands the lock over to it; the others wait for the socket.
Only the greeting is ever retried, so no request can run twice.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

from famke.address import Address, address_of, is_listening, try_lease
from famke.connection import Connection, KernelGone, connect
from famke.errors import FamkeError
from famke.installation import Installation

_START_SECONDS = 60
_MOST_STARTS = 3
_RETRY_SECONDS = 0.01


def reach(home: str, installation: Installation, cleanup: ExitStack) -> Connection:
    """Return a connection to the kernel, which `cleanup` closes."""
    if not os.path.isdir(home):
        raise FamkeError(f"cannot start a kernel: its home {home} is not a folder")
    deadline = time.monotonic() + _START_SECONDS
    starts = 0
    try:
        address = address_of(home, installation.fingerprint)
        while True:
            with suppress(KernelGone):
                return cleanup.enter_context(connect(address))
            if starts == _MOST_STARTS or time.monotonic() > deadline:
                raise FamkeError(f"the kernel on localhost did not start; see {address.log}")
            if _try_start(address, home, installation):
                starts += 1
            else:
                time.sleep(_RETRY_SECONDS)
    except OSError as error:
        raise FamkeError(f"cannot start a kernel: {error}") from None


def _try_start(address: Address, home: str, installation: Installation) -> bool:
    """Start a kernel unless someone else holds the lock. It closes its standard error once it listens."""
    lease = try_lease(address)
    if lease is None:
        return False
    lock = lease.descriptor
    try:
        complaint = subprocess.run(
            [sys.executable, "-P", "-m", "famke.daemon", home, installation.runner, address.stem, str(lock)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            pass_fds=[lock],
            cwd="/",
            env={**os.environ, "PYTHONPATH": os.pathsep.join(installation.search_path)},
            start_new_session=True,
            timeout=_START_SECONDS,
        ).stderr.strip()
    except subprocess.TimeoutExpired:
        raise FamkeError(f"the kernel on localhost did not start within {_START_SECONDS} s") from None
    finally:
        os.close(lock)
    if complaint and not is_listening(address):
        raise FamkeError(f"cannot start a kernel: {os.fsdecode(complaint.splitlines()[-1])}")
    return True
