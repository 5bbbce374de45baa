"""Plain, optimised and native code agree on values, failures and laziness. `ESTHER_TEST_SEEDS` tries other programs."""

from collections import Counter

import pytest
from support.fuzzing import seeds
from support.random_programs.arithmetic import Author

SEEDS = seeds(15)
DEFINITIONS = r"""
fib n = if (n < 2) n (fib (n - 1) + fib (n - 2))
isPrime n = n > 1 && all (\d -> n rem d <> 0) (takeWhile (\d -> d * d <= n) [2..])
even 0 = True
even n = odd (n - 1) 0.5
odd 0 _ = False
odd n _ = even (n - 1)
ping :: Int Int -> Int
ping n !t = if (n == 0) t (pong (t * 3) 1.5 (n - 1))
pong :: Int Real Int -> Int
pong !t !x n = if (n == 0) t (ping (n - 1) (t + floor x))
powMod b e m
    | e == 0 = 1
    | isEven e = (half * half) mod m
    | otherwise = (b * powMod b (e - 1) m) mod m
where half = powMod b (e / 2) m
escape cr ci = go 0.0 0.0 0
where go x y n = if (n >= 50 || x * x + y * y > 4.0) n (go (x * x - y * y + cr) (2.0 * x * y + ci) (n + 1))
spin :: Int -> Int
spin n = spin (n + 1)
skip :: Int Int -> Int
skip n unused = if (n > 50) (if (n > 60) unused n) (skip (n + 1) (spin n))
down :: Int -> Int
down 5 = down 4
down n | n > 5 = down (n - 1)
limit = 10 ^ 3
depth n = if (n == 0) 0 (1 + depth (n - 1))
"""


def agreed(shells, line, program=""):
    plain, optimised, native = [shell.run(line) for shell in shells]
    assert native == optimised, f"{program}\n{line}"
    assert len({(each.out, each.status, each.err.split("\n")[0]) for each in (plain, native)}) == 1, (
        f"{program}\n{line}"
    )
    return plain


def test_random_programs(shells, runs):
    statuses = Counter()
    for seed in SEEDS:
        author = Author(seed)
        shells[0](text := author.definitions())
        shells[2].session.linker.turns_until_warm = seed % 2
        for _ in range(6):
            statuses[agreed(shells, author.call(), f"seed {seed}\n{text}").status] += 1
    assert statuses.keys() == {0, 1} and statuses[0] > statuses[1]
    assert min(runs["returned"], runs["left"]) > len(SEEDS)


@pytest.mark.parametrize(
    ("line", "shown", "ends_natively"),
    [
        ("fib 15", "610 :: Int", True),
        ("length (filter isPrime [1..limit])", "168 :: Int", True),
        ("sum [i \\\\ i <- [1..2000] | i < limit]", "499500 :: Int", True),
        ("maxList [fib (i rem 4) + i \\\\ i <- [1..99]]", "101 :: Int", True),
        ("hd [n \\\\ n <- [1..] | n * n > 5000]", "71 :: Int", True),
        ("avg (map toReal [1..100])", "50.5 :: Real", True),
        ("even 1001", "False :: Bool", True),
        ("sum [powMod i 100 101 \\\\ i <- [1, 3..99]]", "50 :: Int", True),
        ("[escape (toReal i / 4.0) 0.1 \\\\ i <- [-2..3]]", "[50,50,50,50,5,3] :: [Int]", True),
        ("foldl (\\c i -> toUpper (max c (toChar i))) 'a' [1..110]", "'N' :: Char", True),
        ("iter 100 (\\x -> ~x * 0.5) 0.0 + iter 99 (\\x -> ~x) 0.0", "0.0 :: Real", True),
        ("sum [2 ^ 56 + i \\\\ i <- [1..200]]", f"{200 * 2**56 + 20100} :: Int", False),
        ("ping 100 1", f"{(3**51 - 1) // 2} :: Int", False),
        ("sum [100 / (50 - i) \\\\ i <- [1..99]]", "", False),
        ("down 100", "", False),
        ("let go n !t = if (n == 0) (toString t) (go (n - 1) (t + n)) in go 100 0", '"5050" :: String', False),
    ],
)
def test_programs_that_users_write(shells, runs, line, shown, ends_natively):
    shells[0](DEFINITIONS)
    assert agreed(shells, line).out.strip() == shown
    assert runs["steps"] > 40 and runs["returned" if ends_natively else "left"]


def test_an_argument_that_never_ends_stays_lazy(shells):
    shells[0](DEFINITIONS)
    assert agreed(shells, "skip 0 0").out == "51 :: Int\n"


def test_a_number_keeps_its_spelling(shells, runs, tmp_path):
    (table := tmp_path / "t.csv").write_text("x\n1.10\n1.5\n")
    shells[0]("keep :: Int Real -> Real\nkeep n x = if (n == 0 || x < 0.0) x (keep (n - 1) x)")
    assert shells[2](f'open "{table}" |> map (\\r -> {{x = keep 50 r.x}}) |> toCsv |> println') == "x\n1.10\n1.5\n"
    assert runs["returned"] == 1


def test_a_value_that_is_only_passed_on_may_be_of_any_type(shells, runs):
    shells[0]("swap :: Int a a -> a\nswap n x y = if (n == 0) x (swap (n - 1) y x)")
    assert agreed(shells, '[swap 51 "a" "b", swap 50 "a" "b", swap 50 "a" undef]').out == '["b","a","a"] :: [String]\n'
    assert runs["returned"] == 2


def test_a_trivial_par_map_is_a_native_loop(shells, runs):
    assert agreed(shells, "[1..500] |> parMap inc |> sum").out == "125750 :: Int\n"
    assert runs["steps"] > 400


def test_leaving_again_and_again_wastes_a_bounded_share(shells, runs):
    """Each of these calls runs out of native stack, or overflows, only after all of its work."""
    native, size = shells[2], 600_000
    native(DEFINITIONS + "late n = if (n == 0) (2 ^ 63) (1 + late (n - 1))")
    assert native(f"depth {size}") == f"{size} :: Int"
    assert native("late 20000") == f"{2**63 + 20000} :: Int"
    assert runs["left"] and runs["steps"] < 64 * size and runs["left"] < 300
