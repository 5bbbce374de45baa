"""Counting the memory that another host makes us hold."""

from famke.wire.parcel import Parcel
from famke.wire.protocol import Data, cost

SPARE_BYTES = 16 << 20
"""Allowed beyond the limit for what waits, so that a low limit leaves room for the windows of honest senders."""
_REFERENCE_BYTES = 8


class Tally:
    """The size of some parcels. An object that several of them share in memory counts once."""

    def __init__(self) -> None:
        self.size = 0
        self._uses: dict[int, int] = {}

    def add(self, parcel: Parcel | Data) -> None:
        self.size += cost(parcel.data) + _REFERENCE_BYTES * len(parcel.objects)
        for blob in parcel.objects:
            uses = self._uses.get(id(blob), 0)
            self._uses[id(blob)] = uses + 1
            if not uses:
                self.size += cost(blob)

    def remove(self, parcel: Parcel | Data) -> None:
        self.size -= cost(parcel.data) + _REFERENCE_BYTES * len(parcel.objects)
        for blob in parcel.objects:
            if uses := self._uses.pop(id(blob)) - 1:
                self._uses[id(blob)] = uses
            else:
                self.size -= cost(blob)

    def try_add(self, parcel: Parcel, limit: int) -> bool:
        """Add a parcel if it fits, or is the only one. The size of one parcel is limited where it arrives."""
        is_first = not self.size
        self.add(parcel)
        if is_first or self.size <= limit + SPARE_BYTES:
            return True
        self.remove(parcel)
        return False
