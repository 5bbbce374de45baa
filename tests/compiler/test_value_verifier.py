"""Values are verified against their types: honest ones of every kind pass, and each lie is refused."""

from pathlib import Path

import pytest
from support.fuzzing import seeds
from support.random_programs.programs import Author
from support.shells import Shell

from esther.compiler.codegen.linker import Linker
from esther.compiler.codegen.typed_values import ANYTHING
from esther.compiler.verifier.objects import Verifier
from esther.stdlib import primitives
from esther.stdlib.primitives.signatures import signature
from esther.system.limits import room
from store.encoding import codec, columns, files, objects, typings
from store.encoding.entries import Entry, ValueName
from store.encoding.files import TypedFile
from store.encoding.objects import Object, Pool, Ref
from store.encoding.tokens import Reader, Writer, opening
from store.encoding.typings import Typing
from store.errors import Damaged
from store.model import spellings, types, values
from store.model.types import BOOL, CHAR, DYNAMIC, HIDDEN, INT, LIST, REAL, STRING, TC, App, Bound, Rigid, Row, Scheme
from store.model.values import CONS, Char, Dynamic, Thunk, make_list, make_tuple

INTS = App(LIST, INT)
DEFINITIONS = """
:: Tree a = Leaf | Node (Tree a) a (Tree a)
:: Nest a = Last a | Deeper (Nest (a, a))
:: Box h = Box h (h -> Int)
holding t
    #! t = t
    = \\n -> (n + 1, t)
hiding t
    #! u = t
    = \\n -> evaluate u >>| pure (n + 1)
twice :: (m a) -> m a | Monad m
twice m = m >>= \\_ -> m
"""
HONEST = {
    "data": '(1, 2.5, True, "s", \'c\', UNIT, Just [Left 1, Right "r"], Node Leaf 1 Leaf)',
    "a table": "[{n = n, m = if (n > 5) (Just (toString n)) Nothing, l = [1..n]} \\\\ n <- [1..20]]",
    "a cycle": "let ones = [1 : ones] in ones",
    "an endless list": "map (\\n -> n * n) [1..]",
    "a polymorphic function": "\\f x -> f (f x)",
    "a closure": "holding (Node Leaf 1.5 Leaf)",
    "a value of a type that nothing tells": "let xs = [1..] in (take 3 xs, hiding (Node Leaf xs Leaf))",
    "a function that is shared at two types": "let same = \\x -> x in (map same [1..], map same (repeat True))",
    "a dictionary": "map twice (repeat (Just 1))",
    "a type code": "map (\\x -> dynamic x) [1..]",
    "dynamics": '[dynamic 1, dynamic map, dynamic [dynamic "s"], dynamic (Box 1 inc)]',
    "an action": 'readFile "x" >>= \\text -> pure (size text)',
    "a command": "$(echo a$HOME | cat > out && true) :: Command",
}


@pytest.fixture
def linker():
    return Linker(Verifier(Pool("/nonexistent"), signature), primitives.find, lambda _: None)


def verdict_on(path):
    """Verify a file with a linker that knows nothing."""
    file, linker = TypedFile.open(path), Linker(Verifier(Pool("/nonexistent"), signature), primitives.find, str)
    for each in file.objects():
        linker.pool.add(each)
    with room():
        linker.claim(path, file.entry.meaning.ref, file.entry.meaning.scheme)
        return linker.verify(file.objects())


def received(linker, value, type_):
    """The writer is not told the type, so that it cannot object."""
    reader = Reader(codec.write(value, linker).finish())
    return linker.read(reader, type_ if isinstance(type_, Scheme) else Scheme(0, type_), "It")


def refusal(linker, value, type_):
    with pytest.raises(Damaged) as caught:
        received(linker, value, type_)
    return str(caught.value).removeprefix("It is damaged: ")


