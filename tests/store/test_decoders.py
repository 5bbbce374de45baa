"""Whatever the bytes, and however sound their checksums, a decoder gives a result or an error that names the file."""

import random
import sys
import tracemalloc
from contextlib import contextmanager, nullcontext
from hashlib import sha256

import pytest
from msgspec import msgpack
from support.storage import FIXTURES, Values, made

from esther.compiler.core import encoding, tree
from esther.system import limits
from store.encoding import codec, definitions, entries, files, objects, tokens
from store.encoding.entries import Entry, ValueName
from store.encoding.files import TypedFile
from store.encoding.objects import CODE, VALUE, Object, Ref
from store.errors import Damaged, StoreError, TooNew, Unsavable
from store.model import types
from store.model.notation import show_scheme
from store.model.types import Scheme
from store.model.values import JUST, NOTHING, PAIR, Dynamic, Error, Path, make_list
from store.upkeep.archive import Archive

FIXTURE = FIXTURES / "store-v1"
ODD_TOKENS = [*range(-3, 18), 255, 65_535, 65_536, 2**31, 2**63, -(2**63), "", ":", "a/b", 0.5, True]
ODD_TOKENS += [msgpack.Ext(code, data) for code in (-1, 0, 1, 2) for data in (b"", b"\xff" * 9)]
DECODERS = {
    objects.CODE: encoding.decode,
    objects.TYPES: definitions.decode_types,
    objects.CLASS: definitions.decode_class,
    objects.VALUE: lambda found: codec.decode(found, Values(None)),
}


