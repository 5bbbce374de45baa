"""Runs a whole dry run, and reports how it ended."""

from __future__ import annotations

import signal
from collections import Counter
from collections.abc import Callable

from esther.posix.errors import FAILED, SIGNALLED
from esther.system.dryrun.process_system import run_process
from esther.system.dryrun.scheduler import DEFAULT_FUEL, Deadlock, OutOfFuel
from esther.system.dryrun.system import SimulatedSystem, simulating
from esther.system.dryrun.world import World
from esther.system.interface import PosixSystem, System
from esther.system.real.signals import signal_name


def dry_run_on(system: System, work: Callable[[PosixSystem], int], fuel: int | None = None) -> int:
    """Do a shell's work in a simulation of its own, and return an exit status. Ctrl-C ends it without any trap."""
    with simulating(system) as host:
        try:
            status = dry_run(host, work, fuel or DEFAULT_FUEL)
        except KeyboardInterrupt:
            status = -signal.SIGINT
    return status if status >= 0 else SIGNALLED - status


def dry_run(host: System, work: Callable[[PosixSystem], int], fuel: int | None = None) -> int:
    """Do a shell's work in a new process of a simulated system, and return its status or minus its fatal signal.

    Only `esther sh` passes `fuel`, so only then does the report mention `--fuel`.
    """
    assert isinstance(host, SimulatedSystem)
    advice = "the script may never end" + (" (--fuel allows more)" if fuel else "")
    fuel = fuel or DEFAULT_FUEL
    world, status = World(host, fuel), FAILED
    try:
        status, taint = run_process(world, work)
    except OutOfFuel as halt:
        world.tell(f"{halt.place}stopped, out of fuel after {fuel} steps: {advice}", halt.taint)
    except Deadlock as halt:
        waits = Counter(halt.waits).items()
        told = ", ".join(f"{'a process' if count == 1 else f'each of {count}'} {wait}" for wait, count in waits)
        world.tell(f"stopped in a deadlock: {told}")
    else:
        if status < 0:
            world.tell(f"the shell is killed by {signal_name(-status)}", taint)
        elif taint:
            world.tell(f"exit {status}", taint)
    if world.skipped:
        programs = "1 program was" if world.skipped == 1 else f"{world.skipped} programs were"
        world.tell(f"{programs} not run; what programs would do to files is not listed")
    return status