def relabel(path, type_, *, in_value=False, is_typed=True):
    """Give a file another type, and mend its checksums."""
    file, scheme = TypedFile.open(str(path)), Scheme(0, type_)
    root, *others = file.objects()
    if in_value:
        reader, writer = root.reader(objects.VALUE), Writer()
        for digest in reader.digests:
            writer.digest(digest)
        typings.read_typing(reader)
        given = typings.read_annotations(reader)
        writer.tokens = reader._tokens[-reader.remaining :]
        if is_typed:
            typings.prepend(writer, Typing((scheme,)), given)
        root = Object.written(objects.VALUE, writer)
    Path(path).write_bytes(b"".join(files.encode(Entry(ValueName(scheme, Ref(root.digest))), [root, *others])))


def test_honest_values_verify(shell):
    """What the line shows is evaluated, and the rest is saved as thunks."""
    shell(DEFINITIONS)
    for name, text in HONEST.items():
        Path("v.dyn").unlink(missing_ok=True)
        outcome = shell.run(f'Just ({text}) >> "v.dyn"')
        assert outcome.status == 0, outcome.err
        assert not verdict_on("v.dyn").is_believed, name


def test_failed_thunks_verify(shell):
    items = '[abort "no", 1 / 0, raise (dynamic inc :: Int -> Int)]'
    shell(f'let xs = {items} in mapM (try o evaluate) xs >>| save "v.dyn" xs')
    verdict = verdict_on("v.dyn")
    assert not verdict.is_believed and set(verdict.types) == {types.ERROR, types.function([INT], INT)}


def test_what_generated_programs_save_is_verified(shell):
    shell((Path(__file__).parent / "optimiser" / "prelude.est").read_text())
    verified = 0
    for seed in (tried := seeds(20)):
        program = Author(seed).program()
        if all(shell.run(str(line)).status == 0 for line in (*program.definitions, program.saving)):
            assert not verdict_on("kept.dyn").is_believed, f"{seed}: {program.saving}"
            verified += 1
    assert verified > len(tried) / 2


def test_a_flow_is_believed(shell):
    shell('save "f.dyn" (prim "not" not >>> prim "not" not)')
    assert verdict_on("f.dyn").is_believed


@pytest.mark.parametrize("size", [2, 30])
def test_each_element_is_checked(linker, size):
    """A long list is a table, and its odd row is in a column of its own."""
    rows = [{"a": n, "b": (n % 2 == 0)} for n in range(size)]
    type_ = App(LIST, Row((("b", BOOL), ("a", INT))))
    assert not received(linker, make_list(rows), type_)[1].is_believed
    for odd, message in [
        ({"a": 1.5, "b": True}, "in the field 'a' of an element, it has Real where Int is expected"),
        ({"a": 1, "b": 1}, "in the field 'b' of an element, it has Int where Bool is expected"),
        ({"a": 1}, "in an element, it has {a :: _} where {a :: Int, b :: Bool} is expected"),
        (values.NOTHING, "in an element, it has the constructor 'Nothing' where {a :: Int, b :: Bool} is expected"),
    ]:
        assert refusal(linker, make_list([*rows, odd]), type_) == message


def test_leaves(linker):
    error, spelt = values.Error("kind", "text"), spellings.spelt(1.1, "1.10")
    honest = {INT: 2**600, REAL: spelt, CHAR: Char("c"), STRING: "c", types.PATH: values.Path("c"), types.ERROR: error}
    honest |= {types.TIME: (values.constructor("_Time", 1), 0), types.UNIT: values.UNIT}
    honest |= {types.BYTES: (values.constructor("_Bytes", 1), "c"), BOOL: spellings.spelt(True, "TRUE")}
    for type_, value in honest.items():
        assert received(linker, value, type_)[0] == received(linker, value, HIDDEN)[0] == value
        assert all("is expected" in refusal(linker, value, other) for other in honest if other != type_)
    assert refusal(linker, 1, Scheme(1, Bound(0))) == "it has Int where a is expected"
    assert "String where Int" in refusal(linker, (values.constructor("_Time", 1), "noon"), HIDDEN)
    assert "Int where [_]" in refusal(linker, (CONS, 1, 2), HIDDEN)


