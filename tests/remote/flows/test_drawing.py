"""Flows as text, as Graphviz source and as SVG. Pictures are checked as `dot` itself reads them."""

import json
import random
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.shells import esther

from store.model.notation import quote

needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="needs the package graphviz")
STEPS = 'f = prim "f" ((+) 1); g = prim "g" ((*) 2); p = prim "p" ((<) 1); s = prim "s" (\\n -> toString (n + 0))'


def explained(shell, flow):
    return shell(f"let {STEPS} in println (explain ({flow}))")


def edges(shell, flow):
    """Return the visible edges as the labels of their tail, of themselves and of their head."""
    source = shell(f"let {STEPS} in println (toDot ({flow}))")
    done = subprocess.run(["dot", "-Tjson0"], input=source, capture_output=True, text=True, check=True)
    assert not done.stderr
    graph = json.loads(done.stdout)
    names = {node["_gvid"]: node.get("label", "") for node in graph["objects"]}
    return {
        (names[edge["tail"]], " ".join(edge.get("label", "").replace("\\n", " ").split()), names[edge["head"]])
        for edge in graph["edges"]
        if edge.get("style") != "invis"
    }


def texts(file):
    return [text.text for text in ElementTree.parse(file).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize(
    "flow",
    [
        "f >>> g >>> f",
        "(f >>> g) >>> f",
        "f &&& g >>> project2",
        "(f &&& g) *** f &&& g",
        "(f >>> g) &&& g +|+ g",
        "(f ||| g) *** (f +|+ g)",
        "each (while p (f >>> g))",
        "labelBy f >>> permuteLabels [1,0] >>> anyLabel g >>> sumAll [f, f >>> g] >>> alternateAll []",
        "labelWith (-1) >>> constructAll [project1, project2] >>> productAll [f, g] >>> projectAt 0",
        "appendFlow >>> restFlow >>> label nullFlow >>> swapLabels >>> labelLeft ||| labelRight",
        'recursiveFlow "r" (\\r -> label p >>> f ||| (g >>> r))',
    ],
)
def test_explain_gives_what_was_written(shell, flow):
    assert explained(shell, flow) == flow


def test_explained_text_reads_back_as_the_same_graph(shell):
    def flow(depth):
        if depth == 0:
            return "idFlow"
        operator = dice.choice(["&&&", "***", "+|+", ">>>"])
        second = flow(depth - 1) if operator in ("***", "+|+") else "idFlow"
        return f"({flow(dice.randrange(depth))} {operator} {second})"

    dice = random.Random(1)
    for _ in range(20):
        text = explained(shell, written := flow(4))
        assert shell(f"toDot ({text}) == toDot {written}") == "True :: Bool"
        assert explained(shell, text) == text


def test_a_name_is_never_taken_for_structure(shell):
    assert explained(shell, 'prim "a >>> b" not >>> prim "" not >>> prim "x\\ny" not') == r'"a >>> b" >>> "" >>> "x\ny"'
    assert explained(shell, 'each (prim "turn over" not) >>> prim "all true" and') == "each (turn over) >>> all true"
    for name in "idFlow", "each row", "(x", "a, b", "x]", "[(])":
        assert explained(shell, f'constructAll [prim "{name}" not]') == f'constructAll ["{name}"]'
    for constant in '[(1,"(")]', '"a, b"', "','", "{a = 1, b = [2]}":
        assert explained(shell, f"constFlow {constant}") == constant


@needs_dot
def test_a_fork_and_a_join_carry_their_types(shell):
    join = "<p0>1st|<p1>2nd"
    assert edges(shell, "s &&& p >>> project2") == {
        ("in", "Int", ""), ("", "Int", "s"), ("", "Int", "p"), ("s", "String", join), ("p", "Bool", join),
        (join, "(String, Bool)", "project2"), ("project2", "Bool", "out"),
    }  # fmt: skip


@needs_dot
def test_branches_loops_and_recursion(shell):
    assert {("p", "yes: Int", "f"), ("p", "no: Int", "g")} <= edges(shell, "label p >>> f ||| g")
    assert {("in", "Either Int Bool", "case"), ("case", "Right: Bool", "not")} <= edges(shell, 'p ||| prim "not" not')
    assert {("p", "yes: Int", "f"), ("f", "Int", "while"), ("p", "no: Int", "done")} <= edges(shell, "while p f")
    assert {("f", "Int", "p"), ("p", "Bool", "?")} <= edges(shell, "label (f >>> p)")
    assert {("in", "[Int]", "each"), ("collect", "[String]", "out")} <= edges(shell, "each s")
    assert {("in", "(a, [b])", "distl"), ("distl", "", "distl"), ("", "[(a, b)]", "out")} <= edges(shell, "distl")


@needs_dot
def test_types_reach_the_operators_between_steps(shell):
    assert edges(shell, "idFlow") == {("in", "a", "out")}
    assert ("in", "(Int, a)", "project1") in edges(shell, "project1 >>> idFlow >>> s")
    choice = 'prim "e" (\\n -> if (n > 0) (Left n) (Right "x")) >>> swapLabels'
    assert ("swap labels", "Either String Int", "out") in edges(shell, choice)


@needs_dot
@pytest.mark.parametrize(
    "name",
    [
        'say "hi"',
        "back\\slash\\",
        "\\N \\G \\l",
        "<b>x</b>",
        "a & b &lt; &#65;",
        "one\ntwo",
        "{a|b}",
        '"]; x -> y //',
        "é→猫",
    ],
)
def test_names_stay_text(shell, name):
    step = f"prim {quote(name)} not"
    shell(f'draw "f.svg" (recursiveFlow {quote(name)} (\\r -> label ({step}) >>> {step} ||| r))')
    assert [texts("f.svg").count(line) for line in name.split("\n")] == [4] * len(name.split("\n"))


@needs_dot
def test_control_characters_and_huge_names_still_give_a_picture(shell):
    shell('draw "f.svg" (prim "a\\x00\\x1bb" not >>> prim (repeatText 30000 "x") not)')
    assert {"a\\x00\\x1bb", "x" * 400 + "…"} <= set(texts("f.svg"))


@needs_dot
def test_every_operator_is_drawn(shell):
    flow = """labelBy f >>> permuteLabels [1,0] >>> anyLabel g >>> sumAll [f, idFlow] >>> alternateAll [f, g]
        >>> labelWith 1 >>> constructAll [project1, project2] >>> productAll [f, idFlow] >>> projectAt 0 &&& restFlow
        >>> appendFlow >>> label nullFlow >>> swapLabels >>> labelLeft ||| labelRight >>> idFlow +|+ constructAll []"""
    assert ("", "Either [Int] [a]", "out") in edges(shell, " ".join(flow.split()))


@needs_dot
def test_a_dry_run_draws_nothing(home):
    outcome = esther("--dry-run", "-c", 'draw "f.svg" distl')
    assert outcome.status == 0 and "f.svg" in outcome.out + outcome.err
    assert not list(Path().iterdir())


def test_a_missing_or_failing_dot_is_named_and_the_old_file_stays(shell):
    Path("f.svg").write_text("old")
    line = f'withEnv [("PATH", {quote(str(Path.cwd()))})] (draw "f.svg" distl)'
    outcome = shell.run(line)
    assert outcome.status == 1 and "install Graphviz" in outcome.err
    Path("dot").write_text("#!/bin/sh\necho out of ink >&2\nexit 3\n")
    Path("dot").chmod(0o755)
    outcome = shell.run(line)
    assert outcome.status == 1 and "status 3" in outcome.err and "out of ink" in outcome.err
    assert Path("f.svg").read_text() == "old"


def test_a_command_or_a_file_is_bracketed(shell):
    assert explained(shell, 'primCommand $(sort | uniq) >>> sinkLines "out"') == "(sort | uniq) >>> (> out)"
