"""`--out` in the format of a data file, such as JSON or CSV."""

from __future__ import annotations

from esther.lib.data.basics import Options
from esther.lib.primitives.data import pieces
from esther.shell.output.display import Display
from esther.system import files
from esther.system.interface import STDERR
from store.types import Scheme
from store.values import Value


class DataDisplay(Display):
    """Only results go to standard output, so that it is all of one format."""

    def line(self, text: str) -> None:
        files.write_text(self.system, STDERR, text + "\n")

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        format_, _, unguarded = self.format.partition("-")
        if limit is None:  # What `>>` saved may be endless.
            for piece in pieces(format_, (value, value := None)[0], scheme.body, Options(guards=not unguarded)):
                self.emit(piece)
