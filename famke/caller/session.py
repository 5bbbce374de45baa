"""A client's link to its kernel, and the one place where a client waits.

State changes only in steps that no signal interrupts. Between steps, the `wait` function and the output callbacks may
raise, or switch to a coroutine that uses the same link. Whichever coroutine reads the socket handles the messages
for all, and wakes each waiting one whose condition has come true, so no wake-up is lost.
"""

import math
import os
import select
import socket
import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from famke.config import settings
from famke.errors import FamkeError, describe_excess
from famke.signals.handlers import atomically
from famke.wire import names
from famke.wire.circuit import Circuit, Handler, ignore
from famke.wire.flow_control import Inflow, Outflow, Queue
from famke.wire.frame_socket import FrameSocket
from famke.wire.link import Link
from famke.wire.parcel import Parcel
from famke.wire.protocol import (
    HEARTBEAT_SECONDS,
    LOCALHOST,
    VERSION,
    Close,
    Credit,
    Data,
    Hello,
    Join,
    Message,
    ProtocolError,
    Split,
    decode,
)
from famke.wire.tally import Tally

if TYPE_CHECKING:
    from famke.caller.peer import Peer

T = TypeVar("T")
Wait = Callable[[Sequence[int], float | None], None]
Condition = Callable[[], object]

_RETRY_SECONDS = 0.0005  # `wait` knows only of reading, so a full socket is tried again this soon.
_FRESH_SECONDS = 0.001
_DRAIN_SECONDS = 1
LEFT_TO_OTHER = Close("The conversation goes on in another process")
"""After a `split`, each side's conversations end with this on the other side."""


def poll_readable(descriptors: Sequence[int], seconds: float | None) -> None:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    poller.poll(None if seconds is None else seconds * 1000)


