"""`esther fmt` keeps comments and meaning, settles at once, and does not depend on how a script was spaced."""

import random
import re
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from support.syntax import ITEMS, TABLES

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax import formatter
from esther.compiler.syntax.parser import parse, tokens_of
from esther.compiler.syntax.printer import show_item

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted(path for top in ("esther", "examples", "benchmarks") for path in (ROOT / top).rglob("*.est"))


def formatted(text):
    return formatter.formatted(Source(text, "s.est"), TABLES)


def meaning(text):
    try:
        return [show_item(item) for item in parse(Source(text), TABLES)]
    except Problem:
        return None


def test_the_library_and_the_examples_are_formatted():
    unformatted = [str(path.relative_to(ROOT)) for path in SCRIPTS if formatted(text := path.read_text()) != text]
    assert len(SCRIPTS) > 50
    assert unformatted == [], "run `esther fmt esther examples benchmarks`"


@cache
def declarations():
    return [each for path in SCRIPTS for each in re.split(r"\n\n(?=\S)", path.read_text()) if meaning(each)]


def with_other_gaps(text, change):
    tokens, end, parts = tokens_of(Source(text), TABLES)[:-1], 0, []
    for token in tokens:
        parts += change(text[end : token.start]) if end else text[: token.start], text[token.start : token.end]
        end = token.end
    return "".join(parts) + text[end:]


def variations(seed, count, change):
    """Yield declarations of the library, each with a text that differs between its tokens but means the same."""
    chance, found = random.Random(seed), 0
    for text in chance.sample(declarations(), count):
        varied = with_other_gaps(text, lambda gap: change(chance, gap))
        if meaning(varied) == meaning(text):
            found += 1
            yield text, varied
    assert found > count // 4


def test_spaces_and_indentation_make_no_difference():
    def respaced(chance, gap):
        if "\n" in gap:
            return re.sub(r"(?<=\n) +", lambda found: found[0] * 3, gap).replace("\n", " \r\n")
        return chance.choice([gap, gap, gap * 3, gap.replace(" ", "\t")])

    for text, varied in variations(1, 400, respaced):
        assert formatted(varied) == formatted(text)


def test_comments_and_meaning_are_kept_wherever_lines_break():
    def commented(chance, gap):
        if gap == "" or chance.random() < 0.9:
            return gap
        remark = f"remark{chance.randrange(10**6)}"
        deeper = "\n" + " " * chance.choice([9, 40, 150])
        return (
            chance.choice([f" /* {remark} */", f" // {remark}{deeper}", f"\n\n/* {remark}\n*/{deeper}", deeper]) + gap
        )

    for text, varied in variations(2, 600, commented):
        result = formatted(varied)
        assert re.findall(r"remark\d+", result) == re.findall(r"remark\d+", varied)
        assert meaning(result) == meaning(text)
        assert formatted(result) == result


@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@settings(max_examples=100)
@given(ITEMS)
def test_any_tree_keeps_its_meaning(item):
    text = show_item(item)
    result = formatted(text)
    assert meaning(result) == meaning(text) is not None
    assert formatted(result) == result


def test_a_result_that_means_something_else_is_not_used(monkeypatch):
    monkeypatch.setattr(formatter, "is_spaced", lambda *_: False)
    with pytest.raises(RuntimeError, match=r"s\.est is left as it is, because formatting would change its meaning"):
        formatted("a = f x\n")
