"""A shell whose parameters remember their doubts.

To read one adds its doubts to those of the process, and to assign one gives it all that the process then has. The
system does the same for pipes and files, so the rules of the machine need know nothing of this.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from esther.posix.frames import Saved
from esther.posix.machine import Machine
from esther.system.dryrun.process_state import Life
from esther.system.dryrun.process_system import SimulatedProcess
from esther.system.dryrun.taint import Doubts, joined
from esther.system.dryrun.world import BYTES_PER_STEP
from esther.system.interface import PosixSystem


class _Variables(dict[str, str]):
    def __init__(self, values: Mapping[str, str], life: Life) -> None:
        super().__init__(values)
        self.doubted: dict[str, Doubts] = dict(values.doubted) if isinstance(values, _Variables) else {}
        self._life = life

    def get(self, name: str, default: Any = None) -> Any:
        self._life.learn(self.doubted.get(name, ()))
        value = super().get(name, default)
        if value and len(value) >= BYTES_PER_STEP:
            self._life.world.scheduler.spend(len(value) // BYTES_PER_STEP)
        return value


class _Arguments(list[str]):
    def __init__(self, values: Iterable[str], doubts: Doubts, life: Life) -> None:
        super().__init__(values)
        self.doubts, self._life = doubts, life

    def __iter__(self) -> Iterator[str]:
        self._life.learn(self.doubts)
        return super().__iter__()

    def __len__(self) -> int:
        self._life.learn(self.doubts)
        return super().__len__()


class _Saved(tuple[str | None, bool, bool]):
    doubts: Doubts


class DoubtingShell(Machine):
    def __init__(self, system: PosixSystem, name: str, environment: Mapping[str, str] | None) -> None:
        assert isinstance(system, SimulatedProcess)
        self.life = system.life
        super().__init__(system, name, environment)
        self._adopt(self.variables if environment is None else environment)

    def _adopt(self, values: Mapping[str, str]) -> None:
        self.variables = variables = _Variables(values, self.life)
        self.doubted = variables.doubted
        """By variable, whether or not it is set, and under "?" for the status."""

    @property
    def arguments(self) -> list[str]:
        return self._arguments

    @arguments.setter
    def arguments(self, values: list[str]) -> None:
        if not isinstance(values, _Arguments):
            self.life.world.scheduler.charge((len(values) * 8 + sum(map(len, values))) // BYTES_PER_STEP)
            values = _Arguments(values, self.life.all_doubts, self.life)
        self._arguments: _Arguments = values

    def doubt(self, name: str, doubts: Doubts) -> None:
        if name == "@":
            self._arguments = _Arguments(self._arguments[:], joined(self._arguments.doubts, doubts), self.life)
        else:
            self.doubted[name] = joined(self.doubted.get(name, ()), doubts)

    def assign(self, name: str, value: str) -> None:
        super().assign(name, value)
        self.doubted[name] = self.life.all_doubts

    def save(self, name: str) -> Saved:
        known = self.life.doubts
        saved = _Saved(super().save(name))
        saved.doubts, self.life.doubts = self.doubted.get(name, ()), known
        return saved

    def restore(self, name: str, saved: Saved) -> None:
        super().restore(name, saved)
        self.doubted[name] = saved.doubts if isinstance(saved, _Saved) else self.life.all_doubts

    def environment(self) -> Mapping[str, str]:
        environment = _Variables(super().environment(), self.life)
        environment.doubted = {name: doubts for name, doubts in self.doubted.items() if name in self.exported}
        return environment

    def leave_behind(self, names: list[str]) -> None:
        for name in names:
            if doubts := self.doubted.get(name):
                self.life.world.tell(f"the value of {name}", doubts)

    def copy_for(self, system: PosixSystem) -> Self:
        assert isinstance(system, SimulatedProcess)
        twin = super().copy_for(system)
        twin.life = system.life
        twin._adopt(self.variables)
        twin._arguments = _Arguments(self._arguments[:], self._arguments.doubts, twin.life)
        return twin
