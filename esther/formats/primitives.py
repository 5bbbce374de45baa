"""Reading and writing CSV, JSON and their like."""

from __future__ import annotations

from collections.abc import Iterator

from esther.compiler.codegen.linker import Linker
from esther.effects import dynamic_io, file_io
from esther.effects.context import Context
from esther.formats import json_writer, readers, text_io
from esther.formats.csv import writer
from esther.formats.text_io import Options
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
    if readers.format_of(path) == readers.DYNAMIC:
        return dynamic_io.unpacked(context.linker, dynamic_io.read_dynamic(context, path, trusted=False), code, path)
    return readers.read(context, path, code, options)


def read_document(context: Context, code: Type, format_: str, path: str) -> Value:
    if readers.holds_lines(path) and types.arguments_of(types.LIST, code):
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


def pieces(format_: str, value: Value, type_: Type, options: Options, name: str = "") -> Iterator[str]:
    if format_ == readers.CSV:
        return writer.pieces(value, type_, options, name)
    return (json_writer.json_pieces if format_ == readers.JSON else json_writer.jsonl_pieces)(value, type_)


def output(format_: str, value: Value, type_: Type) -> Iterator[str]:
    """The format is one of `--out`'s."""
    format_, _, unguarded = format_.partition("-")
    return pieces(format_, value, type_, Options(guards=not unguarded))


def to_json(_: Type, value: Value) -> str:
    return json_writer.to_json(value)


def to_csv(code: Type, given: Value, value: Value) -> str:
    return "".join(writer.pieces(value, code, _options(given)))


def write(context: Context, code: Type, format_: str, given: Value, path: str, value: Lazy) -> None:
    format_ = readers.format_to_write(format_, path)
    texts = pieces(format_, (value, value := None)[0], code, options := _options(given), path)
    file_io.write_all(context, path, text_io.bytes_of(texts, path, options))
