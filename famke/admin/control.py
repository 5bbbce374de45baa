"""Managing a home's kernels from outside. Nothing here starts one.

A home usually has one kernel, but after an upgrade the old one lives on until it is idle; these act on all.
"""

import os
import time
from collections.abc import Iterator
from contextlib import closing, suppress

from famke.caller.session import Session
from famke.client import Client
from famke.config.address import addresses_of, dial, try_lock
from famke.errors import FamkeError
from famke.wire import names
from famke.wire.protocol import LOCALHOST, Status, Stop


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
    for _, session in _kernels(home):
        session.begin(Stop())
        session.until(lambda: session.link.ending)  # noqa: B023
    for address in addresses_of(home):
        if lock := try_lock(address):
            lock.release()
            os.close(lock.descriptor)


def _kernels(home: str) -> Iterator[tuple[Client, Session]]:
    """Connect to each kernel in turn, skipping any that is shutting down."""
    for address in addresses_of(home):
        if end := dial(address):
            client, session = Client.over(end, home, "")
            with closing(client):
                with suppress(FamkeError):
                    session.greeting()
                if session.link.greeting is not None:
                    yield client, session
                elif not session.was_hung_up_on:
                    raise FamkeError(session.link.ending)
