"""A call of sh in a fork, which can be used as a program is: in a pipe, in a job, on the terminal."""

from __future__ import annotations

import fcntl
import json
import os
import weakref

from msgspec import ValidationError, convert

from esther.commands.sh.sh_call import Changes, ShCall
from esther.posix.machine import Machine
from esther.system.interface import Launch, PosixSystem
from esther.system.scratch import nameless_file, write_at

_OUT_OF_THE_WAY = 100
"""A script names low descriptors."""


def start(sh_call: ShCall, launch: Launch) -> int:
    """The changes come back in a file without a name, so the copy never waits for a reader.

    A script can reach that file, so what it holds is checked.
    """
    environment, kept = dict(launch.environment), list[int]()
    if sh_call.exports:
        low = nameless_file()
        try:
            kept.append(fcntl.fcntl(low, fcntl.F_DUPFD_CLOEXEC, _OUT_OF_THE_WAY))
        finally:
            os.close(low)
        close = weakref.finalize(sh_call, os.close, kept[0])

        def collect() -> Changes:
            try:
                data = os.pread(kept[0], os.fstat(kept[0]).st_size, 0) if close.alive else b""
                return convert(json.loads(data), Changes)
            except (ValidationError, ValueError):
                return {}
            finally:
                close()

        sh_call.collect = collect

    def send_back(changes: Changes) -> None:
        write_at(kept[0], 0, json.dumps(changes).encode())

    def work(system: PosixSystem) -> int:
        return sh_call.perform(Machine(system, "sh", environment), send_back)

    return sh_call.caller.context.system.processes.spawn_copy(launch, work, kept)
