"""A shell whose parameters carry taint.

Reading one adds its taint to that of the process, and assigning one gives it all the taint that the process has. The
simulated system does the same for pipes and files, so the machine's rules need no changes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from esther.posix.arrays import Array
from esther.posix.frames import Saved
from esther.posix.machine import Machine
from esther.system.dryrun.process_state import ProcessState
from esther.system.dryrun.process_system import SimulatedProcess
from esther.system.dryrun.taint import Taint, joined
from esther.system.dryrun.world import BYTES_PER_STEP
from esther.system.interface import PosixSystem


class _Variables(dict[str, str]):
    def __init__(self, values: Mapping[str, str], state: ProcessState) -> None:
        super().__init__(values)
        self.taints: dict[str, Taint] = dict(values.taints) if isinstance(values, _Variables) else {}
        self._state = state

    def get(self, name: str, default: Any = None) -> Any:
        self._state.add_taint(self.taints.get(name, ()))
        value = super().get(name, default)
        if value and len(value) >= BYTES_PER_STEP:
            self._state.world.scheduler.spend(len(value) // BYTES_PER_STEP)
        return value


class _Arguments(list[str]):
    def __init__(self, values: Iterable[str], taint: Taint, state: ProcessState) -> None:
        super().__init__(values)
        self.taint, self._state = taint, state

    def __iter__(self) -> Iterator[str]:
        self._state.add_taint(self.taint)
        return super().__iter__()

    def __len__(self) -> int:
        self._state.add_taint(self.taint)
        return super().__len__()


class _Saved(tuple[str | Array | None, bool, bool, str]):
    taint: Taint


class TaintingShell(Machine):
    def __init__(self, system: PosixSystem, name: str, environment: Mapping[str, str] | None) -> None:
        assert isinstance(system, SimulatedProcess)
        self.state = system.state
        super().__init__(system, name, environment)
        self._wrap_variables(self.variables if environment is None else environment)

    def _wrap_variables(self, values: Mapping[str, str]) -> None:
        self.variables = variables = _Variables(values, self.state)
        self.taints = variables.taints
        """By variable, whether or not it is set, and under "?" for the status."""

    @property
    def arguments(self) -> list[str]:
        return self._arguments

    @arguments.setter
    def arguments(self, values: list[str]) -> None:
        if not isinstance(values, _Arguments):
            self.state.world.scheduler.charge((len(values) * 8 + sum(map(len, values))) // BYTES_PER_STEP)
            values = _Arguments(values, self.state.all_taint, self.state)
        self._arguments: _Arguments = values

    def add_taint(self, name: str, taint: Taint) -> None:
        if name == "@":
            self._arguments = _Arguments(self._arguments[:], joined(self._arguments.taint, taint), self.state)
        else:
            self.taints[name] = joined(self.taints.get(name, ()), taint)

    def assign(self, name: str, value: str) -> None:
        super().assign(name, value)
        self.taints[name] = self.state.all_taint

    def save(self, name: str) -> Saved:
        known = self.state.taint
        saved = _Saved(super().save(name))
        saved.taint, self.state.taint = self.taints.get(name, ()), known
        return saved

    def restore(self, name: str, saved: Saved) -> None:
        super().restore(name, saved)
        self.taints[name] = saved.taint if isinstance(saved, _Saved) else self.state.all_taint

    def environment(self) -> Mapping[str, str]:
        environment = _Variables(super().environment(), self.state)
        environment.taints = {name: taint for name, taint in self.taints.items() if name in self.exported}
        return environment

    def on_hand_over(self, names: list[str]) -> None:
        for name in names:
            if taint := self.taints.get(name):
                self.state.world.tell(f"the value of {name}", taint)

    def copy_for(self, system: PosixSystem) -> Self:
        assert isinstance(system, SimulatedProcess)
        clone = super().copy_for(system)
        clone.state = system.state
        clone._wrap_variables(self.variables)
        clone._arguments = _Arguments(self._arguments[:], self._arguments.taint, clone.state)
        return clone
