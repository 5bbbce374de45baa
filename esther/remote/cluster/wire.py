"""What the shell, the gateway, a worker and its evaluator say to each other. Esther's values cross as opaque bytes."""

from __future__ import annotations

from msgspec import Struct, msgpack

from famke.wire import framing

VERSION = 2
"""Of all that a worker is sent. One with another number refuses the work."""
HEADER = 8
JOBS_KEPT = 4
"""How many of the latest jobs a worker, and each of its evaluators, remembers."""


class Cluster(Struct, frozen=True):
    """Where a scheduler is. The files are for TLS. `patience` with it, and a worker's `silence`, are in seconds."""

    address: str
    patience: float
    silence: float
    authority: str | None = None
    certificate: str | None = None
    key: str | None = None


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


class Order(Struct, tag=True):
    """For an evaluator. If it answers `Unknown`, the order is sent again with the job's `setup`."""

    job: str
    piece: Piece
    setup: bytes | None = None


class Unknown(Struct, tag=True):
    """A worker or an evaluator lacks the job's setup, and has not started the piece."""

    worker: str = ""


Message = Job | Piece | Capacity | Done | Failed | Order | Unknown


def framed(message: Message) -> bytes:
    return framing.framed(msgpack.encode(message), HEADER)


def decoded(body: bytes | bytearray) -> Message:
    message: Message = msgpack.decode(body, type=Message)
    return message


class Inbox:
    """Turns a stream's bytes, however they are cut, back into messages."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def add(self, data: bytes) -> None:
        self._bytes += data

    def take(self) -> Message | None:
        body = framing.take(self._bytes, HEADER)
        return None if body is None else decoded(body)
