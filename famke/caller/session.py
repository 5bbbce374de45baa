"""A client's link to its kernel, and the one place where a client waits.

State changes only in steps that no signal interrupts. Between steps, the `wait` function and the output
callbacks may raise, or switch to a coroutine that uses this session too. Whoever reads the socket reads for
all, and rings the bell of each sleeper whose condition has come true, so no wake-up is lost.
"""

import math
import os
import select
import socket
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from famke.config import settings
from famke.errors import FamkeError
from famke.signals.handlers import atomically
from famke.wire.flow_control import Inflow, Outflow, Parcel, Queue
from famke.wire.frames import Wire
from famke.wire.link import Circuit, Handler, Link
from famke.wire.protocol import BEAT_SECONDS, LOCALHOST, VERSION, Close, Credit, Data, Hello, Message, ProtocolError

T = TypeVar("T")
Wait = Callable[[Sequence[int], float | None], None]
Condition = Callable[[], object]

_RETRY_SECONDS = 0.0005  # `wait` knows only of reading, so a full socket is tried again this soon.
_FRESH_SECONDS = 0.001
_DRAIN_SECONDS = 1


def wait_plainly(descriptors: Sequence[int], seconds: float | None) -> None:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    poller.poll(None if seconds is None else seconds * 1000)


class _Bell:
    def __init__(self) -> None:
        self._ear, self._clapper = socket.socketpair()
        self._is_ringing = False
        self.descriptor = self._ear.fileno()

    def ring(self) -> None:
        if not self._is_ringing:
            self._is_ringing = True
            self._clapper.send(b"!")

    def silence(self) -> None:
        if self._is_ringing:
            self._is_ringing = False
            self._ear.recv(1)

    def close(self) -> None:
        self._ear.close()
        self._clapper.close()


class Session:
    def __init__(self, end: socket.socket, wait: Wait) -> None:
        self.wait = wait
        self.chores: dict[Callable[[], None], None] = {}
        """Calls into the user's code, which are made between steps by whoever is running. Each removes itself."""
        self.was_hung_up_on = False
        self._patience = settings.timeout_seconds()
        self.reply_limit = settings.reply_bytes()
        self._wire = Wire(end)
        self._pid = os.getpid()
        self._asked_at = self._read_at = time.monotonic()
        self._sleepers: dict[_Bell, Condition] = {}
        self._spare_bells: list[_Bell] = []
        self.link = Link(self._wire, LOCALHOST, self._hello())
        self._wire.flush()

    @property
    def is_inherited(self) -> bool:
        return self._pid != os.getpid()

    @property
    def is_usable(self) -> bool:
        """A forked child must not speak on its parent's link, so it lets go of it here."""
        if self.is_inherited and self.link.ending is None:
            self._wire.unsent.clear()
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
            self.step(lambda: self.link.say(self._hello()))

    def step(self, change: Callable[[], T]) -> T:
        """Make a change, and send what it has to say, as one."""
        return atomically(self._step, change)

    def begin(self, request: Message) -> "Conversation":
        return self.step(lambda: Conversation(self, partial(self.link.open, request)))

    def catch_up(self) -> None:
        """Take in what has arrived, without waiting."""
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
            self.do_chores()
            if condition() and not self._wire.unsent:
                return True
            if is_late:
                return bool(condition())
            started = time.monotonic()
            is_late = started >= deadline
            if not is_late:
                self._sleep(condition, min(deadline - started, _RETRY_SECONDS if self._wire.unsent else BEAT_SECONDS))
            self.catch_up()
            if time.monotonic() - self._asked_at >= BEAT_SECONDS:
                self.step(self._ask_for_life)

    def do_chores(self) -> None:
        while self.chores:
            next(iter(self.chores))()

    def drain(self) -> None:
        """Push out what is left, without calling `wait`: this is for code that is cleaning up."""
        atomically(self._wire.drain, _DRAIN_SECONDS)

    def close(self) -> None:
        if self.is_usable:
            self.drain()
            self.step(lambda: self.link.end("The client of the kernel on localhost is closed"))
        while self._spare_bells:
            self._spare_bells.pop().close()

    def _hello(self) -> Hello:
        agent = os.environb.get(b"SSH_AUTH_SOCK", b"")
        return Hello(VERSION, patience=self._patience, ssh_agent=agent, reply_limit=self.reply_limit)

    def _step(self, change: Callable[[], T]) -> T:
        try:
            result = change()
        except ProtocolError as error:
            raise FamkeError(f"Cannot send to the kernel on localhost: {error}") from None
        self._wire.flush()
        for bell, condition in self._sleepers.items():
            if self._wire.unsent or self.chores or self.link.ending or condition():
                bell.ring()
        return result

    def _read(self) -> None:
        self._read_at = time.monotonic()
        self._wire.fill()
        try:
            while (frame := self._wire.take()) is not None:
                self.link.hear(frame)
        except ProtocolError as error:
            self.link.reject(error)
        if self._wire.has_ended and self.link.ending is None:
            self.was_hung_up_on = True
            self.link.end("The kernel on localhost died")

    def _sleep(self, condition: Condition, seconds: float) -> None:
        bell = self._spare_bells.pop() if self._spare_bells else _Bell()
        try:
            self._sleepers[bell] = condition
            self.wait((bell.descriptor,) if self.link.ending else (self._wire.descriptor, bell.descriptor), seconds)
        finally:
            self._sleepers.pop(bell, None)
            bell.silence()
            self._spare_bells.append(bell)

    def _ask_for_life(self) -> None:
        """Count patience in unanswered beats: time that we spend away or suspended is not the kernel's silence."""
        self._asked_at = time.monotonic()
        self.link.beat(self._patience, wants_echo=True)


class Conversation:
    """A client's end of a circuit: parcels in both directions, and the kernel's other replies."""

    def __init__(self, session: Session, open_circuit: Callable[[Handler], Circuit]) -> None:
        self.session = session
        self.ending: Close | None = None
        self.reply: Message | None = None
        self.inbox = Queue()
        self.circuit = open_circuit(self.hear)
        self._outflow = Outflow(self.circuit.send)
        self._inflow = Inflow(self.circuit.send)

    def hear(self, message: Message) -> None:
        if type(message) is Data:
            if parcel := self._inflow.add(message):
                self.inbox.put(parcel)
            if self.inbox.has_room:
                self._inflow.repay()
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

    def put(self, parcel: Parcel) -> None:
        """Send a parcel. If the wait is cut short, either none of it has gone or all of it will."""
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

    def take(self) -> Parcel:
        """Any repayment comes first, so that an interruption cannot leave the sender waiting for it."""
        if self._inflow.is_due and (self.inbox.has_room or len(self.inbox.parcels) == 1):
            self.session.step(self._inflow.repay)
        return self.inbox.take()

    def hang_up(self, reason: str | None = None) -> None:
        """`reason` is for later users of this end."""

        def close() -> None:
            self.ending = self.ending or Close(reason)
            self.circuit.close()

        if self.session.is_usable and not self.ending:
            self.session.step(close)
            self.session.drain()

    def _commit(self, parcel: Parcel) -> None:
        self._outflow.put(parcel)
