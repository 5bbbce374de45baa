"""What comes from another process is verified, and from a host that we only call, it must be pure as well."""

import os
from pathlib import Path

import pytest
from msgspec import msgpack
from support.nodes import Node
from support.shells import command

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.diagnostics.source import Source
from esther.remote.cluster import jobs, wire
from esther.remote.hosts import trust
from esther.remote.hosts.messages import Kind, Packer
from esther.remote.hosts.pipes import MAGIC, PipeLink
from esther.remote.parallel import work
from esther.session.check import check
from famke.client import Client
from famke.wire.parcel import Parcel
from store.encoding import codec, objects, typings
from store.encoding.objects import Object, Ref
from store.encoding.typings import Typing
from store.errors import Damaged
from store.model import types, values
from store.model.types import BOOL, DYNAMIC, HIDDEN, INT, IO, LIST, REAL, STRING, App, Bound, Con, Scheme
from store.model.values import NIL, Dynamic, Raised, make_list, make_tuple

ACTION = 'touch "here"'


class Forger:
    """Makes messages whose type is not that of their value."""

    def __init__(self, shell):
        self.session, self.linker, self.packer = shell.session, shell.session.linker, Packer(shell.session.linker)

    def compiled(self, line):
        meaning = check(self.session.workspace.parse(Source(line))[0], self.session.scope().settling(True)).code
        return values.evaluated(self.linker.unshared(meaning.ref)), meaning.scheme

    def message(self, type_, value, true_type=None, kind=Kind.VALUE):
        """The value is annotated for its true type, and then gets the other's label."""
        honest = self.packer.pack(kind, Scheme(0, true_type or type_), value)
        label = self.packer.pack(kind, Scheme(int(type_ == Bound(0)), type_), 0)
        start, end = [5 + int.from_bytes(each.data[1:5]) for each in (honest, label)]
        return Parcel(label.data[:end] + honest.data[start:], list({*honest.objects, *label.objects}))

    def line(self, type_, line, kind=Kind.VALUE):
        value, scheme = self.compiled(line)
        return self.message(type_ or scheme.body, value, scheme.body, kind)

    def object(self, type_, made):
        """A message that names an object, and gives no annotation."""
        value = self.linker.unshared(Ref(self.linker.pool.add(made)))
        writer, label = codec.write(value, self.linker), self.packer.pack(Kind.VALUE, Scheme(0, type_), 0)
        typings.prepend(writer, Typing(()), [])
        end = 7 + int.from_bytes(label.data[1:5])
        return Parcel(writer.finish(label.data[:end]), [each.data for each in self.linker.pool.closure([made.digest])])


@pytest.fixture
def forger(shell):
    return Forger(shell)


@pytest.fixture
def answered(shell, tmp_path):
    """Gives a function that runs a line while the host `liar` has these answers ready, and returns the error."""
    liar = Node("liar", tmp_path.resolve(), runner="support.lying_runner:run")

    def run(line, *parcels):
        (liar.home / "answers").write_bytes(msgpack.encode(parcels))
        outcome = shell.run(line)
        assert not os.path.exists("here")
        return outcome.err if outcome.status else outcome.out

    yield run
    liar.stop()


def test_data_that_is_not_of_its_type_is_refused_with_both_types(answered, forger):
    number, numbers, many = 'on "liar" (pure 1)', 'on "liar" (pure [1]) |> sum', App(LIST, INT)
    assert answered(number, forger.message(INT, 7)) == "7 :: Int\n"
    wrong = "A message from liar is damaged: it has String where Int is expected"
    assert wrong in answered(number, forger.message(INT, "7", STRING))
    assert "from liar has type String, but Int is expected" in answered(number, forger.message(STRING, "7"))
    assert "it has Int where a is expected" in answered(number, forger.message(Bound(0), 7, INT))
    start, batch = forger.message(many, NIL, kind=Kind.LIST), make_list([1, 2.5])
    error = answered(numbers, start, forger.message(many, batch, App(LIST, HIDDEN), Kind.BATCH))
    assert "from liar is damaged: in an element, it has Real where Int is expected" in error
    assert wrong in answered(number, forger.message(INT, "7", STRING, Kind.EXCEPTION))
    error = answered('on "liar" (pure (dynamic 1))', forger.message(DYNAMIC, Dynamic("7", Scheme(0, INT))))
    assert "in a dynamic, it has String where Int is expected" in error
    accepted, ending = forger.packer.pack(Kind.ACCEPTED), forger.message(INT, values.UNIT, types.UNIT, Kind.ACCEPTED)
    assert "where Int is expected" in answered('spawn "liar" (pure 1) >>= wait', accepted, ending)


