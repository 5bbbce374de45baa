"""Takes the wrapping off text as it streams: gzip, a byte order mark, UTF-16 and UTF-32. Damage is an `OSError`."""

from __future__ import annotations

import codecs
import errno
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from esther.effects.streams import CHUNK
from esther.system.files import refusal

_GZIP = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF8: "UTF-8",
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
}


def unpacked(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    head = _head(chunks, [_GZIP])
    return _gunzipped(chain([head], chunks)) if is_packed(head, name) else chain([head], chunks)


def is_packed(head: bytes, name: str) -> bool:
    """The contents decide. The name counts only for a file that is too short for that: a new one, or one cut off."""
    return head.startswith(_GZIP) or (name.lower().endswith(".gz") and _GZIP.startswith(head))


def packed(chunks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Put gzip back on, if the name promises it."""
    return _gzipped(chunks) if is_packed(b"", name) else iter(chunks)


def without_mark(chunks: Iterator[bytes]) -> tuple[str | None, Iterator[bytes]]:
    """Take off a byte order mark, and return the encoding that it names."""
    head = _head(chunks, _MARKS)
    mark = next(filter(head.startswith, _MARKS), b"")
    return _MARKS.get(mark), chain([head.removeprefix(mark)], chunks)


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    encoding, chunks = without_mark(chunks)
    return chunks if encoding in (None, "UTF-8") else _recoded(chunks, str(encoding))


def _head(chunks: Iterator[bytes], marks: Collection[bytes]) -> bytes:
    """Read no more than it takes to tell which mark comes first, as the rest may be long in coming."""
    head = b""
    for chunk in chunks:
        head += chunk
        if not any(len(head) < len(mark) and mark.startswith(head) for mark in marks):
            break
    return head


def _gzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    import zlib

    member = zlib.compressobj(wbits=31)
    for chunk in chunks:
        yield member.compress(chunk)
    yield member.flush()


def _gunzipped(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """There may be several members, with zeros after any. However well they are packed, the pieces are small."""
    import zlib

    member = zlib.decompressobj(wbits=31)
    try:
        for chunk in chunks:
            while chunk := chunk.lstrip(b"\0") if member.eof else chunk:
                if member.eof:
                    member = zlib.decompressobj(wbits=31)
                yield member.decompress(chunk, CHUNK)
                chunk = member.unused_data if member.eof else member.unconsumed_tail
    except zlib.error:
        raise refusal(errno.EIO, "The gzip data is damaged") from None
    if not member.eof:
        raise refusal(errno.EIO, "The gzip data is cut short")


def _recoded(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeDecodeError:
        raise refusal(errno.EILSEQ, f"It starts as {encoding} but does not go on as that") from None
