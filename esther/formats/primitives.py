"""Reading and writing CSV, JSON and their like."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from esther.compiler.codegen.linker import Linker
from esther.effects.context import Context
from esther.formats import json_writer, readers
from esther.formats.csv import writer
from esther.formats.text_io import Options
from esther.runtime.library_types import JSON
from esther.runtime.primitive import Lazy
from store.model import types, values
from store.model.types import Type
from store.model.values import Raised, Thunk, Value, make_list


def _options(given: Value) -> Options:
    return Options.of(
        [(each[0].name, values.evaluated(each[1]) if each[1:] else None) for each in values.items_of(given)]
    )


def open_file(context: Context, code: Type, is_exact: bool, given: Value, path: str) -> Value:
    options = _options(given)
    options.is_exact = is_exact
    return readers.read(context, path, code, options)


def open_table(context: Context, code: Type, is_exact: bool, given: Value, path: str, table: str) -> Value:
    return readers.read(context, path, code, replace(_options(given), is_exact=is_exact, table=table))


def read_document(context: Context, code: Type, format_: str, path: str) -> Value:
    if readers.holds_lines(path) and (code == JSON or types.arguments_of(types.LIST, code)):
        return readers.read(context, path, code, Options())
    return readers.read_document(context, format_, path, code, Options())


def read_rows(context: Context, code: Type, format_: str, given: Value, path: str) -> Value:
    return readers.read_rows(context, format_, path, code, _options(given), keeps_rejects=False)


def try_rows(context: Context, code: Type, format_: str, given: Value, path: str) -> Value:
    return readers.read_rows(context, format_, path, code, _options(given), keeps_rejects=True)


def read_numbered(context: Context, code: Type, given: Value, path: str) -> Value:
    return readers.read_numbered(context, path, code, _options(given))


def parse_document(linker: Linker, code: Type, format_: str, text: str) -> Value:
    return readers.document(
        linker.pool, format_, text.removeprefix("\ufeff"), f"the {format_.upper()} text", code, Options()
    )


def decode_json(context: Context, code: Type, name: str, text: str) -> Value:
    return readers.document(context.linker.pool, readers.JSON, text, name, code, Options())


def parse_csv(linker: Linker, code: Type, given: Value, text: str) -> Value:
    """As with a file, the rows before a bad one can be used."""
    rows: list[Value] = []
    texts = [text.removeprefix("\ufeff")]
    try:
        for batch in readers.rows(
            linker.pool, readers.CSV, texts, "the CSV text", code, _options(given), keeps_rejects=False
        ):
            rows += batch
    except Raised as error:
        return make_list(rows, Thunk(values.failed, error))
    return make_list(rows)


def output(format_: str, value: Value, type_: Type, may_wait: Callable[[], bool] = lambda: True) -> Iterator[str]:
    """The format is one of `--out`'s."""
    format_, _, unguarded = format_.partition("-")
    return readers.pieces(format_, value, type_, Options(guards=not unguarded), "", may_wait)


def to_json(_: Type, value: Value) -> str:
    return json_writer.to_json(value)


def to_csv(code: Type, given: Value, value: Value) -> str:
    return "".join(writer.pieces(value, code, _options(given), may_wait=lambda: True))


def write(context: Context, code: Type, format_: str, given: Value, path: str, value: Lazy) -> None:
    held = [(value, value := None)[0]]
    readers.write_text(readers.format_to_write(format_, path), context, path, held, code, _options(given))


def write_file(context: Context, code: Type, given: Value, table: Value, path: str, value: Lazy) -> None:
    held, options = [(value, value := None)[0]], _options(given)
    options.table = values.evaluated(table[1]) if table[1:] else None
    readers.format_of(path, options, to_write=True).write(context, path, held, code, options)
