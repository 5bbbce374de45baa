"""Each law on generated flows and inputs, and `simplify` against the flows that it was given."""

import random
import re
from collections import Counter

import pytest

INT, PAIR, EITHER, LIST, TAGGED = "int", "pair", "either", "list", "labelled"
HELPERS = {
    "step k": 'prim ("s" <+ k) (\\n -> (n * (k + 2) + k + 0) rem 101)',
    "twin k": 'prim "twin" (\\n -> n + k + 0)',
    "say k": 'primIO ("say" <+ k) (\\n -> println (k + 0, n + 0) >>| pure (n + k))',
    "holds k": 'prim ("t" <+ k) (\\n -> (n / (k + 1)) rem 2 == 0)',
    "pick k": 'prim ("k" <+ k) (\\n -> abs (n + k + 0) rem 3)',
    "mix": 'prim "mix" (\\(a, b) -> 3 * a - b + 0)',
    "total": 'prim "total" (foldl (\\a b -> 2 * a + b) 0)',
    "trial f xs": "mapM_ (\\x -> runFlow f x >>= \\y -> println (toString [y])) xs",
}


@pytest.fixture
def flows(shell):
    shell.session.linker.is_optimising = False  # Each line runs once, so optimising it would take most of the time.
    for head, body in HELPERS.items():
        shell(f"{head} = {body}")
    return shell


class Maker:
    """Writes well-typed flows at random. There are few steps, so that the same ones meet."""

    def __init__(self, seed, effects=0.0):
        self.random, self.effects = random.Random(seed), effects

    def step(self):
        kind = "say" if self.random.random() < self.effects else self.random.choice(["step", "step", "twin"])
        return f"{kind} {self.random.randrange(2)}"

    def flow(self, depth):
        """From Int to Int, by way of one structure."""
        if depth == 0 or self.random.random() < 0.15:
            return f"({self.random.choice([self.step(), self.step(), self.step(), 'idFlow'])})"
        makers, middles, enders = self.random.choice(WAYS)
        stages = [self.random.choice(makers), *self.random.choices(middles, k=self.random.randrange(3))]
        text = " >>> ".join([*stages, self.random.choice(enders)])
        text = text.replace("@", self.flow(0))
        return "(" + re.sub("#", lambda _: self.flow(depth - 1), text) + ")"

    def value(self, kind):
        first, second = self.random.randrange(50), self.random.randrange(50)
        return {
            INT: str(first),
            PAIR: f"({first}, {second})",
            EITHER: f"{self.random.choice(['Left', 'Right'])} {first}",
            LIST: str([first, second, 7][: self.random.randrange(4)]),
            TAGGED: f"({first % 3}, {second})",
            "three": str([first, second, 7]),
            "cons": f"({first}, {[second, 7][: self.random.randrange(3)]})",
        }[kind]

    def values(self, kind):
        return f"[{', '.join(self.value(kind) for _ in range(6))}]"


# Stages that make a structure of an Int, keep it, and end it. Each `#` is a flow of its own; all `@` are one step.
WAYS = [
    (["#", "(# >>> #)"], ["#"], ["#"]),
    (
        ["# &&& #", "(@ >>> #) &&& (@ >>> #)"],
        ["# *** #", "(project1 >>> #) &&& (project2 >>> #)", "project2 &&& project1"],
        ["project1", "project2", "mix"],
    ),
    (
        ["label (holds 0)", "label (@ >>> holds 1)", "labelLeft", "labelRight"],
        ["# +|+ #", "swapLabels", "(# >>> labelLeft) ||| (# >>> labelRight)", "(@ >>> labelRight) ||| label (holds 0)"],
        ["# ||| #", "(# >>> @) ||| (# >>> @)", "(label (@ >>> holds 1) >>> # ||| #) ||| #"],
    ),
    (
        ["constructAll [#, #]", "constructAll [@ >>> #, @]"],
        ["productAll [#, #]", "each @", "(projectAt 0 &&& restFlow >>> appendFlow)"],
        ["projectAt 0", "projectAt 1", "total", "label nullFlow >>> total ||| projectAt 1"],
    ),
    (
        ["labelBy (pick 0)", "labelWith 1"],
        ["sumAll [#, @, #]", "permuteLabels [1, 2, 0]", "anyLabel #"],
        ["alternateAll [#, @, #]", "alternateAll [# >>> @, @, @]", "mix"],
    ),
]

