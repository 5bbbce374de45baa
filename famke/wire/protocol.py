"""The messages of the wire protocol, and their encoding. docs/protocol.md tells how they are used.

A frame is a circuit's number and one message. Circuit 0 is the link itself; any other is opened by a
`Request` and ended by `Close`. Decoding builds only the plain data declared here. `Hello`'s first field and
`Goodbye` keep their form in every version, so that different versions can refuse each other clearly.
"""

from typing import Annotated, Literal

import msgspec

VERSION = 3
FRAME_BYTES = 4 << 20
CHUNK_BYTES = 96 << 10
WINDOW_BYTES = 1 << 20
RESULT_BYTES = 16 << 20
"""The most that is kept of what a job sends."""
HEARTBEAT_SECONDS = 0.25
LOCALHOST = "localhost"
SSH_KEY = "ssh"
HOST = "{host}"
"""In a reason, a placeholder for the host that sent it. The receiver fills in its own name for that host."""

Count = Annotated[int, msgspec.Meta(ge=0)]
Name = Annotated[str, msgspec.Meta(max_length=1024)]
JobState = Literal["running", "done", "failed", "killed", "unread", "died"]
_Seconds = Annotated[float, msgspec.Meta(gt=-1e11, lt=1e11)]


class ProtocolError(Exception):
    """The other side broke the protocol. The text says how, as a clause."""


class _Message(msgspec.Struct, tag=True, array_like=True, frozen=True, gc=False):
    pass


