"""Runs a task for each of many hosts: in order, a limited number at a time, and keeping what has finished.

A limit that the user chose is never exceeded. The default one doubles whenever no task has ended for a while, since
those under way may never end, or may be waiting for the others.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial

from msgspec.structs import replace

from esther.compiler.diagnostics.render import headline
from esther.effects.context import Context
from esther.effects.unchecked_failures import Watch, combined
from esther.remote.hosts import outcomes
from esther.remote.hosts.replies import scheme_of
from esther.runtime.failures import CATCHABLE, Interrupted, as_dynamic, as_error
from esther.runtime.library_types import ERR, OK, RESULT
from esther.system import files
from esther.system.interface import STDERR
from esther.system.waiting import Strand
from store.model import types, values
from store.model.types import Type
from store.model.values import Error, Moved, Value

DEFAULT_LIMIT, STALL_SECONDS = 32, 10.0
Task = Callable[[], Value]


def run(context: Context, label: str, code: Type, tasks: list[tuple[str, Task]], rolling: int | None = None) -> Value:
    """Return each host's outcome. The tasks are taken out of their list, so that none is held once it has started.

    With `rolling` as the limit, nothing starts after a failure, and that is raised when those under way have ended.
    """
    for report in context.unchecked.take(collects=False):  # The line may be a loop that never ends.
        files.write_text(context.system, STDERR, headline(report) + "\n")
        context.unchecked.has_reported = True
    schedule = _Schedule(tasks)
    try:
        schedule.run(context, label, rolling or context.hosts_at_once, stops=rolling is not None)
    except Moved:
        raise
    except KeyboardInterrupt:
        row = types.Row((("host", types.STRING), ("result", types.applied(RESULT, code))))
        kept = scheme_of(types.applied(types.LIST, row)), values.make_list(schedule.rows())
        raise Interrupted(schedule.summary("not started"), kept if schedule.results else None) from None
    except BaseException:
        if rolling is not None:  # As by a time limit or SIGTERM, with the fleet half changed.
            report = "\n".join([f"`{label}` was stopped", *schedule.summary("not started")])
            files.write_text(context.system, STDERR, headline(report) + "\n")
        raise
    if rolling is not None and schedule.failures:
        raise combined([(schedule.hosts[at], schedule.results[at][1]) for at in sorted(schedule.failures)],
                       schedule.summary("not tried"))  # fmt: skip
    return values.make_list(outcomes.watched(Watch(context.unchecked), schedule.rows()))


class _Schedule:
    """Hosts are known by their positions, as a name may come twice."""

    def __init__(self, tasks: list[tuple[str, Task]]) -> None:
        self.hosts = [host for host, _ in tasks]
        self._unstarted = {at: task for at, (_, task) in enumerate(tasks)}
        tasks.clear()
        self.results: dict[int, Value] = {}
        self.failures: set[int] = set()

    def run(self, context: Context, label: str, chosen_limit: int | None, *, stops: bool) -> None:
        running: dict[int, Strand] = {}
        queue = list(range(len(self.hosts)))[::-1]
        limit, stalls_at = chosen_limit or DEFAULT_LIMIT, time.monotonic() + STALL_SECONDS
        try:
            with context.progress.task(label, len(self.hosts), "hosts") as progress:
                while queue or running:
                    while queue and len(running) < limit:
                        at = queue.pop()
                        running[at] = Strand(context.waiter, partial(self._attempt, at, stops))
                    progress.running = [self.hosts[at] for at in running]
                    may_stall = bool(queue) and chosen_limit is None
                    context.waiter.wait([], stalls_at if may_stall else None, list(running.values()))
                    running = {at: strand for at, strand in running.items() if not strand.is_done}
                    if progress.done < len(self.results):
                        progress.done, stalls_at = len(self.results), time.monotonic() + STALL_SECONDS
                    elif may_stall and time.monotonic() >= stalls_at:
                        limit, stalls_at = 2 * limit, time.monotonic() + STALL_SECONDS
        finally:
            for strand in running.values():
                strand.cancel()

    def _attempt(self, at: int, stops: bool) -> None:
        """A failure may have come since this was given its turn, so it is looked for at the last moment."""
        if stops and self.failures:
            return
        try:
            self.results[at] = OK, self._unstarted.pop(at)()
        except CATCHABLE as error:
            if values.passes_through(error):
                raise
            exception = as_dynamic(error)
            self.results[at] = ERR, replace(as_error(exception), trace=exception.trace)
            self.failures.add(at)

    def rows(self) -> list[Value]:
        def unfinished(at: int) -> Value:
            return ERR, Error("interrupted", "Not started" if at in self._unstarted else "Cancelled")

        return [{"host": host, "result": self.results.get(at) or unfinished(at)} for at, host in enumerate(self.hosts)]

    def summary(self, unstarted: str) -> Sequence[str]:
        """Return a line for each state that some hosts are in."""
        states: dict[str, list[str]] = {"done": [], "failed": [], "cancelled": [], unstarted: []}
        for at, host in enumerate(self.hosts):
            ended = "failed" if at in self.failures else "done"
            states[ended if at in self.results else unstarted if at in self._unstarted else "cancelled"].append(host)
        return [f"{state}: {', '.join(hosts)}" for state, hosts in states.items() if hosts]
