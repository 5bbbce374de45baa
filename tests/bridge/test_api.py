"""`evaluate`, `load` and `save`: names, types, errors, and what they leave behind."""

import gc
import inspect
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.shells import command

import esther

pytestmark = pytest.mark.usefixtures("home")
ROOT = Path(__file__).parents[2]


def test_the_public_api():
    assert esther.__all__ == [
        "IO", "Data", "Dynamic", "EstherError", "Failed", "Function", "LazyList", "MissingName", "Opaque", "Rejected",
        "TypeMismatch", "evaluate", "load", "save",
    ]  # fmt: skip
    assert set(esther.__all__) <= set(dir(esther))
    assert all(getattr(esther, name).__doc__ for name in esther.__all__ if name != "IO")
    signatures = [list(inspect.signature(each).parameters) for each in (esther.evaluate, esther.load, esther.save)]
    assert signatures == [["line"], ["name", "type_text", "trusted"], ["name", "value", "type_text"]]
    assert esther.TypeMismatch.__mro__[1:3] == esther.MissingName.__mro__[1:3] == (esther.Rejected, esther.EstherError)
    assert issubclass(esther.Failed, esther.EstherError)
    assert not hasattr(esther, "Session")


def test_importing_the_package_imports_nothing_else():
    script = "import sys; before = set(sys.modules); import esther; print(*set(sys.modules) - before)"
    assert command([sys.executable, "-c", script]).out == "esther\n"


def test_a_line_is_run_as_in_the_shell(capfd):
    assert esther.evaluate("40 + 2") == 42
    assert esther.evaluate('writeFile "f" "text" >>| readFile "f"') == "text"
    assert esther.evaluate("\\world -> (1, (world :: *World))") == 1
    assert esther.evaluate("triple x = x * 3") is None
    assert esther.evaluate("triple 2 >> six") == 6
    assert esther.evaluate('text <- readFile "f"\n(text, six)') == ("text", 6)
    assert esther.evaluate("triple")(5) == 15
    assert esther.evaluate('println "once"') is None
    assert capfd.readouterr() == ("once\n", "")


@pytest.mark.parametrize(
    ("line", "kind", "message"),
    [
        ("1 +* (", esther.Rejected, "1 | 1 +* ("),
        ("lenght [1]", esther.MissingName, "did you mean `length`?"),
        ("not 'a'", esther.TypeMismatch, "Cannot apply `not"),
        ("1 / 0", esther.Failed, "Division by zero"),
        ("[1, 1 / 0]", esther.Failed, "Division by zero"),
        ('raise (404, "gone") + 1', esther.Failed, '(404,"gone") :: (Int, String)'),
        ('readFile "absent"', esther.Failed, 'Cannot read "absent"'),
        (b"1", esther.TypeMismatch, "The line should be a str"),
    ],
)
def test_errors(line, kind, message):
    with pytest.raises(esther.EstherError) as caught:
        esther.evaluate(line)
    assert type(caught.value) is kind and message in str(caught.value)


def test_a_failure_tells_its_kind_and_can_cross_processes():
    with pytest.raises(esther.Failed) as caught:
        esther.evaluate("1 / 0")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.kind, str(copy)) == ("arithmetic", "Division by zero")
    assert pickle.dumps(vars(caught.value.__context__))  # Once Dask is imported, that is pickled along.


def test_load_specialises():
    assert esther.load("inc", "Int -> Int")(1) == 2
    assert repr(esther.load("inc", "Real -> a")(1)) == "2.0"
    assert esther.load("+", "a Real -> b").type == "Real Real -> Real"
    assert esther.load("toString", "(Int, Bool) -> String")((1, True)) == "(1,True)"
    assert esther.load("reverse", "[Char] -> a")(["a", "b"]) == ["b", "a"]
    assert esther.load("Just")("anything") == "anything"
    assert esther.load("inc").type == "Int -> Int"


@pytest.mark.parametrize(
    ("name", "type_text", "kind", "message"),
    [
        ("not", "Int -> Int", esther.TypeMismatch, "`not` has type Bool -> Bool, but Int -> Int is expected"),
        ("inc", "(Int -> Int) -> a", esther.TypeMismatch, "There is no instance"),
        ("lenght", "Int", esther.MissingName, "did you mean `length`?"),
        ("../objects", None, esther.MissingName, "is not defined"),
        ("absent.dyn", None, esther.MissingName, "There is no file absent.dyn"),
        ("not", "Boole -> Bool", esther.MissingName, "The type `Boole` is not defined"),
        ("not", "Bool ->", esther.Rejected, "Bool ->"),
        ("inc", "a -> a | + a", esther.Rejected, "without a context"),
        ("not", bool, esther.TypeMismatch, "The type should be a str"),
    ],
)
def test_load_refuses(name, type_text, kind, message):
    with pytest.raises(esther.EstherError) as caught:
        esther.load(name, type_text)
    assert type(caught.value) is kind and message in str(caught.value)


