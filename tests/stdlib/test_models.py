"""The library against Python's own dicts, sets, sorting, strings and numbers, on seeded random input."""

import itertools
import math
import random
import re
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from esther.runtime import map_trees
from esther.stdlib import primitives
from esther.stdlib.primitives import sorting
from esther.system import limits
from store.model.notation import quote
from store.model.values import Raised, evaluated, make_list

in_one_shell = settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
small = st.integers(-15, 15)
numbers = st.lists(small, max_size=30)
pairs = st.lists(st.tuples(small, small), max_size=30)
texts = st.text("ab: \t\r\n\f\x1c\xa0é", max_size=12)
needles = st.text("ab:", min_size=1, max_size=2)


class Just:
    def __init__(self, value):
        self.value = value


def shown(value):
    """Write a Python value as Esther does, which is also how Esther reads it."""
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(",".join(map(shown, value)))
    if isinstance(value, dict):
        return f"fromList {shown(sorted(value.items()))}"
    if isinstance(value, set):
        return f"setFromList {shown(sorted(value))}"
    if isinstance(value, Just):
        return f"Just ({value.value})" if value.value < 0 else f"Just {value.value}"
    return "Nothing" if value is None else quote(value) if isinstance(value, str) else str(value)


def agree(shell, definitions, expected):
    """Evaluate each expression, a key of `expected`, where the definitions hold."""
    line = f"let {definitions} in ({', '.join(expected)})"
    assert shell(line).rpartition(" :: ")[0] == shown(tuple(expected.values()))


@in_one_shell
@given(st.lists(st.tuples(st.booleans(), small, small), max_size=80), small)
def test_a_map_follows_a_dict_through_updates(shell, steps, key):
    model = {}
    for is_put, changed, value in steps:
        model = model | {changed: value} if is_put else {k: v for k, v in model.items() if k != changed}
    agree(
        shell,
        f"key = {key}; m = foldl (\\m (isPut, k, v) -> if isPut (put k (v + 0) m) (del k m)) newMap {shown(steps)}",
        {
            "m": model,
            "size m": len(model),
            "keys m": sorted(model),
            "elems m": [model[k] for k in sorted(model)],
            "get key m": Just(model[key]) if key in model else None,
            "member key m": key in model,
            "adjust inc key m": {k: v + (k == key) for k, v in model.items()},
            "filterWithKey (<) m": {k: v for k, v in model.items() if k < v},
            "m == fromList (reverse (toList m))": True,
        },
    )


@in_one_shell
@given(pairs, pairs)
def test_maps_combine_as_dicts_do(shell, first, second):
    a, b = dict(first), dict(second)
    agree(
        shell,
        f"a = fromList ({shown(first)} :: [(Int, Int)]); b = fromList ({shown(second)} :: [(Int, Int)])",
        {
            "union a b": b | a,
            "unionWith (-) a b": a | b | {k: a[k] - b[k] for k in a if k in b},
            "intersection a b": {k: v for k, v in a.items() if k in b},
            "difference a b": {k: v for k, v in a.items() if k not in b},
            f"fromListWith (+) ({shown(first)} :: [(Int, Int)])": {k: sum(v for j, v in first if j == k) for k in a},
        },
    )


@in_one_shell
@given(numbers, numbers, small)
def test_sets_follow_python_sets(shell, first, second, x):
    a, b = set(first), set(second)
    agree(
        shell,
        f"a = setFromList ({shown(first)} :: [Int]); b = setFromList ({shown(second)} :: [Int]); x = {x}",
        {
            "size a": len(a),
            "setUnion a b": a | b,
            "setIntersection a b": a & b,
            "setDifference a b": a - b,
            "isSubsetOf a b": a <= b,
            "setInsert x a": a | {x},
            "setDelete x a": a - {x},
            "setMember x a": x in a,
        },
    )