@pytest.mark.parametrize("size", [1, 30])
def test_a_char_is_one_character(linker, size):
    assert refusal(linker, make_list([Char("ab")] * size), App(LIST, CHAR)) == "it has a Char that is not one character"


def test_a_shared_node_is_checked_at_each_type(linker):
    shared = make_list(list(range(20)))
    for second in shared, shared[2][2]:
        received(linker, make_tuple(shared, second), types.tuple_of([INTS, INTS]))
        message = refusal(linker, make_tuple(shared, second), types.tuple_of([INTS, App(LIST, REAL)]))
        assert message == "in an element of part 2 of a tuple, it has Int where Real is expected"


def test_cycles(linker):
    knot = Thunk(None, None)
    knot.held = (CONS, 1, knot)
    assert not received(linker, knot, INTS)[1].is_believed
    knot.held = (CONS, knot, knot)
    assert refusal(linker, knot, App(LIST, INTS)).endswith("it has [_] where Int is expected")
    (writer := Writer()).put(codec.FORWARD, 0, codec.WATCHED, 0, "host", codec.RESOLVE, 0, 0)
    with pytest.raises(Damaged, match="stands for nothing but itself"):
        linker.read(Reader(writer.finish()), ANYTHING, "It")


def test_rows_that_left_the_stack_do_not_vouch_for_others(linker):
    (writer := Writer()).put(codec.TABLE, 2, 0, 1, 2, codec.TABLE, 1, columns.DATA, "Just", 1, columns.BOXED)
    writer.put(codec.CONSTANT, "[]", codec.RUN, 2)
    with pytest.raises(Damaged, match="'Just' where Int"):
        linker.read(Reader(writer.finish()), Scheme(0, INTS), "It")


def test_sharing_costs_no_more_than_its_size(linker):
    value, type_ = 1, INT
    for _ in range(60):
        value, type_ = make_list([value, value]), App(LIST, type_)
    assert not received(linker, value, type_)[1].is_believed


def test_dynamics_and_failures_have_their_own_types(linker):
    def failed(dynamic):
        return Thunk(values.failed, values.Raised(dynamic))

    honest, lie = Dynamic(1.5, Scheme(0, REAL)), Dynamic(True, Scheme(0, REAL))
    assert received(linker, honest, DYNAMIC)[1].types == received(linker, failed(honest), INT)[1].types == [REAL]
    assert refusal(linker, lie, HIDDEN) == "in a dynamic, it has Bool where Real is expected"
    assert refusal(linker, failed(lie), INT) == "in a failure, it has Bool where Real is expected"
    assert refusal(linker, honest, REAL) == "it has Dynamic where Real is expected"


def test_type_codes(linker, untyped):
    def is_believed(value, *parts, count=0):
        scheme = Scheme(count, types.tuple_of([App(TC, each) for each in parts]))
        return linker.read(Reader(linker.write(make_tuple(*value), scheme).finish()), scheme, "It")[1].is_believed

    rigid = Rigid("_")
    assert not is_believed([INTS, App(LIST, rigid), rigid], INTS, INTS, INT)
    assert is_believed([INT, types.Var()], INT, REAL)
    assert untyped == []
    assert is_believed([INT, INTS], INT, INT)
    assert is_believed([App(LIST, rigid), rigid], INTS, REAL)
    assert is_believed([INT, rigid], INT, Bound(0), count=1)
    assert len(untyped) == 3
    untyped.clear()


def test_a_message_of_data_has_no_annotations(linker):
    value = make_list([Dynamic(1, Scheme(0, INT))])
    assert linker.write(value, Scheme(0, App(LIST, DYNAMIC))).tokens == codec.write(value, linker).tokens


def test_a_value_with_no_end_of_types_still_loads(shell):
    shell(DEFINITIONS)
    linker, scheme = shell.session.linker, shell.session.type_of("Deeper (Last (1, 1))")
    knot = Thunk(None, None)
    knot.held = (values.constructor("Deeper", 1, 1), knot)
    with room():
        assert received(linker, knot, scheme)[1].is_believed


