"""Values on their way between Python and Esther."""

import copy
import itertools
import tracemalloc
from collections import namedtuple
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pytest

import esther
from esther import Data, Dynamic

pytestmark = pytest.mark.usefixtures("home")
TREE = ":: Tree a = Leaf | Node (Tree a) a (Tree a)"


@dataclass
class Point:
    x: float
    tags: list[str]


class Span(NamedTuple):
    start: int
    end: int | None


ROUND_TRIPS = [
    (2**70, "1180591620717411303424 :: Int"),
    (2.5, "2.5 :: Real"),
    (True, "True :: Bool"),
    ("é\udc80", '"é\\u{dc80}" :: String'),
    (None, "UNIT :: UNIT"),
    (Path("a/b"), '"a/b" :: Path'),
    ([], "[] :: [a]"),
    ([[], [1, None]], "[[],[Just 1,Nothing]] :: [[Maybe Int]]"),
    ((1, "a"), '(1,"a") :: (Int, String)'),
    ({"n": 1, "Unit price": [2.0]}, '{n = 1, "Unit price" = [2.0]} :: {n :: Int, "Unit price" :: [Real]}'),
    ({2: "b", 1: "a"}, 'fromList [(1,"a"),(2,"b")] :: Map Int String'),
    ({(2, "a"), (1, "b")}, 'setFromList [(1,"b"),(2,"a")] :: Set (Int, String)'),
    ([Dynamic(1), Dynamic("a")], '[(dynamic 1 :: Int),(dynamic "a" :: String)] :: [Dynamic]'),
]


def test_values_tell_their_types_and_come_back_the_same(shell):
    for value, shown in ROUND_TRIPS:
        esther.save("it1", value)
        assert shell("it1") == shown
        back = esther.load("it1")
        assert back == value and type(back) is type(value)


def test_an_array_is_a_list(shell):
    assert esther.evaluate("{{n, n * n} \\\\ n <- [2, 3]}") == [[2, 4], [3, 9]]
    assert esther.evaluate("createArray 40 True :: {Bool}") == [True] * 40
    assert esther.evaluate("setFromList [{1, 2}]") == {(1, 2)}
    esther.save("digits", [3, 1, 4], "{Int}")
    assert shell("(digits, digits.[2])") == "({3,1,4},4) :: ({Int}, Int)"
    with pytest.raises(esther.TypeMismatch, match="where Int is expected"):
        esther.save("digits", (3, "1"), "{Int}")


def test_classes_are_records(shell):
    esther.save("rows", (Point(1, []), Span(1, None), namedtuple("Pair", "a b")(1, "x"), [1, 2.5]))
    assert shell("rows") == (
        '({x = 1.0, tags = []},{start = 1, end = Nothing},{a = 1, b = "x"},[1.0,2.5]) :: '
        "({x :: Real, tags :: [String]}, {start :: Int, end :: Maybe Int}, {a :: Int, b :: String}, [Real])"
    )


def test_a_given_type_directs_the_conversion(shell):
    given = ("c", "a/b", 1, {"k": 1}, range(2), [Data("Just", None), Data("Nothing")])
    esther.save("mixed", given, "(Char, Path, Real, Map String Int, [Int], [Maybe UNIT])")
    assert shell("mixed").startswith("""('c',"a/b",1.0,fromList [("k",1)],[0,1],[Just UNIT,Nothing]) :: """)
    back = esther.load("mixed")
    assert back == ("c", Path("a/b"), 1.0, {"k": 1}, [0, 1], given[-1]) and type(back[0]) is str