@in_one_shell
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 60)), max_size=150), st.integers(0, 60))
def test_trees_stay_balanced(shell, steps, count):
    def weight(tree):
        if (tree := evaluated(tree))[0] is map_trees.LEAF:
            return 1
        left, right = weight(tree[-2]), weight(tree[-1])
        assert max(left, right) <= 3 * min(left, right)
        assert tree[1] == left + right - 1
        return left + right

    start = f"filterWithKey (\\k _ -> k < {count}) (fromList (zip2 [0..60] [0..]))"
    shell(f"tree = foldl (\\m (isPut, k) -> if isPut (put k 0 m) (del k m)) ({start}) {shown(steps)}")
    workspace = shell.session.workspace
    meaning = workspace.store.home.get("tree").meaning
    present = dict.fromkeys(range(count), True) | {key: is_put for is_put, key in steps}
    assert weight(workspace.linker.unshared(meaning.ref)) == sum(present.values()) + 1


@in_one_shell
@given(pairs)
def test_sorting_is_stable(shell, items):
    half = len(items) // 2
    agree(
        shell,
        f"xs = ({shown(items)} :: [(Int, Int)])",
        {
            "sort xs": sorted(items),
            "sortOn fst xs": sorted(items, key=lambda item: item[0]),
            "sortBy (\\a b -> snd a > snd b) xs": sorted(items, key=lambda item: -item[1]),
            f"merge (sort (take {half} xs)) (sort (drop {half} xs))": sorted(items),
        },
    )


_KEYS = {
    "Int": "a",
    "Real": "toReal a / toReal (b rem 3)",  # Infinities, NaN and both zeros.
    "String": "toString (a * b)",
    "Bool": "a < b",
    "pair": "(a rem 3, toString b)",
    "pair with NaN": "(toReal a / toReal (b rem 2), b)",
    "record": "{z = a, y = b rem 2, x = UNIT}",
    "Maybe": "if (a < 0) Nothing (Just (if (b < 0) (Right a) (Left b)))",
    "list": "toChars (toString (a * b))",
    "Set": "setFromList [a rem 3, b rem 2]",
}


@pytest.mark.parametrize("kind", _KEYS)
def test_every_way_to_sort_or_make_a_map_agrees_with_the_plain_one(shell, kind):
    draw = random.Random(kind)
    lists = [[(draw.randint(-4, 4), draw.randint(-4, 4)) for _ in range(size)] for size in [*range(9), 30, 90]]
    definitions = f"""key (a, b) = {_KEYS[kind]}; same a b = toString a == toString b;
        up a b = not (not (a < b)){" || (a == a && b <> b)" * (kind == "Real")};
        oneByOne f = foldl (\\m (k, v) -> putWith f k v m) newMap;
        each test = and [test (map key ps) (zip2 (map key ps) [0..]) \\\\ ps <- {shown(lists)}]"""
    checks = [
        "same (fromList kvs) (foldl (\\m (k, v) -> put k v m) newMap kvs)",
        "same (fromListWith (-) kvs) (oneByOne (-) kvs)",
        "all (\\k -> member k (fromList kvs) && isNothing (get k (del k (fromList kvs)))) ks",
    ]
    if kind != "record":  # A record of several fields can be a key, but has no `<`.
        checks += [
            "same (sort ks) (sortBy up ks)",
            "same (sortBy (>) ks) (sortBy (flip up) ks)",
            "same (sortOn fst kvs) (sortBy (\\a b -> up (fst a) (fst b)) kvs)",
        ]
    agree(shell, " ".join(definitions.split()), {f"each (\\ks kvs -> {check})": True for check in checks})


