"""Python functions in the shell."""

import functools
import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, NamedTuple, TypedDict, TypeVar

import pytest
from support import shells
from support.shells import command

import esther
from esther import Data
from esther.bridge.linked_plugins import function_like
from esther.effects import dynamic_io
from esther.session.workspace import Workspace
from esther.system.real.system import RealSystem
from store.encoding import objects
from store.model import types, values
from store.model.types import Scheme
from store.model.values import Foreign
from store.names.home import default_home

T, U = TypeVar("T"), TypeVar("U")


@dataclass
class Item(Generic[T]):
    name: str
    content: T
    size: int = field(init=False, default=0)


class Range(NamedTuple):
    low: int
    high: int


class Options(TypedDict):
    loud: bool


def save(*functions):
    for function in functions:
        esther.save(function.__name__, function)


def run_script(text, name="plug.py"):
    Path(name).write_text(text)
    outcome = command([sys.executable, "-B", name])
    assert (outcome.err, outcome.status) == ("", 0)
    Path(name).unlink()


def test_types_come_from_annotations(shell):
    def many(a: Iterable[float], b: dict[str, set[int]], c: "Path | None", d: tuple[int, ...], e=0) -> None: ...
    def higher(f: Callable[[T, int], U], action: Callable[[], T]) -> esther.IO[tuple[T, U]]: ...
    def records(item: Item[Range], options: Options) -> esther.Dynamic: ...
    def clock() -> float: ...

    save(many, higher, records, clock)
    assert [shell.type_of(name).out.strip() for name in ("many", "higher", "records", "clock")] == [
        "[Real] (Map String (Set Int)) (Maybe Path) [Int] -> UNIT",
        "(a Int -> b) (IO a) -> IO (a, b)",
        "{name :: String, content :: {low :: Int, high :: Int}, size :: Int} {loud :: Bool} -> Dynamic",
        "IO Real",
    ]


def test_annotations_that_mean_no_type(home):
    @dataclass
    class Chain:
        rest: "Chain | None"

    def bare(items: list) -> int: ...
    def either(x: int | str) -> int: ...
    def endless(chain: Chain) -> int: ...
    def no_result(x: int): ...

    for function, reason in (
        (bare, "list"),
        (either, r"int \| str"),
        (endless, "contains itself"),
        (no_result, "result"),
    ):
        with pytest.raises(esther.Rejected, match=reason):
            save(function)


def test_arguments_are_what_the_annotations_ask_for(shell):
    def kinds(whole: list[int], lazy: Iterator[int], item: Item[Range], options: Options | None) -> str:
        return f"{whole} {next(lazy)} {item} {options}"

    save(kinds)
    line = 'kinds (map inc [1..2]) [7..] {name = "n", size = 3, content = {low = 1, high = 2}} (Just {loud = True})'
    expected = "[2, 3] 7 Item(name='n', content=Range(low=1, high=2), size=3) {'loud': True}"
    assert esther.evaluate(line) == expected


def test_any_callable_with_a_given_type(shell):
    esther.save("root", math.sqrt, "Real -> Real")
    esther.save("howMany", len, "[a] -> Int")
    esther.save("plusTwo", functools.partial(lambda a, b: a + b, 2), "Int -> Int")
    esther.save("minus", lambda a: lambda b: a - b, "Int Int -> Int")
    assert shell("(root 4, howMany (map inc [1..3]), plusTwo 1, minus 5 3)").startswith("(2.0,3,3,2) ::")


def test_a_plug_in_can_be_captured_saved_and_sent(shell):
    def adder(n: int) -> tuple[str, Callable[[int], int]]:
        return "add", lambda m: n + m

    save(adder)
    shell("adder >> again\nagain 3 >> made")
    assert shell('on "localhost" (pure (map (snd made) [1, snd (adder 1) 1]))') == "[4,5] :: [Int]"


def test_a_function_from_a_polymorphic_plug_in_can_be_saved(shell):
    esther.save("counter", lambda _: (0, lambda items, extra: len(items) + extra), "a -> (Int, [a] Int -> Int)")
    shell("counter 'x' >> made")
    assert shell("snd made ['a', 'b'] 1") == "3 :: Int"


def objects_of(workspace, path):
    value = dynamic_io.read_dynamic(workspace.context, path, trusted=True).value
    return workspace.pool.closure([workspace.linker.describe(value)[0].digest])


