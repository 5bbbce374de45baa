"""Reads a file of any known format: for its type before a line runs, and at a type while it does."""

from __future__ import annotations

import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from esther.effects import streams
from esther.effects.context import Context, reporting
from esther.effects.file_io import reading
from esther.formats import documents, json_arrays, plain_data, text_io
from esther.formats.csv import columns
from esther.formats.csv.columns import Rejected
from esther.formats.csv.sheet import Sheet
from esther.formats.text_io import Options, data_error
from esther.runtime.library_types import LEFT, RIGHT
from store.encoding.objects import Pool
from store.model import types
from store.model.notation import show_type
from store.model.types import LIST, Type
from store.model.values import Raised, Value, make_tuple

CSV, JSON, JSONL, TOML, YAML, DYNAMIC = "csv", "json", "jsonl", "toml", "yaml", "dyn"
_FORMATS = {
    CSV: CSV,
    "tsv": CSV,
    JSON: JSON,
    JSONL: JSONL,
    "ndjson": JSONL,
    TOML: TOML,
    YAML: YAML,
    "yml": YAML,
    DYNAMIC: DYNAMIC,
}
_PARSERS: dict[str, Callable[[str, str], Any]] = {
    JSON: documents.parse_json,
    TOML: documents.parse_toml,
    YAML: documents.parse_yaml,
}


def format_of(path: str) -> str:
    if found := _FORMATS.get(text_io.suffix_of(path)):
        return found
    known = ", ".join([f".{suffix}" for suffix in _FORMATS])
    raise data_error(
        path,
        None,
        f"`open` goes by the name, which must end in one of {known}\nor use `readCsv`, `readJson` or `readLines`",
    )


def holds_lines(path: str) -> bool:
    return _FORMATS.get(text_io.suffix_of(path)) == JSONL


def format_to_write(wanted: str, path: str) -> str:
    """Let the name choose between JSON and JSON Lines, and refuse one that promises something else.

    JSON is YAML too, and much software wants JSON Lines in a `.json` file.
    """
    named = _FORMATS.get(text_io.suffix_of(path), wanted)
    if (wanted, named) == (JSON, JSONL):
        return JSONL
    if named == wanted or (wanted, named) in ((JSON, YAML), (JSONL, JSON)):
        return wanted
    raise data_error(path, None, f"the name says {named.upper()}, but {wanted.upper()} would be written")


def type_of(context: Context, path: str, options: Options) -> Type:
    """Only the start of a table is looked at. Of a document, all is."""
    format_ = format_of(path)
    with reporting("read", path):
        if stat.S_IFMT(context.system.files.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            raise data_error(
                path, None, "only a regular file can be read twice, first for its type\nuse `readCsv` or `readJsonl`"
            )
    with reading(context, path) as chunks:
        texts = text_io.text_of(chunks, path, options)
        if format_ == CSV:
            return types.applied(LIST, columns.row_type(Sheet(path, texts, options)))
        is_long, texts = json_arrays.peek(texts) if format_ == JSON else (False, texts)
        if is_long:
            typical: list[Any] = []
            for part in json_arrays.parts(texts, path):
                typical = plain_data.representatives(typical + part)
            return types.applied(LIST, plain_data.type_of(typical))
        if format_ != JSONL:
            return plain_data.type_of([_PARSERS[format_]("".join(texts), path)])
        lines, _ = text_io.sampled(text_io.blocks_of(texts, path))
        rows = [documents.parse_json(line, path, number) for number, line in enumerate(lines, 1) if line.strip()]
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

    def accepted(good: list[Value]) -> Sequence[Value]:
        return [(RIGHT, row) for row in good] if keeps_rejects else good

    def rejected(line: int, cause: str, text: str) -> Value:
        if not keeps_rejects:
            raise data_error(name, line, cause)
        return LEFT, {"line": line, "reason": cause.partition("\n")[0], "text": text}

    if format_ == CSV:
        return columns.RowReader(pool, Sheet(name, texts, options, type_), type_).batches(accepted, rejected)
    return _json_lines(plain_data.Decoders(pool, is_exact=options.is_exact)(type_), texts, name, accepted, rejected)


def _json_lines(
    decode: plain_data.Decoder, texts: Iterable[str], name: str, accepted: Callable[[list[Value]], Sequence[Value]],
    rejected: Rejected,
) -> Iterator[Sequence[Value]]:  # fmt: skip
    number = 0
    for lines in map(text_io.lines_of, text_io.blocks_of(texts, name)):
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
    format_ = format_of(path)
    if format_ not in (CSV, JSONL):
        return read_document(context, format_, path, type_, options)
    if not (item := types.arguments_of(LIST, type_)):
        raise data_error(path, None, f"it holds a list of rows, and cannot be read as {show_type(type_)}")
    return read_rows(context, format_, path, item[0], options, keeps_rejects=False)
