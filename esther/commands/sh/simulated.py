"""A call of sh in a dry run. It is a simulated process on the same overlay, whose descriptors lead to the command's."""

from __future__ import annotations

import os
import select

from esther.commands.sh.sh_call import Changes, ShCall
from esther.effects.context import Context
from esther.posix.dry.control_taint import DryShell
from esther.posix.dry.run import dry_run
from esther.system.dryrun.open_files import Channel
from esther.system.dryrun.process_system import SimulatedProcess
from esther.system.dryrun.taint import Taint
from esther.system.dryrun.world import World
from esther.system.interface import STDERR, Launch, PosixSystem
from esther.system.waiting import READABLE, WRITABLE


class _CommandDescriptor(Channel):
    """One of the command's descriptors. Where it would block, the other stages of the pipeline get their turn."""

    def __init__(self, context: Context, world: World, descriptor: int) -> None:
        super().__init__(os.O_RDWR, context.system.files.status(descriptor))
        self._system, self._waiter, self._descriptor = context.system, context.waiter, descriptor
        self._world = world
        self._last_taint: Taint = ()

    def _await(self, mask: int) -> None:
        self._world.outside(lambda: self._waiter.until_ready(self._descriptor, mask))

    def read(self, size: int) -> bytes:
        self._await(READABLE)
        return self._system.files.read(self._descriptor, size)

    def write(self, data: bytes, taint: Taint) -> int:
        is_seen = bool(data) or self._descriptor > STDERR  # That nothing comes matters to a pipe or a file.
        if is_seen and taint and taint != self._last_taint:
            self._last_taint = taint
            self._world.tell("what sh writes", taint)
        self._await(WRITABLE)
        return self._system.files.write(self._descriptor, data[: select.PIPE_BUF]) if data else 0


def run(context: Context, sh_call: ShCall, launch: Launch) -> int:
    """Return its status, or minus the signal that killed it."""
    handed: list[Changes] = []
    sh_call.collect = lambda: handed.pop() if handed else {}

    def work(process: PosixSystem) -> int:
        assert isinstance(process, SimulatedProcess)
        for number, ours in launch.descriptors.items():
            if ours is not None:
                process.state.put(number, _CommandDescriptor(context, process.state.world, ours), inheritable=True)
            elif number in process.state.channels:
                process.files.close(number)
        if launch.directory is not None:
            process.files.change_directory(launch.directory)
        process.files.umask(launch.umask)
        return sh_call.perform(DryShell(process, "sh", launch.environment), handed.append)

    return dry_run(context.system, work)
