"""Programs on which an optimiser could run for ever, make too much code, or repeat work. Each is over in a moment."""

import pytest
from support.shells import esther


def lines(pattern, count):
    return "".join(pattern.format(n=n, next=n + 1) + "\n" for n in range(count))


ODD = {
    "self-application": (
        ":: R = R (R -> Int)\nw r = case r of R f -> f r + f r\nStart = if (length [1] == 1) 1 (w (R w))",
        "1",
    ),
    "growing closures": (
        "go n f g = if (n == 0) (f (g 0)) (go (n - 1) (f o g) (twice f))\nStart = go 8 inc dec",
        "170",
    ),
    "polymorphic recursion": (
        "pairs :: Int a -> String | toString a\npairs 0 a = toString a\npairs n a = pairs (n - 1) (a, a)\n"
        "Start = pairs 2 1",
        '"((1,1),(1,1))"',
    ),
    "doubling calls": (
        "f0 x = x + 1\n" + lines("f{next} x = if (x < 0) (f{n} (f{n} x)) x", 60) + "Start = f60 1",
        "1",
    ),
    "long pipeline": ("Start = [1..10]" + " |> map inc |> filter (\\x -> x > 0)" * 100 + " |> sum", "1055"),
    "work in a record made from a constant one": (
        "settings = {size = 100000}\nmeasure s = {total = sum [1..s.size]}\n"
        "go r n = if (n == 0) 0 (r.total + go r (n - 1))\nStart = go (measure settings) 100000",
        "500005000000000",
    ),
    "a local loop that is inlined late": (
        "above a b = case filter (\\x -> x > a) b of\n    [] -> a * a + a * 2 + 1\n    [x : _] -> x * x + a\n"
        "both f x = if (x > 0) (above (f x) (f x |> \\y -> [y, x]) + above x [f 1]) (f (f (f x)))\n"
        "top n = both (\\x -> x + 1) (sum [x * x \\\\ x <- [1..n]])\nStart = top 3",
        "481",
    ),
}


@pytest.mark.parametrize(("source", "shown"), ODD.values(), ids=ODD)
def test_odd_programs(home, source, shown):
    with open("odd.est", "w") as file:
        file.write(source)
    assert esther("odd.est") == (shown + "\n", "", 0)


def test_code_grows_in_step_with_the_number_of_clauses(home):
    def size(count):
        clauses = lines("f ({n}, Just [1 : _]) = {n}", count).replace("\n", "; ")
        return len(esther("--dump", "python", "-c", f"let {clauses}f _ = 0 in f").out)

    assert 10_000 < size(200) < 2.3 * size(100)
