"""Parcels, cut into pieces and sent against credit.

A sender starts with one window of credit and stops when that is spent. A receiver returns credit
only while less than a window of whole parcels waits to be read. So a slow reader slows its writer, no queue
between them grows, and a parcel of any size gets through.
"""

import io
from collections import deque
from collections.abc import Callable

from famke.wire.parcel import Parcel
from famke.wire.protocol import CHUNK_BYTES, WINDOW_BYTES, Credit, Data, Message, cost


class Outflow:
    """Sends parcels in pieces. A queued parcel is sent whole, even if the code that queued it is interrupted."""

    def __init__(self, send: Callable[[Message], None]) -> None:
        self._send = send
        self._credit = WINDOW_BYTES
        self._offset = 0
        self.unsent: deque[Parcel] = deque()

    @property
    def has_room(self) -> bool:
        return self._credit > 0

    def put(self, parcel: Parcel) -> None:
        self.unsent.append(parcel)
        self.grant(0)

    def grant(self, amount: int) -> None:
        self._credit += amount
        while self.unsent and self._credit > 0:
            parcel = self.unsent[0]
            piece = parcel.data[self._offset : self._offset + CHUNK_BYTES]
            self._credit -= cost(piece)
            self._offset += CHUNK_BYTES
            if self._offset < len(parcel.data):
                self._send(Data(piece, False, (), parcel.is_trusted))
            else:
                self._offset = 0
                self.unsent.popleft()
                self._send(Data(piece, True, tuple(parcel.objects), parcel.is_trusted))


class Inflow:
    """Joins pieces into parcels, and counts the credit that is owed for them."""

    def __init__(self, send: Callable[[Message], None]) -> None:
        self._send = send
        self._owed = 0
        self._start: io.BytesIO | None = None
        self._is_trusted = True

    def add(self, piece: Data) -> Parcel | None:
        """Take in a piece, and return the parcel that it completes."""
        self._owed += cost(piece.data)
        if self._start is None:
            if piece.is_last:
                return Parcel(piece.data, piece.objects, piece.is_trusted)
            self._start, self._is_trusted = io.BytesIO(), True
        self._start.write(piece.data)
        self._is_trusted &= piece.is_trusted
        if not piece.is_last:
            return None
        whole, self._start = self._start.getvalue(), None
        return Parcel(whole, piece.objects, self._is_trusted)

    @property
    def is_due(self) -> bool:
        return self._owed >= WINDOW_BYTES // 4

    def return_credit(self) -> None:
        if self.is_due:
            owed, self._owed = self._owed, 0
            self._send(Credit(owed))


class Queue:
    """Whole parcels that wait to be read."""

    def __init__(self) -> None:
        self.parcels: deque[Parcel] = deque()
        self._cost = 0

    @property
    def has_room(self) -> bool:
        return self._cost < WINDOW_BYTES

    def put(self, parcel: Parcel) -> None:
        self._cost += cost(parcel.data)
        self.parcels.append(parcel)

    def take(self) -> Parcel:
        self._cost -= cost(self.parcels[0].data)
        return self.parcels.popleft()
