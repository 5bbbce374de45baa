"""How examples are written in a comment, and when what one gave is what it expects. docs/maintaining.md explains it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from msgspec import Struct

from esther.compiler.diagnostics.source import Source
from esther.session.outcome import REJECTED

_STATUS = re.compile(r"\[exit (\d+)]")


class Example(Struct):
    """`place` is a file or a saved name, and a line."""

    place: str
    given: list[str]
    expected: list[str] = []


Doc = list[Example]
"""The examples of one comment. They run in order, in one shell."""


class Outcome(Struct, frozen=True):
    out: str
    err: str
    status: int
    result_type: str = ""
    """What was printed after the result, from `::` on."""
    is_definition: bool = False
    fault: str = ""
    """Why the example did not come to its end."""

    def lines(self) -> list[str]:
        """Return the outcome as an example would expect it."""
        errors = [f"! {line}" for line in _lines(self.err)]
        return [*_lines(self.out), *errors, *([f"[exit {self.status}]"] if self.status else [])]


def may_have_examples(text: str) -> bool:
    return re.search(r"//\s*> ", text) is not None


def docs_in(source: Source) -> Iterator[Doc]:
    """Yield the examples of each run of `//` lines, wherever it stands, unless it is commented out."""
    text = re.sub(r"(?ms)^[ \t]*/\*.*?\*/", lambda found: "\n" * found[0].count("\n"), source.text)
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    for is_comment, run in groupby(numbered, lambda each: each[1].startswith("//")):
        if is_comment and (doc := _examples([(f"{source.name}:{number}", line[2:]) for number, line in run])):
            yield doc


def _examples(comment: Sequence[tuple[str, str]]) -> Doc:
    doc: Doc = []
    current, margin = None, 0
    for place, written in comment:
        line = written[min(margin, len(written) - len(written.lstrip())) :]
        if current and not current.expected and re.match(r"\|( |$)|>(  |$)", line):
            current.given.append(line[2:])
        elif re.match(r" ?> " if current else r"\s*> ", line):
            margin = written.index(">")
            doc.append(current := Example(place, [written[margin + 2 :].lstrip()]))
        elif current and line:
            current.expected.append(line)
        else:
            current = None
    return doc


def is_met(example: Example, outcome: Outcome) -> bool:
    if outcome.fault:
        return False
    if not outcome.status and _is_output(example.expected, outcome):  # Output may itself look like an error.
        return True
    output, errors, status = list[str](), list[str](), None
    is_pasted = False
    for line in example.expected:
        is_pasted |= line.startswith("*** ")
        if found := _STATUS.fullmatch(line):
            status = int(found[1])
        elif is_pasted or line.startswith("! "):
            errors.append(line.removeprefix("! ").strip())
        else:
            output.append(line)
    # A type error quotes its line, whose words must not pass for the message of the failure that was meant.
    if status is None and errors and (outcome.status != REJECTED or errors[0].startswith("*** ")):
        status = outcome.status
    is_told = _fits(f"...{'...'.join(errors)}...", _lines(outcome.err))
    return outcome.status == (status or 0) and is_told and _is_output(output, outcome)


def _is_output(expected: Sequence[str], outcome: Outcome) -> bool:
    if not expected and outcome.is_definition:
        return True
    untyped = outcome.out.removesuffix(outcome.result_type + "\n")
    return any(_fits("\n".join(expected), _lines(out)) for out in (outcome.out, untyped))


def _fits(pattern: str, lines: Sequence[str]) -> bool:
    """`...` stands for any text. Taking each part at its first place needs no backtracking."""
    text, (first, *parts) = "\n".join(lines), pattern.split("...")
    if not parts or not text.startswith(first):
        return text == pattern
    position = len(first)
    for part in parts[:-1]:
        if (position := text.find(part, position)) < 0:
            return False
        position += len(part)
    return text.endswith(parts[-1], position)


def _lines(text: str) -> list[str]:
    return [line.rstrip() for line in text.split("\n") if line.strip()]
