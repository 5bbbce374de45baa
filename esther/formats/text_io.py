"""The text of a data file, for all readers and writers: options, limits, encodings, lines, and errors with a line."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Struct

from esther.effects import text_decoding
from esther.system import files
from store.model.notation import quote
from store.model.values import Raised, failure

MAX_NESTING = 200
EXACT_IN_A_REAL = 1 << 53
"""A Real holds every whole number up to this."""
MAX_FIELD = 1 << 26
"""Characters in one CSV field, or in one line."""
SAMPLE_SIZE = 1 << 21
"""How many characters at the start of a file decide its dialect and its type."""


class Options(Struct):
    separator: str | None = None
    encoding: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    header_line: int | None = None
    has_header: bool = True
    guards: bool = True
    is_exact: bool = False
    """Whether a column that the type lacks is an error."""
    table: str | None = None
    """The table or sheet that is meant."""

    @staticmethod
    def of(given: Iterable[tuple[str, Any]]) -> Options:
        """Take the library's `DataOption`s, as their constructors' names and fields."""
        options = Options()
        for name, value in given:
            field, is_valid = _OPTIONS[name]
            if not is_valid(value):
                raise failure("argument", f"{name} cannot be {quote(value) if isinstance(value, str) else value}")
            setattr(options, field, False if value is None else str(value) if isinstance(value, str) else value)
        return options


def _is_encoding(name: str) -> bool:
    try:
        return isinstance(b"a\0\0\0".decode(name, "replace"), str)
    except (LookupError, ValueError):
        return False


_OPTIONS: dict[str, tuple[str, Any]] = {
    "Separator": ("separator", lambda mark: mark not in '"\r\n\0'),
    "Encoding": ("encoding", _is_encoding),
    "DecimalMark": ("decimal_mark", lambda mark: mark in ".,"),
    "DateOrder": ("date_order", lambda order: order in ("dmy", "mdy", "ymd")),
    "HeaderLine": ("header_line", lambda line: line > 0),
    "NoHeader": ("has_header", lambda _: True),
    "Table": ("table", lambda _: True),
    "NoFormulaGuard": ("guards", lambda _: True),
}


def data_error(name: str, line: int | None, message: str) -> Raised:
    return failure("data", f"{name}: {message}" if line is None else f"{name}:{line}: {message}")


def excerpt(text: str) -> str:
    return quote(text if len(text) <= 40 else text[:37] + "...")


def suffix_of(path: str) -> str:
    """A rotated log, such as `requests.jsonl.2.gz` or `requests.jsonl-20241001`, has the suffix that it had before."""
    return os.path.splitext(re.sub(r"(?:[-.][0-9]+)*(?:\.gz)?\Z", "", path.lower()))[1][1:]


def text_of(chunks: Iterator[bytes], name: str, options: Options) -> Iterator[str]:
    """Decompress and decode: as a byte order mark says, or else as `Encoding` does, or else as UTF-8."""
    marked, chunks = text_decoding.without_mark(text_decoding.unpacked(chunks, name))
    encoding = marked or options.encoding or "UTF-8"
    is_stated, line = bool(marked or options.encoding), 1
    try:
        for text in codecs.iterdecode(chunks, encoding):
            if line == 1 and not is_stated and "\0" in text.partition("\n")[0]:
                raise data_error(
                    name, 1, f"this line holds a zero byte, so it is not UTF-8 text{_encoding_hint('utf-16-le')}"
                )
            line += text.count("\n") or text.count("\r", 0, -1)
            yield text
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += len(re.findall(r"\r\n?|\n", error.object[: error.start].decode(encoding, "replace")))
        hint = "" if is_stated else _encoding_hint("windows-1252")
        raise data_error(name, line, f"this line is not {encoding} text{hint}") from None


def _encoding_hint(likely: str) -> str:
    return f'\nsay how it is encoded, likely as in: openWith [Encoding "{likely}"]'


def bytes_of(texts: Iterable[str], name: str, options: Options) -> Iterator[bytes]:
    """Encode as `Encoding` says, or else as UTF-8, and compress if the name ends in `.gz`."""
    chunks = codecs.iterencode(texts, options.encoding) if options.encoding else map(files.encode, texts)
    try:
        yield from text_decoding.packed(chunks, name)
    except UnicodeEncodeError as error:
        lacking = excerpt(error.object[error.start : error.end])
        raise data_error(name, None, f"{options.encoding} has no way to write {lacking}") from None


def blocks_of(texts: Iterable[str], name: str) -> Iterator[str]:
    """Yield whole lines, many at a time, as they come. They may end in LF, CRLF or CR."""
    partial: list[str] = []
    size = count = 0
    for text in texts:
        end = text.rfind("\n") + 1
        if end := text.rfind("\r", end, len(text) - 1) + 1 or end:
            block = "".join([*partial, text[:end]])
            count += block.count("\n") + (block.count("\r") - block.count("\r\n") if "\r" in block else 0)
            partial, size = [], 0
            yield block
        partial.append(text[end:])
        if (size := size + len(text) - end) > MAX_FIELD:
            raise data_error(name, count + 1, f"this line is longer than {MAX_FIELD} characters")
    if size:
        yield "".join(partial)


def lines_of(block: str) -> list[str]:
    return io.StringIO(block, newline="").readlines()


def sampled(blocks: Iterator[str]) -> tuple[list[str], bool]:
    """Take the first lines, with their ends, and say whether they are all."""
    lines: list[str] = []
    size = 0
    for block in blocks:
        lines += lines_of(block)
        if (size := size + len(block)) > SAMPLE_SIZE:
            return lines, False
    return lines, True
