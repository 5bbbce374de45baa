"""The shell's dealings with data files: their types for the checker, and `--out` in their formats."""

from __future__ import annotations

from collections.abc import Sequence

from esther.lib import shipping
from esther.lib.context import Context
from esther.lib.data import readers
from esther.lib.data.basics import Options
from esther.lib.primitives.data import pieces
from esther.resolve.environment import Environment
from esther.resolve.opening import FileProblem
from esther.runtime.failures import CATCHABLE, as_dynamic, as_error
from esther.shell.display import Display
from esther.system import files
from esther.system.interface import STDERR
from store.entries import TypeName, type_key
from store.types import Con, Scheme
from store.values import Value


def type_of_file(context: Context, environment: Environment, path: str, given: Sequence[tuple[str, object]]) -> Scheme:
    def standard(name: str) -> Con:
        entry = environment.standard(type_key(name))
        if entry is None or not isinstance(entry.meaning, TypeName) or not isinstance(entry.meaning.body, Con):
            raise FileProblem(f"The standard library lacks the type {name}")
        return entry.meaning.body

    try:
        if readers.format_of(path) == readers.DYNAMIC:
            return shipping.read_dynamic(context, path, trusted=False).scheme
        return Scheme(0, readers.type_of(context, path, Options.of(given), standard("Maybe"), standard("Json")))
    except CATCHABLE as error:
        raise FileProblem(as_error(as_dynamic(error)).message) from None


class DataDisplay(Display):
    """Only results go to standard output, so that it is all of one format."""

    def line(self, text: str) -> None:
        files.write_all(self.system, STDERR, files.encode(text + "\n"))

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        format_, _, unguarded = self.format.partition("-")
        if limit is None:  # What `>>` saved may be endless.
            for piece in pieces(format_, (value, value := None)[0], scheme.body, Options(guards=not unguarded)):
                self.emit(piece)
