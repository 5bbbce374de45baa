"""`trace` shows what is evaluated, how often and in what order, and the optimiser changes none of that."""

import pytest
from support.shells import Shell

CASES = {
    'let x = trace "x" 1 in x + x': "x",
    'fst (1, trace "unused" 2)': "",
    'trace "a" 1 + trace "b" 2': "a b",
    "sum (map (\\n -> trace n n) (filter (\\n -> trace (0 - n) (isOdd n)) [1..3]))": "-1 1 -2 -3 3",
    "length [trace n n \\\\ n <- [1..3]]": "",
    'let f n = trace "each" 0 + n in f 1 + f 2': "each each",
    'let f = trace "once" inc in sum (map f [1..3])': "once",
    'let go n total = if (n == 0) total (go (trace "n" (n - 1)) (trace "t" (total + n))) in go 2 0': "n n t t",
    'let a = trace "made" (eprintln "run") in a >>| a': "made run run",
    'let a = trace "made" (eprintln "run") in mapM_ (\\_ -> a) [1..2]': "made run run",
    'do { eprintln "1"; x <- pure (trace "3" 0); eprintln "2"; println x }': "1 2 3",
    'snd (assert False 1, assert (trace "test" True) (trace "value" 2))': "test value",
    'trace "a" 1 + assert False (trace "b" 2)': "a *** Assertion failed ***",
    "let go n x = assert (n > 0) (go (n - 1) (x / 0)) + x in go 1 (1 / 0)": "*** Assertion failed ***",
}


@pytest.mark.parametrize("optimise", [True, False])
def test_the_messages_are_the_same(home, optimise):
    shell = Shell(optimise=optimise)
    told = {line: shell.run(line).err.partition("***\n") for line in CASES}
    assert {line: " ".join((first + stars).split()) for line, (first, stars, _) in told.items()} == CASES
