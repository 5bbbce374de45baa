"""The table of formats. A file's name picks one, which finds its type, reads it at a type, and writes it."""

from __future__ import annotations

import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache, partial
from importlib import import_module
from itertools import islice
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from esther.effects import dynamic_io, file_io, streams, text_decoding
from esther.effects.context import Context, reporting
from esther.effects.file_io import reading
from esther.formats import documents, json_arrays, json_writer, plain_data, text_io
from esther.formats.csv import columns, writer
from esther.formats.csv.columns import Rejected
from esther.formats.csv.sheet import Sheet
from esther.formats.text_io import Options, data_error
from esther.runtime import json_values, library_types
from esther.runtime.library_types import LEFT, RIGHT
from esther.system import files
from store.encoding.objects import Pool
from store.model import types
from store.model.notation import show_type
from store.model.types import LIST, Scheme, Type
from store.model.values import Dynamic, Raised, Value, force_fully, make_tuple

CSV, JSON, JSONL, TOML, YAML, DYNAMIC = "csv", "json", "jsonl", "toml", "yaml", "dyn"
_PARSERS: dict[str, Callable[[str, str], Any]] = {
    JSON: documents.parse_json,
    TOML: documents.parse_toml,
    YAML: documents.parse_yaml,
}


class Format(Struct, frozen=True):
    name: str
    suffixes: Sequence[str]
    type_of: Callable[[Context, str, Options], Scheme]
    read: Callable[[Context, str, Type, Options], Value]
    write: Callable[[Context, str, list[Value], Type, Options], None]
    """It pops the value from the list, so that no caller holds the rows that have been written."""
    has_tables: bool = False
    """Whether a file has named tables or sheets, of which `Options.table` picks one."""


def _named(path: str) -> Format | None:
    suffix = text_io.suffix_of(path)
    return next((format_ for format_ in FORMATS if suffix in format_.suffixes), None)


def format_of(path: str, options: Options, *, to_write: bool = False) -> Format:
    if (found := _named(path)) and (found.has_tables or options.table is None):
        return found
    able = [format_ for format_ in FORMATS if format_.has_tables or options.table is None]
    known = ", ".join([f".{suffix}" for format_ in able for suffix in format_.suffixes])
    verb = "write" if to_write else "open"
    others = "`writeCsv`, `writeJson` or `writeLines`" if to_write else "`readCsv`, `readJson` or `readLines`"
    if options.table is not None:
        verb, others = f"{verb}Table", f"`{verb}`, for a file without named tables"
    raise data_error(path, None, f"`{verb}` goes by the name, which must end in one of {known}\nor use {others}")


def holds_lines(path: str) -> bool:
    return (found := _named(path)) is not None and found.name == JSONL


def format_to_write(wanted: str, path: str) -> str:
    """Let the name choose between JSON and JSON Lines, and refuse one that promises something else.

    JSON is YAML too, and much software wants JSON Lines in a `.json` file.
    """
    named = found.name if (found := _named(path)) else wanted
    if (wanted, named) == (JSON, JSONL):
        return JSONL
    if named == wanted or (wanted, named) in ((JSON, YAML), (JSONL, JSON)):
        return wanted
    raise data_error(path, None, f"the name says {named.upper()}, but {wanted.upper()} would be written")


def type_of(context: Context, path: str, options: Options) -> Scheme:
    format_ = format_of(path, options)
    with reporting("read", path):
        if format_.name != DYNAMIC and stat.S_IFMT(context.system.files.stat(path).st_mode) not in (
            stat.S_IFREG,
            stat.S_IFDIR,
        ):
            raise data_error(
                path, None, "only a regular file can be read twice, first for its type\nuse `readCsv` or `readJsonl`"
            )
    return format_.type_of(context, path, options)


def type_of_texts(format_: str, texts: Iterator[str], name: str, options: Options, *, is_sample: bool = False) -> Type:
    """Only the start of a table is looked at. Of a document all is, unless it is a long array and a sample will do."""
    if format_ == CSV:
        return types.applied(LIST, columns.row_type(Sheet(name, texts, options)))
    is_long, texts = json_arrays.peek(texts) if format_ == JSON else (False, texts)
    if is_long:
        typical: list[Any] = []
        for part in islice(json_arrays.parts(texts, name), json_arrays.SAMPLED_PARTS if is_sample else None):
            typical = plain_data.representatives(typical + part)
        return types.applied(LIST, plain_data.type_of(typical))
    if format_ != JSONL:
        return plain_data.type_of([_PARSERS[format_]("".join(texts), name)])
    lines, _ = text_io.sampled(text_io.blocks_of(texts, name))
    rows = documents.parse_lines(lines) or [
        documents.parse_json(line, name, number) for number, line in enumerate(lines, 1) if line.strip()
    ]
    return types.applied(LIST, plain_data.type_of(rows))


