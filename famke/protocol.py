"""Every message that callers, kernels and processes exchange, and its encoding.

A message is a flat Struct and travels as one frame, so an interrupted send leaves no half behind.
`Hello`, `Welcome` and `Failed` keep their encoding in every version: with them, versions refuse each other.
Any other change to a message raises `VERSION`.
"""

import msgspec

from famke.errors import FamkeError

VERSION = 1

CHUNK_BYTES = 256 * 1024
FRAME_BYTES = 4 * 1024 * 1024  # Leaves room for the largest environment that exec accepts.
WINDOW = 16  # The `Chunk` and `Output` messages that a sender may have in flight before any `Credit`.
HEARTBEAT_SECONDS = 0.25


class ProtocolError(FamkeError):
    """A frame was too large, or was no message."""


class _Message(msgspec.Struct, frozen=True, array_like=True, tag=True):
    pass


# Opening and closing a connection


class Hello(_Message, frozen=True):
    version: int


class Welcome(_Message, frozen=True):
    version: int
    pid: int


class Heartbeat(_Message, frozen=True):
    """Shows that the sender is alive and, by being deliverable, that the receiver is."""


class Bye(_Message, frozen=True):
    """The caller has read all that it is going to."""


# The last word on a request


class Done(_Message, frozen=True):
    pass


class Failed(_Message, frozen=True):
    reason: str


# Running a process


class Spawn(_Message, frozen=True):
    """Start a process. Its request follows, as chunks that add up to `size` bytes."""

    size: int
    cwd: bytes
    env: dict[bytes, bytes]
    umask: int
    caller: int


class Chunk(_Message, frozen=True):
    """A piece of a request, or of a result."""

    data: bytes


class Output(_Message, frozen=True):
    fd: int
    data: bytes


class Credit(_Message, frozen=True):
    """The receiver has disposed of `count` messages, and has room for as many more."""

    count: int


class Cancel(_Message, frozen=True):
    """Kill the process that this connection started."""


# Managing a kernel


class ListProcesses(_Message, frozen=True):
    """Answered by one `Running` for each process, then `Done`."""


class Running(_Message, frozen=True):
    pid: int
    caller: int
    seconds: float
    cwd: bytes


class Kill(_Message, frozen=True):
    pid: int


class Stop(_Message, frozen=True):
    """Answered by hanging up, once every process has ended."""


# Between a kernel and its warm parent, which know a process by a serial number


class Fork(_Message, frozen=True):
    """Comes with three descriptors: the process's link, its standard output and its standard error."""

    serial: int


class Forked(_Message, frozen=True):
    serial: int
    pid: int


class NotForked(_Message, frozen=True):
    serial: int
    reason: str


class KillGroup(_Message, frozen=True):
    serial: int


class Reaped(_Message, frozen=True):
    """`status` is the exit status, or minus the number of the fatal signal."""

    serial: int
    status: int


Message = (
    (Hello | Welcome | Heartbeat | Bye | Done | Failed)
    | (Spawn | Chunk | Output | Credit | Cancel)
    | (ListProcesses | Running | Kill | Stop)
    | (Fork | Forked | NotForked | KillGroup | Reaped)
)

_DECODER: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message)


def encode(message: Message) -> bytes:
    frame = msgspec.msgpack.encode(message)
    check_size(len(frame))
    return frame


def decode(frame: bytes | bytearray) -> Message:
    check_size(len(frame))
    try:
        return _DECODER.decode(frame)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ProtocolError(f"a malformed message arrived: {error}") from None


def check_size(size: int) -> None:
    """Refuse aloud the frame that ZeroMQ would drop in silence."""
    if size > FRAME_BYTES:
        raise ProtocolError(f"a message of {size} bytes exceeds the limit of {FRAME_BYTES}")


def failure(reason: str) -> Failed:
    """Make a `Failed` that can always be sent, however long the reason is and whatever surrogates it holds."""
    return Failed(reason[:4000].encode(errors="backslashreplace").decode())
