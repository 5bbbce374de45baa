"""The two ends of the conversation between a process and its parent.

What a process prints is passed on in order, and before any parcel that it sent afterwards. Credit for output is
returned only once the callback has dealt with it, so a slow terminal slows the process.
"""

import os
import select
import signal
import stat
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from famke.caller.session import LEFT_TO_OTHER, Conversation, Session
from famke.errors import FamkeError
from famke.signals import termination
from famke.wire import events
from famke.wire.circuit import Circuit, Handler, ignore
from famke.wire.link import NOBODY
from famke.wire.protocol import (
    HOST,
    LOCALHOST,
    WINDOW_BYTES,
    Accepted,
    Cancel,
    Close,
    Conceal,
    Credit,
    Detach,
    Ended,
    Lift,
    Message,
    Output,
    Reporting,
    Unread,
    cost,
    printable,
)
from store.model.scrubbing import SCRUBBER


class Peer(Conversation):
    """A process, as its parent sees it. `id` names it everywhere, as HOST:SERIAL.

    `job` is the name under which it goes on if we are lost, or None if it then ends.
    """

    def __init__(
        self,
        session: Session,
        open_circuit: Callable[[Handler], Circuit],
        process_id: str,
        host: str,
        output: Callable[[int, bytes], None],
        job: str | None = None,
    ) -> None:
        self.id, self.job = process_id, job
        self.answer_to_cancel: Close | None = None
        self.host = host
        self.sender = None if host == LOCALHOST or isinstance(self, Parent) else host
        self._output = output
        self._unprinted: deque[Output] = deque()
        self._is_printing = False
        self._printed_cost = 0
        super().__init__(session, open_circuit)

    def detach(self) -> None:
        """Let it go on as a job. It has all that we have sent, and from now on only its record gets what it gives."""
        self.finish_sending()
        self.session.step(lambda: self.circuit.send(Detach()))
        self.session.until(lambda: self.ending or self.reply)
        if self.ending and self.ending.is_loss and not isinstance(self.reply, Accepted):
            raise self.failure()

    def close(self) -> None:
        """Stop the process and the programs that it is running, unless it has returned or been detached."""
        self._unprinted.clear()
        if self.session.is_usable and not self.ending:
            self.session.step(self._close)
            self.session.drain()

    def _close(self) -> None:
        self.ending = Close(f"The process on {self.host} was cancelled")
        if (is_loss := _has_hung_up()) or self.job is None or isinstance(self.reply, Accepted):
            self.circuit.send(Close(is_loss=is_loss))
            return
        self.circuit.handler = self._await_answer
        self.circuit.send(Cancel())
        if self.host != LOCALHOST:
            self.session.cancelled.append(self)

    def _await_answer(self, message: Message) -> None:
        if type(message) is Close:
            self.answer_to_cancel = message
            if not message.is_loss and self in self.session.cancelled:
                self.session.cancelled.remove(self)

    def stop_reading(self) -> None:
        """Tell it that what it sends has no reader any more, though we go on taking it."""
        self.session.step(lambda: self.circuit.send(Unread()))

    @property
    def is_lost(self) -> bool:
        """Whether the way to it broke, so that it may be going on as a job. One of ours dies with our kernel."""
        return bool(self.ending and self.ending.is_loss and self.job and self.host != LOCALHOST)

    @property
    def whereabouts(self) -> str:
        return f'the job "{self.job}"; see `famke jobs {self.host}`'

    def is_ready(self) -> bool:
        return super().is_ready() and not (self._unprinted or self._is_printing)

    def handle(self, message: Message) -> None:
        if type(message) is Output:
            self._unprinted.append(message)
            self.session.callbacks[self._print] = None
        elif type(message) is Ended:
            self.ending = Close(message.reason and printable(message.reason.replace(HOST, self.host)))
            self.circuit.close()
        else:
            if message is LEFT_TO_OTHER:
                self._unprinted.clear()
            super().handle(message)

    def failure(self) -> FamkeError:
        reason = (self.ending and self.ending.reason) or f"The process on {self.host} has ended"
        if self.is_lost:
            reason += f"\nif the action had arrived and {self.host} is up, it goes on as {self.whereabouts}"
        return FamkeError(reason)

    def _print(self) -> None:
        if self._is_printing:  # The callback has let another coroutine run, and will go on by itself.
            del self.session.callbacks[self._print]
            return
        try:
            self._is_printing = True
            del self.session.callbacks[self._print]
            while self._unprinted:
                piece = self._unprinted.popleft()
                self._printed_cost += cost(piece.data)
                self._output(piece.fd, piece.data)
        finally:
            self._is_printing = False
            if self._unprinted:
                self.session.callbacks[self._print] = None
            self.session.step(self._return_credit)

    def _return_credit(self) -> None:
        if self._printed_cost >= WINDOW_BYTES // 4:
            self.circuit.send(Credit(self._printed_cost, is_for_output=True))
            self._printed_cost = 0


