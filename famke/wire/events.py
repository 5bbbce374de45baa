"""How a process tells its kernel what belongs in the record: each event is one datagram.

No descriptor is kept, so any fork of the process can report, whatever it has closed. The socket must be open to the
processes of other users, so a token that only the process has says whose event it is.
"""

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Literal

import msgspec

from famke.errors import FamkeError
from famke.wire.protocol import HOST, Reporting

Kind = Literal["code", "line", "error", "result", "call", "program", "file", "net", "refusal", "failure"]
ACTS = frozenset({"line", "call", "program", "file", "net"})
"""What a limited caller may do only once it is in the record. The kernel answers `RECORDED`, or says why not."""
RECORDED = b"\0"
LONGEST_TEXT, LONGEST_LINE = 2000, 500
DATAGRAM_BYTES = 4 * LONGEST_TEXT + 1024
_ANSWER_SECONDS = 60


class Event(msgspec.Struct, array_like=True, frozen=True):
    token: bytes
    kind: Kind
    text: Annotated[str, msgspec.Meta(max_length=LONGEST_TEXT)]


encode, decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Event).decode


def shortened(text: str, longest: int = LONGEST_TEXT) -> str:
    """Return valid Unicode of at most this length, which says so if it was cut."""
    valid = text[: longest + 1].encode(errors="backslashreplace").decode()
    if len(valid) <= longest:
        return valid
    mark = f" [cut; {len(text)} characters in all]"
    return valid[: longest - len(mark)] + mark


def report(to: Reporting, kind: Kind, text: str, *, is_limited: bool) -> None:
    must_wait, answer = is_limited and kind in ACTS, b""
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
            end.connect(to.address)
            datagram = encode(Event(to.token, kind, shortened(text)))
            if not must_wait:
                end.send(datagram)
                return
            with bound(end, os.path.dirname(to.address)):
                end.settimeout(_ANSWER_SECONDS)
                end.send(datagram)
                answer = end.recv(DATAGRAM_BYTES)
    except OSError as error:
        answer = f"The record on {HOST} cannot be reached, so a limited key is refused: {error}".encode()
    if must_wait and answer != RECORDED:
        raise FamkeError(answer.decode(errors="replace"))


@contextmanager
def bound(end: socket.socket, folder: bytes) -> Iterator[bytes]:
    """Give a socket an address of its own. On Linux that is no file, so it leaves nothing and any user can reach it."""
    name = os.urandom(8).hex().encode()
    address = b"\0famke-" + name if sys.platform == "linux" else os.path.join(folder, name)
    end.bind(address)
    try:
        yield address
    finally:
        with suppress(OSError, ValueError):
            os.unlink(address)