# The number, the input, and the two sides. `f` to `k` may have effects; `u` to `w` have none.
LAWS = [
    ("I", INT, "(f >>> g) >>> h", "f >>> g >>> h"),
    ("II", INT, "f &&& u >>> project1", "f"),
    ("II", INT, "u &&& f >>> project2", "f"),
    ("II", INT, "constructAll [u, f, v] >>> projectAt 1", "f"),
    ("III", PAIR, "(project1 >>> f) &&& (project2 >>> g)", "f *** g"),
    ("III", PAIR, "u *** f >>> project2", "project2 >>> f"),
    ("IV", INT, "labelLeft >>> f ||| u", "f"),
    ("IV", INT, "labelRight >>> u ||| f", "f"),
    ("IV", INT, "labelWith 2 >>> alternateAll [u, v, f]", "f"),
    ("V", EITHER, "(f >>> labelLeft) ||| (g >>> labelRight)", "f +|+ g"),
    ("V", TAGGED, "alternateAll [f >>> labelWith 0, g >>> labelWith 1, h >>> labelWith 2]", "sumAll [f, g, h]"),
    ("V", INT, "labelLeft >>> f +|+ u", "f >>> labelLeft"),
    ("V", EITHER, "f +|+ g >>> h ||| k", "(f >>> h) ||| (g >>> k)"),
    ("VI", "cons", "u *** each v >>> appendFlow >>> label nullFlow", "u *** each v >>> appendFlow >>> labelRight"),
    ("VII", "cons", "f *** each v >>> appendFlow >>> projectAt 0 &&& restFlow", "f *** each v"),
    ("VIII", LIST, "each u >>> label nullFlow >>> idFlow ||| (projectAt 0 &&& restFlow >>> appendFlow)", "each u"),
    ("IX", INT, "label p >>> (label p >>> f ||| u) ||| g", "label p >>> f ||| g"),
    ("IX", INT, "label p >>> f ||| (label p >>> u ||| g)", "label p >>> f ||| g"),
    ("IX", INT, "labelBy q >>> sumAll [f, labelBy q >>> alternateAll [u, g, v], h]", "labelBy q >>> sumAll [f, g, h]"),
    ("X", PAIR, "f *** u >>> g *** h", "(f >>> g) *** (u >>> h)"),
    ("X", PAIR, "f *** g >>> u *** h", "(f >>> u) *** (g >>> h)"),
    ("X", "three", "productAll [f, g, u] >>> productAll [v, h, k]", "productAll [f >>> v, g >>> h, u >>> k]"),
    ("XI", EITHER, "f +|+ g >>> h +|+ k", "(f >>> h) +|+ (g >>> k)"),
    ("XI", TAGGED, "sumAll [f, g, u] >>> sumAll [v, h, k]", "sumAll [f >>> v, g >>> h, u >>> k]"),
    ("XII", EITHER, "(f >>> v >>> u) ||| (g >>> v >>> u)", "f ||| g >>> v >>> u"),
    ("XII", TAGGED, "alternateAll [f >>> u, u, g >>> u]", "alternateAll [f, idFlow, g] >>> u"),
    ("XIII", EITHER, "swapLabels >>> f ||| g", "g ||| f"),
    ("XIII", TAGGED, "permuteLabels [1, 2, 0] >>> alternateAll [f, g, h]", "alternateAll [g, h, f]"),
    (
        "XIII",
        TAGGED,
        "permuteLabels [2, 0, 1] >>> anyLabel k >>> alternateAll [f, g, h]",
        "anyLabel k >>> alternateAll [h, f, g]",
    ),
    ("XIV", INT, "idFlow >>> f", "f"),
    ("XIV", INT, "f >>> idFlow", "f"),
    ("XV", INT, "(u >>> v >>> f) &&& (u >>> v >>> g)", "u >>> v >>> f &&& g"),
    ("XV", INT, "constructAll [u >>> f, u, u >>> g]", "u >>> constructAll [f, idFlow, g]"),
    ("XVI", INT, "f &&& u >>> g *** h", "(f >>> g) &&& (u >>> h)"),
    ("XVI", INT, "constructAll [f, g] >>> productAll [u, h]", "constructAll [f >>> u, g >>> h]"),
]
NAMED = "; ".join(
    [f'{name} = primIO "{name}" (\\n -> pure (n + 0))' for name in "fghk"]
    + [f'{name} = prim "{name}" ((+) 1)' for name in "uv"]
    + ['p = prim "p" ((<) 1)', 'q = prim "q" ((+) 1)']
)


