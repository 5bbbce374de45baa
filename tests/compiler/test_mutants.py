"""A mutant of a typed file is refused, or says that it is only believed, or runs true to its type."""

import random
import resource
from contextlib import contextmanager

import pytest
from msgspec.structs import replace
from support.fuzzing import OverCap, capped, fuzz
from support.mutants import File, Mutator
from support.shapes import Shapes, WrongShape
from support.verifying import fresh_verifier

from esther.compiler.codegen.linker import Linker
from esther.compiler.codegen.typed_values import TypedValues
from esther.compiler.verifier.objects import Verifier
from esther.compiler.verifier.values import Verdict
from esther.effects import dynamic_io
from esther.stdlib import primitives
from store.encoding import objects, typings
from store.encoding.files import TypedFile
from store.encoding.objects import Pool
from store.errors import StoreError

DEFINITIONS = (
    ":: Tree a = Leaf | Node (Tree a) a (Tree a)",
    ":: Shape = Dot | Circle Real | Box {w :: Int, h :: Int}",
    "class Sized a where weight :: a -> Int",
    "instance Sized Bool where weight b = if b 1 0",
    "instance Sized [a] | Sized a where weight xs = sum (map weight xs)",
    "grow x Leaf = Node Leaf x Leaf\ngrow x (Node l y r) = if (x < y) (Node (grow x l) y r) (Node l y (grow x r))",
    "area Dot = 0.0\narea (Circle r) = r * r\narea (Box b) = toReal (b.w * b.h)",
    'describe (n :: Int) = toString (n + 1)\ndescribe (s :: String) = s\ndescribe _ = "other"',
    "applied (f :: a -> b) (x :: a) = dynamic f x\napplied d _ = d",
    "heads ([x : _] :: [a]) = dynamic x\nheads d = d",
    "packed x = \\n -> dynamic (x, n + 1)",
    "heavier x = \\n -> weight x + n",
    "isEven n = n <= 0 || isOdd (n - 1)\nisOdd n = n > 0 && isEven (n - 1)",
)
VALUES = (
    "not",
    '(1, 2.5, \'c\', "text", True, UNIT, Just (path "p"))',
    "evaluate [{n = n, s = toString n, m = if (n > 4) (Just (toReal n)) Nothing} \\\\ n <- [1..9]]",
    "evaluate [Dot, Circle 1.5, Box {w = 1, h = 2}, Dot, Dot, Circle 2.0, Dot, Circle 0.5]",
    "evaluate (let t = grow 1 (grow 2 Leaf) in (t, Node t 3 t))",
    'evaluate (fromList [("a", 1), ("b", 2)])',
    "evaluate (let xs = [1, 2 : xs] in xs)",
    "map (\\n -> n * 2) [1..]",
    "(let xs = filter isEven [1..] in evaluate (xs !! 2) >>= \\_ -> pure xs)",
    "(let x = 1 + hd [] in try (evaluate x) >>= \\_ -> pure [x, 2])",
    "(area, [Circle 2.0])",
    "grow 3",
    'foldr grow Leaf ["b", "a"]',
    "describe",
    "applied (dynamic \\x -> (x, x))",
    "(heads, heads (dynamic [[1]]))",
    'evaluate [dynamic 1, dynamic [dynamic "in"], dynamic id, dynamic (Just not), dynamic []]',
    "evaluate (packed [True], packed 1.5)",
    "evaluate (heavier [[True]], heavier False)",
    "dynamic \\f xs -> [(f x, y) \\\\ x <- xs & y <- [1..]]",
    'dynamic \\r -> {r & n = r.n + size (r.s +++ "!")}',
    "evaluate (let k = 3 in let ys = [k, 4] in (\\n -> sum (take n ys) + k, ys))",
    "evaluate (zipWith (\\a b -> a + b * 2) [1, 2, 3], flip const 'x' :: Int -> Int)",
    '(println "never", \\p -> readFile p >>= \\s -> pure (size s))',
    '\\a b -> (a, [b + 1]) < ("m", [2]) || toUpperCase a == "A"',
)


@pytest.fixture
def corpus(shell, home):
    for each in DEFINITIONS:
        shell(each)
    saved = []
    for each in VALUES:
        shell(f'{each} >>= save "v.dyn"' if "evaluate" in each else f'save "v.dyn" ({each})')
        saved.append(File.read((home.parent / "work" / "v.dyn").read_bytes()))
    return saved


def without_effects(name):
    def refuse(*_):
        raise AssertionError(f"{name} was performed, though no action was run")

    found = primitives.find(name)
    return replace(found, function=refuse) if found.is_action else found


@contextmanager
def little_memory():
    """One call of a primitive could take it all before the cap on time is noticed."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    with open("/proc/self/statm") as file:
        used = int(file.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + (1 << 29), limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


class Oracle:
    """It has no store, no context and no world, so a file has only what it brings."""

    def __init__(self, corpus):
        self.corpus, self.count = corpus, 0
        self.renew()

    def renew(self):
        """The valid files must run, which also compiles their code."""
        self.linker = Linker(fresh_verifier(Pool("")), without_effects, lambda _: None)
        for file in self.corpus:
            self.run(dynamic_io.from_bytes(self.linker, "valid.dyn", file.written(), trusted=False), 0)

    def run(self, dynamic, seed):
        (shapes := Shapes(self.linker.pool, random.Random(seed))).check(dynamic.value, dynamic.scheme.body)
        return "failed properly" if shapes.has_failed else "ran"

    def __call__(self, data):
        self.count += 1
        if self.count % 5000 == 0:  # Mutants pile up in the linker.
            self.renew()
        dynamic = dynamic_io.from_bytes(self.linker, "mutant.dyn", data, trusted=False)
        held = [each for each in TypedFile.of_bytes("", data).objects() if each.kind in (objects.CODE, objects.VALUE)]
        for each in held:
            self.linker.pool.add(each)
        if self.linker.verify(held).is_believed:
            assert any(each is None or each.coerces for each in map(typings.typing_of, held)), "believed in silence"
            return "believed"
        try:
            with little_memory(), capped(cpu_seconds=0.15):
                return self.run(dynamic, data)
        except (OverCap, RecursionError, MemoryError):
            self.linker.forget()
            return "capped"


def test_mutants_are_refused_or_run_true_to_their_types(corpus, monkeypatch):
    mutator = Mutator(corpus, fresh_verifier(Pool("")))
    counts = fuzz("typed files", 1000, mutator, Oracle(corpus), StoreError)
    assert min(counts["refused"], counts["ran"] + counts["failed properly"]) > counts.total() / 10
    assert counts["believed"] + counts["capped"] < counts.total() / 10

    monkeypatch.setattr(Verifier, "group", lambda *_: None)
    monkeypatch.setattr(TypedValues, "agree", lambda *_: None)
    monkeypatch.setattr(TypedValues, "_verdict", lambda *_, **__: Verdict())
    monkeypatch.setenv("ESTHER_TEST_SEEDS", "0-60")
    with pytest.raises(BaseExceptionGroup) as faults:
        fuzz("typed files, unverified", 60, mutator, Oracle(corpus), StoreError)
    assert faults.group_contains(WrongShape)
