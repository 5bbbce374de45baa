"""Managing a home's kernels from outside. Nothing here starts one.

A home usually has one kernel, but after an upgrade the old one lives on until it is idle; these act on all.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import msgspec

from famke.address import addresses_of, try_lease
from famke.connection import Connection, KernelGone, connect, unexpected
from famke.errors import FamkeError
from famke.protocol import Done, Kill, ListProcesses, Running, Stop

T = TypeVar("T")


class Echo(msgspec.Struct, frozen=True):
    kernel_pid: int
    seconds: float


def processes(home: str) -> list[Running]:
    return [running for listing in _ask_each(home, _list) for running in listing]


def ping(home: str) -> list[Echo]:
    def time_round_trip(connection: Connection) -> Echo:
        started = time.perf_counter()
        _list(connection)
        return Echo(connection.kernel_pid, time.perf_counter() - started)

    return _ask_each(home, time_round_trip)


def kill(home: str, pid: int) -> None:
    def kill_if_there(connection: Connection) -> bool:
        if all(running.pid != pid for running in _list(connection)):
            return False
        connection.send(Kill(pid))
        return isinstance(connection.answer(), Done)

    if not any(_ask_each(home, kill_if_there)):
        raise FamkeError(f"there is no process {pid} on localhost")


def stop(home: str) -> None:
    """Return when the kernels have hung up, which they do last, and clear away what dead ones left."""

    def await_hang_up(connection: Connection) -> None:
        connection.send(Stop())
        raise unexpected(connection.answer())

    _ask_each(home, await_hang_up)
    for address in addresses_of(home):
        if lease := try_lease(address):
            lease.vacate()
            os.close(lease.descriptor)


def _ask_each(home: str, ask: Callable[[Connection], T]) -> list[T]:
    """Collect the answers of the kernels that do not hang up first."""
    answers = []
    for address in addresses_of(home):
        with suppress(KernelGone), connect(address) as connection:
            answers.append(ask(connection))
    return answers


def _list(connection: Connection) -> list[Running]:
    connection.send(ListProcesses())
    listing = []
    while isinstance(message := connection.answer(), Running):
        listing.append(message)
    if not isinstance(message, Done):
        raise unexpected(message)
    return listing