class Parent(Peer):
    """A process's parent. Once that has left a job, nothing more can be received, and what is sent is its result."""

    is_unread = is_orphaned = False
    _unconfirmed = 0
    caller = NOBODY
    """Whom the process acts for."""
    reporting: Reporting | None = None
    on_lift: Callable[[], None] = staticmethod(ignore)

    @property
    def is_recorded(self) -> bool:
        return self.reporting is not None

    def record(self, kind: events.Kind, text: str) -> None:
        """Put an event in the host's record, also from a fork. Call this before an act, which FamkeError forbids."""
        if self.reporting is not None:
            if kind == "program":  # No more than this, or a caller could hide a path by calling it a secret.
                program, space, arguments = text.partition(" ")
                text = program + space + SCRUBBER.scrub_text(arguments)
            events.report(self.reporting, kind, text, is_limited=self.caller.rights is not None)

    def handle(self, message: Message) -> None:
        if type(message) is Unread:
            self.is_unread = True
            self.is_orphaned |= message.is_orphaned
        elif type(message) is Accepted:
            self._unconfirmed -= 1
        else:
            super().handle(message)

    def is_ready(self) -> bool:
        return self.is_orphaned or super().is_ready()

    def conceal(self, secrets: Iterable[bytes]) -> None:
        """Have the kernel scrub these from our log and standard error. Output could overtake that, so this waits."""

        def send() -> None:
            for secret in secrets:
                self._unconfirmed += 1
                self.circuit.send(Conceal(secret))

        self.session.step(send)
        self.session.until(lambda: self.ending or not self._unconfirmed)

    def lift_limits(self) -> None:
        """Take all rights and the host's environment, if the caller may call what the host offers."""
        if self.caller.rights and self.caller.rights.only:
            self.session.step(lambda: self.circuit.send(Lift()))
            self.on_lift()

    def end_unread(self) -> None:
        """Have the kernel stop this process, as a stream that has no reader."""
        self.session.step(lambda: self.circuit.send(Cancel()))

    def detach(self) -> None:
        raise FamkeError(f"Only its parent on {self.host} can detach a process")

    def close(self) -> None:
        """Do nothing: the conversation ends with the process."""

    def failure(self) -> FamkeError:
        reason = self.ending and self.ending.reason
        return FamkeError(reason or f"Its caller on {self.host} has gone, so nothing more can be read from there")


def _has_hung_up() -> bool:
    """Whether this process is losing its terminal. A write to that can fail before the signal comes."""
    if received := termination.received():
        return received == signal.SIGHUP
    with suppress(OSError):
        if stat.S_ISCHR(os.fstat(1).st_mode):
            poller = select.poll()
            poller.register(1, select.POLLHUP)
            return any(events & select.POLLHUP for _, events in poller.poll(0))
    return False
