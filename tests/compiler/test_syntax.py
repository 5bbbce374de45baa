"""Print-then-parse, and the promise that no input gets anything but a tree or a `Problem`."""

import random
from pathlib import Path

import pytest
from hypothesis import given
from msgspec import Struct
from msgspec.structs import astuple
from support import transcript
from support.syntax import ITEMS, TABLES

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.parser import parse
from esther.compiler.syntax.printer import show_item
from esther.session import check as checking
from esther.stdlib import sources

LINES = [
    step.text
    for name in ("expressions", "types", "dynamics", "errors", "commands", "bash_day")
    for step in transcript.parse((Path(__file__).parents[1] / "transcripts" / f"{name}.txt").read_text())
    if step.given[0][0] in ">?"
]


def shape(node):
    """Return a tree without its spans, in which 1, 1.0 and True differ."""
    if isinstance(node, tuple):
        return [shape(part) for part in node]
    if isinstance(node, Struct):
        return [type(node).__name__, *[shape(part) for part in astuple(node) if not isinstance(part, Span)]]
    return type(node).__name__, node


@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@given(ITEMS)
def test_a_printed_tree_parses_to_itself(item):
    text = show_item(item)
    assert shape(parse(Source(text), TABLES)) == shape((item,)), text


@pytest.mark.parametrize("module", sources.MODULES)
def test_the_library_prints_and_parses_to_itself(module):
    items = parse(Source(sources.read_module(module).decode()), TABLES)
    assert items
    for item in items:
        assert shape(parse(Source(show_item(item)), TABLES)) == shape((item,)), show_item(item)


def test_unfinished_input_is_told_from_wrong_input():
    def is_unfinished(text):
        with pytest.raises(Problem) as raised:
            parse(Source(text), TABLES)
        return raised.value.is_unfinished

    assert all(map(is_unfinished, ["(1,", "f x =", "case x of", "do", "let x = 1 in", "xs |>", "/* a", "f x | x"]))
    assert not any(map(is_unfinished, ["(1,)", "= 1", '"open', "1 )", "case of"]))


def test_mangled_lines_are_accepted_or_rejected_and_never_crash_the_compiler(shell):
    chance, session = random.Random(7), shell.session
    pieces = [piece for line in LINES for piece in line.split(" ")]
    statuses = set()

    def check(text):
        items = session.parse_line(text)
        if items and all(isinstance(item, tree.Declaration) for item in items):
            checking.check(list(items), session.scope())
        else:
            session.type_of(text)

    for _ in range(1500):
        words = chance.choice(LINES).split(" ")
        at = chance.randrange(len(words))
        words[at : at + chance.randrange(2)] = chance.choices(pieces, k=chance.randrange(2))
        text = " ".join(words)
        outcome = shell.attempt(lambda text=text: check(text))
        assert outcome.status in (0, 2), f"{text}\n{outcome.err}"
        statuses.add(outcome.status)
    assert statuses == {0, 2}