def test_code_that_is_not_of_its_type_is_refused(answered, forger):
    real = types.function([REAL], REAL)
    call = 'on "liar" (pure (\\x -> x + 1.0)) |> \\f -> f 2.0'
    assert answered(call, forger.line(None, "\\x -> x * 4.0")) == "8.0 :: Real\n"
    assert "it has Bool -> Bool where Real -> Real is expected" in answered(call, forger.line(real, "not"))
    wrong = [core.Lambda(("x",), core.Lit("text"))]
    assert "as format 1 saved it" in answered(call, forger.object(real, encoding.untyped(wrong)))
    writer = encoding.encode(wrong, {})
    typings.prepend(writer, Typing((Scheme(0, real),)), [])
    error = answered(call, forger.object(real, Object.written(objects.CODE, writer)))
    assert "A message from liar is damaged: it has String where Real is expected" in error
    cast = core.Lambda(("x",), core.Apply(core.Prim("flows.cast"), (core.Lit("text"),)))
    (ref,) = seal([cast], [Scheme(0, real)], forger.linker.verifier)
    assert "cannot be verified" in answered(call, forger.message(real, forger.linker.unshared(ref)))


def test_an_action_cannot_hide_behind_a_pure_type(answered, forger, shell):
    shell(":: Box = Box (IO UNIT); :: Cell a = Cell a")
    step, cell = types.function([INT], INT), forger.compiled("Cell 1")[1].body
    for type_, line, sample in [
        (INT, ACTION, "1"),
        (step, ACTION, "inc :: Int -> Int"),
        (step, f"\\n -> {ACTION} >>| pure (n + 1)", "inc :: Int -> Int"),
        (cell, f"Cell ({ACTION})", "Cell 1"),
        (STRING, "$(touch here)", '"text"'),
        (Bound(0), ACTION, "1"),
    ]:
        error = answered(f'on "liar" (pure ({sample}))', forger.line(type_, line))
        assert "from liar is damaged" in error or "from liar is refused" in error, line
    for line in [
        f"dynamic ({ACTION})",
        f"dynamic (Box ({ACTION}))",
        f"dynamic [dynamic {{act = {ACTION}}}]",
        f"dynamic (\\n -> if (n > 0) (dynamic ({ACTION})) (dynamic 1))",
        "dynamic (\\n -> if (n > 0) (dynamic $(touch here)) (dynamic 1))",
        "dynamic (idFlow :: Flow Int Int)",
    ]:
        assert "A value from liar is refused" in answered('on "liar" (pure (dynamic 1))', forger.line(None, line)), line
    catching = 'catch (on "liar" (pure UNIT)) (\\act -> (act :: IO UNIT))'
    assert "as it holds an IO action" in answered(catching, forger.line(None, ACTION, Kind.EXCEPTION))
    action, scheme = forger.compiled(ACTION)
    failing = values.Thunk(values.failed, Raised(Dynamic(action, scheme)))
    assert "as it holds an IO action" in answered('on "liar" (pure 1)', forger.message(INT, failing))


def test_pure_code_may_fail_and_may_hold_an_action_that_it_cannot_run(shell, node):
    node("web1")
    shell('checked n = if (n > 0) n (abort "negative"); counted acts n = length acts + n')
    assert shell('on "web1" (pure checked) |> \\f -> f 2') == "2 :: Int"
    assert shell(f'on "web1" (pure (counted [{ACTION}])) |> \\f -> f 2') == "3 :: Int"


def test_a_part_of_a_flow_must_give_its_output_type(answered, forger):
    def result(output, value, flags=()):
        lists = App(LIST, BOOL)
        return forger.message(types.tuple_of([output, lists, lists]), make_tuple(value, make_list(flags), NIL))

    assert answered('runFlowOn ["liar"] (prim "inc" inc) 1', result(INT, 5)) == "5 :: Int\n"
    error = answered('runFlowOn ["liar"] (prim "inc" inc) 1', result(STRING, "5"))
    assert "has type (String, [Bool], [Bool]), but (Int, [Bool], [Bool]) is expected" in error
    batch = forger.message(types.tuple_of([INT, App(LIST, REAL)]), make_tuple(0, make_list([1.5])), kind=Kind.BATCH)
    error = answered('runFlowOn ["liar"] (prim "up" (map inc)) [1]', result(App(LIST, INT), NIL, [True]), batch)
    assert "has type (Int, [Real]), but (Int, [Int]) is expected" in error


