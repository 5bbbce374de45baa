"""Every sentence that the compiler can say is in use, and stands in a transcript."""

import re
from pathlib import Path
from string import Formatter

import pytest

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.diagnostics.wording import WORDING

ROOT = Path(__file__).parents[2]
SHOWN = "\n".join(path.read_text() for path in (ROOT / "tests" / "transcripts").glob("*.txt"))
CODE = "\n".join(path.read_text() for path in (ROOT / "esther").rglob("*.py") if path.name != "wording.py")


def test_every_sentence_is_in_use_and_in_a_transcript():
    def pattern(template):
        return "".join(re.escape(text) + (".+" if fact else "") for text, fact, _, _ in Formatter().parse(template))

    assert [code for code in WORDING if f'"{code}"' not in CODE] == []
    assert [code for code, template in WORDING.items() if not re.search(pattern(template), SHOWN)] == []


def test_every_code_has_words():
    assert set(re.findall(r'(?:Problem|Note)\(\s*"([a-z-]+)"', CODE)) <= set(WORDING)


@pytest.mark.parametrize(
    ("text", "drawn"),
    [
        ("\tf 世界 oops", ["  1 |     f 世界 oops", "    |            ^^^^"]),
        ('"\x1b[2J" oops', ['  1 | "\\x1b[2J" oops', "    |           ^^^^"]),
        (
            "x " * 200 + "oops" + " y" * 200,
            ["  1 | ..." + " x" * 26 + " oops" + " y" * 51 + "...", "    | " + " " * 56 + "^^^^"],
        ),
    ],
)
def test_the_caret_stands_under_its_text(text, drawn):
    start = text.index("oops")
    assert str(Problem("undefined", Span(Source(text), start, start + 4), name="oops")).split("\n")[1:] == drawn
