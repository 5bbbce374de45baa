"""Makes the first shell of a process, of the kind that suits its system."""

from __future__ import annotations

from collections.abc import Mapping

from esther.posix import startup
from esther.posix.machine import Machine
from esther.posix.state import Shell
from esther.system.interface import PosixSystem


def new_shell(system: PosixSystem, name: str = "sh", environment: Mapping[str, str] | None = None) -> Shell:
    if system.is_simulated:
        from esther.posix.dry.control_taint import DryShell

        return startup.set_up(DryShell(system, name, environment))
    return startup.set_up(Machine(system, name, environment))
