"""The operators of flows: what they compute, that they stream and travel, and the paper's programs."""

import random
from pathlib import Path

import pytest
from support.shells import esther

import esther as bridge

EXAMPLES = Path(__file__).parents[3] / "examples" / "flows"
STEPS = {
    "pure": "let step name f = prim name f",
    "acting": "let step name f = primIO name (\\x -> pure (f x))",
}
INC, DOUBLE, EVEN = 'step "inc" ((+) 1)', 'step "double" ((*) 2)', 'step "even" isEven'
CASES = [
    (f"{INC} >>> {DOUBLE}", "3", "8"),
    (f"{INC} &&& {DOUBLE}", "3", "(4,6)"),
    (f"{INC} *** {DOUBLE}", "(3, 4)", "(4,8)"),
    (f"{INC} *** idFlow >>> idFlow *** {DOUBLE}", "(3, 4)", "(4,8)"),
    (f"constructAll [{INC}, idFlow, {DOUBLE}]", "3", "[4,3,6]"),
    (f"productAll [{INC}, {DOUBLE}] >>> projectAt 1", "[3, 4]", "8"),
    (f"each (label ({EVEN}) >>> {INC} ||| {DOUBLE})", "[2, 3]", "[3,6]"),
    (f"each (label ({EVEN}) >>> {INC} +|+ {DOUBLE} >>> swapLabels)", "[2, 3]", "[Right 3,Left 6]"),
    (f"each (labelBy ({INC}) >>> alternateAll [idFlow, {INC}, {DOUBLE}])", "[-1, 0, 1]", "[-1,1,2]"),
    (f"labelWith 0 >>> permuteLabels [1, 0] >>> sumAll [{INC}, {DOUBLE}]", "5", "(1,10)"),
    (f"composePower 0 ({DOUBLE}) &&& composePower 1 ({DOUBLE}) &&& composePower 4 ({DOUBLE})", "1", "(1,(2,16))"),
    (f"productPower 3 ({DOUBLE})", "[1, 2, 3]", "[2,4,6]"),
    (f"sumPower 3 ({DOUBLE}) >>> anyLabel ({INC})", "(2, 4)", "(2,9)"),
    (f'each (while (step "small" (\\n -> n < 10)) ({DOUBLE}))', "[1, 10]", "[16,10]"),
    ('insertFlow (step "-" (uncurry (-))) (constFlow 0)', "[10, 3, 1]", "8"),
    (f"distl >>> each ({INC} *** {DOUBLE})", "(0, [1, 2])", "[(1,2),(1,4)]"),
    (f"doAll *** idFlow >>> applyFlow >>> {INC}", f"([{INC}, {DOUBLE}], 1)", "5"),
]


def value_of(shell, line):
    return shell(line).partition(" :: ")[0]


@pytest.mark.parametrize("kind", STEPS)
def test_operators_mean_the_same_for_functions_and_actions(shell, kind):
    shell(STEPS[kind])
    assert [value_of(shell, f"runFlow ({flow}) ({given})") for flow, given, _ in CASES] == [case[2] for case in CASES]


def test_what_nothing_needs_is_not_computed(shell):
    assert shell('runFlow (prim "bad" (\\n -> n / 0) &&& primIO "fine" pure >>> project2) 1') == "1 :: Int"
    assert shell('runFlow (labelLeft >>> idFlow ||| abort "never built") 1') == "1 :: Int"


@pytest.mark.parametrize(
    ("pattern", "text", "halves"), [("b+", "abbc", '("abb","c")'), ("x", "ab", '("ab","")'), ("x*", "ab", '("","ab")')]
)
def test_split_cuts_after_the_first_match(shell, pattern, text, halves):
    assert value_of(shell, f'runFlow (splitFlow "{pattern}") "{text}"') == halves


@pytest.mark.parametrize("kind", STEPS)
@pytest.mark.parametrize(
    "definition",
    [
        "down = label isZero >>> idFlow ||| (less >>> down >>> more)",
        'down = recursiveFlow "down" (\\self -> label isZero >>> idFlow ||| (less >>> self >>> more))',
        "down = let from f = label isZero >>> idFlow ||| (less >>> from f >>> f) in from more",
        # The inner knot is pure in itself and has the outer one's name, but it must call the outer one.
        'down = recursiveFlow "f" (\\outer -> label isZero >>> idFlow ||| (less >>> recursiveFlow "f" (\\_ -> outer) >>> more))',  # noqa: E501
    ],
)
def test_recursion_runs_and_is_saved(shell, kind, definition):
    shell(STEPS[kind])
    for line in 'isZero = prim "zero" ((==) 0)', 'let less = step "dec" (\\n -> n - 1)', 'more = prim "+2" ((+) 2)':
        shell(line)
    shell(f"let {definition}")
    assert shell("runFlow down 50") == "100 :: Int"
    shell('save "down.dyn" down')
    assert shell('load "down.dyn" >>= \\flow -> runFlow (flow :: Flow Int Int) 7') == "14 :: Int"


