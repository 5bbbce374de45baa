"""The kernel's table of processes, and its requests to the fork server that forks and reaps them.

A serial is started at most once. How a process ended is remembered for a while, so that a monitor may come late.
One spare process is forked ahead of need, which takes the fork off the path of the next request.
"""

import itertools
import os
import pwd
import select
import socket
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

import msgspec

from famke.config.settings import KeyLimits
from famke.errors import FamkeError
from famke.kernel import limited
from famke.kernel.job_records import Recorder, Records
from famke.kernel.jobs import Jobs
from famke.kernel.log import Log, Run
from famke.kernel.relay import Relay
from famke.transport.loop import Loop, SocketTransport
from famke.wire.circuit import Circuit
from famke.wire.protocol import HEARTBEAT_SECONDS, HOST, Caller, Ended, Running, Spawn
from famke.worker.fork_channel import Fork, ForkChannel, Forked, ForkMessage, Gone, KillTree
from famke.worker.process_tree import kill_session

MOST_PROCESSES = 256  # Ends a runaway recursion of processes before it ends the machine.
_REMEMBERED_ENDS = 4096
_LOAD_SECONDS = 60


class _Child(msgspec.Struct):
    """A process that has been requested from the fork server. It has no serial while it is the spare."""

    ticket: int
    end: socket.socket
    pipes: tuple[int, int]
    pid: int = 0
    serial: str | None = None


