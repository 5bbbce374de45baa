"""How much a limited key may add to the record, so that it cannot push the earlier entries out in a hurry.

Each key has a token bucket, kept as the time at which it will be full again. That time is saved whenever the key has
used another share, so that a new kernel gives it no new start.
"""

import time
from contextlib import suppress

import msgspec

from famke.config import files
from famke.errors import FamkeError

BURST_BYTES, HOURLY_BYTES = 20 * 10**6, 5 * 10**6
_SAVED_BYTES = 10**5
_FILE = "log/quotas"


class Quotas:
    def __init__(self, home: str) -> None:
        self._home = home
        self._full_at: dict[str, float] | None = None
        self._unsaved = 0

    def has_room(self, key: str) -> bool:
        return self._times().get(key, 0) - time.time() < _seconds(BURST_BYTES)

    def charge(self, key: str, size: int) -> None:
        times, now = self._times(), time.time()
        times[key] = max(times.get(key, 0), now) + _seconds(size)
        self._unsaved += size
        if self._unsaved >= _SAVED_BYTES:
            self._unsaved = 0
            with suppress(OSError, FamkeError), files.locked(self._home):
                for other, full_at in self._saved().items():
                    times[other] = max(times.get(other, 0), full_at)
                owing = {other: full_at for other, full_at in times.items() if full_at > now}
                files.write(self._home, _FILE, msgspec.json.encode(owing).decode())

    def _times(self) -> dict[str, float]:
        if self._full_at is None:
            self._full_at = self._saved()
        return self._full_at

    def _saved(self) -> dict[str, float]:
        with suppress(FamkeError, msgspec.DecodeError):
            return msgspec.json.decode("".join(files.all_lines(self._home, _FILE)), type=dict[str, float])
        return {}


def _seconds(size: int) -> float:
    return size / HOURLY_BYTES * 3600
