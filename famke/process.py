"""The life of a process, from just after the fork to its exit.

It reads a whole request from its link, takes on the caller's surroundings, calls the runner on the main
thread, and answers with chunks and `Done`, or with `Failed`. It never returns into the warm parent's code.
"""

import io
import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from famke.errors import FamkeError
from famke.link import Link
from famke.protocol import CHUNK_BYTES, Chunk, Done, Spawn, failure

Runner = Callable[[bytes, str], object]


def live(runner: Runner, home: str, link_fd: int, stdout: int, stderr: int) -> NoReturn:
    status = 1
    try:
        os.set_inheritable(link_fd, False)
        _redirect(stdout, stderr)
        _serve(runner, home, Link(socket.socket(fileno=link_fd)))
        status = 0
    finally:
        os._exit(status)


def describe_exception(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _redirect(stdout: int, stderr: int) -> None:
    for fd, pipe in ((1, stdout), (2, stderr)):
        os.dup2(pipe, fd)
        os.close(pipe)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)


def _serve(runner: Runner, home: str, link: Link) -> None:
    try:
        result = _compute(runner, home, link)
    except FamkeError as error:
        link.send(failure(str(error)))
    except BaseException as error:
        link.send(failure(f"the process on localhost raised {describe_exception(error)}"))
    else:
        for start in range(0, len(result), CHUNK_BYTES):
            link.send(Chunk(result[start : start + CHUNK_BYTES]))
        link.send(Done())


def _compute(runner: Runner, home: str, link: Link) -> bytes:
    spawn, request = _read_request(link)
    _adopt(spawn)
    try:
        result = runner(request, home)
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    if not isinstance(result, bytes):
        raise FamkeError(f"the runner returned {type(result).__name__}, not bytes")
    return result


def _read_request(link: Link) -> tuple[Spawn, bytes]:
    spawn = link.receive()
    if isinstance(spawn, Spawn):
        request = io.BytesIO()
        while request.tell() < spawn.size and isinstance(chunk := link.receive(), Chunk):
            request.write(chunk.data)
        if request.tell() == spawn.size:
            return spawn, request.getvalue()
    raise FamkeError("the request did not arrive whole")


def _adopt(spawn: Spawn) -> None:
    try:
        os.chdir(spawn.cwd)
    except OSError as error:
        raise FamkeError(f"cannot enter {os.fsdecode(spawn.cwd)} on localhost: {error.strerror}") from None
    os.environb.clear()
    for name, value in spawn.env.items():
        try:
            os.environb[name] = value
        except (OSError, ValueError):
            raise FamkeError(f"cannot set the environment variable {os.fsdecode(name)!r} on localhost") from None
    time.tzset()
    os.umask(spawn.umask)
