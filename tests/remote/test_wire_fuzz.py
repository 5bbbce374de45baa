"""Valid traffic, damaged: each reader of another process's bytes accepts it or gives its own error, within caps."""

import os
import socket
import struct
import zlib
from types import SimpleNamespace

import pytest
from msgspec import inspect, msgpack
from support.fuzzing import fuzz, mutated, reshaped
from support.shells import esther

from esther.compiler.codegen.tracebacks import Chain
from esther.remote.cluster import wire
from esther.remote.hosts import pipes
from esther.remote.parallel.work import Outcome
from esther.stdlib.primitives.transfer import protocol as transfer
from esther.stdlib.primitives.transfer.receiver import _check
from esther.system import limits
from famke.wire import framing, protocol
from famke.wire.circuit import ignore
from famke.wire.flow_control import Inflow
from famke.wire.frame_socket import FrameSocket
from famke.wire.link import Link
from famke.wire.objects import digest_of
from famke.wire.parcel import Parcel
from store.errors import StoreError
from store.model.values import Raised

CAPS = {"calls": 200_000, "memory": 4 << 20}
VALUES = [None, True, 0, -1, 1 << 62, (1 << 64) - 1, float("nan"), "", "é" * 2000]
VALUES += [b"", b"..", b"/", b"\0", [], [[]], {}]


def example(chance, kind):
    """Return a value of a declared type, so that a new message is fuzzed without being listed here."""
    match kind:
        case inspect.UnionType():
            return example(chance, chance.choice(kind.types))
        case inspect.StructType():
            return kind.cls(*[example(chance, field.type) for field in kind.fields])
        case inspect.TupleType():
            return tuple(example(chance, item) for item in kind.item_types)
        case inspect.CollectionType():
            return tuple(example(chance, kind.item_type) for _ in range(chance.randrange(3)))
        case inspect.DictType():
            return {example(chance, kind.key_type): example(chance, kind.value_type)}
        case inspect.LiteralType():
            return chance.choice(kind.values)
    plain = {inspect.IntType: 3, inspect.FloatType: 0.5, inspect.BoolType: True, inspect.StrType: "name"}
    return {**plain, inspect.BytesType: b"data", inspect.NoneType: None}[type(kind)]


def damaged(chance, packed):
    """Change the bytes of some MessagePack, or else what they say."""
    if chance.random() < 0.5:
        return mutated(chance, packed)
    return msgpack.encode(reshaped(chance, msgpack.decode(packed), VALUES))


def one_damaged(chance, bodies):
    if chance.random() < 0.15:
        return mutated(chance, bodies)
    place = chance.randrange(len(bodies))
    return [*bodies[:place], damaged(chance, bodies[place]), *bodies[place + 1 :]]


def test_a_link_on_a_socket():
    kinds = inspect.type_info(protocol.Message)
    talk = [
        (0, protocol.Hello(protocol.VERSION, "node")),
        (1, protocol.Attach("token")),
        (0, protocol.Offer((digest_of(b"object"),))),
        (0, protocol.Blob(b"obj", False)),
        (0, protocol.Blob(b"ect", True)),
        (1, protocol.Data(b"par", False)),
        (1, protocol.Data(b"cel", True, (digest_of(b"object"),))),
        (-1, protocol.Output(1, b"text")),
        (0, protocol.Forget()),
        (1, protocol.Close("The host {host} is done")),
    ]

    def make(chance):
        frames = [protocol.encode(*each) for each in talk]
        frames.insert(chance.randint(2, len(frames)), protocol.encode(chance.randint(-1, 2), example(chance, kinds)))
        if chance.random() < 0.2:
            return mutated(chance, b"".join(map(framing.framed, frames))), chance.choice((7, 60, 4000))
        return b"".join(map(framing.framed, one_damaged(chance, frames))), chance.choice((60, 4000))

    def check(given):
        (stream, step), heard = given, []

        def listen(circuit, _=None):
            inflow, messages = Inflow(circuit.send), []
            heard.append(messages)
            circuit.handler = lambda got: messages.append(inflow.add(got) if type(got) is protocol.Data else got)

        near, far = socket.socketpair()
        with near, far:
            link = Link(frames := FrameSocket(near), "other", protocol.Hello(protocol.VERSION))
            link.on_request, link.limit = listen, 4096
            listen(link.open(protocol.GetStatus("localhost"), ignore))
            for start in range(0, len(stream), step):
                if link.ending is not None:
                    break
                far.sendall(stream[start : start + step])
                frames.fill()
                link.read_from(frames)
        outcome = "accepted" if link.ending is None or link.got_goodbye else "refused"
        link.end("The stream has ended")
        assert link.ending.replace("\n", "").isprintable()
        for messages in heard:
            assert [type(each) is protocol.Close for each in messages] == [False] * (len(messages) - 1) + [True]
        return outcome

    fuzz("link", 200, make, check, (), **CAPS)