def test_the_type_of_a_large_value_is_read_from_its_start(linker):
    (writer := Writer()).put(*(tokens := [True, 1, -1, 200, -200, 70_000, 2**40, 1.5, "a", "b" * 40, "c" * 300, False]))
    payload = writer.finish()
    for size in range(len(payload)):
        found = Reader(opening(payload, size))._tokens
        assert found == tokens[: len(found)]
    assert found == tokens
    large = linker.encode(make_list(list(range(20_000))), Scheme(0, INTS))
    assert typings.typing_of(Object.of(large.data[:-1])).schemes == (Scheme(0, INTS),)


@pytest.mark.parametrize("in_value", [False, True])
def test_a_file_whose_type_was_swapped(shell, in_value):
    shell('save "f.dyn" not')
    relabel("f.dyn", types.function([REAL], REAL), in_value=in_value)
    outcome = Shell().run('(load "f.dyn" :: IO (Real -> Real)) >>= \\f -> pure (f 1.5)')
    assert outcome.status == 1
    assert "f.dyn is damaged: it has Bool -> Bool where Real -> Real is expected" in outcome.err


def test_a_captured_value_of_the_wrong_type(shell):
    shell('let xs = [n * 2 \\\\ n <- [1..]] in evaluate (xs !! 3) >>| save "f.dyn" xs')
    relabel("f.dyn", App(LIST, REAL), in_value=True)
    assert "f.dyn is damaged: " in Shell().run('load "f.dyn" :: IO [Real]').err


@pytest.mark.parametrize("is_typed", [False, True])
@pytest.mark.parametrize("line", ["flags", 'load "flags.dyn" :: IO [Real]'])
def test_data_whose_type_was_swapped(shell, home, is_typed, line):
    """The value of format 1 is untyped."""
    shell("[True, False] >> flags")
    shell('[True, False] >> "flags.dyn"')
    path = home / "home" / line if line == "flags" else "flags.dyn"
    relabel(path, App(LIST, REAL), in_value=True, is_typed=is_typed)
    assert f"{path} is damaged: in an element, it has Bool where Real is expected" in Shell().run(line).err


def test_a_name_whose_header_was_swapped(shell, home, untyped):
    shell("negated x = not x")
    file = TypedFile.open(path := str(home / "home" / "negated"))
    meaning = ValueName(Scheme(0, types.function([REAL], REAL)), file.entry.meaning.ref)
    Path(path).write_bytes(b"".join(files.encode(Entry(meaning), file.objects())))
    outcome = Shell().run("negated 1.5")
    untyped.clear()
    assert outcome.out == "" and f"{path} is damaged: it has Bool -> Bool where Real -> Real is expected" in outcome.err


def test_a_function_saved_at_a_narrower_type(shell):
    shell("same x = x")
    shell("(same :: Int -> Int) >> narrow")
    assert Shell()("narrow 1") == "1 :: Int"


def test_an_untyped_value_within_another_is_checked(linker):
    inner = linker.unshared(linker.freeze(make_list([True])))
    outer = codec.encode(make_tuple(inner, 1), linker)
    assert values.evaluated(linker.passing(outer, Scheme(0, types.tuple_of([App(LIST, BOOL), INT]))))[2] == 1
    with pytest.raises(Damaged, match="it has Bool where Int is expected"):
        linker.passing(outer, Scheme(0, types.tuple_of([INTS, INT])))


def test_a_converted_snapshot_is_typed(shell, home):
    shell(":: Shape = Dot | Line Int")
    shell("[Dot, Line 1] >> shapes")
    shell(":: Shape = Dot | Line Int | Plane")
    ref = shell.session.workspace.store.home.get("shapes").meaning.ref
    assert shell.session.linker.verifier.typing(ref.digest)
    assert Shell()("[Plane : shapes]") == "[Plane,Dot,Line 1] :: [Shape]"
