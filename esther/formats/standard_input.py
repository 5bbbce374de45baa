"""Standard input as a lazy list of a given type: a value on each line, or records from CSV, JSON or JSON Lines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import chain

from esther.effects import streams, text_decoding
from esther.effects.context import Context, reporting
from esther.formats import documents, json_arrays, plain_data, readers, text_io, text_values
from esther.formats.csv import columns
from esther.formats.csv.sheet import Sheet
from esther.formats.text_io import Options, data_error
from esther.system import files
from esther.system.interface import STDERR, STDIN
from esther.system.waiting import READABLE
from store.model import types
from store.model.types import Row, Type
from store.model.values import Raised, Value

_NAME = "standard input"
_PAUSE_SECONDS = 1.0


def _chunks(context: Context) -> Iterator[bytes]:
    context.require_input()
    ahead = context.shell.input_ahead
    if not ahead and context.system.terminal.is_terminal(STDIN):
        files.write_text(context.system, STDERR, "Reading lines from the terminal, until Ctrl-D\n")
    while ahead:
        if not (chunk := ahead.pop(0)):
            return
        yield chunk
    with reporting("read", "/dev/stdin"):
        yield from streams.chunks_of(context, STDIN)


def sample(context: Context) -> list[str]:
    """Return the first lines, up to the end or a pause. They are kept for `items`, with an empty chunk for the end."""
    taken, size = list[bytes](), 0
    for chunk in chain(_chunks(context), [b""]):
        taken.append(chunk)
        if not chunk or (size := size + len(chunk)) > text_io.SAMPLE_SIZE:
            break
        if b"\n" in chunk and not context.system.files.poll([(STDIN, READABLE)], _PAUSE_SECONDS):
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
    if _format(text) == readers.CSV:
        return columns.row_type(Sheet(_NAME, iter([text]), Options()))
    if _format(text) == readers.JSON:
        return plain_data.type_of(next(json_arrays.parts(iter(texts), _NAME)))
    return plain_data.type_of(
        [documents.parse_json(each, _NAME, at) for at, each in enumerate(lines, 1) if each.strip()]
    )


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