def document(pool: Pool, format_: str, text: str, name: str, type_: Type, options: Options) -> Value:
    if format_ not in _PARSERS:
        raise data_error(name, None, "there is no such format")
    try:
        return plain_data.Decoders(pool, is_exact=options.is_exact)(type_)(_PARSERS[format_](text, name))
    except plain_data.Mismatch as mismatch:
        raise data_error(name, None, str(mismatch)) from None


def read_document(context: Context, format_: str, path: str, type_: Type, options: Options) -> Value:
    """A long JSON array streams. Any other document is checked whole before a part of it can be used."""
    pool, item = context.linker.pool, types.arguments_of(LIST, type_)
    with ExitStack() as stack:
        texts = text_io.text_of(stack.enter_context(reading(context, path)), path, options)
        is_long, texts = json_arrays.peek(texts) if format_ == JSON and item else (False, texts)
        if not (is_long and item):
            return document(pool, format_, "".join(texts), path, type_, options)
        decode = plain_data.Decoders(pool, is_exact=options.is_exact)(item[0])
        return streams.stream(context, elements(stack.pop_all(), decode, texts, path))


def elements(file: ExitStack, decode: plain_data.Decoder, texts: Iterator[str], name: str) -> streams.Batches:
    with file:
        yield ()
        count = 0
        for part in json_arrays.parts(texts, name):
            try:
                yield plain_data.items([decode] * len(part), part, count)
            except plain_data.Mismatch as mismatch:
                raise data_error(name, None, str(mismatch)) from None
            count += len(part)


def rows(
    pool: Pool, format_: str, texts: Iterable[str], name: str, type_: Type, options: Options, *, keeps_rejects: bool
) -> Iterator[Sequence[Value]]:
    """Return the batches of a table. A header that does not fit the type fails at once."""

    def accepted(good: Sequence[Value]) -> Sequence[Value]:
        return [(RIGHT, row) for row in good] if keeps_rejects else good

    def rejected(line: int, cause: str, text: str) -> Value:
        if not keeps_rejects:
            raise data_error(name, line, cause)
        return LEFT, {"line": line, "reason": cause.partition("\n")[0], "text": text}

    if format_ == CSV:
        return columns.RowReader(pool, Sheet(name, texts, options, type_), type_).batches(accepted, rejected)
    return _json_lines(plain_data.Decoders(pool, is_exact=options.is_exact), type_, texts, name, accepted, rejected)


def _json_lines(
    decoders: plain_data.Decoders, type_: Type, texts: Iterable[str], name: str,
    accepted: Callable[[Sequence[Value]], Sequence[Value]], rejected: Rejected,
) -> Iterator[Sequence[Value]]:  # fmt: skip
    """A block with anything odd goes line by line."""
    number, decode = 0, decoders(type_)
    for lines in map(text_io.lines_of, text_io.blocks_of(texts, name)):
        if whole := decoders.rows(type_, documents.parse_lines(lines)):
            number += len(lines)
            yield accepted(whole)
            continue
        good: list[Value] = []
        for number, line in enumerate(lines, number + 1):  # noqa: B020
            try:
                good += [decode(documents.parse_json(line, name, number))] if not line.isspace() else []
                continue
            except plain_data.Mismatch as mismatch:
                example = "(readJsonl file :: IO [{name :: Maybe String, other :: Json}])"
                cause = f"{mismatch}\nstate the type, as in: {example}"
            except Raised as error:
                cause = error.dynamic.value.message.removeprefix(f"{name}:{number}: ")
            yield accepted(good)
            good = []
            yield [rejected(number, cause, line.rstrip("\r\n"))]
        yield accepted(good)


@streams.source
def read_rows(
    context: Context, format_: str, path: str, type_: Type, options: Options, *, keeps_rejects: bool
) -> streams.Batches:
    with reading(context, path) as chunks:
        texts = text_io.text_of(chunks, path, options)
        batches = rows(context.linker.pool, format_, texts, path, type_, options, keeps_rejects=keeps_rejects)
        yield ()
        yield from batches


@streams.source
def read_numbered(context: Context, path: str, type_: Type, options: Options) -> streams.Batches:
    """Give each row of CSV as its line, its text, and either why it does not fit or its record."""

    def either(row: Value) -> Value:
        return (LEFT, str(row).partition("\n")[0]) if isinstance(row, columns.Mismatch) else (RIGHT, row)

    with reading(context, path) as chunks:
        sheet = Sheet(path, text_io.text_of(chunks, path, options), options, type_)
        reader = columns.RowReader(context.linker.pool, sheet, type_)
        yield ()
        for batch in reader.sheet.batches():
            yield [make_tuple(line, text, either(row)) for line, text, row in reader.row_by_row(batch)]


def read(context: Context, path: str, type_: Type, options: Options) -> Value:
    format_ = format_of(path, options)
    if type_ == library_types.JSON and format_.name not in (*_PARSERS, DYNAMIC):
        return json_values.ARRAY, format_.read(context, path, types.applied(LIST, type_), options)
    return format_.read(context, path, type_, options)


