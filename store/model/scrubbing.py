"""Keeps known secrets out of what is shown or kept: errors, logs and core dumps."""

from __future__ import annotations

import re
import resource
from functools import cached_property

MASK = b"<secret>"
_SHORTEST = 4
"""Less than this would be found all over any text."""


def forbid_core_dumps() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))


class Scrubber:
    """It looks for each line of a secret by itself, so a key is found however its lines are marked or cut."""

    def __init__(self) -> None:
        self.lines: set[bytes] = set()

    def add(self, secret: bytes) -> None:
        self.lines.update([line for line in map(bytes.strip, secret.splitlines()) if len(line) >= _SHORTEST])
        self.__dict__.pop("_pattern", None)

    @cached_property
    def _pattern(self) -> re.Pattern[bytes]:
        return re.compile(b"|".join(map(re.escape, sorted([*self.lines, MASK], key=len, reverse=True))))

    def scrub(self, data: bytes) -> bytes:
        return self._pattern.sub(MASK, data) if self.lines else data

    def scrub_text(self, text: str) -> str:
        try:
            data = text.encode(errors="surrogateescape")
        except UnicodeEncodeError:
            data = text.encode(errors="backslashreplace")
        return text if (clean := self.scrub(data)) == data else clean.decode(errors="surrogateescape")

    def scrub_start(self, data: bytes) -> tuple[bytes, bytes]:
        """For a stream: return what is safe to pass on, and the end that may yet turn out to start a secret."""
        data = self.scrub(data)
        cut, last_line = len(data), data.rfind(b"\n") + 1
        for line in self.lines:
            at = data.find(line[0], max(last_line, len(data) - len(line)), cut)
            while at >= 0 and not line.startswith(data[at:]):
                at = data.find(line[0], at + 1, cut)
            cut = at if at >= 0 else cut
        return data[:cut], data[cut:]


SCRUBBER = Scrubber()
"""It knows the secrets that this process has had."""