class Rights(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What a limited caller may do besides computing. Paths begin at the root."""

    read: tuple[str, ...] = ()
    write: tuple[str, ...] = ()
    """Folders that it may also read."""
    run: tuple[str, ...] = ()
    net: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    """The saved functions that it may call."""
    may_send_code: bool = True
    """If not, it may do nothing but call those."""


class Caller(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Whom a link or a process acts for. The kernel decides that, and never takes the peer's word."""

    name: Name
    key: Name
    """In hexadecimal. It is "ssh" for one that came through ssh, and empty for the local user."""
    rights: Rights | None
    """None is all rights."""

    @property
    def owner(self) -> str:
        """What marks a limited caller's processes, jobs and channels as its own. It is empty with all rights."""
        if self.rights is None:
            return ""
        return f"ssh:{self.name}" if self.key == SSH_KEY else self.key

    def reaches(self, owner: str) -> bool:
        return self.owner in ("", owner)


# The link


class Hello(_Message, frozen=True):
    version: int
    node: Name = ""
    """A kernel's identity, fresh at each start. A client has none."""
    name: Name = ""
    timeout: float = 0
    ssh_agent: bytes = b""
    reply_limit: Count = 0


class ActFor(_Message, frozen=True):
    """From `famke bridge` to its kernel, before anything that the caller sends."""

    caller: Caller
    address: Name = ""


class Goodbye(_Message, frozen=True):
    reason: str


class Heartbeat(_Message, frozen=True):
    wants_echo: bool = False


class Offer(_Message, frozen=True):
    digests: tuple[bytes, ...]


class Need(_Message, frozen=True):
    digests: tuple[bytes, ...]


class Blob(_Message, frozen=True):
    data: bytes
    is_last: bool


class Forget(_Message, frozen=True):
    pass


# Requests


class Request(_Message, frozen=True):
    """The first message of a circuit."""


class ProcessEnv(msgspec.Struct, array_like=True, frozen=True):
    cwd: bytes
    env: dict[bytes, bytes]
    umask: Count


class Spawn(Request, frozen=True):
    host: Name
    serial: Name
    environment: ProcessEnv | None = None
    user: Name | None = None
    job: Name | None = None
    """With a name, it is a job from the start. With "", it becomes one, named by its serial, if its parent is lost."""
    line: Name = ""
    """What the user typed, for the record."""
    within: Annotated[bytes, msgspec.Meta(max_length=32)] = b""
    """From a recorded process or a fork of it, its `Reporting.token`. It is not sent on to another host."""


class Reporting(msgspec.Struct, array_like=True, frozen=True):
    """Where a recorded process sends its events; see `events.py`."""

    address: bytes
    token: bytes
    line: Name


class Start(Request, frozen=True):
    """From a kernel to its new process. This circuit leads to the parent."""

    serial: Name
    parent: Name
    environment: ProcessEnv | None
    caller: Caller
    reporting: Reporting | None = None
    memory_bytes: Count = 0
    """A limited caller's limit."""


class Monitor(Request, frozen=True):
    host: Name
    serial: Name


class Kill(Request, frozen=True):
    host: Name
    serial: Name


class GetStatus(Request, frozen=True):
    host: Name


class ListJobs(Request, frozen=True):
    host: Name
    name: Name | None = None


class ReadJob(Request, frozen=True):
    host: Name
    name: Name
    part: Literal["output", "result"]


class Create(Request, frozen=True):
    key: Name


class Attach(Request, frozen=True):
    token: Name
    hops: Count = 0


class Locate(Request, frozen=True):
    node: Name
    alias: Name
    nonce: Annotated[bytes, msgspec.Meta(max_length=32)]


class Publish(Request, frozen=True):
    name: Name
    token: Name


class Connect(Request, frozen=True):
    host: Name
    name: Name


class Listen(Request, frozen=True):
    address: Name
    name: Name
    environment: ProcessEnv


class Stop(Request, frozen=True):
    pass


class Join(Request, frozen=True):
    """On a client's new link, which a `Split` with this key is to give circuits."""

    key: Name


class Split(Request, frozen=True):
    key: Name
    circuits: tuple[int, ...]


# On a circuit


class Data(_Message, frozen=True):
    """A piece of a parcel. `objects` holds their contents in memory, but only their digests on the wire."""

    data: bytes
    is_last: bool = True
    objects: tuple[bytes, ...] = ()
    is_trusted: bool = True


class Output(_Message, frozen=True):
    fd: Literal[1, 2]
    data: bytes


class Credit(_Message, frozen=True):
    amount: Count
    is_for_output: bool = False


class Close(_Message, frozen=True):
    reason: str | None = None
    is_loss: bool = False
    """Whether nobody meant it: a link that was in use has ended, or the parent's terminal has hung up."""


class Cancel(_Message, frozen=True):
    pass


class Unread(_Message, frozen=True):
    """Tells a process that nobody reads what it sends. If `is_orphaned`, nothing more will come to it either."""

    is_orphaned: bool = False


class Accepted(_Message, frozen=True):
    detail: Name = ""


class Conceal(_Message, frozen=True):
    """A secret that the process has, and that its programs may print."""

    secret: bytes


class Detach(_Message, frozen=True):
    pass


class Lift(_Message, frozen=True):
    """From a process to its kernel: it now runs a command that the host offers, and so has all rights."""


class Ended(_Message, frozen=True):
    """How a process ended: with no reason if its runner returned."""

    reason: str | None = None


class Running(msgspec.Struct, array_like=True, frozen=True):
    serial: Name
    pid: int
    parent: Name
    seconds: float
    job: Name
    """Its name as a job, or "" if it is none."""


class Status(_Message, frozen=True):
    name: Name
    pid: int
    processes: tuple[Running, ...]


class Job(msgspec.Struct, frozen=True):
    name: Name
    serial: Name
    caller: Name
    started: _Seconds
    state: JobState = "running"
    seconds: _Seconds = 0.0
    reason: str | None = None
    """Why it has no result."""
    owner: Name = ""


class JobList(_Message, frozen=True):
    jobs: tuple[Job, ...]


class Proof(_Message, frozen=True):
    code: bytes


class Take(_Message, frozen=True):
    is_blocking: bool


class Withdraw(_Message, frozen=True):
    pass


class Empty(_Message, frozen=True):
    pass


class Ready(_Message, frozen=True):
    pass


class Sync(_Message, frozen=True):
    pass


class Arrived(_Message, frozen=True):
    count: Count
    has_room: bool = True


class Discard(_Message, frozen=True):
    token: Name


Control = Hello | ActFor | Goodbye | Heartbeat | Offer | Need | Blob | Forget
Opening = Spawn | Start | Monitor | Kill | GetStatus | Create | Attach | Locate | Publish | Connect | Listen | Stop
Traffic = Data | Output | Credit | Close | Accepted | Detach | Conceal | Lift | Ended | Status | Proof
ChannelTraffic = Take | Withdraw | Empty | Ready | Sync | Arrived | Discard
JobTraffic = ListJobs | ReadJob | JobList | Cancel | Unread
Message = Control | Opening | Join | Split | Traffic | ChannelTraffic | JobTraffic


class _AnyHello(_Message, tag="Hello", frozen=True):
    version: int


_MOST_CIRCUITS = 1 << 62
_Circuit = Annotated[int, msgspec.Meta(gt=-_MOST_CIRCUITS, lt=_MOST_CIRCUITS)]
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[_Circuit, Message]).decode
_decode_hello = msgspec.msgpack.Decoder(tuple[int, _AnyHello]).decode


def encode(circuit: int, message: Message) -> bytes:
    frame = _encode((circuit, message))
    check_size(len(frame))
    return frame


def decode(frame: bytes | bytearray) -> tuple[int, Message]:
    try:
        decoded: tuple[int, Message] = _decode(frame)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ProtocolError(f"a frame is malformed ({error})") from None
    return decoded


def version_in(frame: bytes | bytearray) -> int | None:
    """Return the version that a frame announces, if it is any version's `Hello`."""
    try:
        return _decode_hello(frame)[1].version
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def check_size(size: int) -> None:
    if size > FRAME_BYTES:
        raise ProtocolError(f"a frame of {size} bytes exceeds the limit of {FRAME_BYTES}")


def cost(data: bytes) -> int:
    """Return the credit that a piece uses up. Even an empty one takes room in a queue."""
    return len(data) + 256


def printable(text: str) -> str:
    """Cut a text short and escape its surrogates and control characters, so that it can be sent and shown."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text[:4000])