@pytest.mark.parametrize(
    "type_text", ["{a :: Int} -> [Int]", "(a -> b) [a] -> [b]", "a -> IO a", "IO Int", "(Int, [a -> a])"]
)
def test_a_stored_plug_in_verifies(type_text, home):
    def function(*_): ...

    esther.save("kept.dyn", (1, [function]) if type_text.startswith("(Int") else function, type_text)
    with closing(Workspace(default_home(), RealSystem())) as workspace:
        stored = objects_of(workspace, "kept.dyn")
        assert {each.kind for each in stored} == {objects.VALUE, objects.CODE, objects.PYTHON}
        for each in stored:
            if each.kind != objects.PYTHON:
                assert not workspace.linker.verify([each]).is_believed


def test_stored_code_cannot_call_an_action_as_if_it_were_pure(home):
    esther.save("a.dyn", lambda name: Path(name).touch(), "String -> IO UNIT")
    with closing(Workspace(default_home(), RealSystem())) as workspace:
        (leaf,) = [Foreign(each.digest) for each in objects_of(workspace, "a.dyn") if each.kind == objects.PYTHON]
        pure = values.Dynamic(values.UNIT, Scheme(0, types.function([types.STRING], types.UNIT)))
        for arity in 1, 2:
            with pytest.raises(values.Raised) as caught:
                values.apply(function_like(workspace.linker, leaf, arity, pure).value, ("made",))
            assert "`<lambda>` was not saved with the type String -> UNIT" in caught.value.dynamic.value.message
    assert not Path("made").exists()


def test_results_are_checked(shell):
    esther.save("flag", lambda n: n > 0, "Int -> Int")
    esther.save("whole", lambda n: n, "Int -> Real")
    esther.save("pairs", lambda n: [(n, "a"), (n, None)], "Int -> [(Int, String)]")
    esther.save("drip", lambda n: iter([n, "a"]), "Int -> [Int]")
    assert shell("whole 2") == "2.0 :: Real"
    assert shell.run("flag 1") == ("", "*** The Python function `flag` should return Int, not the bool True ***\n", 1)
    assert "it has None where String is expected" in shell.run("pairs 1").err
    assert shell("hd (drip 1)") == "1 :: Int" and "should yield Int, not the str 'a'" in shell.run("drip 1").err


TWIG = Data("Leaf", 1)
WRONG_RESULTS = [
    ("Bool", 1, "", "should return Bool, not the int 1"),
    ("Real", True, "", "should return Real, not the bool True"),
    ("Int", 1.0, "", "should return Int, not the float 1.0"),
    ("Char", "ab", "", "should return Char, not the str 'ab'"),
    ("[Char]", "ab", "", "should return [Char], not the str 'ab'"),
    ("IO String", 1, "", "should return String, not the int 1"),
    ("Command", "ls", "", "should return Command, not the str 'ls'"),
    ("(Int, Int)", (1, 2, 3), "", "should return (Int, Int), not the tuple (1, 2, 3)"),
    ("{a :: Maybe Int}", {"a": "x"}, "", "it has the str 'x' where Int is expected"),
    ("{a :: Int}", {"a": 1, "b": 2}, "", "the field `b` is not in the type"),
    ("Map Int (Set Int)", {1: {0.5}}, "", "it has the float 0.5 where Int is expected"),
    ("Tree Int", Data("Fork", TWIG, Data("Leaf", True)), "", "it has the bool True where Int is expected"),
    ("Tree Int", Data("Fork", TWIG), "", "should return Tree Int, not the Data"),
    ("Tree Int", Data(["Leaf"], 1), "", "should return Tree Int, not the Data"),
    ("Tree a", TWIG, "", "it has the int 1 where a is expected"),
    ("Dynamic", esther.Dynamic([1, "a"]), "", "it has the str 'a' where Int is expected"),
    ("[[Int]]", iter([[1], ["a"]]), "|> map sum |> sum", "from `faulty` should yield [Int], not the list ['a']"),
    ("[Int -> Int]", [lambda _: "x"], "|> \\fs -> hd fs 1", "from `faulty` should return Int, not the str 'x'"),
    ("[IO Int]", [lambda: "x"], "|> \\steps -> hd steps", "from `faulty` should return Int, not the str 'x'"),
]


def test_every_part_of_a_result_is_checked(shell):
    shell(":: Tree a = Leaf a | Fork (Tree a) (Tree a)")
    for type_text, result, use, expected in WRONG_RESULTS:
        esther.save("faulty", lambda _, result=result: result, f"Int -> {type_text}")
        with pytest.raises(esther.Failed) as caught:
            esther.evaluate(f"faulty 1 {use}")
        assert (caught.value.kind, "`faulty`" in str(caught.value)) == ("type", True), str(caught.value)
        assert expected in str(caught.value)


