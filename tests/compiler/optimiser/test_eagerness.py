"""Running ahead, and `++` by an accumulator, change no value, failure or order of evaluation, and leave no chain."""

import random

import pytest
from support.fuzzing import seeds
from support.random_programs.trials import REJECTED, comparable, placeless
from support.shells import Shell
from support.verifying import seal_all_closures

from esther.system import limits

OWN = r"""
:: Bush = Bare | Twig Bush Int Bush
opaque x = last [x]
ready xs = if (length xs < 0) [] xs
plant Bare x = Twig Bare x Bare
plant (Twig l y r) x = if (x < y) (Twig (plant l x) y r) (Twig l y (plant r x))
picked Bare = []
picked (Twig l x r) = picked l ++ [x] ++ picked r
"""
ELEMENTS = ["trace {n} {n}", 'abort "element {n}"', "0", "0 - {n}", "9223372036854775807 + {n}", "1114112"]
ENDS = ["[]", "[]", 'abort "end"', 'trace "end" [1, 2]']
NUMBERS = [
    "x + 1", "x * x", "100 / x", "x rem (x - 7)", "x mod 5 - 2", "toInt (toUpper (toChar x))", "trace x x",
    "entier (sqrt (toReal x))", "if (x > 40) (abort (toString x)) x", "digitToInt (toChar (x + 40))",
    'size (join "-" ["a", toString x, trace "piece" "b"])', 'toInt (opaque "12") + x', "length (take x [1, 2, 3]) + x",
    'toInt ("hello".[x])', "case x of {0 -> 1; _ | x < 90 -> x}",
]  # fmt: skip
TESTS = ["x < 70", "isOdd x", "x > 3 && x <> 20", "30 rem x <> 1", "isAlpha (toChar x) || x < 9", "trace x (x < 50)"]
STAGES = [
    "map (\\x -> {number}) xs",
    "filter (\\x -> {test}) xs",
    "takeWhile (\\x -> {test}) xs",
    "take {n} xs ++ drop {n} xs",
    "case span (\\x -> {test}) xs of (a, b) -> b ++ a",
    "zipWith (\\x y -> y + ({number})) xs (drop 1 xs)",
    "[y \\\\ x <- xs | {test}, y <- [x, {number}]]",
    "scan (\\s x -> s + ({number})) 0 xs",
    "merge xs [3, 6 .. {n}]",
    "map length (group (map (\\x -> {test}) xs))",
    "elems (foldl (\\m x -> put (x rem 3) (getOr 0 (x rem 5) m + ({number})) m) newMap xs)",
    "let m = fromList [((1, 2), 3)] in if (size m > 0) (map (\\x -> getOr 0 (1, {number}) m) xs) []",
    "picked (foldl plant Bare xs)",
    "case foldl (\\(a, b) x -> (a + ({number}), if ({test}) b x)) (0, 0) xs of (a, b) -> [b, a]",
    "let {{go [] = []; go [p:ps] = go [x \\\\ x <- ps | x < p] ++ [p] ++ go [x \\\\ x <- ps | x >= p]}} in go xs",
    "let {{go [] = trace 0 []; go [x:ps] = if ({test}) (go ps ++ [{number}]) ([x] ++ go ps)}} in go xs",
    "let {{go [x:ps] | {test} = let l = go (take 2 ps) in (l ++ [x]) ++ go (drop 2 ps); go ps = ps}} in go xs",
    "let {{go [x:ps] = [{number} : other ps]; other [_:ps] = go ps; other [] = []}} in go xs",
    "let {{go [x:ps] | {test} = let (a, b) = go ps in ([x:a], b); go ps = ([], ps)}} in fst (go xs)",
]
USES = ["take {n} ys", "length ys", "sum (take {n} ys)", "isEmpty (drop {n} ys)", "(length (take {n} ys), take 2 ys)"]


def pipeline(chance):
    """Its input is longer than a try, and evaluated but for a few elements. `opaque` keeps stages from being fused."""

    def filled(texts):
        parts = {"n": chance.randrange(1, 120), "number": chance.choice(NUMBERS), "test": chance.choice(TESTS)}
        return chance.choice(texts).format(**parts)

    items = [filled(ELEMENTS) if chance.random() < 0.02 else str(chance.randrange(1, 100)) for _ in range(100)]
    text = f"[{', '.join(items)} : {filled(ENDS)}]"
    for _ in range(chance.randrange(1, 4)):
        text = f"opaque (\\xs -> {filled(STAGES)}) ({chance.choice(['', '', 'ready'])} ({text} :: [Int]))"
    return f"let ys = {text} in mapM (try o pure o toString) [{', '.join(f'toString ({filled(USES)})' for _ in 'ab')}]"


