"""The type of a data file that a line names, which the checker asks for."""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.resolve.data_files import FileProblem
from esther.effects.context import Context
from esther.formats import readers
from esther.formats.text_io import Options
from esther.runtime.failures import CATCHABLE, as_dynamic, as_error
from store.model.types import Scheme


def type_of_file(context: Context, path: str, given: Sequence[tuple[str, object]]) -> Scheme:
    try:
        match given:
            case [("Query", (str(sql), list() | dict() | None as parameters))]:
                from esther.formats.sqlite.statements import row_type

                return Scheme(0, row_type(context, path, sql, parameters))
        return readers.type_of(context, path, Options.of(given))
    except CATCHABLE as error:
        raise FileProblem(as_error(as_dynamic(error)).message) from None
