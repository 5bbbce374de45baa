"""The operating system of a dry run: it reads from another, keeps every change to itself, and reports each one.

Nothing here changes the disk, working directory, environment or umask of the system below, which may itself be
simulated. A call that fails changes nothing and reports nothing.
"""

from __future__ import annotations

import errno
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from typing import TypeVar

from esther.system.dryrun.handles import Handle, SimulatedFiles
from esther.system.dryrun.inodes import Disk
from esther.system.dryrun.overlay import Overlay
from esther.system.dryrun.path_resolution import Resolver
from esther.system.dryrun.permissions import Permissions
from esther.system.dryrun.processes import SimulatedProcesses
from esther.system.dryrun.reports import Reporter, shown
from esther.system.files import refusal
from esther.system.interface import DRY_CHANNEL, Request, Response, System, channel_token
from store.model.values import failure

_T = TypeVar("_T")


@contextmanager
def simulating(system: System) -> Iterator[SimulatedSystem]:
    simulated = SimulatedSystem(system)
    try:
        yield simulated
    finally:
        simulated.end()


class SimulatedSystem(System):
    def __init__(self, below: System) -> None:
        self.below, self.guard = below, below.guard
        # Nested simulations number their files and processes from one sequence, so that none is taken for another.
        self.serials: Iterator[int] = below.serials if isinstance(below, SimulatedSystem) else count(1)
        self.environment = dict(below.processes.environment())
        self.reporter = Reporter(below)
        table: dict[int, Handle] = {}
        with self.guard.showing_working_directory():
            self.disk = Disk(below, self.serials)
            self.permissions = Permissions(self.disk)
            self.resolver = Resolver(self.disk, self.permissions, lambda it: table[it].node if it in table else None)
        self.overlay = Overlay(self.disk, self.permissions, self.resolver)
        self.processes = self.programs = SimulatedProcesses(self)
        self.files = self.handles = SimulatedFiles(self, table)
        self.terminal, self.network = SimulatedTerminal(self), SimulatedNetwork(self)

    def end(self) -> None:
        """Stop the programs that still run, close the files that are still open, and let go of the overlay."""
        with ExitStack() as afterwards:
            afterwards.callback(self.disk.close)
            afterwards.callback(self.handles.revoke_all)
            self.programs.stop_all()

    def report(self, *lines: str) -> None:
        """Tell the user of an effect that is simulated or left out."""
        self.programs.collect()
        self.reporter.tell(*lines)

    @contextmanager
    def call_on(self, path: str, other: str | None = None) -> Iterator[None]:
        """Bring the overlay up to date, and let any error name the caller's paths."""
        self.programs.collect()
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, path, None, other) from None


class SimulatedTerminal:
    """Like standard output, a terminal is the user's view of the run, and so is real."""

    def __init__(self, system: SimulatedSystem) -> None:
        self._below = below = system.below.terminal
        self._programs = system.programs
        self.is_terminal, self.is_foreground, self.size = below.is_terminal, below.is_foreground, below.size
        self.foreground_group, self.modes, self.set_modes = below.foreground_group, below.modes, below.set_modes

    def open_controlling(self) -> int:
        raise refusal(errno.ENXIO)

    def set_foreground_group(self, descriptor: int, group: int) -> None:
        if not self._programs.is_skipped(group):
            self._below.set_foreground_group(descriptor, group)


class SimulatedNetwork:
    def __init__(self, system: SimulatedSystem) -> None:
        self._below, self._report, self._guard = system.below.network, system.report, system.guard

    def request(self, request: Request) -> Response:
        self._guard.require("net", request.url)
        without_password = re.sub(r"^([^/?#]*//)[^/?#]*@", r"\1", request.url)
        if request.method in ("GET", "HEAD"):
            self._report(f"{request.method} {shown(without_password)} (really sent)")
            return self._below.request(request)
        self._report(f"{request.method} {shown(without_password)} (not sent: empty response, status 200)")
        return Response(200, (), ())

    def run_on(self, hosts: Collection[str], there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        from famke.wire.protocol import LOCALHOST

        return self.run_on_cluster(there, here, effect) if set(hosts) == {LOCALHOST} else there()

    def run_on_cluster(self, there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        self._report(effect)
        return here()

    def task(self, mode: str, task: _T) -> tuple[str, bool, _T]:
        return mode, True, task

    def control(self, action: Callable[[], object], effect: str) -> None:
        self._report(effect)

    def new_channel(self, token: str) -> str:
        return DRY_CHANNEL + token

    def send(self, channel: str, send: Callable[[str], object], effect: Callable[[], str]) -> None:
        if channel.startswith(DRY_CHANNEL):
            send(channel_token(channel))
        else:
            self._report(effect())

    def tokens(self, channels: Sequence[str], purpose: str) -> list[str]:
        if not all(each.startswith(DRY_CHANNEL) for each in channels):
            raise failure("host", f"A dry run cannot {purpose}")
        return self._below.tokens(channels, purpose)
