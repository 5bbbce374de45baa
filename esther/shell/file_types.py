"""The type of a data file that a line names, which the checker asks for."""

from __future__ import annotations

from collections.abc import Sequence

from esther.lib import shipping
from esther.lib.context import Context
from esther.lib.data import readers
from esther.lib.data.basics import Options
from esther.resolve.environment import Environment
from esther.resolve.opening import FileProblem
from esther.runtime.failures import CATCHABLE, as_dynamic, as_error
from store.entries import TypeName, type_key
from store.types import Con, Scheme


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
