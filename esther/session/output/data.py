"""`--out` in the format of a data file, such as JSON or CSV."""

from __future__ import annotations

from esther.effects.context import Context
from esther.formats.primitives import output
from esther.session.output.display import Display
from esther.system import files
from esther.system.interface import STDERR
from store.model.types import Scheme
from store.model.values import Value


class DataDisplay(Display):
    """Only results go to standard output, so that it is all of one format."""

    def __init__(self, context: Context, format_: str) -> None:
        super().__init__(context.system, format_)
        self._context = context

    def _reads_only_files(self) -> bool:
        """Then no row is kept waiting for long by the next."""
        sources = [source for source in self._context.sources if source.is_open]
        return 0 < len(sources) == len(self._context.shell.inputs)

    def line(self, text: str) -> None:
        files.write_text(self.system, STDERR, text + "\n")

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        if limit is None:  # What `>>` saved may be endless.
            for piece in output(self.format, (value, value := None)[0], scheme.body, self._reads_only_files):
                self.emit(piece)