def test_an_answer_of_dask_must_have_the_type_of_the_results(forger):
    def answer(expected, label, value):
        made = work.outcome(forger.packer, [value], 1, None, 0.0, label)
        done = wire.Done(0, msgpack.encode(made), "w")
        return jobs._answer(forger.session.workspace.context, forger.packer, done, "map", expected, 1).values

    assert answer(INT, INT, 7) == [7]
    with pytest.raises(Damaged, match=r"from the worker w is damaged: .* it has String where Int is expected"):
        answer(INT, INT, "7")
    with pytest.raises(Raised) as refusal:
        answer(INT, STRING, "7")
    assert "has type ([String], [Dynamic]), but ([Int], [Dynamic]) is expected" in refusal.value.dynamic.value.message


def test_a_message_in_a_channel_is_checked(shell, forger, monkeypatch):
    shell("c <- (newChannel :: IO (Channel Int))")
    forged, send = forger.message(INT, "7", STRING), Client.send
    monkeypatch.setattr(Client, "send", lambda client, token, _: send(client, token, forged))
    assert "it has String where Int is expected" in shell.run("send c 7 >>| receive c").err


def test_where_the_type_is_not_known_only_plain_data_is_taken(forger):
    def received(line):
        values.force_fully(value := forger.compiled(line)[0])
        parcel = forger.message(HIDDEN, value)
        parcel.is_trusted = False
        return forger.packer.unpack(parcel, "liar").value

    assert received("42") == 42
    for line in "not", ACTION, "$(touch here)", "$(touch here)":
        with pytest.raises(Raised) as refusal:
            received(line)
        assert refusal.value.dynamic.value.kind == "trust", line


def test_what_is_refused_stays_out_of_the_pool_and_types_do_not_pile_up(forger, monkeypatch):
    monkeypatch.setattr(trust, "_MOST_REMEMBERED", 100)
    packer, known = Packer(forger.linker), forger.linker.verifier.types.heights
    made = encoding.untyped([core.Lit("never run")])
    parcels = [forger.message(App(LIST, Con(f"T{number}")), NIL) for number in range(300)]
    label, before = forger.message(STRING, ""), len(known)
    for parcel in parcels:
        parcel.is_trusted = False
        assert packer.unpack(parcel, "liar").value == NIL
        assert not packer.inspector._examiner or len(packer.inspector._examiner.verifier.types.heights) < 100
    assert len(known) == before
    with pytest.raises(Raised):
        packer.unpack(Parcel(label.data, [made.data], is_trusted=False), "liar")
    assert made.digest not in [each.digest for each in forger.linker.pool.loaded(objects.CODE)]


def test_a_trusted_sender_is_checked_too(forger):
    forged = forger.line(App(IO, INT), "not")
    with pytest.raises(Damaged, match="from a friend is damaged: it has Bool -> Bool where IO Int is expected"):
        forger.packer.unpack(forged, "a friend")


def test_a_typed_pipe_is_checked(shell):
    chunks = [MAGIC]
    PipeLink(shell.session.workspace.context, "the output", write=chunks.append).send(Kind.VALUE, Scheme(0, INT), "7")
    Path("forged").write_bytes(b"".join(chunks))
    wrong = "is damaged: it has String where Int is expected"
    assert f"the input {wrong}" in command(["sh", "-c", "esther -c 'input :: IO Int' < forged"]).err
    assert f"the file forged {wrong}" in shell.run('load "forged" :: IO Int').err


def test_a_captured_stream_is_sent_at_the_type_at_which_the_request_uses_it(shell, monkeypatch):
    batches, pack = [], Packer.pack

    def noting(self, kind, *rest):
        batches.extend([rest[0].body] if kind is Kind.BATCH else [])
        return pack(self, kind, *rest)

    monkeypatch.setattr(Packer, "pack", noting)
    assert shell('[1, 2] |> at "localhost" (map inc) |> sum') == "5 :: Int"
    assert set(batches) == {types.tuple_of([INT, App(LIST, INT)])}