class Processes:
    def __init__(
        self,
        loop: Loop,
        home: str,
        fork_server: ForkChannel,
        timeout: float,
        add_link: Callable[[socket.socket], SocketTransport],
        give_up: Callable[[str], None],
        log: Log,
    ) -> None:
        self._loop = loop
        self._fork_server = fork_server
        self._timeout = timeout
        self._add_link = add_link
        self._give_up = give_up
        self._log = log
        self._tickets = itertools.count()
        self._children: dict[int, _Child] = {}
        self._spare: _Child | None = None
        self._relays: dict[str, Relay] = {}
        self._ends: dict[str, tuple[str, Ended]] = {}
        """Each with its owner."""
        self._records = Records(home)
        self.jobs = Jobs(self._records, self._relays)
        self._unanswered_ticks = -round(_LOAD_SECONDS / HEARTBEAT_SECONDS)
        loop.watch(fork_server.descriptor, self._read_fork_server)

    def __len__(self) -> int:
        return len(self._relays)

    @property
    def limits(self) -> KeyLimits:
        return self._records.limits

    @limits.setter
    def limits(self, limits: KeyLimits) -> None:
        self._records.limits = limits

    def knows(self, caller: Caller, serial: str) -> bool:
        if relay := self._relays.get(serial):
            return caller.reaches(relay.caller.owner)
        return serial in self._ends and caller.reaches(self._ends[serial][0])

    def describe(self, caller: Caller) -> tuple[Running, ...]:
        shown = [(relay, pid) for relay, pid in self._started() if caller.reaches(relay.caller.owner)]
        return tuple(relay.describe(pid) for relay, pid in shown if not relay.has_concluded)

    def spawn(self, parent: Circuit, spawn: Spawn) -> None:
        caller = parent.link.caller
        if spawn.serial in self._relays or spawn.serial in self._ends:
            raise FamkeError(f"The process {spawn.serial} has been started on {HOST} already")
        if not spawn.serial.isalnum():
            raise FamkeError(f"The serial of a process on {HOST} must be letters and digits")
        if len(self._relays) >= MOST_PROCESSES:
            raise FamkeError(f"Cannot start a process on {HOST}: {MOST_PROCESSES} are running already")
        if caller.owner and self._is_at_limit(caller):
            raise FamkeError(limited.excess(caller, f"{self.limits.processes} processes", "FAMKE_KEY_PROCESSES"))
        run = self._log.begin(parent.link, spawn)
        origin = caller.name if caller.owner else parent.link.name
        recorder = Recorder(self._records, spawn.job or spawn.serial, spawn.serial, origin, caller.owner)
        try:
            if spawn.job:
                recorder.open()
            self._start(parent, spawn, recorder, run)
            return
        except FamkeError as error:
            reason = str(error)
        except OSError as error:
            recorder.finish("failed", reason := f"Cannot start a process on {HOST}: {error.strerror}")
        if run:
            run.end("failed", reason)
        parent.close(reason)

    def monitor(self, circuit: Circuit, serial: str) -> None:
        caller = circuit.link.caller
        if (is_known := self.knows(caller, serial)) and (relay := self._relays.get(serial)):
            relay.monitors.add(circuit)
            circuit.on_close(partial(relay.monitors.discard, circuit))
        elif is_known:
            circuit.answer(self._ends[serial][1])
        elif job := self.jobs.find(caller, serial):
            self.jobs.monitor(circuit, job)
        else:
            raise limited.missing(caller, f"There is no process or job {serial} on {HOST}")

    def kill(self, circuit: Circuit, serial: str) -> None:
        if self.knows(circuit.link.caller, serial) and (relay := self._relays.get(serial)):
            relay.kill()
        elif job := self.jobs.find(circuit.link.caller, serial):
            self.jobs.kill(job)
        self.monitor(circuit, serial)

    def abort_all(self, reason: str) -> None:
        for relay in list(self._relays.values()):
            relay.abort(reason, "stopped")

    def abort_those_of(self, key: str, reason: str) -> None:
        for relay in list(self._relays.values()):
            if relay.caller.key == key:
                relay.abort(reason, "killed", spares_daemons=False)

    def tick(self) -> None:
        self.jobs.look()
        for relay, pid in self._started():
            relay.keep_limits(pid)
        if not all(child.pid for child in self._children.values()):
            self._unanswered_ticks += 1
            if self._unanswered_ticks * HEARTBEAT_SECONDS > self._timeout:
                self._lose_fork_server("stopped answering")

    def _is_at_limit(self, caller: Caller) -> bool:
        """One that has ended is held until its parent confirms that, so those are limited too."""
        held = sum(each.caller.owner == caller.owner and each.has_parent for each in self.jobs.unconfirmed.values())
        return max(len(self.describe(caller)), held) >= self.limits.processes

    def _started(self) -> list[tuple[Relay, int]]:
        return [(self._relays[each.serial], each.pid) for each in self._children.values() if each.serial is not None]

    def _start(self, parent: Circuit, spawn: Spawn, recorder: Recorder, run: Run | None) -> None:
        if spawn.user is None and self._spare is not None:
            child, self._spare = self._spare, None
        else:
            child = self._fork(spawn.user, spawn.environment.cwd if spawn.environment else None)
        child.serial = spawn.serial
        transport = self._add_link(child.end)
        transport.link.is_trusted = transport.link.may_command = spawn.user is None or _has_our_rights(spawn.user)
        relay = self._relays[spawn.serial] = Relay(
            self._loop,
            parent,
            spawn,
            transport,
            child.pipes,
            lambda spares, is_loss: self._request(KillTree(child.ticket, spares, is_loss)),
            recorder,
            run,
            self.limits,
        )
        if relay.caller.owner:  # It has only the time that its parent has left, or a chain of them would never end.
            parents = [each.timed_from for each in self._relays.values() if each.link is parent.link]
            relay.timed_from = min(parents, default=relay.timed_from)
        if run:
            self._log.links[transport.link] = run
        self._loop.soon(self._replace_spare)

    def _replace_spare(self) -> None:
        if self._spare is None and not self._fork_server.has_ended:
            with suppress(OSError):
                self._spare = self._fork(None, None)

    def _fork(self, user: str | None, cwd: bytes | None) -> _Child:
        with ExitStack() as undo:
            near, far = map(undo.enter_context, socket.socketpair())
            stdout, stderr = _pipe(undo), _pipe(undo)
            undo.pop_all()
        child = _Child(next(self._tickets), near, (stdout[0], stderr[0]))
        self._children[child.ticket] = child
        self._request(Fork(child.ticket, user, cwd), far.detach(), stdout[1], stderr[1])
        return child

    def _request(self, message: ForkMessage, *descriptors: int) -> None:
        self._fork_server.send(message, descriptors)
        self._watch_fork_server()

    def _watch_fork_server(self) -> None:
        if not self._fork_server.has_ended:
            events = select.POLLIN | (select.POLLOUT if self._fork_server.unsent else 0)
            self._loop.watch(self._fork_server.descriptor, self._read_fork_server, events)

    def _read_fork_server(self) -> None:
        self._fork_server.flush()
        for report in self._fork_server.read():
            self._unanswered_ticks = 0
            match report:
                case Forked(ticket, pid):
                    self._children[ticket].pid = pid
                case Gone(ticket, reason):
                    self._finish(ticket, reason)
        self._watch_fork_server()
        if self._fork_server.has_ended:
            self._lose_fork_server("died")

    def _finish(self, ticket: int, otherwise: str) -> None:
        child = self._children.pop(ticket)
        if (serial := child.serial) is None:
            self._spare = None
            child.end.close()
            for pipe in child.pipes:
                os.close(pipe)
            return
        self._ends[serial] = self._relays[serial].caller.owner, self._relays[serial].finish(otherwise)
        self.jobs.unconfirmed[serial] = self._relays.pop(serial)
        self.jobs.look()
        if len(self._ends) > _REMEMBERED_ENDS:
            del self._ends[next(iter(self._ends))]

    def _lose_fork_server(self, cause: str) -> None:
        """Kill the processes, as the fork server would have, and stop the kernel."""
        reason = f"The kernel on {HOST} lost its fork server, which {cause}"
        self._loop.forget(self._fork_server.descriptor)
        self._fork_server.has_ended = True
        self._give_up(reason)
        for child in list(self._children.values()):
            if child.pid:
                kill_session(child.pid)
            self._finish(child.ticket, reason)


def _has_our_rights(user: str) -> bool:
    """A process of any other user must not get ours by asking the kernel for them."""
    with suppress(KeyError, ValueError):
        return pwd.getpwnam(user).pw_uid in (0, os.geteuid())
    return False


def _pipe(undo: ExitStack) -> tuple[int, int]:
    reader, writer = os.pipe()
    undo.callback(os.close, reader)
    undo.callback(os.close, writer)
    os.set_blocking(reader, False)
    return reader, writer
