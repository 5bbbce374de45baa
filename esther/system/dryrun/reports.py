"""Telling of effects on standard error: one line each, in order, with nothing in it that a terminal would obey.

Writes to an open file are added up, and told of when it is closed or before any other effect.
"""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from contextlib import suppress

from esther.system.dryrun.taint import Taint, joined, marked
from esther.system.files import encode, write_text
from esther.system.interface import STDERR, System
from store.model.notation import quote
from store.model.values import scrubbed

_SH_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t", "\\": "\\\\", "'": "\\'"}


def shown(path: str) -> str:
    """Quote a path only if it would not read as one word."""
    quoted = quote(path := scrubbed(path))
    return path if path and " " not in path and quoted[1:-1] == path else quoted


def command_line(arguments: Sequence[str]) -> str:
    return " ".join(
        shlex.quote(word) if word.isprintable() else f"$'{''.join(map(_sh_escape, word))}'"
        for word in map(scrubbed, arguments)
    )


def _sh_escape(char: str) -> str:
    return _SH_ESCAPES.get(char) or (char if char.isprintable() else "".join(f"\\{byte:03o}" for byte in encode(char)))


def written(verb: str, path: str, size: int, remark: str = "") -> str:
    return f"{verb} {shown(path)} ({size} {'byte' if size == 1 else 'bytes'}{remark})"


class Tally:
    """What has gone into one open file since it was last told of. Nothing is told of one that `is_silent`."""

    def __init__(self, path: str, *, appends: bool, is_dropped: bool = False, path_taint: Taint = ()) -> None:
        self._path, self._appends, self._is_dropped = path, appends, is_dropped
        self.size, self.is_silent = 0, False
        self.path_taint = self.taint = path_taint
        """The taint of the path stays for as long as the file is open."""

    def take(self) -> str:
        if self._is_dropped:
            effect = written("write", self._path, self.size, ", dropped")
        else:
            effect = written("append" if self._appends else "write", self._path, self.size)
        effect = marked(effect, self.taint)
        self.size, self.taint, self._appends = 0, self.path_taint, True
        return effect


class Reporter:
    def __init__(self, below: System) -> None:
        self._below = below
        self._untold: dict[Tally, None] = {}

    def tell(self, *lines: str) -> None:
        """They are written at once, so that those of another host do not come between them."""
        self._catch_up()
        self._print(*lines)

    def count(self, tally: Tally, size: int, taint: Taint = ()) -> None:
        tally.size += size
        tally.taint = joined(tally.taint, taint)
        if not tally.is_silent:
            self._untold[tally] = None

    def conclude(self, tally: Tally) -> None:
        if tally in self._untold:
            self._catch_up(tally)

    def _catch_up(self, last: Tally | None = None) -> None:
        for tally in list(self._untold):
            del self._untold[tally]
            self._print(tally.take())
            if tally is last:
                break

    def _print(self, *lines: str) -> None:
        harmless = ["".join(c if c.isprintable() else quote(c)[1:-1] for c in scrubbed(line)) for line in lines]
        with suppress(OSError):  # The call that is reported did succeed, even if nobody reads the report.
            write_text(self._below, STDERR, "".join(f"dry run: {line}\n" for line in harmless))
