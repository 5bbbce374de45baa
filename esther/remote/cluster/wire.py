"""The messages between the shell, the gateway, a worker and its evaluator. Only the two ends decode Esther's values."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct, msgpack

from famke.wire import framing
from famke.wire.parcel import Parcel

VERSION = 2
"""The version of these messages. A worker with another one refuses the work."""
GRAIN_SECONDS = 0.1
Mode = Literal["map", "fold", "each", "act"]
ACTING = ("each", "act")
JOBS_KEPT = 4
"""How many of the latest jobs a worker, and each of its evaluators, remembers."""


class Cluster(Struct, frozen=True):
    """A scheduler's address and TLS files. `timeout`, for the scheduler, and `worker_timeout` are in seconds."""

    address: str
    timeout: float
    worker_timeout: float
    authority: str | None = None
    certificate: str | None = None
    key: str | None = None


class Setup(Struct, array_like=True):
    """The parcel is the function, and for a fold the one that combines too. For a single action it is only code."""

    mode: Mode
    parcel: Parcel
    format: str
    """What `--out` asked for."""


class Job(Struct, tag=True):
    """Opens a conversation. `setup` is what all its pieces share, and goes once to each worker."""

    cluster: Cluster
    setup: bytes


class Piece(Struct, tag=True):
    """One that `acts` is started at most once. Any other is started again if its worker is lost."""

    number: int
    data: bytes
    acts: bool


class Capacity(Struct, tag=True):
    """How many pieces the cluster can work on at once. It answers a `Job`, and comes again when it changes."""

    slots: int


class Done(Struct, tag=True):
    """`output` is what the piece wrote to standard output and to standard error."""

    number: int
    data: bytes
    worker: str = ""
    output: tuple[bytes, bytes] = (b"", b"")


class Failed(Struct, tag=True):
    """The cluster has failed, as opposed to the user's code. It ends the conversation."""

    reason: str


class Request(Struct, tag=True):
    """For an evaluator. If it answers `Unknown`, the request is sent again with the job's `setup`."""

    job: str
    piece: Piece
    setup: bytes | None = None


class Unknown(Struct, tag=True):
    """A worker or an evaluator lacks the job's setup, and has not started the piece."""

    worker: str = ""


Message = Job | Piece | Capacity | Done | Failed | Request | Unknown


def framed(message: Message) -> bytes:
    return framing.framed(msgpack.encode(message))


def decoded(body: bytes | bytearray) -> Message:
    """Raise `ValueError` for bytes that are no message."""
    try:
        message: Message = msgpack.decode(body, type=Message)
    except RecursionError:
        raise ValueError("a message is nested too deeply") from None
    return message