def test_types_of_one_name_are_compared_by_definition(shell):
    shell(':: Shape = Dot | Box Int\nBox 3 >> "shape.dyn"')
    assert esther.load(Path("shape.dyn"), "Shape") == esther.Data("Box", 3)
    shell(":: Shape = Dot | Box Real")
    with pytest.raises(esther.TypeMismatch, match="two different types that are both called Shape"):
        esther.load("shape.dyn", "Shape")


def test_a_damaged_file_is_named():
    esther.save("numbers.dyn", [1, 2, 3])
    os.truncate("numbers.dyn", os.path.getsize("numbers.dyn") - 2)
    with pytest.raises(esther.Failed, match=r"numbers\.dyn is damaged"):
        esther.load("numbers.dyn")


@pytest.mark.parametrize("name", ["", "two words", "let", "1st", "a/b", "x // y", "_", "=", "True", "'", Path("a.txt")])
def test_save_needs_a_name(name):
    with pytest.raises(esther.Rejected, match=r"\.dyn"):
        esther.save(name, 1)


def test_an_operator_can_be_saved(shell):
    esther.save("<+>", lambda a, b: a + 2 * b, "Int Int -> Int")
    assert shell("1 <+> 2") == "5 :: Int"


def test_the_store_is_the_one_named_at_the_time(monkeypatch, template_store):
    esther.save("here", 1)
    monkeypatch.setenv("ESTHER_HOME", str(template_store))
    with pytest.raises(esther.MissingName):
        esther.load("here")


def interpreter_settings():
    handlers = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGVTALRM)]
    timer = signal.getitimer(signal.ITIMER_VIRTUAL)
    return sys.getrecursionlimit(), sys.get_int_max_str_digits(), gc.get_threshold(), gc.isenabled(), handlers, timer


def test_settings_are_left_as_they_were_found():
    before = interpreter_settings()
    numbers = esther.evaluate("map (\\n -> 6 / n) [1, 0]")
    assert next(numbers) == 6 and interpreter_settings() == before
    with pytest.raises(esther.Failed):
        next(numbers)
    assert interpreter_settings() == before


def test_threads_overlap_and_recurse_deeply():
    before, meeting = interpreter_settings(), threading.Barrier(3, timeout=30)
    esther.evaluate("depth f n = if (n == 0) (f 0) (1 + depth f (n - 1))")

    def work(size):
        return esther.load("depth", "(Int -> Int) Int -> Int")(lambda _: meeting.wait() * 0, size)

    with ThreadPoolExecutor(2) as pool:
        others = pool.map(work, [10, 30_000])
        assert [work(20_000), *others] == [20_000, 10, 30_000]
    assert interpreter_settings() == before


def test_threads_share_one_function():
    esther.evaluate("table = foldr (+) 0 [1..50000]")
    add = esther.evaluate("\\n -> table + n")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(add, range(8))) == [1250025000 + n for n in range(8)]


@pytest.mark.parametrize("line", ["let t = slow in \\n -> t + n", "(0, \\n -> slow + n)"])
def test_a_function_survives_an_interrupt(line):
    def interrupted_once(n: int) -> int:
        if not os.path.exists("seen"):
            Path("seen").touch()
            signal.raise_signal(signal.SIGINT)
        return n

    before = interpreter_settings()
    esther.save("once", interrupted_once)
    esther.evaluate("slow = once 40")
    found = esther.evaluate(line)
    add = found if callable(found) else found[1]
    with pytest.raises(KeyboardInterrupt):
        add(1)
    assert add(2) == 42 and interpreter_settings() == before


def test_an_interrupt_is_raised_only_once():
    def source():
        yield 1
        raise KeyboardInterrupt

    numbers = esther.evaluate("\\xs -> map (\\x -> x + 1) xs")(source())
    with pytest.raises(KeyboardInterrupt):
        list(numbers)
    with pytest.raises(esther.Failed, match="interrupted earlier"):
        next(numbers)


def test_the_calculator_takes_its_buttons_from_the_shell(shell):
    shell('("2*a-b^2", \\a b -> 2.0 * a - b * b) >> "2a-b2.dyn"\nplus = ("+", \\a b -> a + b + 0.0)\nwrong = 1')
    script = ROOT / "examples" / "calculator.py"
    typed = "add 2a-b2.dyn\n8 2*a-b^2 3\n+ 0.5\nadd wrong\nremove +\nquit\n1 + 1\n"
    outcome = command([sys.executable, script, "plus"], typed)
    assert (outcome.err, outcome.status) == ("", 0)
    assert outcome.out.splitlines() == [
        "[+]", "[+] [2*a-b^2]", "7", "7.5",
        "error: `wrong` has type Int, but (String, Real Real -> Real) is expected", "[2*a-b^2]",
    ]  # fmt: skip