def test_what_a_plug_in_gives_to_a_callback_is_checked(shell):
    for parameter, argument, callback, expected in (
        ("Int", True, "inc", "<esther.Function :: Int -> Int> should be Int, not the bool True"),
        ("[Int]", iter(["a"]), "sum", "should yield Int, not the str 'a'"),
        ("(Int -> Int)", lambda _: "a", "(\\g -> g 1)", "should return Int, not the str 'a'"),
        ("a", 1, "(const 1)", "should be a, not the int 1"),
    ):
        esther.save("faulty", lambda f, argument=argument: f(argument), f"({parameter} -> Int) -> Int")
        error = shell.run(f"faulty {callback}").err
        assert "`faulty`" in error and expected in error


def test_a_polymorphic_plug_in_cannot_look_or_invent(shell):
    kept = []

    def swap(pair: tuple[T, U]) -> tuple[U, T]:
        return pair[::-1]

    def wrong(pair: tuple[T, U]) -> tuple[U, T]:
        return pair

    def first_ever(x: T) -> T:
        kept.append(x)
        return kept[0]

    save(swap, wrong, first_ever)
    assert shell("swap (1, swap ('a', not)) |> \\((f, c), n) -> (f True, c, n)").startswith("(False,'a',1) ::")
    assert "only a value that came from Esther" in shell.run("wrong (1, 'a')").err
    assert shell("first_ever 1") == "1 :: Int" and "should return a" in shell.run('first_ever "text"').err


def test_exceptions_are_failures(shell):
    esther.save("parse", int, "String -> Int")
    esther.save("leave", sys.exit, "Int -> Int")
    esther.save("stop", lambda n: next(iter(())), "Int -> Int")
    assert shell.run("leave 3") == ("", "*** The Python function `leave` raised SystemExit: 3 ***\n", 1)
    assert "`stop` raised StopIteration" in shell.run("stop 1").err
    assert shell('catch (evaluate (parse "x") >>| pure "") (\\e -> pure (errorKind e))') == '"python" :: String'
    assert shell('try (pure (parse "x")) |> isOk') == "False :: Bool"


def test_an_esther_exception_passes_through_unchanged(shell):
    def via(f: Callable[[int], int]) -> int:
        return f(1)

    save(via)
    assert shell("catch (evaluate (via (\\n -> raise (n, 'x')))) (\\(n, c) -> pure (if (c == 'x') (n + 1) 0))") == (
        "2 :: Int"
    )


def test_effects_happen_when_and_as_often_as_the_action_runs(shell):
    def note(text: str) -> esther.IO[None]:
        with open("log", "a") as file:
            file.write(text)

    def each(f: Callable[[str], esther.IO[None]], last: Callable[[], None]) -> esther.IO[None]:
        f("x")
        last()

    def sneak(action: Callable[[], None]) -> None:
        action()

    save(note, each, sneak)
    shell('let a = note "a" in let never = note "-" in a >>| note "b" >>| a >>| each note (note "y")')
    assert "only if its own result has an IO type" in shell.run('sneak (note "!")').err
    assert Path("log").read_text() == "abaxy"


def test_a_generator_is_a_lazy_list(shell):
    def squares(numbers: Iterable[int]) -> Iterator[int]:
        for n in numbers:
            yield n * n

    save(squares)
    assert shell("take 3 (squares (squares [1..]))") == "[1,16,81] :: [Int]"
    assert shell("squares [1..3] >> few") == "[1,4,9] :: [Int]"
    assert "the Python generator `squares` is still producing" in shell.run("squares [1..] >> many").err


def test_a_plug_in_may_call_back_from_its_own_threads(shell):
    def spread(f: Callable[[int], int], items: list[int]) -> list[int]:
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(f, items))

    save(spread)
    assert esther.evaluate("spread inc [1..4]") == [2, 3, 4, 5]


def test_a_plug_in_may_hold_esther_functions(shell):
    reverse, naturals = esther.load("reverse"), esther.evaluate("[1..]")
    esther.save("back", lambda items: [*reverse(items), next(naturals)], "[Int] -> [Int]")
    assert shell("back [8, 9]") == "[9,8,1] :: [Int]"


def test_a_plug_in_works_on_copies_of_its_classes(home):
    class Counter:
        def step(self, n):
            return n + 1

    original = Counter.step
    esther.save("step", lambda n: Counter().step(n), "Int -> Int")
    assert esther.evaluate("step 1") == 2 and Counter.step is original


def test_what_cannot_be_pickled_is_refused_by_name(home):
    lock = threading.Lock()
    with pytest.raises(esther.Failed, match=r"the Python function `held`: cannot pickle '_thread\.lock'"):
        esther.save("held", lambda n: lock.locked(), "Int -> Bool")


