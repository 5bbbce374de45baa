"""`parMap` of a trivial function starts no workers, and does all else as it does with them, without the optimiser."""

import pytest
from support.shells import Shell

from esther.remote.parallel.cores import Cores


@pytest.fixture
def pools(monkeypatch):
    opened, start = [], Cores.__init__
    monkeypatch.setattr(Cores, "__init__", lambda *given: (opened.append(1), start(*given))[1])
    return opened


@pytest.fixture
def plain(shell):
    yield (made := Shell(optimise=False))
    made.session.workspace.close()


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("[1..100] |> parMap inc |> sum", 0),
        ("[1..] |> parMap (\\n -> if (isOdd n) n (n * n)) |> take 4", 0),
        ('parMap (\\r -> toUpperCase r.name +++ "!") [{name = "a"}]', 0),
        ("parMap (const 1) [1 / 0, 2]", 0),
        ("let twice = parMap inc [1..3] in do { a <- twice; b <- twice; pure (a ++ b) }", 0),
        ("parMap (\\n -> 10 / n) [2, 0, 5]", 1),
        ("parMap (\\n -> 10 / n) [2, 0, 5] |> length", 1),
        ("parMap (\\n -> 10 / n) [2, 0, 5] |> take 1", 0),
        ("parMap inc [1, 2 : hd []]", 1),
        ('do { _ <- parMap (\\n -> 10 / n) [0]; println "not reached" }', 1),
        ("try (parMap (\\n -> 10 / n) [0]) |> isOk", 0),
        ("do { (n, _) <- parMap inc [1] |> \\ys -> (sum ys, 1 / 0); pure n }", 1),
        ("do { (n, _) <- parMap inc [1] |> \\ys -> println (sum ys) >>| pure (1, 1 / 0); pure n }", 0),
        ('do { setEnv "ESTHER_WORKERS" "0"; try (parMap inc [1]) |> isOk }', 0),
    ],
)
def test_nothing_shows_that_it_ran_in_place(shell, plain, pools, line, status):
    outcome = shell.run(line)
    assert (outcome.status, pools) == (status, [])
    expected = plain.run(line)
    assert pools and outcome.err.partition("\n")[0] == expected.err.partition("\n")[0]
    assert outcome.out == expected.out or (status and not outcome.out)  # Half a line is shown only if it was flushed.


@pytest.mark.parametrize(
    "function", ["(\\n -> sum [1..n])", "(\\n -> 3 ^ n)", "(\\n -> (n, n + 1))", "([inc] !! 0)", "id"]
)
def test_other_functions_go_to_workers(shell, pools, function):
    shell(f"parMap {function} [1, 2]")
    assert pools == [1]
