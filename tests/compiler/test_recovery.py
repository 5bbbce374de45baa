"""Scripts with several slips: each is reported as it would be alone, and nothing else is."""

import random
from pathlib import Path

import pytest
from support.fuzzing import seeds
from support.syntax import TABLES

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax import tree
from esther.compiler.syntax.parser import parse, tokens_of
from esther.compiler.syntax.walk import walk
from esther.session import check
from esther.system import limits

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def errors(shell):
    """Gives a function that returns the line of each error in a text."""

    def lines(text):
        try:
            with limits.room():
                check.check_script(Source(text, str(EXAMPLES / "flows" / "s.est")), shell.session.workspace)
        except Problem as problem:
            return [each.headline.span.line for each in problem.all]
        return []

    return lines


def parts(text):
    """Return the spans of a script's definitions, with the statements of each `do` in place of theirs."""
    found = []
    for item in parse(Source(text), TABLES):
        block = next((node for node in walk(item) if isinstance(node, tree.Do)), None)
        is_own = block is not None and text[item.span.start : block.span.start].rstrip().endswith("=")
        found += [each.span for each in block.statements] if is_own else [item.span] * isinstance(item, tree.Equation)
    return found


def test_each_slip_is_reported_once(errors):
    scripts = [text for path in sorted(EXAMPLES.rglob("*.est")) if len(parts(text := path.read_text())) >= 3]
    assert len(scripts) >= 10
    for seed in seeds(60):
        chance = random.Random(seed)
        text = chance.choice(scripts)
        chosen = sorted(chance.sample(parts(text), 3), key=lambda each: -each.start)
        for span in chosen:
            slip = chance.choice([" }", " (", " [1,", ' "open', " 12abc", " |> unheardOf", " |> abort 0"])
            text = text[: span.end] + slip + text[span.end :]
        assert len(errors(text)) == len(chosen), f"seed {seed}:\n{text}"


def test_no_slip_hides_a_later_error_or_breaks_the_checker(errors):
    scripts = [path.read_text() for path in sorted(EXAMPLES.rglob("*.est"))]
    for seed in seeds(100):
        chance = random.Random(seed)
        text = chance.choice(scripts)
        tokens = tokens_of(Source(text), TABLES)[:-1]
        for token in sorted(chance.sample(tokens, 3), key=lambda each: -each.start):
            word = text[token.start : token.end]
            text = (
                text[: token.start] + chance.choice(["", word + "q", word + " =", "_", "( " + word]) + text[token.end :]
            )
        text += "\nlast = not 0\n"
        assert errors(text)[-1] == text.count("\n"), f"seed {seed}:\n{text}"