def text_of(shell, expression):
    return shell(f"println ({expression})")


def behaviour(shell, scope, versions, inputs):
    """Return what each version of a flow prints and gives."""
    runs = ' >>| println "--" >>| '.join(f"trial ({version}) {inputs}" for version in versions)
    return [run.split() for run in shell(f"let {scope} in {runs}").split("--")]


def test_all_sixteen_laws_are_tested():
    assert len({law for law, *_ in LAWS}) == 16


@pytest.mark.parametrize(("law", "kind", "left", "right"), LAWS, ids=[law for law, *_ in LAWS])
def test_a_law_holds_and_is_applied(flows, law, kind, left, right):
    assert text_of(flows, f"let {NAMED} in explain (simplify ({left}))") == right
    assert law in text_of(flows, f"let {NAMED} in unwords (map (.law) (lawsUsed ({left})))").split()
    for seed in range(2):
        loud, quiet = Maker(f"{left}{seed}", 0.4), Maker(f"{right}{seed}")
        parts = {name: loud.flow(1) for name in "fghk"} | {name: quiet.flow(1) for name in "uv"}
        parts |= {"p": f"{quiet.flow(1)} >>> holds 0", "q": f"{quiet.flow(1)} >>> pick 0"}
        scope = "; ".join(
            f"{name} = step 1 >>> {part}" for name, part in parts.items() if name in re.split(r"\W", left)
        )
        first, *others = behaviour(
            flows,
            scope + f"; same = [{left}, {right}]",
            ["same !! 0", "same !! 1", "simplify (hd same)"],
            loud.values(kind),
        )
        assert len(first) >= 6 and others == [first, first], scope


@pytest.mark.parametrize("effects", [0.0, 0.15, 0.6])
def test_simplifying_keeps_results_and_effects_and_is_final(flows, effects):
    used = set()
    for seed in range(12):
        maker = Maker(seed, effects)
        scope = f"f = step 0 >>> {maker.flow(2)}"
        before, after = behaviour(flows, scope, ["f", "simplify f"], maker.values(INT))
        assert before == after, scope
        report = "explain f, explain (simplify f), toString (lawsUsed (simplify f)), unwords (map (.law) (lawsUsed f))"
        given, simple, again, laws = text_of(flows, f'let {scope} in join ";" [{report}]').split(";")
        assert Counter(re.findall(r"say\d", given)) == Counter(re.findall(r"say\d", simple)), scope
        assert again == "[]", scope
        used.update(laws.split())
    assert len(used) >= 8


