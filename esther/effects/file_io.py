"""Reading and writing the contents of files and the standard streams, with the primitives that do so."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256

from esther.effects import streams, text_decoding
from esther.effects.context import Context, reporting
from esther.effects.progress import BYTES
from esther.runtime.opaque import bytes_of, make_bytes
from esther.runtime.primitive import Lazy
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.output import GzippedOutput, Output, buffered
from esther.system.waiting import READABLE
from store.model.values import JUST, NOTHING, Moved, Value, iterate


@contextmanager
def reading(context: Context, path: str) -> Iterator[Iterator[bytes]]:
    """Open a file, and give its contents in chunks. Only the first read waits for a pipe's writer."""
    system = context.system
    with reporting("read", path):
        if files.standard_descriptor(path) == STDIN:
            context.require_input()
            yield _input_chunks(context)
            return
        with files.opened(system, path, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
            system.files.set_blocking(descriptor, True)
            status = system.files.status(descriptor)
            if stat.S_ISDIR(status.st_mode):
                raise IsADirectoryError("Is a directory")
            if not stat.S_ISREG(status.st_mode):
                yield streams.chunks_of(context, descriptor)
                return
            with (
                context.reading_from(lambda: [(status.st_dev, status.st_ino)]),
                context.progress.task(path, status.st_size, BYTES) as task,
            ):
                yield task.counting(_present_contents(context, descriptor, status.st_size))


def _input_chunks(context: Context) -> Iterator[bytes]:
    """What was read ahead comes first. An empty chunk in it is the end, which a terminal would not give again."""
    ahead = context.shell.input_ahead
    while ahead:
        if not (chunk := ahead.pop(0)):
            return
        yield chunk
    yield from streams.chunks_of(context, STDIN)


def _present_contents(context: Context, descriptor: int, size: int) -> Iterator[bytes]:
    """Leave out what is added meanwhile, so that appending a file to itself ends. A size may also be just wrong."""
    left = size
    while left and (chunk := context.system.files.read(descriptor, min(left, streams.CHUNK))):
        left -= len(chunk)
        yield chunk
    if not 0 < size < context.system.files.status(descriptor).st_size:
        yield from streams.chunks_of(context, descriptor)


def line_source(context: Context, path: str) -> streams.Batches:
    with reading(context, path) as chunks:
        yield ()
        yield from streams.line_batches(text_decoding.as_utf8(text_decoding.unpacked(chunks, path)), drop_returns=True)


@streams.source
def read_chunks(context: Context, path: str) -> streams.Batches:
    with reading(context, path) as chunks:
        yield ()
        yield from streams.byte_batches(chunks)


def read_file(context: Context, path: str) -> str:
    with reading(context, path) as chunks:
        return files.decode(b"".join(chunks))


def read_bytes(context: Context, path: str) -> Value:
    with reading(context, path) as chunks:
        return make_bytes(b"".join(chunks))


def read_lines(context: Context, path: str) -> Value:
    return streams.stream(context, line_source(context, path))


def read_line(context: Context) -> Value:
    """Read byte by byte, so that the rest of the input is left for whoever reads next."""
    context.require_input()
    line = bytearray()
    with reporting("read", "/dev/stdin"):
        while not line.endswith(b"\n"):
            context.waiter.until_ready(STDIN, READABLE)
            if not (byte := context.system.files.read(STDIN, 1)):
                break
            line += byte
    return (JUST, files.decode(bytes(line).removesuffix(b"\r\n").removesuffix(b"\n"))) if line else NOTHING


def write_all(
    context: Context, path: str, chunks: Iterable[bytes], *, append: bool = False, kind: type[Output] = Output
) -> None:
    system, descriptor = context.system, None
    context.waiter.flush()  # Opening a pipe waits for its reader.
    with reporting("write", path):
        try:
            with files.writing(system, path, append=append) as descriptor:
                _write_buffered(context, descriptor, chunks, kind)
            return
        except BrokenPipeError:
            if descriptor != STDOUT:
                raise
    raise BrokenPipeError  # That is no failure of the line: the shell's own reader has had enough.


def _write_buffered(context: Context, descriptor: int, chunks: Iterable[bytes], kind: type[Output]) -> None:
    if descriptor > STDERR and stat.S_ISFIFO(context.system.files.status(descriptor).st_mode):
        context.system.files.set_blocking(descriptor, False)
    with buffered(context.system, context.waiter, descriptor, kind) as output:
        try:
            for chunk in chunks:
                output.write(chunk)
        except Moved:
            raise
        except BaseException:
            output.offer()
            raise


def _encoded(lines: Iterator[str]) -> Iterator[bytes]:
    return (files.encode(line + "\n") for line in lines)


def write_file(context: Context, path: str, text: str) -> None:
    write_all(context, path, [files.encode(text)])


def append_file(context: Context, path: str, text: str) -> None:
    write_all(context, path, [files.encode(text)], append=True)


def write_lines(context: Context, path: str, lines: Lazy) -> None:
    write_all(context, path, text_decoding.packed(_encoded(iterate((lines, lines := None)[0])), path))


def append_lines(context: Context, path: str, lines: Lazy) -> None:
    kind = GzippedOutput if text_decoding.is_packed(_head(context, path), path) else Output
    write_all(context, path, _encoded(iterate((lines, lines := None)[0])), append=True, kind=kind)


def _head(context: Context, path: str) -> bytes:
    """Only a regular file can be looked into without harm. If it is out of reach, the writing will say so."""
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := context.system.files.stat(path)).st_mode) and status.st_size:
            with files.opened(context.system, path, os.O_RDONLY | os.O_NONBLOCK) as descriptor:
                return context.system.files.read(descriptor, 2)
    return b""


def write_chunks(context: Context, path: str, chunks: Lazy) -> None:
    write_all(context, path, map(bytes_of, iterate((chunks, chunks := None)[0])))


def put(context: Context, text: str) -> None:
    files.write_text(context.system, STDOUT, text)


def digest(context: Context, path: str) -> str:
    total = sha256()
    with reading(context, path) as chunks:
        for chunk in chunks:
            total.update(chunk)
    return total.hexdigest()