def test_endless_input_streams_through_commands_and_actions(shell):
    flow = 'each (prim "show" toString) >>> primCommand $(cat) >>> each (primIO "size" (pure o size))'
    assert shell(f"runFlow ({flow}) [8..] |> take 3") == "[1,1,2] :: [Int]"


@pytest.mark.parametrize(
    "line",
    [
        'runFlow (each (prim "show" toString) >>> primCommand $(cat) >>> each (primIO "same" pure)) [1..300000]',
        "runFlow distl (0, [1..300000])",
        'runFlow (while (prim "more" (\\(n, _) -> n > 0)) (prim "turn" (\\(n, m) -> (n - 1, m + 1)))) (300000, 0)'
        " |> (\\(_, m) -> [1..m])",
    ],
)
def test_memory_stays_flat(home, line):
    assert esther("-c", f"{line} |> length", env={"ESTHER_MEMORY_MB": "70"}) == ("300000 :: Int\n", "", 0)


def test_a_flow_goes_to_a_host_but_is_refused_from_it(shell, node):
    node("web1")
    shell('there = insertFlow (prim "+" (uncurry (+))) (constFlow 0) &&& primIO "where" (\\_ -> hostName)')
    assert shell('on "web1" (runFlow there [1..4])') == '(10,"web1") :: (Int, String)'
    for value in "there", "[dynamic there]":
        assert shell.run(f'on "web1" (pure {value})').err.startswith("*** A value from web1 is refused")


def test_a_dry_run_writes_no_sink(home):
    outcome = esther("--dry-run", "-c", 'runFlow (sinkLines "out") ["a"]')
    assert outcome.status == 0 and "out" in outcome.out + outcome.err
    assert not Path("out").exists()


def test_python_cannot_give_a_flow_another_type(home):
    flow = bridge.evaluate('prim "inc" ((+) 1)')
    assert isinstance(flow, bridge.Opaque)
    for forged in flow, bridge.Data("_Flow", bridge.Data("_Identity")):
        with pytest.raises(bridge.TypeMismatch):
            bridge.save("forged", forged, "Flow Int String")


def example(name, *arguments):
    outcome = esther(str(EXAMPLES / f"{name}.est"), *arguments)
    assert (outcome.status, outcome.err) == (0, "")
    return outcome.out


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("distl", '[("x",1),("x",2),("x",3)]'),
        ("insert", "(12,True)"),
        ("doall", '"DO THEM ALL"'),
        ("lines", '(["one","two","three"],"onetwothree")'),
        ("stirling", "(34105,34105)"),
        ("stack", '[(Right [1,2],Right [1,2]),(Left "error",Left "error"),(Left "error",Left "error")]'),
    ],
)
def test_the_papers_programs(home, name, printed):
    assert example(name) == printed + "\n"


def test_cp_copies_any_bytes(home):
    Path("from").write_bytes(data := random.Random(1).randbytes(200_000))
    example("cp", "from", "to")
    assert Path("to").read_bytes() == data


@pytest.mark.parametrize(("option", "gap"), [((), "  "), (("-5",), "    ")])
def test_expand_and_print(home, option, gap):
    Path("one").write_text("a\tb\n")
    Path("two words").write_text("c\td\n")
    printed = [line for line in example("expand_and_print", *option, "one", "two words").split("\n") if line]
    assert printed[1::2] == [f"a{gap}b", f"c{gap}d"]
    assert [header.endswith("Page 1") for header in printed[::2]] == [True, True]


def test_quicksort_sorts_by_a_key(shell):
    assert example("quicksort", "b", "c", "a", "b") == '["a","b","b","c"]\n'
    shell(f'import "{EXAMPLES}/quicksort.est"')
    for size in 0, 1, 200:
        numbers = random.Random(size).choices(range(50), k=size)
        line = f'runFlow (quicksort (prim "negated" (\\n -> 0 - n))) {numbers}'
        assert value_of(shell, line) == str(sorted(numbers, reverse=True)).replace(" ", "")


def test_both_forms_of_stirling_agree_with_the_recurrence(shell):
    table = {(0, 0): 1}
    for n in range(1, 61):
        table |= {(n, k): table.get((n - 1, k - 1), 0) + k * table.get((n - 1, k), 0) for k in range(1, n + 1)}
    shell(f'import "{EXAMPLES}/stirling.est"')
    small = [(n, k) for n in range(1, 8) for k in range(1, n + 1)]
    for form, pairs in ("stirling", small), ("fastStirling", [*small, (60, 30)]):
        assert value_of(shell, f"runFlow (each {form}) {pairs}") == str([table[p] for p in pairs]).replace(" ", "")


def test_the_stack_gives_back_what_was_pushed(shell):
    shell(f'import "{EXAMPLES}/stack.est"')
    pushed = "labelRight &&& create >>> stackPush"
    line = f"runFlow ({pushed} >>> stackTop &&& (stackPop >>> stackEmpty &&& (stackPop >>> stackError))) 7"
    assert value_of(shell, line) == "(Right 7,(True,True))"
