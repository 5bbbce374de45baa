"""The kernel's table of processes, and its dealings with the warm parent that forks and reaps them.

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

from famke.kernel.relay import Relay, describe_exit
from famke.transport.loop import Loop, Plug
from famke.wire.link import Circuit
from famke.wire.protocol import BEAT_SECONDS, HOST, Ended, Running, Spawn
from famke.worker.fork_channel import Fork, ForkChannel, Forked, KillFamily, Note, NotForked, Reaped
from famke.worker.process_tree import kill_session

MOST_PROCESSES = 256  # Ends a runaway recursion of processes before it ends the machine.
_REMEMBERED_ENDS = 4096
_LOAD_SECONDS = 60


class _Child(msgspec.Struct):
    """A process that has been ordered from the warm parent. It has no serial while it is the spare."""

    ticket: int
    end: socket.socket
    pipes: tuple[int, int]
    pid: int = 0
    serial: str | None = None


class Processes:
    def __init__(
        self,
        loop: Loop,
        warm_parent: ForkChannel,
        patience: float,
        plug_in: Callable[[socket.socket], Plug],
        give_up: Callable[[str], None],
    ) -> None:
        self._loop = loop
        self._warm_parent = warm_parent
        self._patience = patience
        self._plug_in = plug_in
        self._give_up = give_up
        self._tickets = itertools.count()
        self._children: dict[int, _Child] = {}
        self._spare: _Child | None = None
        self._relays: dict[str, Relay] = {}
        self._monitors: dict[str, set[Circuit]] = {}
        self._ends: dict[str, Ended] = {}
        self._unanswered_beats = -round(_LOAD_SECONDS / BEAT_SECONDS)
        loop.watch(warm_parent.descriptor, self._hear_warm_parent)

    def __len__(self) -> int:
        return len(self._relays)

    def knows(self, serial: str) -> bool:
        return serial in self._relays or serial in self._ends

    def describe(self) -> tuple[Running, ...]:
        started = [(self._relays[each.serial], each.pid) for each in self._children.values() if each.serial is not None]
        return tuple(relay.describe(pid) for relay, pid in started if not relay.has_concluded)

    def spawn(self, parent: Circuit, spawn: Spawn) -> None:
        if self.knows(spawn.serial):
            parent.close(f"The process {spawn.serial} has been started on {HOST} already")
        elif len(self._relays) >= MOST_PROCESSES:
            parent.close(f"Cannot start a process on {HOST}: {MOST_PROCESSES} are running already")
        else:
            try:
                self._start(parent, spawn)
            except OSError as error:
                parent.close(f"Cannot start a process on {HOST}: {error.strerror}")

    def monitor(self, circuit: Circuit, serial: str) -> None:
        if serial in self._relays:
            self._monitors.setdefault(serial, set()).add(circuit)
            circuit.on_close(lambda: self._monitors[serial].discard(circuit))
        elif serial in self._ends:
            circuit.answer(self._ends[serial])
        else:
            circuit.close(f"There is no process {serial} on {HOST}")

    def kill(self, circuit: Circuit, serial: str) -> None:
        if relay := self._relays.get(serial):
            relay.abort(f"The process on {HOST} was killed on request", spares_daemons=False)
        self.monitor(circuit, serial)

    def abort_all(self, reason: str) -> None:
        for relay in list(self._relays.values()):
            relay.abort(reason)

    def beat(self) -> None:
        if not all(child.pid for child in self._children.values()):
            self._unanswered_beats += 1
            if self._unanswered_beats * BEAT_SECONDS > self._patience:
                self._lose_warm_parent("stopped answering")

    def _start(self, parent: Circuit, spawn: Spawn) -> None:
        if spawn.user is None and self._spare is not None:
            child, self._spare = self._spare, None
        else:
            child = self._fork(spawn.user, spawn.surroundings.cwd if spawn.surroundings else None)
        child.serial = spawn.serial
        plug = self._plug_in(child.end)
        plug.link.is_trusted = plug.link.may_command = spawn.user is None or _has_our_rights(spawn.user)
        kill = partial(self._kill_family, child.ticket)
        self._relays[spawn.serial] = Relay(self._loop, parent, spawn, plug, child.pipes, kill)
        self._loop.soon(self._replace_spare)

    def _kill_family(self, ticket: int, spares_daemons: bool) -> None:
        self._order(KillFamily(ticket, spares_daemons))

    def _replace_spare(self) -> None:
        if self._spare is None and not self._warm_parent.has_ended:
            with suppress(OSError):
                self._spare = self._fork(None, None)

    def _fork(self, user: str | None, cwd: bytes | None) -> _Child:
        with ExitStack() as undo:
            near, far = map(undo.enter_context, socket.socketpair())
            stdout, stderr = _pipe(undo), _pipe(undo)
            undo.pop_all()
        child = _Child(next(self._tickets), near, (stdout[0], stderr[0]))
        self._children[child.ticket] = child
        self._order(Fork(child.ticket, user, cwd), far.detach(), stdout[1], stderr[1])
        return child

    def _order(self, note: Note, *descriptors: int) -> None:
        self._warm_parent.send(note, descriptors)
        self._watch_warm_parent()

    def _watch_warm_parent(self) -> None:
        if not self._warm_parent.has_ended:
            events = select.POLLIN | (select.POLLOUT if self._warm_parent.unsent else 0)
            self._loop.watch(self._warm_parent.descriptor, self._hear_warm_parent, events)

    def _hear_warm_parent(self) -> None:
        self._warm_parent.flush()
        for report in self._warm_parent.read():
            self._unanswered_beats = 0
            match report:
                case Forked(ticket, pid):
                    self._children[ticket].pid = pid
                case NotForked(ticket, reason):
                    self._finish(ticket, f"Cannot start a process on {HOST}: {reason}")
                case Reaped(ticket, status):
                    self._finish(ticket, f"The process on {HOST} {describe_exit(status)}")
        self._watch_warm_parent()
        if self._warm_parent.has_ended:
            self._lose_warm_parent("died")

    def _finish(self, ticket: int, otherwise: str) -> None:
        child = self._children.pop(ticket)
        if (serial := child.serial) is None:
            self._spare = None
            child.end.close()
            for pipe in child.pipes:
                os.close(pipe)
            return
        verdict = self._ends[serial] = self._relays[serial].finish(otherwise)
        del self._relays[serial]
        if len(self._ends) > _REMEMBERED_ENDS:
            del self._ends[next(iter(self._ends))]
        for monitor in self._monitors.pop(serial, ()):
            monitor.answer(verdict)

    def _lose_warm_parent(self, fate: str) -> None:
        """Do the warm parent's last job for it, and have the kernel leave."""
        reason = f"The kernel on {HOST} lost its warm parent, which {fate}"
        self._loop.forget(self._warm_parent.descriptor)
        self._warm_parent.has_ended = True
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