@pytest.mark.parametrize(
    "flow",
    [
        "u &&& f >>> project1",
        "f *** u >>> project2",
        "labelLeft >>> u ||| f",
        "label (f >>> p) >>> (label (f >>> p) >>> u ||| v) ||| u",
        "u *** f >>> g *** v",
        "u &&& f >>> g *** v",
        "productAll [u, u, f] >>> productAll [g, v, v]",
        "(u >>> f) ||| (v >>> f)",
        "(f >>> u) &&& (f >>> v)",
        # A call of a recursive flow has that flow's effects.
        'recursiveFlow "r" (\\r -> f >>> label p >>> u ||| (v &&& r >>> project1))',
        'recursiveFlow "r" (\\r -> f >>> recursiveFlow "s" (\\s -> r >>> v &&& s >>> project1))',
        # Without the test, nothing would read the stream's first element.
        "each f >>> label nullFlow >>> (projectAt 0 >>> u) ||| (projectAt 1 >>> u)",
        # These fail when they run, and must go on failing.
        "constructAll [u, v] >>> projectAt 2",
        "labelWith (-1) >>> alternateAll [u, v]",
        "productAll [u, v] >>> productAll [u]",
        "permuteLabels [1,0] >>> alternateAll [u, v, u]",
        # This accepts a longer list, as a product would not.
        "constructAll [projectAt 0 >>> u, projectAt 1 >>> v]",
        # The two ends are one operator at two types.
        "(u &&& v >>> constructAll [] >>> nullFlow) ||| (each p >>> nullFlow)",
        "(u >>> labelRight) ||| (v >>> labelLeft)",
    ],
)
def test_a_law_is_not_applied_where_it_would_be_wrong(shell, flow):
    assert text_of(shell, f"let {NAMED} in explain (simplify ({flow}))") == flow


def test_steps_that_only_share_a_name_stay_apart(flows):
    for one, other in ("twin 1", "twin 2"), ('prim "x" ((+) 1)', 'prim "x" ((*) 2)'):
        assert flows(f"lawsUsed ({one} &&& {other}) |> length") == "0 :: Int"
        assert flows(f"lawsUsed ({one} ||| {other}) |> length") == "0 :: Int"
    assert flows("runFlow (simplify (twin 1 &&& twin 2)) 1") == "(2,3) :: (Int, Int)"
    assert text_of(flows, "explain (simplify (twin 1 &&& twin 1))") == "twin >>> idFlow &&& idFlow"


def test_loops_and_recursion_are_simplified_inside_and_still_run(flows):
    flows('down = label (prim "low" (\\n -> n < 1)) >>> idFlow ||| (prim "less" dec &&& step 0 >>> project1 >>> down)')
    assert (
        text_of(flows, "explain (simplify down)")
        == r'recursiveFlow "self" (\self -> label low >>> idFlow ||| (less >>> self))'
    )
    assert flows("runFlow (simplify down) 5") == "0 :: Int"
    assert flows("lawsUsed (down &&& down) |> map (.law) |> last") == '"XV" :: String'
    loop = "each (while (idFlow >>> holds 0) (twin 1 >>> idFlow))"
    assert text_of(flows, f"explain (simplify ({loop}))") == "each (while t0 twin)"


def test_a_flow_that_unfolds_for_ever_is_simplified_and_runs(flows):
    flows('count k = label (prim "done" (\\n -> n < k)) >>> constFlow (k + 0) ||| (idFlow >>> count (k + 1))')
    assert flows("runFlow (simplify (count 0)) 20") == "21 :: Int"


def test_a_long_flow_is_simplified_and_saved(flows):
    flows("long = simplify (composePower 300 (twin 1 *** twin 2))")
    assert (
        flows('save "long.dyn" long >>| load "long.dyn" >>= \\f -> runFlow (f :: Flow (Int, Int) (Int, Int)) (0, 0)')
        == "(300,600) :: (Int, Int)"
    )
    assert flows("lawsUsed (composePower 300 (twin 1 *** twin 2)) |> map (\\r -> (r.law, r.times))").startswith(
        '[("X",299)]'
    )


@pytest.mark.parametrize(
    "body", ["show >>> idFlow", "show &&& step 0 >>> project1", "labelLeft >>> show ||| constFlow UNIT"]
)
def test_effects_under_each_keep_their_place(flows, body):
    scope = f'show = primIO "show" (\\n -> println (n + 0)); f = each ({body}) >>> constFlow 9 >>> say 0'
    assert behaviour(flows, scope, ["f", "simplify f"], "[[1, 2]]") == [["1", "2", "(0,9)", "[9]"]] * 2