@pytest.mark.parametrize(
    ("line", "is_native"),
    [
        ("sort [2,1]", True),
        ('sortOn size ["ab","c"]', True),
        ("sortBy (>) [1.5,2.5]", True),
        ("sortBy (\\a b -> b < a) ['ab']", True),
        ('sort [(1,"b"),(1,"a")]', True),
        ("sortBy (>) [Just {a = 1}, Nothing]", True),
        ("let twice xs = sort (xs ++ xs) in (twice [1], twice [[True]])", True),
        ("sortBy (<=) [2,1]", False),
        ("sortBy (\\a _ -> a < a) [2,1]", False),
        ("sortBy (\\a b -> snd a < snd b) [(1,2),(2,1)]", False),
        ("sort [Down 1, Down 2]", False),
        ("sort [(0, Down 1), (0, Down 2)]", False),
        ("sort [0.0 / 0.0, 1.0]", True),
    ],
)
def test_python_sorts_only_by_the_built_in_order(shell, monkeypatch, line, is_native):
    made = []
    monkeypatch.setattr(sorting, "make_list", lambda items: made.append(items) or make_list(items))
    shell(":: Down = Down Int")
    shell("instance < Down where (<) (Down a) (Down b) = b < a")
    shell(line)
    assert bool(made) == is_native


def test_sorting_and_maps_evaluate_no_more_than_they_need(shell):
    expected = {
        "length (sort [undef + 1])": 1,
        "sortBy undef [7]": [7],
        "map fst (sort [(2, undef + 1), (1, undef)])": [1, 2],
        "map (take 3) (sort [[1..], repeat 1])": [[1, 1, 1], [1, 2, 3]],
        "length (sortOn (const 0) [undef, undef])": 2,
        "fst (hd (sort [(1, 0), (2, undef), (3, 0), (2, undef)]))": 1,
        "isJust (get undef newMap) || member undef newMap": False,
        "keys (putWith undef 2 undef (put 1 undef (fromList [(0, undef), (0, undef)])))": [0, 1, 2],
    }
    agree(shell, "unused = 0", expected)
    assert "second" in shell.run('sort [abort "first", abort "second", 1]').err


@in_one_shell
@given(numbers, st.integers(0, 35), small)
def test_lists_follow_python_lists(shell, xs, n, x):
    front = list(itertools.takewhile(lambda y: y < x, xs))
    agree(
        shell,
        f"xs = ({shown(xs)} :: [Int]); n = {n}; x = {x}",
        {
            "splitAt n xs": (xs[:n], xs[n:]),
            "xs % (2, n)": xs[2 : n + 1],
            "insertAt n x xs": [*xs[:n], x, *xs[n:]],
            "removeAt n xs": xs[:n] + xs[n + 1 :],
            "updateAt n x xs": [x if at == n else y for at, y in enumerate(xs)],
            "insert (<) x xs": next(([*xs[:at], x, *xs[at:]] for at, y in enumerate(xs) if x < y), [*xs, x]),
            "span ((>) x) xs": (front, xs[len(front) :]),
            "partition isEven xs": ([y for y in xs if y % 2 == 0], [y for y in xs if y % 2]),
            "removeDup xs": list(dict.fromkeys(xs)),
            "group xs": [list(run) for _, run in itertools.groupby(xs)],
            "scan (+) 0 xs": list(itertools.accumulate(xs, initial=0)),
            "diag2 xs [1..3]": [
                (xs[i], j)
                for i, j in sorted(itertools.product(range(len(xs)), (1, 2, 3)), key=lambda p: (sum(p), p[1]))
            ],
        },
    )


@in_one_shell
@given(texts, needles, texts, small, small)
def test_text_follows_python_strings(shell, text, needle, other, start, end):
    rows = re.split("\r?\n", text)
    agree(
        shell,
        f"text = {shown(text)}; needle = {shown(needle)}; other = {shown(other)}",
        {
            "split needle text": text.split(needle),
            "join needle (split needle text)": text,
            "splitMatches (escapeRegex needle) text": text.split(needle),
            "replace needle other text": text.replace(needle, other),
            "replaceMatches (escapeRegex needle) other text": text.replace(needle, other),
            "length (allMatches (escapeRegex needle) text)": text.count(needle),
            "lines text": rows if rows[-1] else rows[:-1],
            "words text": [word.decode() for word in text.encode().split()],
            "trim text": text.encode().strip().decode(),
            "indexOf needle text": Just(text.index(needle)) if needle in text else None,
            "dropPrefix needle text": text.removeprefix(needle),
            "dropSuffix needle text": text.removesuffix(needle),
            f"text % ({start}, {end})": "".join(c for at, c in enumerate(text) if start <= at <= end),
            f"padLeft ({end}) '.' text": text.rjust(end, "."),
            "fromChars (toChars (repeatText 99 text)) == repeatText 99 text": True,
        },
    )


