"""What the optimiser makes of some kinds of program: which allocations and calls are gone, and that results agree."""

import ast

import pytest
from support.shells import Shell

from esther.session.dump import dump_stage
from esther.system import limits

OWN = """
upTo a b = if (a > b) [] [a : upTo (a + 1) b]
evens [] = []
evens [x:xs] = if (isEven x) [x : evens xs] (evens xs)
total !t [] = t
total t [x:xs] = total (t + x) xs
power x n = if (n == 0) one (x * power x (n - 1))
"""


def code_of(shell, line):
    outcome = shell.attempt(lambda: shell.session.display.line(dump_stage(shell.session, "python", line)))
    assert outcome.status == 0, outcome.err
    return ast.parse(outcome.out)


def called(tree):
    return {node.func.id.rstrip("_0123456789") for node in ast.walk(tree) if isinstance(node, ast.Call)}


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("sum (map (\\x -> x * 2) (filter isOdd [1..9]))", "50"),
        ("length [x \\\\ x <- [1..9], y <- [1..x] | y > 7]", "3"),
        ("sum (take 3 (filter isEven [1..]))", "12"),
        ("sum (takeWhile (\\x -> x < 5) (iterate inc 1))", "10"),
        ("sum [x + y \\\\ x <- [1..3] & y <- [10..]]", "39"),
        ("sum ([1..3] ++ [5..6])", "17"),
        ("if (all (\\x -> x < 10) (map inc [1..8])) 1 0", "1"),
        ("total 0 (evens (upTo 1 10))", "30"),
        ("power 2 10", "1024"),
        ("let go n acc = if (n == 0) acc (go (n - 1) (acc + n * n)) in go 3 0", "14"),
    ],
)
def test_no_list_closure_or_dictionary_is_left(shell, line, shown):
    shell(OWN)
    assert shell(line) == Shell(optimise=False)(line) == f"{shown} :: Int"
    tree = code_of(shell, line)
    assert called(tree) <= {"worker", "range", "multiply", "type", "force", "unwound"}, ast.unparse(tree)
    assert not any(isinstance(node, ast.Name) and node.id.startswith("constructor") for node in ast.walk(tree))


def test_a_loop_of_actions_is_a_loop(shell):
    tree = code_of(shell, "\\world -> runIO (mapM_ println [1..3]) world")
    assert any(isinstance(node, ast.For) for node in ast.walk(tree))
    assert not called(tree) & {"Closure", "Thunk", "apply", "call"}, ast.unparse(tree)


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("\\r -> {...r, total = r.qty + 1}.total", 0),
        ("\\{id, ...rest} -> {...rest, n = 1}.qty", 0),
        ("\\a b -> {...(a :: {x :: Int}), ...(b :: {y :: Int})}.y", 0),
        ("\\r -> {n = 1, ...r, total = r.qty + 1}", 1),
        ("\\a b -> {...(a :: {x :: Int}), ...(b :: {y :: Int})}", 1),
    ],
)
def test_a_spread_makes_one_dict_and_none_for_one_field(shell, line, count):
    tree = code_of(shell, line)
    assert sum(isinstance(node, ast.Dict) for node in ast.walk(tree)) == count, ast.unparse(tree)


def test_clauses_share_their_tests(shell):
    tree = code_of(
        shell, "\\a b -> case (a, b) of {([], []) -> 0; ([], [_:_]) -> 1; ([_:_], []) -> 2; ([_:_], [_:_]) -> 3}"
    )
    tags = [node for node in ast.walk(tree) if isinstance(node, ast.Compare) and isinstance(node.left, ast.Subscript)]
    assert len(tags) == 3


def test_a_shared_list_is_made_once(shell):
    """Fusing `squares` into both of its readers would compute each element twice."""
    tree = code_of(shell, "let squares = map (\\x -> x * x) [1..9] in sum squares + length squares")
    demanded = [function for function in tree.body if not function.name.startswith("ahead")]
    assert sum(isinstance(node, ast.Mult) for function in demanded for node in ast.walk(function)) == 1


@pytest.mark.parametrize(
    ("fold", "shown"),
    [
        ("foldl (\\s x -> {s & n = s.n + 1, sum = s.sum + x}) {n = 0, sum = 0}", "{n = 50000, sum = 1250025000}"),
        ("foldl (\\s x -> {...s, n = s.n + 1, sum = s.sum + x}) {n = 0, sum = 0}", "{n = 50000, sum = 1250025000}"),
        ("foldl (\\(low, high) x -> (min low x, max high x)) (9, 9)", "(1,50000)"),
        ("(last o scan (+) 0)", "1250025000"),
    ],
)
def test_cheap_steps_of_an_accumulator_build_no_chain(shell, monkeypatch, fold, shown):
    monkeypatch.setattr(limits, "MAX_FRAMES", 20_000)
    assert shell(f"{fold} [1..50000]").startswith(f"{shown} :: ")


def test_a_field_that_fails_is_not_computed_early(shell):
    line = '(foldl (\\s x -> {a = s.a + x, b = max s.b s.a + 1}) {a = 0, b = abort "early"} [1..3]).a'
    assert shell(line) == "6 :: Int"


def test_the_way_into_much_code_is_called_and_not_copied(shell):
    shell("stage0 xs = map inc xs")
    for n in range(30):
        shell(f"stage{n + 1} xs = [x + {n} \\\\ x <- stage{n} (reverse xs) | x > 0]")
    assert shell("sum (stage30 (reverse [1, 2]))") == "875 :: Int"
    assert len(code_of(shell, "\\xs -> sum (stage30 xs)").body) < 6