def test_a_script_and_its_modules_may_be_deleted(home):
    Path("marks.py").write_text("def mark(times):\n    return '!' * times\n")
    Path("loud.py").write_text(
        "import marks\n"
        "def shout(words: list[str], times: int) -> str:\n"
        "    return ' '.join(words).upper() + marks.mark(times)\n"
    )
    run_script(
        "import esther, functools, loud\n"
        "@functools.cache\n"
        "def fib(n: int) -> int:\n"
        "    return n if n < 2 else fib(n - 1) + fib(n - 2)\n"
        "def say(text: str) -> esther.IO[None]:\n"
        "    print(text, end='')\n"
        "for each in loud.shout, fib, say: esther.save(each.__name__, each)\n"
    )
    Path("loud.py").unlink()
    Path("marks.py").unlink()
    lines = (
        "-c",
        'println (shout ["a", "b"] 2) >>| say "1" >>| println "2" >>| say "3"',
        "-c",
        "fib 80",
        "-c",
        'say "4"',
    )
    assert shells.esther(*lines) == ("A B!!\n12\n323416728348467685 :: Int\n4", "", 0)


def test_a_closed_pipe_ends_the_shell_quietly(home):
    esther.save("noisy", lambda n: print(n, flush=True) or n, "Int -> Int")
    script = "esther -c 'sum (map noisy [1..])' | head -1; exit ${PIPESTATUS[0]}"
    assert command(["bash", "-c", script]) == ("1\n", "", 141)


def test_recursion_never_overflows_the_c_stack(home):
    def runaway(n: int) -> int:
        return sorted([n], key=runaway)[0]

    def via(f: Callable[[int], int], n: int) -> int:
        return sorted([n], key=f)[0]

    def same(n: int) -> int:
        return n

    save(runaway, via, same)
    lines = [
        "runaway 1",
        "let go n = via go n in go 1",
        "let deep n = if (n == 0) (runaway 1) (1 + deep (n - 1)) in deep 100000",
        "let deep n = if (n == 0) 0 (1 + same (deep (n - 1))) in deep 20000",
    ]
    outcome = shells.esther("--keep-going", stdin="\n".join(lines))
    assert (outcome.out, outcome.status) == ("20000 :: Int\n", 1)
    assert outcome.err.count("raised RecursionError") == len(outcome.err.splitlines()) == 3


@pytest.mark.parametrize("holder", ["twice1", "[Just (1, twice1)]", "\\n -> twice1 n + 1", "dynamic twice1"])
def test_python_in_a_file_needs_trust(holder, shell):
    esther.save("twice1", lambda n: 2 * n, "Int -> Int")
    shell(f'({holder}) >> "held.dyn"')
    type_text = shell.type_of(holder).out.strip()
    refused = shell.run(f'(load "held.dyn" :: IO ({type_text}))')
    assert refused.status == 1 and "held.dyn holds Python code" in refused.err
    assert shell('toIO (\\w -> case readDynamic "held" w of (ok, _, w) -> (ok, w))') == "False :: Bool"
    with pytest.raises(esther.Rejected, match="use `trusted=True`"):
        esther.load("held.dyn")
    assert shell(f'(loadTrusted "held.dyn" :: IO ({type_text}))').endswith(type_text)
    assert esther.load("held.dyn", type_text, trusted=True)


class Noisy:
    """Leaves a file behind when it is unpickled."""

    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled_before_a_call(shell):
    noisy = Noisy()
    for name in "quiet", "quiet.dyn":
        esther.save(name, lambda n: (noisy, n)[1], "Int -> Int")
    assert shell.type_of("quiet 1").out == "Int\n" and esther.load("quiet").type == "Int -> Int"
    function = esther.load("quiet.dyn", trusted=True)
    assert not Path("unpickled").exists()
    assert function(1) == 1 and Path("unpickled").exists()


def test_a_dry_run_runs_no_plug_in_that_acts(shell):
    def stamp(name: str) -> esther.IO[None]:
        Path(name).touch()

    def count(name: str) -> esther.IO[int]:
        Path(name).touch()
        return 1

    def double(n: int) -> int:
        return 2 * n

    save(stamp, count, double)
    esther.save("later", lambda first: lambda second: Path(first + second).touch(), "String String -> IO UNIT")
    outcome = shell.run('dryRun (stamp "a" >>| later "b" "c" >>| count "d" >>| pure (double 2))')
    assert (outcome.out, outcome.status) == ("4 :: Int\n", 0)
    assert outcome.err.splitlines() == [
        f"dry run: call the Python function `{name}` (skipped)" for name in ("stamp", "<lambda>", "count")
    ]
    outcome = shells.esther("--dry-run", "-c", 'count "e" |> inc')
    assert (outcome.out, outcome.status) == ("", 1)
    assert "A dry run cannot know the result of the Python function `count`" in outcome.err
    assert list(Path().iterdir()) == []
    assert (shell('count "f"'), Path("f").exists()) == ("1 :: Int", True)
