"""The kernel: one thread and one poll loop between the callers, the warm parent and the processes.

It runs no user code and waits only in its poll, so its heartbeats stay regular whatever the processes do.
A connection has at most one process, which does not outlive it. A kernel that is leaving first frees its
address for a successor, then gives its callers a moment to read their last words and hang up.
"""

import itertools
import os
import time
from collections.abc import Callable, Container
from functools import partial

import zmq

from famke import protocol, settings
from famke.address import Lease
from famke.link import Link
from famke.protocol import HEARTBEAT_SECONDS, VERSION, Message, ProtocolError, failure
from famke.relay import Relay, describe_exit
from famke.switchboard import Peer, Switchboard
from famke.warm_parent import kill_group

MOST_PROCESSES = 256  # Ends a runaway recursion of nested runs before it ends the machine.
_FAREWELL_SECONDS = 2


class Kernel:
    def __init__(self, switchboard: Switchboard, warm_parent: Link, lease: Lease, home: str) -> None:
        self._switchboard = switchboard
        self._warm_parent = warm_parent
        self._lease = lease
        self._home = home
        self._idle_seconds = settings.idle_seconds()
        self._timeout_seconds = settings.timeout_seconds()
        self._serials = itertools.count(1)
        self._relays: dict[int, Relay] = {}
        self._serial_of: dict[Peer, int] = {}
        self._busy_at = time.monotonic()
        self._unanswered_beats = 0
        self._stop_reason: str | None = None
        self._leave_by = float("inf")

    def serve(self, told_to_stop: Callable[[], bool]) -> None:
        next_beat = time.monotonic() + HEARTBEAT_SECONDS
        while not self._may_leave():
            ready = self._wait(max(0, next_beat - time.monotonic()))
            if told_to_stop():  # A signal does not end the wait, so it may be older than the caller that did.
                self._stop("the kernel on localhost was stopped by a signal")
            self._attend(ready)
            if time.monotonic() >= next_beat:
                self._beat()
                next_beat = time.monotonic() + HEARTBEAT_SECONDS

    def _wait(self, seconds: float) -> Container[object]:
        poller = zmq.Poller()
        poller.register(self._switchboard.socket, zmq.POLLIN)
        if not self._warm_parent.ended:
            writing = zmq.POLLOUT if self._warm_parent.backlogged else 0
            poller.register(self._warm_parent.fileno(), zmq.POLLIN | writing)
        for relay in self._relays.values():
            for descriptor, flags in relay.interests():
                poller.register(descriptor, flags)
        return dict(poller.poll(int(seconds * 1000) + 1))

    def _attend(self, ready: Container[object]) -> None:
        for relay in self._relays.values():
            relay.advance(ready)
        if self._warm_parent.fileno() in ready:
            self._hear_warm_parent()
        if self._switchboard.socket in ready:
            for peer, message in self._switchboard.receive():
                self._hear_caller(peer, message)

    # Callers

    def _hear_caller(self, peer: Peer, message: Message | ProtocolError) -> None:
        relay = self._relay_of(peer)
        match message:
            case protocol.Bye():
                self._hang_up(peer)
            case ProtocolError():
                self._refuse(peer, str(message))
            case protocol.Hello(version) if version != VERSION:
                self._refuse(peer, f"the kernel speaks protocol version {VERSION}, and the caller version {version}")
            case protocol.Hello():
                if self._stop_reason is None:  # Otherwise the caller sees us hang up, and turns to a successor.
                    self._switchboard.admit(peer)
                    self._switchboard.send(peer, protocol.Welcome(VERSION, os.getpid()))
            case _ if not self._switchboard.is_admitted(peer):
                self._refuse(peer, "a connection must begin with Hello")
            case protocol.Spawn() if peer not in self._serial_of:
                self._spawn(peer, message)
            case protocol.Chunk() if relay:
                relay.feed(message)
            case protocol.Credit(count) if relay:
                relay.grant(count)
            case protocol.Cancel() if relay:
                relay.abort("the process on localhost was cancelled")
            case protocol.Cancel():
                self._switchboard.send(peer, protocol.Done())
            case protocol.Chunk() | protocol.Credit():
                pass  # These crossed the process's last word on the way.
            case protocol.ListProcesses():
                self._list(peer)
            case protocol.Kill(pid):
                self._kill(peer, pid)
            case protocol.Stop():
                self._hang_up(peer)
                self._stop("the kernel on localhost was stopped")
            case _:
                self._refuse(peer, f"the kernel did not expect {type(message).__name__}")

    def _relay_of(self, peer: Peer) -> Relay | None:
        return self._relays.get(self._serial_of[peer]) if peer in self._serial_of else None

    def _spawn(self, peer: Peer, spawn: protocol.Spawn) -> None:
        tell_caller = partial(self._switchboard.send, peer)
        serial = self._serial_of[peer] = next(self._serials)
        self._busy_at = time.monotonic()
        if self._stop_reason is not None:
            tell_caller(failure(self._stop_reason))
        elif len(self._relays) >= MOST_PROCESSES:
            tell_caller(failure(f"cannot start a process on localhost: {MOST_PROCESSES} are running already"))
        else:
            try:
                self._relays[serial] = Relay(serial, spawn, self._warm_parent, tell_caller)
            except OSError as error:
                tell_caller(failure(f"cannot start a process on localhost: {error.strerror}"))

    def _list(self, peer: Peer) -> None:
        for relay in self._relays.values():
            if running := relay.describe():
                self._switchboard.send(peer, running)
        self._switchboard.send(peer, protocol.Done())

    def _kill(self, peer: Peer, pid: int) -> None:
        for relay in self._relays.values():
            if relay.pid == pid:
                relay.abort("the process on localhost was killed by `famke kill`")
                self._switchboard.send(peer, protocol.Done())
                return
        self._switchboard.send(peer, failure(f"there is no process {pid} on localhost"))

    def _refuse(self, peer: Peer, reason: str) -> None:
        self._switchboard.admit(peer)
        self._switchboard.send(peer, failure(reason))
        self._hang_up(peer)

    def _hang_up(self, peer: Peer) -> None:
        if relay := self._relay_of(peer):
            relay.abort("the caller has gone")
        self._serial_of.pop(peer, None)
        self._switchboard.dismiss(peer)

    # The warm parent

    def _hear_warm_parent(self) -> None:
        self._unanswered_beats = 0
        self._warm_parent.flush()
        self._warm_parent.fill()
        while (report := self._warm_parent.take()) is not None:
            match report:
                case protocol.Forked(serial, pid):
                    self._relays[serial].pid = pid
                case protocol.NotForked(serial, reason):
                    self._finish(serial, f"cannot start a process on localhost: {reason}")
                case protocol.Reaped(serial, status):
                    self._finish(serial, f"the process on localhost {describe_exit(status)} before it gave a result")
        if self._warm_parent.ended:
            self._lose_warm_parent("the kernel on localhost lost its warm parent, which died")

    def _finish(self, serial: int, otherwise: str) -> None:
        self._relays.pop(serial).finish(otherwise)
        self._busy_at = time.monotonic()

    def _lose_warm_parent(self, reason: str) -> None:
        """Do the warm parent's last job for it, and leave."""
        self._stop(reason)
        self._warm_parent.ended = True
        for serial, relay in list(self._relays.items()):
            if relay.pid is not None:
                kill_group(relay.pid)
            self._finish(serial, reason)

    # Time

    def _beat(self) -> None:
        for peer in self._switchboard.heartbeat():
            self._hang_up(peer)
        is_wanted = os.path.isdir(self._home) and self._lease.is_held() and os.path.exists(self._lease.address.socket)
        if not is_wanted:
            self._lease.vacate()  # The running processes may finish, but newcomers need a successor.
        is_idle = time.monotonic() - self._busy_at >= self._idle_seconds
        if self._relays:
            self._watch_warm_parent()
        elif not self._switchboard.peers and (is_idle or not is_wanted):
            self._stop("the kernel on localhost has left")

    def _watch_warm_parent(self) -> None:
        self._unanswered_beats += 1
        if self._unanswered_beats * HEARTBEAT_SECONDS > self._timeout_seconds:
            self._lose_warm_parent("the kernel on localhost lost its warm parent, which stopped answering")
        else:
            self._warm_parent.send(protocol.Heartbeat())

    def _stop(self, reason: str) -> None:
        if self._stop_reason is None:
            self._stop_reason = reason
            self._leave_by = time.monotonic() + _FAREWELL_SECONDS
            self._lease.vacate()
            for relay in self._relays.values():
                relay.abort(reason)

    def _may_leave(self) -> bool:
        if self._stop_reason is None:
            return False
        return not (self._relays or self._switchboard.peers) or time.monotonic() >= self._leave_by
