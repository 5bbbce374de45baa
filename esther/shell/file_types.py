"""The type of a data file that a line names, which the checker asks for."""

from __future__ import annotations

from collections.abc import Sequence

from esther.lib import shipping
from esther.lib.context import Context
from esther.lib.data import readers
from esther.lib.data.basics import Options
from esther.resolve.opening import FileProblem
from esther.runtime.failures import CATCHABLE, as_dynamic, as_error
from store.types import Scheme


def type_of_file(context: Context, path: str, given: Sequence[tuple[str, object]]) -> Scheme:
    try:
        if readers.format_of(path) == readers.DYNAMIC:
            return shipping.read_dynamic(context, path, trusted=False).scheme
        return Scheme(0, readers.type_of(context, path, Options.of(given)))
    except CATCHABLE as error:
        raise FileProblem(as_error(as_dynamic(error)).message) from None