@in_one_shell
@given(st.integers(), st.integers().filter(bool))
def test_division_agrees_with_its_remainders(shell, a, b):
    quotient = abs(a) // abs(b) * (1 if a * b > 0 else -1)
    expected = {"a / b": quotient, "a rem b": a - quotient * b, "a mod b": a % b, "parseInt (toString a)": Just(a)}
    agree(shell, f"a = {a}; b = {b}", expected)


def test_a_long_number_is_parsed_exactly(shell):
    assert shell("parseInt (toString (~(7 ^ 9001))) == Just (~(7 ^ 9001))") == "True :: Bool"


def test_a_long_text_is_replaced_as_a_short_one_is(shell):
    line = r'replaceMatches "(a)(b)" r"\2-\1" (repeatText 20000 "abc") == repeatText 20000 "b-ac"'
    assert shell(line) == "True :: Bool"


def test_long_lists_need_no_stack(shell, monkeypatch):
    expected = {
        "sum (up 1)": 200010000,
        "prod (repeatn n 1)": 1,
        "avg (up 1)": 10000,
        "foldl (-) 0 (up 1)": -200010000,
        "length (reverse (up 1))": 20000,
        "last (up 1) + up 1 !! 19999": 40000,
        "maxList (up 1) + minList (up 1)": 20001,
        "all ((<) 0) (up 1) && not (isMember 0 (up 1))": True,
        "hd (filter ((==) n) (up 1)) + hd (drop 19999 (up 1))": 40000,
        "length (snd (span ((>) n) (up 1))) + length (fst (partition ((==) n) (up 1)))": 2,
        "flatten (repeatn n []) ++ removeDup (repeatn n 1)": [1],
        "last (sort (up 1))": 20000,
        "last (sortBy (<=) (take 5000 (up 1)))": 5000,
        "length (sort [up 1, up 1]) + last (keys (fromList (zip2 (up 1) (up 1))))": 20002,
        "getOr 0 1 (fromListWith (+) (repeatn n (1, 1)))": 20000,
        "iter n inc 0": 20000,
    }
    assert shell("1") == "1 :: Int"
    monkeypatch.setattr(limits, "MAX_FRAMES", 2000)
    agree(shell, "n = 20000; up from = [from..n]", expected)
    assert "too deep" in shell.run("foldr (+) 0 [1..20000]").err


_EXTREMES = {
    "int": [0, 1, -1, 2, -2, 0xD800, 0x110000, 10**10, 10**30, -(10**30), 10**400, -(10**400)],
    "float": [0.0, -0.0, 0.5, 1.0, -1.0, -3.0, 1e-320, 1e3, -1e3, sys.float_info.max, math.inf, -math.inf, math.nan],
    "str": [
        "",
        "a",
        "-",
        "1_0",
        "٣",
        "ß",
        "\0",
        "\udcff",
        "(",
        "\\",
        "\\9",
        "\\g<x>",
        "[[a]]",
        "a{99999999999}",
        "(?au)",
    ],
}


@pytest.mark.parametrize("group", ["characters", "numbers", "patterns", "reals", "text"])
def test_a_primitive_raises_nothing_but_a_failure(group):
    tried = 0
    for name in [name for name in primitives.table() if name.startswith(f"{group}.")]:
        function = primitives.find(name).function
        kinds = {key: kind for key, kind in function.__annotations__.items() if key != "return"}
        if not all(kind in _EXTREMES for kind in kinds.values()):
            continue
        choices = [list("aßİ\0\udcff") if key == "character" else _EXTREMES[kind] for key, kind in kinds.items()]
        for arguments in itertools.product(*choices):
            tried += 1
            try:
                assert type(function(*arguments)) is not complex, (name, arguments)
            except Raised as failure:
                assert failure.dynamic.value.message, (name, arguments)
    assert tried