def row_type(path: str, type_: Type) -> Type:
    if not (item := types.arguments_of(LIST, type_)):
        raise data_error(path, None, f"it holds a list of rows, and cannot be read as {show_type(type_)}")
    return item[0]


def read_text(format_: str, context: Context, path: str, type_: Type, options: Options) -> Value:
    if format_ not in (CSV, JSONL):
        return read_document(context, format_, path, type_, options)
    return read_rows(context, format_, path, row_type(path, type_), options, keeps_rejects=False)


def pieces(
    format_: str, value: Value, type_: Type, options: Options, name: str, may_wait: Callable[[], bool]
) -> Iterator[str]:
    if format_ == CSV:
        return writer.pieces(value, type_, options, name, may_wait)
    return (json_writer.jsonl_pieces if format_ == JSONL else json_writer.json_pieces)(value, type_)


def write_text(format_: str, context: Context, path: str, held: list[Value], type_: Type, options: Options) -> None:
    texts: Iterable[str]
    if format_ in (YAML, TOML):
        from esther.formats.document_writer import toml_text, yaml_text

        texts = [yaml_text(held.pop(), path) if format_ == YAML else toml_text(held.pop(), type_, path)]
    else:
        texts = pieces(
            format_, held.pop(), type_, options, path, cache(partial(files.is_replaced_whole, context.system, path))
        )
    file_io.write_all(context, path, text_io.bytes_of(texts, path, options))


def _text(name: str, *other_suffixes: str) -> Format:
    def type_of(context: Context, path: str, options: Options) -> Scheme:
        with reading(context, path) as chunks:
            return Scheme(0, type_of_texts(name, text_io.text_of(chunks, path, options), path, options))

    return Format(name, (name, *other_suffixes), type_of, partial(read_text, name), partial(write_text, name))


def _typed(
    name: str, module: str, suffixes: Sequence[str], *, has_tables: bool = False, keeps_records: bool = False
) -> Format:
    """A format of `typed_tables`. Its module is imported on need."""

    def type_of(context: Context, path: str, options: Options) -> Scheme:
        from esther.formats import typed_tables

        with import_module(module).open_table(context, path, options) as table:
            return Scheme(0, typed_tables.type_of(table))

    def read(context: Context, path: str, type_: Type, options: Options) -> Value:
        from esther.formats import typed_tables

        opening = import_module(module).open_table(context, path, options)
        return typed_tables.read(context, opening, row_type(path, type_), is_exact=options.is_exact)

    def write(context: Context, path: str, held: list[Value], type_: Type, options: Options) -> None:
        from esther.formats import typed_tables

        rows = typed_tables.Rows(held.pop(), type_, path, keeps_records=keeps_records)
        import_module(module).write_table(context, path, rows, options)

    return Format(name, suffixes, type_of, read, write, has_tables)


def _type_of_workbook(context: Context, path: str, options: Options) -> Scheme:
    from esther.formats.workbook import reader

    return Scheme(0, types.applied(LIST, reader.row_type(context, path, options)))


def _read_workbook(context: Context, path: str, type_: Type, options: Options) -> Value:
    from esther.formats.workbook import reader

    return reader.read_rows(context, path, row_type(path, type_), options)


def _dynamic(context: Context, path: str) -> Dynamic:
    if not text_decoding.is_packed(b"", path):
        return dynamic_io.read_dynamic(context, path, trusted=False)
    with reading(context, path) as chunks:
        return dynamic_io.from_bytes(
            context.linker, path, b"".join(text_decoding.unpacked(chunks, path)), trusted=False
        )


def _type_of_dynamic(context: Context, path: str, _: Options) -> Scheme:
    return _dynamic(context, path).scheme


def _read_dynamic(context: Context, path: str, type_: Type, _: Options) -> Value:
    return dynamic_io.unpacked(context.linker, _dynamic(context, path), type_, path)


def _write_dynamic(context: Context, path: str, held: list[Value], type_: Type, _: Options) -> None:
    if any(source.is_open for source in context.sources):  # What is still being read cannot be saved.
        force_fully(held[0])
    chunks = dynamic_io.to_chunks(context.linker, Dynamic(held.pop(), Scheme(0, type_)))
    file_io.write_all(context, path, text_decoding.packed(chunks, path))


FORMATS = (
    _text(CSV, "tsv"),
    _text(JSON),
    _text(JSONL, "ndjson"),
    _text(TOML),
    _text(YAML, "yml"),
    _typed("parquet", "esther.formats.parquet", ["parquet"], keeps_records=True),
    replace(
        _typed("xlsx", "esther.formats.workbook.writer", ["xlsx", "xlsm", "xlsb", "xls", "ods"], has_tables=True),
        type_of=_type_of_workbook,
        read=_read_workbook,
    ),
    _typed("sqlite", "esther.formats.sqlite.tables", ["db", "sqlite", "sqlite3"], has_tables=True),
    Format(DYNAMIC, [DYNAMIC], _type_of_dynamic, _read_dynamic, _write_dynamic),
)