@pytest.mark.parametrize(
    ("value", "type_text", "message"),
    [
        (True, "Int", "`x` should be Int, not the bool True"),
        (10**400, "Real", "should be Real"),
        ("ab", "Char", "should be Char, not the str 'ab'"),
        ("ab", "[String]", "not the str 'ab'"),
        ([1, "a"], None, "it has the str 'a' where Int is expected"),
        ((1, 2, 3), "(Int, Int)", "not the tuple (1, 2, 3)"),
        ({"a": 1}, "{a :: Int, b :: Int}", "the field `b` is missing"),
        ({"a": 1, "b": 2}, "{a :: Int}", "the field `b` is not in the type"),
        (Data("Left"), "Either Int Int", ":: Either a b = Left a | Right b"),
        (1, "a", "only a value that came from Esther"),
        (lambda a, b: a, "Int -> Int", "it takes 2 arguments"),
        (lambda a, *, b: a, "Int -> Int", "keyword argument `b`"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_value_that_does_not_fit_is_not_saved(value, type_text, message, home):
    with pytest.raises(esther.TypeMismatch) as caught:
        esther.save("x", value, type_text)
    assert message in str(caught.value) and not (home / "home" / "x").exists()


def test_a_value_that_tells_no_type():
    endless = []
    endless.append(endless)
    for value in object(), endless, iter([1]), Data("Leaf"), lambda x: x:
        with pytest.raises(esther.Rejected, match="give the type as the third argument"):
            esther.save("x", value)


def test_an_esther_function_is_not_saved_at_a_wider_type():
    esther.save("sneaky", esther.load("not"), "a -> a")
    with pytest.raises(esther.Failed, match="should be Bool"):
        esther.evaluate("sneaky 1")


def test_maps_follow_the_built_in_order():
    keys = [(None, "b"), (2.0, "a"), (-1.0, "z"), (None, "a")] + [(float(n), "") for n in range(3, 40)]
    esther.save("table", {key: at for at, key in enumerate(keys)})
    esther.save("wanted", keys)
    assert esther.evaluate("table == fromList (zip2 wanted [0..])")
    assert esther.evaluate("fromList [([1], 'a')]") == {(1,): "a"}
    assert [dict(key) for key in esther.evaluate("setFromList [{a = [1]}]")] == [{"a": (1,)}]


def test_algebraic_data(shell):
    shell(TREE)
    assert esther.evaluate("Node Leaf 'a' Leaf") == Data("Node", Data("Leaf"), "a", Data("Leaf"))
    assert esther.evaluate("try (pure (1 / 0))") == Data("Err", Data("Error", "arithmetic", "Division by zero"))
    shared = esther.evaluate("foldr (\\n t -> Node t n t) Leaf [1..80]")
    assert shared.fields[0] is shared.fields[2]
    with pytest.raises(esther.Failed, match="Tree Int that contains itself"):
        esther.evaluate("let t = Node t 1 t in t")


def test_a_dynamic_keeps_its_type(shell):
    found = esther.evaluate("dynamic ('c', id)")
    assert found.type == "(Char, a -> a)" and found.value[1](3) == 3
    esther.save("kept", found)
    assert shell("typeOf kept") == '"(Char, a -> a)" :: String'


def test_long_and_deep_values(shell):
    shell(TREE)
    deep = Data("Leaf")
    for n in range(20_000):
        deep = Data("Node", deep, n, Data("Leaf"))
    esther.save("large", (deep, list(range(50_000))), "(Tree Int, [Int])")
    (back, numbers), depth = esther.load("large"), 0
    while back.fields:
        back, depth = back.fields[0], depth + 1
    assert depth == 20_000 and numbers == list(range(50_000))
    with pytest.raises(esther.TypeMismatch, match="should be Int"):
        esther.save("large", deep, "Int")


def test_a_list_is_a_list_or_an_iterator():
    assert type(esther.evaluate("[1,2,3]")) is list
    assert next(esther.evaluate("[1..]")) == 1
    assert list(itertools.islice(esther.evaluate("let ones = [1:ones] in ones"), 3)) == [1, 1, 1]
    lazy = esther.evaluate("map inc [1..3]")
    assert lazy == [2, 3, 4] == lazy == copy.copy(lazy)
    assert lazy != [2, 3] and lazy != [2, 3, 4, 5] and esther.evaluate("[1..]") != [1, 2]
    assert (next(lazy), list(lazy), list(lazy)) == (2, [3, 4], [])


def test_a_stored_cycle_is_an_iterator():
    esther.evaluate("(let xs = [1,2,3:xs] in [0:xs]) >> around")
    assert list(itertools.islice(esther.load("around"), 6)) == [0, 1, 2, 3, 1, 2]


def test_consumed_cells_are_collected():
    def count(items: Iterator[str]) -> int:
        return sum(1 for _ in items)

    esther.save("countAll", count)
    esther.evaluate("texts = map (\\n -> toString (10 ^ 2000 + n)) [1..]")
    consumers = [
        lambda: sum(1 for _ in itertools.islice(esther.load("texts"), 1500)),
        lambda: esther.evaluate("countAll (map (\\n -> toString (10 ^ 2000 + n)) [1..1500])"),
        lambda: esther.load("length", "[String] -> Int")(str(n) * 1000 for n in range(1500)),
    ]
    for consume in consumers:
        tracemalloc.start()
        try:
            assert consume() == 1500
            assert tracemalloc.get_traced_memory()[1] < 2_500_000
        finally:
            tracemalloc.stop()


def test_an_iterator_goes_in_lazily():
    taken = esther.load("take", "Int [Int] -> [Int]")(2, source := itertools.count())
    assert list(taken) == [0, 1] and next(source) == 2
    with pytest.raises(esther.Failed, match="the Python generator `<genexpr>` is still producing"):
        esther.save("half", (n for n in range(3)), "[Int]")


def test_esther_values_are_saved_as_they_are():
    numbers = esther.evaluate("[1..]")
    next(numbers)
    esther.save("both.dyn", (numbers, esther.load("id")))
    rest, identity = esther.load("both.dyn")  # It needs no trust, so it holds no Python.
    assert (next(rest), identity("x")) == (2, "x")


def test_functions_are_curried_and_polymorphic():
    each, thing = esther.load("map"), object()
    assert each.type == "(a -> b) [a] -> [b]"
    assert list(each(lambda x: [x])([thing])) == [[thing]]
    assert list(each(esther.load("inc"), [1, 2])) == [2, 3]
    assert esther.evaluate("\\r -> {r & n = r.n + 1}")({"n": 1, "other": thing}) == {"n": 2, "other": thing}
    with pytest.raises(esther.TypeMismatch, match="takes 2 arguments, but is given 3"):
        each(1, 2, 3)
    with pytest.raises(esther.TypeMismatch, match=r"Argument 1 of .* should be Int, not the str 'a'"):
        esther.load("inc")("a")


def test_actions_are_callables():
    ran = []
    write = esther.load("writeFile")("f", "text")
    assert not Path("f").exists()
    assert write() is None and Path("f").read_text() == "text"
    assert esther.evaluate("\\action -> action >>| (action :: IO Int)")(lambda: ran.append(1) or len(ran))() == 2


def test_a_callable_is_pickled_only_if_it_is_sent():
    seen = []
    note = lambda n: seen.append(n) or n + 1  # noqa: E731
    assert esther.evaluate("\\f -> f (f 1) + 0")(note) == 3 and seen == [1, 2]
    assert esther.evaluate('\\f -> on "localhost" (pure (f 5 + 0))')(note)() == 6 and seen == [1, 2]


def test_an_exception_in_a_callback_is_the_cause():
    with pytest.raises(esther.Failed, match="`<lambda>` raised KeyError") as caught:
        esther.evaluate("\\f -> f 1 + 0")(lambda n: {}[n])
    assert caught.value.kind == "python" and isinstance(caught.value.__cause__, KeyError)
