"""The two ends of the conversation between a process and its parent.

What a process prints is passed on in order, and before any parcel that it sent afterwards. Credit for output is
returned only once the callback has dealt with it, so a slow terminal slows the process.
"""

from collections import deque
from collections.abc import Callable

from famke.caller.session import Conversation, Session
from famke.errors import FamkeError
from famke.wire.link import Circuit, Handler
from famke.wire.parcel import Parcel
from famke.wire.protocol import WINDOW_BYTES, Accepted, Credit, Detach, Message, Output, cost


class Peer(Conversation):
    """A process, as its parent sees it. `id` names it everywhere, as HOST:SERIAL."""

    def __init__(
        self,
        session: Session,
        open_circuit: Callable[[Handler], Circuit],
        process_id: str,
        host: str,
        output: Callable[[int, bytes], None],
    ) -> None:
        self.id = process_id
        self.host = host
        self._output = output
        self._unprinted: deque[Output] = deque()
        self._is_printing = False
        self._printed_cost = 0
        super().__init__(session, open_circuit)

    def detach(self) -> None:
        """Let the process outlive us. It has all that we have sent, and from now on its output is dropped."""
        self.finish_sending()
        self.session.step(lambda: self.circuit.send(Detach()))
        self.session.until(lambda: self.ending or self.reply)
        if self.ending and self.ending.reason and not isinstance(self.reply, Accepted):
            raise self.failure()

    def close(self) -> None:
        """Stop the process and the programs that it is running, unless it has returned or been detached."""
        self._unprinted.clear()
        self.hang_up(f"The process on {self.host} was cancelled")

    def is_ready(self) -> bool:
        return super().is_ready() and not (self._unprinted or self._is_printing)

    def handle(self, message: Message) -> None:
        if type(message) is Output:
            self._unprinted.append(message)
            self.session.callbacks[self._print] = None
        else:
            super().handle(message)

    def failure(self) -> FamkeError:
        return FamkeError((self.ending and self.ending.reason) or f"The process on {self.host} has ended")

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
    """A process's parent. What a detached process sends to a parent that has left is dropped."""

    def send(self, parcel: Parcel) -> None:
        try:
            super().send(parcel)
        except FamkeError:
            if not isinstance(self.reply, Detach):
                raise

    def detach(self) -> None:
        raise FamkeError(f"Only its parent on {self.host} can detach a process")

    def close(self) -> None:
        """Do nothing: the conversation ends with the process."""

    def failure(self) -> FamkeError:
        return FamkeError((self.ending and self.ending.reason) or f"The parent on {self.host} has left")
