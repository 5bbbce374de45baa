"""`--out` in the format of a data file, such as JSON or CSV."""

from __future__ import annotations

from esther.formats.primitives import output
from esther.session.output.display import Display
from esther.system import files
from esther.system.interface import STDERR
from store.model.types import Scheme
from store.model.values import Value


class DataDisplay(Display):
    """Only results go to standard output, so that it is all of one format."""

    def line(self, text: str) -> None:
        files.write_text(self.system, STDERR, text + "\n")

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        if limit is None:  # What `>>` saved may be endless.
            for piece in output(self.format, (value, value := None)[0], scheme.body):
                self.emit(piece)