def test_the_messages_of_dask():
    kinds = inspect.type_info(wire.Message)

    def check(body):
        message = wire.decoded(body)
        assert repr(wire.decoded(framing.take(bytearray(wire.framed(message))))) == repr(message)

    fuzz("Dask", 500, lambda chance: damaged(chance, msgpack.encode(example(chance, kinds))), check, ValueError, **CAPS)


def listing(bodies):
    def receive():
        if not parcels:
            raise EOFError
        return parcels.pop(0)

    parcels = [Parcel(b"\xff" + body) for body in bodies]
    peer = SimpleNamespace(receive=receive, session=SimpleNamespace(reply_limit=1 << 20))
    network = SimpleNamespace(call=lambda function: function())
    connection = transfer.Connection(SimpleNamespace(name="other", peer=peer, network=network))
    _check(connection, entries := connection.listing())
    return entries


def test_the_listing_of_a_transfer():
    tree = [
        [transfer.Entry(b"", "folder", 0o755), transfer.Entry(b"a", "folder", 0o700)],
        [transfer.Entry(b"a/b", "file", 0o644, 3, 10**18), transfer.Entry(b"c", "link", 0, leads_to=b"a")],
        [transfer.Entry(b"a/c", "folder", 0o755), transfer.Entry(b"a/c/d.e", "file", 0o600), transfer.End()],
    ]

    def check(bodies):
        entries = listing(bodies)
        kinds = {os.path.normpath(b"/top/" + entry.name): entry.kind for entry in entries}
        assert len(kinds) == len(entries)
        for path in kinds:
            assert path == b"/top" or (kinds[os.path.dirname(path)] == "folder" and b"\0" not in path)

    bodies = [msgpack.encode(records) for records in tree]
    fuzz("listing", 500, lambda chance: one_damaged(chance, bodies), check, (Raised, EOFError), **CAPS)


def piped(bodies):
    return pipes.MAGIC + b"".join(struct.pack(">QI", len(body), zlib.crc32(body)) + body for body in bodies)


def test_a_typed_pipe(shell):
    """The checksums are mended, so that the damage reaches what they guard."""
    samples = []
    for line in '[(1, "a"), (2, "b")]', "[Just 1.5, Nothing]", '{name = "a", tags = [True]}':
        written, bodies = esther("--out", "dyn", "-c", line).out.encode(errors="surrogateescape"), []
        stream = written.removeprefix(pipes.MAGIC)
        while stream:
            end = 12 + int.from_bytes(stream[:8])
            bodies.append(stream[12:end])
            stream = stream[end:]
        samples.append(bodies)

    def make(chance):
        bodies = chance.choice(samples)
        return mutated(chance, piped(bodies)) if chance.random() < 0.2 else piped(one_damaged(chance, bodies))

    def check(data):
        return "refused" if pipes.from_bytes(shell.session.workspace.context, "f", data, False) is None else "accepted"

    assert {check(piped(bodies)) for bodies in samples} == {"accepted"}
    fuzz("typed pipe", 200, make, check, (StoreError, Raised), **CAPS)


def test_a_deep_field_in_a_listing_is_refused_unread():
    with pytest.raises(Raised) as caught, limits.room():
        listing([b"\x91\x92\xa4Gone" + b"\x91" * 1_000_000 + b"\0"])
    assert "a message is malformed" in repr(caught.value.args)


def test_a_deep_field_in_an_answer_of_dask_is_refused():
    with pytest.raises(ValueError, match=r"nested too deeply|truncated"):
        wire.decoded(b"\x81\xa1a" + b"\x91" * 12_000)


@pytest.mark.parametrize("root", [transfer.Record, Outcome, Chain])
def test_what_the_shell_decodes_from_a_peer_has_no_field_to_skip(root):
    """msgspec skips by recursion in C, and the shell's recursion limit is too high to keep that from crashing."""
    pending, structs = [inspect.type_info(root)], []
    while pending:
        kind = pending.pop()
        assert not isinstance(kind, inspect.AnyType | inspect.RawType)
        structs += [kind] if isinstance(kind, inspect.StructType) else []
        pending += [field.type for field in getattr(kind, "fields", ())] + list(getattr(kind, "types", ()))
        pending += [kind.item_type] if isinstance(kind, inspect.CollectionType) else []
    assert structs and [each.cls for each in structs if not each.forbid_unknown_fields] == []
