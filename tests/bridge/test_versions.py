"""Files written under one version of Python, and read under another.

The other interpreters are those in ESTHER_TEST_PYTHONS, separated as in PATH, or else the `python3.N` on PATH.
One counts if it has Esther's dependencies.
"""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support.shells import command

import esther
from esther.bridge import stored_plugins
from store.model.values import Raised

ROOT = Path(__file__).parents[2]

PLUG_INS = """
from __future__ import annotations
import collections, enum, functools, re
from dataclasses import dataclass
from math import hypot
from pathlib import Path
import esther

WORD, LIMITS, FOLDER = re.compile("[a-z]+"), {"longest": (3, 2.5)}, Path("a")
Pair = collections.namedtuple("Pair", "left right")

class Mood(enum.Enum):
    LOUD = "!"

@dataclass(frozen=True)
class Point:
    x: float
    y: float

    def distance(self):
        return hypot(self.x - ORIGIN.x, self.y - ORIGIN.y)

ORIGIN = Point(0, 0)

def doubled(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return function(*arguments) * 2
    return wrapper

@functools.cache
def even(n):
    return n == 0 or odd(n - 1)

def odd(n):
    return n != 0 and even(n - 1)

def make(mood):
    calls = 0

    @doubled
    def describe(text: str, point: Point, separator=" ") -> str:
        nonlocal calls
        calls += 1
        words = [word[: LIMITS["longest"][0]] for word in WORD.findall(text)]
        facts = words, point.distance(), even(10), Pair(1, calls).right, FOLDER / "b", successor(1)
        return separator.join(f"{fact}" for fact in facts) + mood.value
    return describe

successor = esther.load("inc")
esther.save("describe.dyn", make(Mood.LOUD))
esther.save("lambdas.dyn", [lambda a: lambda b: a - b, lambda a, b: a * b], "[Int Int -> Int]")
esther.save("sourceless.dyn", eval("lambda n: n + 1"), "Int -> Int")
esther.evaluate('(let k = sum [1..10] in (\\\\n -> n * k, map inc [1..])) >> "plain.dyn"')
"""

USE = """
import esther
print(esther.load("describe.dyn", trusted=True)("hello, world", {"x": 3, "y": 4}))
print([each(7, 2) for each in esther.load("lambdas.dyn", trusted=True)])
scale, numbers = esther.load("plain.dyn")
print(scale(2), [next(numbers) for _ in range(150)][-1])
try:
    esther.load("sourceless.dyn", trusted=True)(1)
except esther.Failed as error:
    print(error)
"""

EXPECTED = re.compile(
    r"(\['hel', 'wor'] 5\.0 True 1 a/b 2!){2}\n\[5, 14]\n110 151\n"
    r"The Python function `<lambda>` was saved under Python [\d.]+, and cannot be rebuilt\n"
    r"the source of `<lambda>` could not be found\nsave it again under Python [\d.]+\n"
)


def run(python, text):
    Path("script.py").write_text(text)
    outcome = command([python, "script.py"], env={"PYTHONPATH": str(ROOT)})
    Path("script.py").unlink()
    assert (outcome.err, outcome.status) == ("", 0)
    return outcome.out


def other_pythons():
    named = os.environ.get("ESTHER_TEST_PYTHONS")
    on_path = [shutil.which(f"python3.{minor}") for minor in range(11, 20) if minor != sys.version_info.minor]
    probe = f"import cloudpickle, lark, msgspec, sys; sys.exit(sys.version_info.minor == {sys.version_info.minor})"
    candidates = filter(None, named.split(os.pathsep) if named else on_path)
    return [python for python in candidates if command([python, "-c", probe]).status == 0]


def test_files_work_under_other_versions(home):
    if not (others := other_pythons()):
        pytest.skip("needs another Python with Esther's dependencies; name some in ESTHER_TEST_PYTHONS")
    for writer in (everyone := [sys.executable, *others]):
        run(writer, PLUG_INS)
        for reader in set(everyone) - {writer}:
            assert EXPECTED.fullmatch(run(reader, USE)), f"written by {writer}, read by {reader}"


def test_a_leaf_of_another_version_is_rebuilt_or_refused(home, capsys):
    run(
        sys.executable,
        PLUG_INS.replace(
            "\nimport esther\n", "\nimport esther.bridge.stored_plugins as l, esther\nl.THIS_PYTHON = '3.0'\n"
        ),
    )
    exec(USE, {})
    assert EXPECTED.fullmatch(capsys.readouterr().out)


def forbid_unpickling(monkeypatch):
    monkeypatch.setattr(stored_plugins, "THIS_PYTHON", "3.99")
    monkeypatch.setattr(stored_plugins, "_Unpickler", lambda *_: pytest.fail("it was unpickled"))


def test_source_that_changed_after_import_is_not_trusted(home, monkeypatch):
    path, namespace = Path("changed.py").absolute(), {}
    exec(compile("def step(n):\n    return n + 1\n", str(path), "exec"), namespace)
    path.write_text("def step(n):\n    return n - 1\n")
    esther.save("step", namespace["step"], "Int -> Int")
    assert esther.evaluate("step 1") == 2
    forbid_unpickling(monkeypatch)
    with pytest.raises(esther.Failed, match="`step` was saved under Python 3"):
        esther.evaluate("step 1")


def test_source_in_a_newer_syntax_is_refused(monkeypatch):
    leaf = stored_plugins.StoredPlugin(
        "late", "4.0", "", b"", "", (stored_plugins.Snippet("def late(n): n ?? 0"),), b""
    )
    forbid_unpickling(monkeypatch)
    with pytest.raises(Raised) as caught:
        stored_plugins.unpickled(stored_plugins.decode(stored_plugins.encode(leaf)), bytes)
    assert "its source does not compile" in caught.value.dynamic.value.message


def test_a_package_s_objects_do_not_cross_versions(home, monkeypatch):
    mark = pytest.ExitCode.OK
    esther.save("status", lambda n: n + mark, "Int -> Int")
    forbid_unpickling(monkeypatch)
    with pytest.raises(esther.Failed, match="ExitCode, which is not plain data"):
        esther.evaluate("status 1")
