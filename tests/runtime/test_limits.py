"""Depth, space, and what happens at their ends. Each runs as a real process, as a fault here would be a crash."""

import pytest
from support.shells import esther

SMALL = {"ESTHER_MEMORY_MB": "60"}


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("foldr (+) 0 [1..1000000]", "500000500000"),
        ("let go n f = if (n == 0) (f 0) (go (n - 1) (\\x -> 1 + f x)) in go 1000000 id", "1000000"),
        ("let go n = if (n == 0) 0 (size (toString [go (n - 1)])) in go 100000", "3"),
        (
            "let go n = if (n == 0) (pure 0) (catch (go (n - 1)) (\\n -> pure (n + 0)) |> inc) in go 100000",
            "100000",
        ),
    ],
)
def test_deep_recursion(home, line, shown):
    assert esther("-c", line) == (f"{shown} :: Int\n", "", 0)


@pytest.mark.parametrize(
    "line",
    [
        "let go n acc = if (n == 0) acc (go (n - 1) (acc + 1)) in go 3000000 0 > 0",
        "let ev n = n == 0 || od (n - 1); od n = n <> 0 && ev (n - 1) in ev 1000000",
        "let go k n = n == 0 || k (n - 1); again n = go again n in again 1000000",
        "let xs = [1..600000] in length (filter isEven (map inc xs)) > 0",
        "[1..600000] == [1..600000]",
        "mapM_ pure [1..400000] >>| pure True",
    ],
)
def test_tail_calls_and_streams_take_no_space(home, line):
    assert esther("-c", line, env=SMALL) == ("True :: Bool\n", "", 0)


def test_printing_a_list_takes_no_space(home):
    outcome = esther("-c", "[1..600000]", env=SMALL)
    assert (outcome.out[-24:], outcome.status) == ("599999,600000] :: [Int]\n", 0)


def test_runaway_recursion_ends_in_a_message_and_the_shell_goes_on(home):
    outcome = esther("--keep-going", stdin="let f n = 1 + f (n + 1) in f 0\n1 + 1\n")
    assert outcome == ("2 :: Int\n", "*** The recursion is too deep ***\n  does it ever end?\n", 1)


def test_runaway_allocation_ends_in_a_message_and_leaves_no_name_broken(home):
    lines = "let nats = [1..]\nlength nats\ntake 3 (drop 5 nats)\n"
    outcome = esther("--keep-going", stdin=lines, env=SMALL)
    assert (outcome.out, outcome.status) == ("nats :: [Int]\n[6,7,8] :: [Int]\n", 1)
    assert outcome.err.startswith("*** This needs more than 60 MB of memory ***")


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        (f"Start = length {list(range(20000))}", "20000"),
        ("Start = " + "+".join(["1"] * 5000), "5000"),
        ("".join(f"f {n} = {n + 1}\n" for n in range(2000)) + "f _ = 0\nStart = f 1999", "2000"),
        ("Start = size (toString (10 ^ 5000))", "5001"),
    ],
    ids=["list", "sum", "clauses", "digits"],
)
def test_large_programs(home, source, shown):
    with open("large.est", "w") as file:
        file.write(source)
    assert esther("large.est") == (shown + "\n", "", 0)


def test_choices_nested_beyond_what_python_can_compile_are_refused(home):
    def nested(depth):
        return esther("-c", f"case repeatn {depth} 0 of [{', '.join(['_'] * depth)}] -> True; _ -> False")

    assert nested(390) == ("True :: Bool\n", "", 0)
    assert nested(500) == ("", "*** A function has choices nested more than 400 deep ***\n", 1)


def test_the_limit_on_the_size_of_a_type_is_not_shared_by_a_recursive_group(shell):
    wide = "(" + ", ".join(["x"] * 150) + ")"
    ring = [f"f{n} x = if (x < 0) (g x) (f{(n + 1) % 150} (x - 1))" for n in range(150)]
    assert shell(f"let g x = {wide}; {'; '.join(ring)} in case f0 3 of _ -> 1") == "1 :: Int"
