"""A client's dealings with channels, wherever their queues are.

The first use of a token waits until its channel has been found. Later sends run ahead on credit, and are
counted: if the way to the channel is lost with some unconfirmed, the next send or `flush` says so.
A reader asks for one parcel at a time, and waits in line only when it will take nothing else. So it does not
hold a parcel that another reader could use, except one that crossed an interruption, which it keeps for next time.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from famke.errors import FamkeError
from famke.flow import Parcel
from famke.protocol import Accepted, Arrived, Attach, Close, Data, Empty, Message, Ready, Sync, Take, Withdraw
from famke.session import Conversation, Session

_PATIENTLY, _AT_ONCE = Take(is_patient=True), Take(is_patient=False)


class _Port(Conversation):
    def __init__(self, session: Session, token: str, discard: Callable[[], object]) -> None:
        self._discard = discard
        super().__init__(session, partial(session.link.open, Attach(token)))

    def failure(self) -> FamkeError:
        self._discard()  # It has been reported, so the next use may look for the channel afresh.
        self._discard = lambda: None
        return super().failure()


class _Writer(_Port):
    sent = arrived = 0

    def hear(self, message: Message) -> None:
        if type(message) is Arrived:
            self.arrived = message.count
        else:
            super().hear(message)
            if type(message) is Close and self.arrived >= self.sent:
                self.failure()

    def _commit(self, parcel: Parcel) -> None:
        self.sent += 1
        super()._commit(parcel)

    def confirm(self) -> None:
        self.finish_sending()
        sent = self.sent
        self.session.step(lambda: self.circuit.send(Sync()))
        self.session.until(lambda: self.arrived >= sent or self.ending)
        if self.arrived < sent:
            raise FamkeError(f"{self.failure()}, so what was last sent to a channel may not have arrived")


class _Reader(_Port):
    question: Take | None = None
    is_watching = False
    """The queue was empty, and its kernel will say when it no longer is."""
    served_at = 0

    def hear(self, message: Message) -> None:
        if type(message) is Empty:
            self.question, self.is_watching = None, True
        elif type(message) is Ready:
            self.is_watching = False
        else:
            super().hear(message)
            if type(message) is Data and message.is_last:
                self.question, self.is_watching = None, False
            elif type(message) is Close and not self.inbox.parcels:
                self.failure()

    def await_parcel(self) -> Parcel:
        try:
            while not self.inbox.parcels:
                self._ask(_PATIENTLY)
                self.session.until(lambda: self.question is None or self.inbox.parcels or self.ending)
        except BaseException:
            self.session.step(self._withdraw)
            raise
        return self.take()

    def glance(self) -> None:
        """Fetch a parcel if one is there now."""
        self._ask(_AT_ONCE)
        self.session.until(lambda: self.question is not _AT_ONCE or self.inbox.parcels or self.ending)

    def has_news(self) -> bool:
        return bool(self.inbox.parcels or self.ending or not (self.is_watching or self.question is _PATIENTLY))

    def _ask(self, question: Take) -> None:
        def ask() -> None:
            self.question = question
            self.circuit.send(question)

        if self.ending:
            raise self.failure()
        if self.question is None:
            self.session.step(ask)

    def _withdraw(self) -> None:
        if self.question is _PATIENTLY:
            self.question = _AT_ONCE
            self.circuit.send(Withdraw())


Port = TypeVar("Port", bound=_Port)


class Mailbox:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._writers: dict[str, _Writer] = {}
        self._readers: dict[str, _Reader] = {}
        self._turn = 0

    def succeed(self, session: Session) -> None:
        """Go on with another kernel. What the last one may have lost is still to be reported, unless we are a fork."""
        if self.session.is_inherited:
            self._writers.clear()
        self._readers.clear()
        self.session.close()
        self.session = session

    def send(self, token: str, parcel: Parcel) -> None:
        self._port(self._writers, _Writer, token).put(parcel)

    def flush(self) -> None:
        self.session.catch_up()
        self.session.do_chores()
        for writer in list(self._writers.values()):
            if writer.arrived < writer.sent:
                writer.confirm()

    def receive(self, tokens: Sequence[str], seconds: float | None) -> tuple[int, Parcel] | None:
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        readers = [self._port(self._readers, _Reader, token) for token in tokens]
        if len(readers) == 1 and seconds is None:
            return 0, readers[0].await_parcel()
        # The channel that was served longest ago goes first, so that a busy one cannot starve the others.
        in_turn = sorted(enumerate(readers), key=lambda entry: (not entry[1].inbox.parcels, entry[1].served_at))
        while True:
            is_last_round = time.monotonic() >= deadline
            for index, reader in in_turn:
                if not reader.inbox.parcels and (is_last_round or reader.has_news()):
                    reader.glance()
                if reader.inbox.parcels:
                    reader.served_at = self._turn = self._turn + 1
                    return index, reader.take()
                if reader.ending:
                    raise reader.failure()
            if is_last_round:
                return None
            self.session.until(lambda: any(reader.has_news() for reader in readers), deadline)

    def _port(self, ports: dict[str, Port], kind: type[Port], token: str) -> Port:
        def attach() -> Port:
            port = kind(self.session, token, lambda: ports.pop(token, None))
            return port if port.ending else ports.setdefault(token, port)

        port = ports.get(token) or self.session.step(attach)
        if port.reply is None:
            port.await_reply(Accepted)
        return port