class _Wakeup:
    """A self-pipe, which wakes one waiting coroutine."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._is_set = False
        self.descriptor = self._reader.fileno()

    def set(self) -> None:
        if not self._is_set:
            self._is_set = True
            self._writer.send(b"!")

    def clear(self) -> None:
        if self._is_set:
            self._is_set = False
            self._reader.recv(1)

    def renew(self) -> None:
        """In a fork, take a pipe of our own under the same descriptors, and wake whoever waits for it."""
        for old, new in zip((self._reader, self._writer), socket.socketpair(), strict=True):
            with new:
                os.dup2(new.fileno(), old.fileno(), inheritable=False)
        self._is_set = False
        self.set()

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


class Session:
    def __init__(self, end: socket.socket, wait: Wait) -> None:
        self.wait = wait
        self.callbacks: dict[Callable[[], None], None] = {}
        """Calls into the user's code, which are made between steps by whoever is running. Each removes itself."""
        self.cancelled: list[Peer] = []
        """Actions that were told to stop, and whose hosts have not confirmed it."""
        self.was_hung_up_on = False
        self.settled = 0
        """The circuits up to this number belong to earlier work, and stay here in a `split`."""
        self._timeout = settings.timeout_seconds()
        self.reply_limit = settings.reply_bytes()
        self._socket = FrameSocket(end)
        self._pid = os.getpid()
        self._heartbeat_at = self._read_at = time.monotonic()
        self._sleepers: dict[_Wakeup, Condition] = {}
        self._spare_wakeups: list[_Wakeup] = []
        self.link = Link(self._socket, LOCALHOST, self._hello())
        self._socket.flush()

    @property
    def is_inherited(self) -> bool:
        return self._pid != os.getpid()

    @property
    def is_usable(self) -> bool:
        """A forked child must not write to its parent's link, so it drops the link here."""
        if self.is_inherited and self.link.ending is None:
            self._socket.unsent.clear()
            self._sleepers.clear()
            self.link.end("The link to the kernel on localhost belongs to the process that this one was forked from")
        return self.link.ending is None

    def greeting(self) -> Hello:
        self.until(lambda: self.link.greeting or self.link.ending)
        if self.link.greeting is None:
            raise FamkeError(self.link.ending)
        return self.link.greeting

    def renew_reply_limit(self) -> None:
        """Follow the setting, so that whoever has just met the limit can raise it and try again."""
        if self.reply_limit != (limit := settings.reply_bytes()):
            self.reply_limit = limit
            self.step(lambda: self.link.send_control(self._hello()))

    def step(self, change: Callable[[], T]) -> T:
        """Make a change and send its messages, with signals deferred."""
        return atomically(self._step, change)

    def begin(self, request: Message) -> "Conversation":
        return self.step(lambda: Conversation(self, partial(self.link.open, request)))

    def catch_up(self) -> None:
        """Handle what has arrived, without waiting."""
        if self.is_usable:
            atomically(self._step, self._read)

    def keep_up(self) -> None:
        """Catch up, unless that was done a moment ago."""
        if time.monotonic() - self._read_at > _FRESH_SECONDS:
            self.catch_up()

    def until(self, condition: Condition, deadline: float = math.inf) -> bool:
        """Wait for a condition, and tell whether it came in time. It must come true if the link ends."""
        is_late = False
        while True:
            self.run_callbacks()
            if condition() and not self._socket.unsent:
                return True
            if is_late:
                return bool(condition())
            started = time.monotonic()
            is_late = started >= deadline
            if not is_late:
                self._sleep(
                    condition, min(deadline - started, _RETRY_SECONDS if self._socket.unsent else HEARTBEAT_SECONDS)
                )
            self.catch_up()
            if time.monotonic() - self._heartbeat_at >= HEARTBEAT_SECONDS:
                self.step(self._send_heartbeat)

    def run_callbacks(self) -> None:
        while self.callbacks:
            next(iter(self.callbacks))()

    def drain(self) -> None:
        """Push out what is left, without calling `wait`: this is for code that is cleaning up."""
        atomically(self._socket.drain, _DRAIN_SECONDS)

    def close(self) -> None:
        if self.is_usable:
            self.drain()
            self.step(lambda: self.link.end("The client of the kernel on localhost is closed"))
        while self._spare_wakeups:
            self._spare_wakeups.pop().close()

    def split(self, other: "Session", moved: Collection[int]) -> Callable[[bool], None]:
        """Have the kernel move circuits to the link of a new session, for a fork that is about to be made.

        Return what each process then calls, with whether it is the fork. The fork's `self` takes over that link.
        """
        joining = other.begin(Join(key := names.new_serial()))
        other.until(lambda: joining.ending)
        frames, answer = self._frames_until_closed(self.link.open(Split(key, tuple(moved)), ignore).number)

        def catch_up() -> None:
            for frame in frames:
                self.link.handle(frame)

        def finish(is_fork: bool) -> None:
            if is_fork:
                self._pid, self.cancelled, self._spare_wakeups = os.getpid(), [], []
                self._socket.become(other._socket)
                self.link.objects.forget()
                for wakeup in self._sleepers:
                    wakeup.renew()
            else:
                other._socket.close()
            for circuit in [each for number, each in self.link.circuits.items() if (number in moved) != is_fork]:
                circuit.release()(LEFT_TO_OTHER)
            catch_up()

        if answer.reason is not None:
            self.step(catch_up)
            other.close()
            raise FamkeError(answer.reason)
        return lambda is_fork: self.step(partial(finish, is_fork))

    def _frames_until_closed(self, number: int) -> tuple[list[bytearray], Close]:
        """They are not handled yet, since whatever answers them must go on the right link."""
        frames, deadline = list[bytearray](), time.monotonic() + self._timeout
        while not self._socket.has_ended and time.monotonic() < deadline:
            self._socket.flush()
            poll_readable([self._socket.descriptor], _FRESH_SECONDS)
            self._socket.fill()
            while (frame := self._socket.take()) is not None:
                frames.append(frame)
                circuit, message = decode(frame)
                if circuit == -number and type(message) is Close:
                    return frames, message
        return frames, Close("The kernel on localhost does not answer")

    def _hello(self) -> Hello:
        agent = os.environb.get(b"SSH_AUTH_SOCK", b"")
        return Hello(VERSION, timeout=self._timeout, ssh_agent=agent, reply_limit=self.reply_limit)

    def _step(self, change: Callable[[], T]) -> T:
        try:
            result = change()
        except ProtocolError as error:
            raise FamkeError(f"Cannot send to the kernel on localhost: {error}") from None
        self._socket.flush()
        for wakeup, condition in self._sleepers.items():
            if self._socket.unsent or self.callbacks or self.link.ending or condition():
                wakeup.set()
        return result

    def _read(self) -> None:
        self._read_at = time.monotonic()
        self._socket.fill()
        self.link.read_from(self._socket)
        if self._socket.has_ended and self.link.ending is None:
            self.was_hung_up_on = True
            self.link.end("The kernel on localhost died")

    def _sleep(self, condition: Condition, seconds: float) -> None:
        wakeup = self._spare_wakeups.pop() if self._spare_wakeups else _Wakeup()
        try:
            self._sleepers[wakeup] = condition
            self.wait(
                (wakeup.descriptor,) if self.link.ending else (self._socket.descriptor, wakeup.descriptor), seconds
            )
        finally:
            self._sleepers.pop(wakeup, None)
            wakeup.clear()
            self._spare_wakeups.append(wakeup)

    def _send_heartbeat(self) -> None:
        """The timeout counts unanswered heartbeats, so time that we spend busy or suspended does not count."""
        self._heartbeat_at = time.monotonic()
        self.link.heartbeat(self._timeout, wants_echo=True)


