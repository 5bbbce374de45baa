"""A system that holds a caller to its rights. Every call has a rule, is named as harmless, or is refused.

It lies over the recorded system, so only what it lets through is reported as done. A dry run lies over it in turn.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

from esther.system.guarded.files import LimitedFiles
from esther.system.guarded.policy import Policy, shown
from esther.system.guarded.processes import LimitedProcesses
from esther.system.guarded.wrappers import Limited
from esther.system.interface import Network, PosixSystem, Request, Response
from famke.wire.protocol import LOCALHOST

_T = TypeVar("_T")


def private_folders(home: str, runtime: str) -> Sequence[str]:
    """Return what no right covers: the store with Famke's keys, the kernels' sockets, and the user's ssh keys.

    The user may have a store and a kernel in the usual places too. Parts of a store may be links to elsewhere.
    """
    user = os.path.expanduser("~")
    famke, usual = os.path.join(home, "famke"), os.path.join(user, ".local/share/esther")
    sockets = runtime, f"/tmp/famke-{os.geteuid()}"
    return home, famke, f"{famke}/key", f"{famke}/trusted", usual, *sockets, os.path.join(user, ".ssh")


class LimitedSystem(PosixSystem):
    files: LimitedFiles
    guard: Policy

    def __init__(self, below: PosixSystem, policy: Policy, first_process: int | None = None) -> None:
        self.guard, self.first_process = policy, first_process or os.getpid()
        self.files, self.processes = LimitedFiles(below.files, policy), LimitedProcesses(self, below.processes)
        self.terminal, self.network = LimitedTerminal(below.terminal, policy), LimitedNetwork(below.network, policy)

    def around(self, below: PosixSystem) -> LimitedSystem:
        """Return the same limits on the system of a fork."""
        return LimitedSystem(below, self.guard, self.first_process)


class LimitedTerminal(Limited):
    PASSED = frozenset({"is_terminal", "is_foreground", "size"})
    REFUSED = dict.fromkeys(
        ("open_controlling", "foreground_group", "set_foreground_group", "modes", "set_modes"), "use a terminal"
    )


class LimitedNetwork(Limited):
    """The kernel decides which channels, jobs and processes are the caller's own."""

    PASSED = frozenset({"task", "control", "new_channel", "send", "tokens"})
    REFUSED = {"run_on_cluster": "use a cluster"}  # noqa: RUF012

    def __init__(self, below: Network, policy: Policy) -> None:
        super().__init__(below, policy)
        self._below = below

    def request(self, request: Request) -> Response:
        """Each redirect is a request of its own. The header `Host` could name another site at the same address."""
        self._policy.require("net", request.url)
        for name, value in request.headers:
            if name.lower() == "host":
                self._policy.require("net", f"{request.url.partition(':')[0]}://{value}")
        return self._below.request(request)

    def run_on(self, hosts: Collection[str], there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        for host in set(hosts) - {LOCALHOST}:
            raise self._policy.denied(f"call the host {shown(host)}")
        return self._below.run_on(hosts, there, here, effect)
