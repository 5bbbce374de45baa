"""Managing a home's kernels from outside. Nothing here starts one.

A home usually has one kernel, but after an upgrade the old one lives on until it is idle; these act on all.
"""

import os
import signal
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import closing, suppress

from famke.caller.session import Session
from famke.client import Client
from famke.config import settings
from famke.config.address import Address, addresses_of, dial, try_lock
from famke.errors import FamkeError
from famke.wire import names
from famke.wire.protocol import LOCALHOST, Status, Stop

_CREDENTIALS = struct.Struct("iII")


def statuses(home: str) -> list[tuple[Status, float]]:
    """Return each kernel's status, and the seconds that it took to answer. A request also makes it reread its files."""
    answers = []
    for client, _ in _kernels(home):
        started = time.perf_counter()
        answers.append((client.status(LOCALHOST), time.perf_counter() - started))
    return answers


def kill(home: str, process_id: str) -> bool:
    """Kill a process if it runs in one of these kernels, and tell whether it did."""
    _, serial = names.split_process_id(process_id)
    for client, _ in _kernels(home):
        if any(running.serial == serial for running in client.status(LOCALHOST).processes):
            client.kill(process_id)
            return True
    return False


def stop(home: str) -> None:
    """Stop the kernels, wait until they have disconnected, and remove the files that dead ones left."""
    for _, session in _kernels(home, terminates_others=True):
        session.begin(Stop())
        session.until(lambda: session.link.ending)  # noqa: B023
    for address in addresses_of(home):
        _clear(address)


def _clear(address: Address) -> bool:
    """Remove an address's files unless a kernel holds it, and tell whether it was free."""
    if lock := try_lock(address):
        lock.release()
        os.close(lock.descriptor)
    return lock is not None


def _kernels(home: str, *, terminates_others: bool = False) -> Iterator[tuple[Client, Session]]:
    """Connect to each kernel in turn, skipping any that is shutting down.

    Others, such as those of another release, take no request. They are an error once the rest have had their turn.
    """
    problem = None
    for address in addresses_of(home):
        if end := dial(address):
            pid = _listener(end)
            client, session = Client.over(end, home, "")
            with closing(client):
                with suppress(FamkeError):
                    session.greeting()
                if session.link.greeting is not None:
                    yield client, session
                elif not (session.was_hung_up_on or (terminates_others and pid and _terminate(pid, address))):
                    hint = "" if terminates_others else "; `famke stop` ends that kernel and its processes"
                    problem = f"{session.link.ending}{hint}"
    if problem:
        raise FamkeError(problem)


def _listener(end: socket.socket) -> int:
    """Return the number of the process at the other end, or 0 if this one cannot see it."""
    if not hasattr(socket, "SO_PEERCRED"):
        return 0
    return int(_CREDENTIALS.unpack(end.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))[0])


def _terminate(pid: int, address: Address) -> bool:
    """A kernel of any release stops at SIGTERM. Tell whether this one did."""
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGTERM)
    deadline = time.monotonic() + settings.timeout_seconds()
    while not (has_ended := _clear(address)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return has_ended