class Conversation:
    """A client's end of a circuit: parcels in both directions, and the kernel's other replies."""

    sender: str | None = "that has the channel or job"
    """The host whose parcels keep to the limit while they wait here, if any does. Their objects need no credit."""

    def __init__(self, session: Session, open_circuit: Callable[[Handler], Circuit]) -> None:
        self.session = session
        self.ending: Close | None = None
        self.reply: Message | None = None
        self.inbox = Queue()
        self._unread = Tally()
        self.circuit = open_circuit(self.handle)
        self._outflow = Outflow(self.circuit.send)
        self._inflow = Inflow(self.circuit.send)

    def handle(self, message: Message) -> None:
        if type(message) is Data:
            if parcel := self._inflow.add(message):
                self._keep(parcel)
            if self.inbox.has_room:
                self._inflow.return_credit()
        elif type(message) is Credit:
            self._outflow.grant(message.amount)
        elif type(message) is Close:
            self.ending = message
        else:
            self.reply = message

    def failure(self) -> FamkeError:
        return FamkeError((self.ending and self.ending.reason) or "The kernel on localhost gave no answer")

    def await_reply(self, kind: type[T]) -> T:
        self.session.until(lambda: self.ending or isinstance(self.reply, kind))
        if not isinstance(self.reply, kind):
            raise self.failure()
        return self.reply

    def send(self, parcel: Parcel) -> None:
        """Send a parcel, waiting while the other side is behind. If interrupted, it is sent whole or not at all."""
        session, outflow = self.session, self._outflow
        session.keep_up()
        if not outflow.has_room:
            session.until(lambda: self.ending or outflow.has_room)
        if self.ending:
            raise self.failure()
        session.step(lambda: self._commit(parcel))
        self.finish_sending()

    def finish_sending(self) -> None:
        self.session.until(lambda: not self._outflow.unsent or self.ending)
        if self._outflow.unsent:
            raise self.failure()

    def receive(self) -> Parcel:
        """Wait for the next parcel. Once the other side is gone, and all that it sent is read, raise FamkeError."""
        self.session.until(self.is_ready)
        if not self.inbox.parcels:
            raise self.failure()
        return self.take()

    def is_ready(self) -> bool:
        """Tell whether `receive` would not wait."""
        return bool(self.inbox.parcels or self.ending)

    def take(self) -> Parcel:
        """Credit is returned first, so that an interruption cannot leave the sender waiting for it."""
        if self._inflow.is_due and (self.inbox.has_room or len(self.inbox.parcels) == 1):
            self.session.step(self._inflow.return_credit)
        parcel = self.inbox.take()
        if self.sender:
            self._unread.remove(parcel)
        return parcel

    def close(self) -> None:
        self.hang_up()

    def hang_up(self, reason: str | None = None) -> None:
        """`reason` is the error that later uses of this end get."""

        def close() -> None:
            self.ending = self.ending or Close(reason)
            self.circuit.close()

        if self.session.is_usable and not self.ending:
            self.session.step(close)
            self.session.drain()

    def _keep(self, parcel: Parcel) -> None:
        if self.sender is None or self._unread.try_add(parcel, self.session.reply_limit):
            self.inbox.put(parcel)
        else:
            self.circuit.close()
            self.handle(Close(describe_excess(self.sender, self.session.reply_limit)))

    def _commit(self, parcel: Parcel) -> None:
        self._outflow.put(parcel)
