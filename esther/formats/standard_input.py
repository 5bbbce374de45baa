"""Standard input as data: its type, from a sample that is kept to be read again, and its value at a given type."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import chain

from msgspec.structs import replace

from esther.effects import streams, text_decoding
from esther.effects.context import Context
from esther.effects.file_io import reading
from esther.formats import json_arrays, plain_data, readers, text_io, text_values
from esther.formats.text_io import Options, data_error
from esther.system import files
from esther.system.interface import STDERR, STDIN
from esther.system.waiting import READABLE
from store.model import types
from store.model.types import Row, Scheme, Type
from store.model.values import Raised, Value, failure

_NAME, _PATH = "standard input", "/dev/stdin"
_PAUSE_SECONDS = 1.0


def _chunks(context: Context) -> Iterator[bytes]:
    context.require_input()
    if not context.shell.input_ahead and context.system.terminal.is_terminal(STDIN):
        files.write_text(context.system, STDERR, "Reading lines from the terminal, until Ctrl-D\n")
    with reading(context, _PATH) as chunks:
        yield from chunks


def _ahead(context: Context, taken: list[bytes], least_lines: float) -> Iterator[bytes]:
    """Read up to the end, or to a pause after so many lines. Keep the chunks, with an empty one for the end."""
    for chunk in _chunks(context):
        taken.append(chunk)
        is_enough = (least_lines := least_lines - chunk.count(b"\n")) <= 0 and b"\n" in chunk
        if is_enough and not context.system.files.poll([(STDIN, READABLE)], _PAUSE_SECONDS):
            yield chunk[: chunk.rindex(b"\n") + 1]
            return
        yield chunk
    taken.append(b"")


def _stated(format_: str) -> tuple[str, Options]:
    return (readers.CSV, Options(separator="\t")) if format_ == "tsv" else (format_, Options())


def declare(context: Context, stated: str) -> None:
    """Carry out `--in`: find the type that `input` has."""
    (format_, options), shell, taken = _stated(stated), context.shell, list[bytes]()
    chunks = _ahead(context, taken, {readers.CSV: 2, readers.JSONL: 1}.get(format_, math.inf))
    type_ = readers.type_of_texts(format_, text_io.text_of(chunks, _PATH, options), _PATH, options, is_sample=True)
    shell.input_format, shell.input_type, shell.input_ahead = stated, Scheme(0, type_), taken


def read(context: Context, type_: Type) -> Value:
    """This is `input` under `--in`."""
    if context.shell.has_read_input:
        raise failure("io", "Standard input has been read already\nto use it twice, name it: rows <- input")
    context.shell.has_read_input = True
    format_, options = _stated(context.shell.input_format)
    return readers.read_text(format_, context, _PATH, type_, replace(options, is_exact=True))


def sample(context: Context) -> list[str]:
    """Return the first lines, up to the end or a pause. They are kept for `items`."""
    taken, size = list[bytes](), 0
    for chunk in _ahead(context, taken, 1):
        if (size := size + len(chunk)) > text_io.SAMPLE_SIZE:
            break
    context.shell.input_ahead += taken
    lines: list[str] = []
    with suppress(Raised):  # Compressed input ends too early here.
        for batch in _lines(iter(filter(None, taken))):
            lines += batch
    return lines if not taken[-1] or taken[-1].endswith(b"\n") else lines[:-1] or lines


def _lines(chunks: Iterator[bytes]) -> Iterator[Sequence[str]]:
    return streams.line_batches(text_decoding.as_utf8(text_decoding.unpacked(chunks, _NAME)), drop_returns=True)


def _format(start: str) -> str:
    return {"{": readers.JSONL, "[": readers.JSON}.get(start.lstrip()[:1], readers.CSV)


def row_type(lines: Sequence[str]) -> Type:
    """Return the type of the records that start with these lines."""
    texts = [line + "\n" for line in lines]
    if not (text := "".join(texts)).strip():
        return Row(())
    if _format(text) == readers.JSON:
        return plain_data.type_of(next(json_arrays.parts(iter(texts), _NAME)))
    return readers.row_type(_NAME, readers.type_of_texts(_format(text), iter([text]), _NAME, Options()))


def items(context: Context, type_: Type) -> Value:
    def source() -> streams.Batches:
        yield ()
        yield from (_records if isinstance(type_, Row) else _values)(context, type_)

    return streams.stream(context, source())


def _records(context: Context, type_: Type) -> Iterator[Sequence[Value]]:
    pool, texts, start = context.linker.pool, text_io.text_of(_chunks(context), _NAME, Options()), list[str]()
    for text in texts:
        start.append(text)
        if text.strip():
            break
    else:
        return
    if (format_ := _format(start[-1])) == readers.JSON:
        decode = plain_data.Decoders(pool, is_exact=False)(type_)
        yield from readers.elements(ExitStack(), decode, chain(start, texts), _NAME)
    else:
        yield from readers.rows(pool, format_, chain(start, texts), _NAME, type_, Options(), keeps_rejects=False)


def _values(context: Context, type_: Type) -> Iterator[Sequence[Value]]:
    """Blanks around a value and empty lines mean nothing, except in text. For a `Maybe`, an empty line is `Nothing`."""
    batches, parser = _lines(_chunks(context)), text_values.argument_parser(context.linker.pool, type_)
    if type_ == types.STRING or parser is None:
        yield from batches
        return
    is_text, number = type_ in (types.PATH, types.CHAR), 0
    for batch in batches:
        good: list[Value] = []
        for number, line in enumerate(batch, number + 1):  # noqa: B020
            if (value := parser.read(line)) is None and not is_text:
                value = parser.read(line.strip())
            if value is not None:
                good.append(value)
            elif line.strip():
                yield good
                raise data_error(_NAME, number, parser.refusal(line))
        yield good