def test_random_pipelines(home):
    plain, optimised = Shell(optimise=False), Shell()
    plain(OWN)
    outcomes = []
    for seed in seeds(60):
        line = pipeline(random.Random(seed))
        expected = comparable(placeless(plain, line))
        assert expected.status != REJECTED, f"{seed}: {line}\n{expected.err}"
        assert comparable(placeless(optimised, line)) == expected, f"{seed}: {line}"
        outcomes.append(expected)
    assert len(set(outcomes)) > len(outcomes) / 2
    assert any("Err" in each.out for each in outcomes) and any(each.err for each in outcomes)
    with limits.room():
        assert seal_all_closures(optimised.session.linker, list(optimised.session.linker.linked)) > 0


def evaluated_cells(shell, expression):
    """A mismatch shows a list as far as it is evaluated."""
    err = shell.run(f"let xs = last [{expression}] in case xs of [] -> 0").err
    return err.partition("the value is [")[2].partition("]")[0].split(",")


def test_a_list_runs_ahead_only_as_far_as_is_safe(shell):
    assert evaluated_cells(shell, "map (\\x -> 6 / x) [3, 2, 0, 1]") == ["2", "3", "_", "6"]
    assert evaluated_cells(shell, "filter (\\x -> 6 / x > 0) [3, 2, 0, 1]") == ["3", "2", "..."]
    assert evaluated_cells(shell, 'filter isOdd [1, 3, trace "" 5, 7]') == ["1", "3", "..."]
    assert len(evaluated_cells(shell, "[1..]")) < 20


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("take 2 (last [iterate (\\x -> x * x) 3])", "[3,9]"),
        ('map size (take 2 (last [iterate (\\s -> s +++ s) "a"]))', "[1,2]"),
        ('map size (take 2 (last [iterate (\\s -> join "" [s, s]) "a"]))', "[1,2]"),
        ("hd (last [filter isOdd [1 : last [repeat 2]]])", "1"),
        ("let all n = Twig (all (n + 1)) n (all (n + 2)) in case opaque (all 0) of Twig (Twig _ n _) _ _ -> n", "1"),
        ("hd (hd (hd (hd (hd (hd (opaque (let f g n = [g n : f g (n + 1)] in f (f (f (f (f (f id))))) 0)))))))", "0"),
    ],
)
def test_a_try_ends_soon(shell, line, shown):
    shell(OWN)
    assert shell(line).startswith(f"{shown} :: ")


def test_a_list_is_saved_where_a_try_stopped(shell):
    shell('let xs = last [[1..]] in evaluate (xs !! 30) >>| save "ahead.dyn" (xs :: [Int])')
    assert shell('(load "ahead.dyn" :: IO [Int]) >>= \\xs -> pure (sum (take 200 xs))') == "20100 :: Int"


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("foldl (\\s x -> {s & q = s.q + x * x}) {q = 0} [1..30000]", "{q = 9000450005000}"),
        ("foldl (\\(n, t) x -> (n + 1, t + sqrt (toReal x))) (0, 0.0) (repeatn 30000 4)", "(30000,60000.0)"),
        ('foldl (\\(a, b) w -> (a + toInt w, max b (size w))) (0, 0) (words (repeatText 30000 "12 "))', "(360000,2)"),
        ('foldl (\\(a, b) s -> (a + length (words s), b)) (0, 0) (lines (repeatText 30000 "a b\\n"))', "(60000,0)"),
        (
            "foldl (\\(a, b) x -> (a + x, b + 1)) (0, 0) (opaque (map (\\x -> 60 / x) (repeatn 30000 6)))",
            "(300000,30000)",
        ),
        ("foldl (\\m k -> put k (getOr 0 k m + 1) m) newMap (repeatn 30000 'a')", "fromList [('a',30000)]"),
        ("let rev [] = []; rev [x:xs] = rev xs ++ [x] in hd (rev [1..30000])", "30000"),
        ("let down n = if (n == 0) [] (let l = down (n - 1) in l ++ [n]) in sum (down 30000)", "450015000"),
    ],
)
def test_no_chain_is_built(shell, monkeypatch, line, shown):
    shell(OWN)
    monkeypatch.setattr(limits, "MAX_FRAMES", 20_000)
    assert shell(line).startswith(f"{shown} :: ")