def mutated(payload, chance):
    """Change a few tokens of a payload, or a few of its bytes."""
    if chance.random() < 0.2:
        data = bytearray(payload)
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(data) + 1)
            data[start : start + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
        return bytes(data)
    split = 5 + len(tokens.digest_table(payload)) * tokens.DIGEST_SIZE
    body = msgpack.decode(payload[split:])
    for _ in range(chance.choice([1, 1, 1, 2, 5])):
        start, other = chance.randrange(len(body) + 1), chance.randrange(len(body) + 1)
        new = chance.choice([[], [chance.choice(ODD_TOKENS)], body[other : other + chance.randint(1, 9)]])
        body[start : start + chance.choice([0, 1, 1, 1, 4])] = new
    return bytes([chance.random() < 0.1 or payload[0]]) + payload[1:split] + msgpack.encode(body)


def framed(payload, rest=b"", magic=files.MAGIC, version=1):
    start = magic + version.to_bytes(2) + len(payload).to_bytes(4) + payload
    return start + sha256(start).digest() + rest


def header_and_rest(data):
    end = 14 + int.from_bytes(data[10:14])
    return data[14:end], data[end + 32 :]


@contextmanager
def allocating_at_most(size):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= size


def fuzz(attempt, rounds):
    chance, refused = random.Random(7), 0
    with allocating_at_most(20 << 20):
        for _ in range(rounds):
            try:
                attempt(chance)
            except StoreError as error:
                assert str(error).startswith("sample ")
                refused += 1
    assert rounds // 2 < refused < rounds, "both refusals and other sound inputs must be reached"


def samples(kind):
    found = Archive.open(str(FIXTURE / "names.export")).objects()
    shared = {"a": Path("p")}
    rows = [{"n": n, "m": (JUST, (PAIR, n, shared)) if n % 4 else NOTHING, "e": Error("a", "b")} for n in range(16)]
    table = codec.encode(Dynamic(make_list(rows), Scheme(1, types.Bound(0))), None)
    return [each for each in [*found, table, table] if each.kind == kind]


@pytest.mark.parametrize("kind", DECODERS)
def test_mutated_objects(kind):
    corpus = samples(kind)

    def attempt(chance):
        data = chance.choice(corpus).data
        found = Object.of(data[:2] + mutated(data[2:], chance), "sample")
        decoded = DECODERS[found.kind](found)
        assert all(len(digest) == tokens.DIGEST_SIZE for digest in found.needs)
        if kind == CODE:
            assert tree.free_variables(*decoded) == []

    fuzz(attempt, 1500)


def test_mutated_headers_of_typed_files():
    corpus = [path.read_bytes() for path in sorted([*(FIXTURE / "store" / "home").iterdir(), FIXTURE / "whole.dyn"])]

    def attempt(chance):
        header, rest = header_and_rest(chance.choice(corpus))
        file = TypedFile.of_bytes("sample", framed(mutated(header, chance), rest))
        assert TypedFile.of_bytes("again", b"".join(files.encode(file.entry, file.objects()))).entry == file.entry
        assert not isinstance(file.entry.meaning, ValueName) or isinstance(show_scheme(file.entry.meaning.scheme), str)

    fuzz(attempt, 1500)


def test_mutated_headers_of_exports():
    header, rest = header_and_rest((FIXTURE / "names.export").read_bytes())

    def attempt(chance):
        archive = Archive.of_bytes("sample", framed(mutated(header, chance), rest, files.EXPORT_MAGIC))
        assert all(entries.is_key_for(member.key, member.entry.meaning) for member in archive.members)

    fuzz(attempt, 150)


TABLE, RUN = codec.TABLE, codec.RUN
RECORDS, DATA, CONSTANT, UNION = 7, 8, 9, 10
BOMBS = {
    "four billion tokens": Object.of(b"\1\3\0\0\0\0\0\xdd\xff\xff\xff\xff"),
    "four billion digests": Object.of(b"\1\3\0\xff\xff\xff\xff\x90"),
    "a string of 4 GiB": Object.of(b"\1\3\0\0\0\0\0\x91\xdb\xff\xff\xff\xff"),
    "nested lists": Object.of(b"\1\3\0\0\0\0\0" + b"\x91" * 100_000),
    "a huge table": made(VALUE, TABLE, 2**40, 0),
    "a table of constants": made(VALUE, TABLE, 2000, DATA, "W", 1000, *[CONSTANT, "C"] * 1000),
    "a table of empty rows": made(VALUE, *[TABLE, 2000, RECORDS, 0] * 1000),
    "a table of wrappers": made(VALUE, TABLE, 2000, *[RECORDS, 1, "a"] * 500, 0, *[0] * 2000),
    "unions in unions": made(VALUE, TABLE, 1, *[UNION, 1, 0] * 2000, 0, 0),
    "a long constructor": made(VALUE, codec.CONSTANT, "C" * 5000),
    "cases with many fields": made(CODE, 1, *[encoding.CASE, False, 1, "C", 60_000] * 500),
    "lambdas with many parameters": made(CODE, 1, *[encoding.APPLY, 1, encoding.LAMBDA, 800] * 200, 0, 0),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_few_bytes_cannot_ask_for_much_memory(name):
    with allocating_at_most(16 << 20), pytest.raises(Damaged):
        DECODERS[BOMBS[name].kind](BOMBS[name])


def nested_type(depth):
    return [*[1, 0, "[]", -1] * depth, 0, "Int", -1]


def nested_code(depth):
    return made(CODE, 1, *[encoding.SELECT, "a"] * (depth - 1), encoding.PRIM, "p")


@pytest.mark.parametrize("setting", [nullcontext, limits.room], ids=["default limit", "raised limit"])
def test_nesting_past_the_limits_is_refused(setting):
    header = made(VALUE, 0, 0, *nested_type(50_000)).data[2:]
    with setting():
        with pytest.raises(StoreError, match=r"^sample .* nested more"):
            TypedFile.of_bytes("sample", framed(header))
        with pytest.raises(StoreError, match="nested more"):
            codec.decode(made(VALUE, codec.TYPE, *nested_type(50_000)), None)
        with pytest.raises(StoreError, match="nested more"):
            encoding.decode(nested_code(encoding.MAX_DEPTH + 1))
    assert sys.getrecursionlimit() < 10_000


def test_what_is_written_at_the_limits_can_be_read_and_no_more_is_written(monkeypatch):
    monkeypatch.setattr(encoding, "MAX_DEPTH", 5000)
    with limits.room():
        deepest = codec.decode(made(VALUE, codec.TYPE, *nested_type(tokens.MAX_TYPE_DEPTH)), None)
        assert codec.encode(deepest, None).data == made(VALUE, codec.TYPE, *nested_type(tokens.MAX_TYPE_DEPTH)).data
        with pytest.raises(Unsavable, match="a type nested more than 2000 deep"):
            codec.encode(types.App(types.LIST, deepest), None)
        (code,) = encoding.decode(nested_code(5000))
        assert encoding.untyped([code]) == nested_code(5000)
        with pytest.raises(Unsavable, match="code nested more than 5000 deep"):
            encoding.untyped([tree.Select(code, "a")])


@pytest.mark.parametrize("type_", [(5, 0), (6, 0), (4, 0), (0, "T", -2)], ids=["unknown", "rigid", "unbound", "self"])
def test_a_stored_scheme_is_closed(type_):
    """An unknown in a header would unify with any type, and so let any value pass for any other."""

    def header(*body):
        return framed(made(VALUE, 0, 0, *body, 0, 0, 0, "", "", 0, digests=[bytes(32)]).data[2:])

    assert TypedFile.of_bytes("sample", header(0, "Int", -1)).entry.meaning.scheme == Scheme(0, types.INT)
    with pytest.raises(Damaged, match=r"^sample is damaged"):
        TypedFile.of_bytes("sample", header(*type_))
    with pytest.raises(Damaged):
        codec.decode(made(VALUE, codec.SCALAR, 0, 1, codec.DYNAMIC, 0, *type_, 0), None)


def test_a_newer_format_is_told_from_a_damaged_version_number():
    data = b"".join(files.encode(Entry(ValueName(Scheme(0, types.INT), Ref(bytes(32)))), []))
    with pytest.raises(TooNew, match=r"^sample has the newer format 3\n.*upgrade"):
        TypedFile.of_bytes("sample", framed(b"anything at all", version=3))
    with pytest.raises(Damaged, match=r"^sample is damaged"):
        TypedFile.of_bytes("sample", data[:9] + b"\3" + data[10:])
    with pytest.raises(TooNew, match=r"^sample has the newer format 2\n"):
        codec.decode(Object.of(b"\2anything", "sample"), None)


AS_TEXT = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "a byte-order mark": lambda data: b"\xef\xbb\xbf" + data,
    "UTF-8": lambda data: data.decode("latin-1").encode(),
    "UTF-16": lambda data: data.decode("latin-1").encode("utf-16"),
}


@pytest.mark.parametrize("change", AS_TEXT)
@pytest.mark.parametrize(("kind", "name"), [(TypedFile, "whole.dyn"), (Archive, "names.export")])
def test_a_file_that_was_copied_as_text_is_told_so(kind, name, change):
    with pytest.raises(StoreError, match=r"^sample is damaged at its start\nwas it copied or saved as text"):
        kind.of_bytes("sample", AS_TEXT[change]((FIXTURE / name).read_bytes()))
