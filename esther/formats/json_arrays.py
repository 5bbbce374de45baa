"""A JSON document that is one array, read a part at a time.

The text is only cut here, at commas between the array's own elements. Each part is closed to make an array
again, so the parser still checks all of it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from esther.formats import text_io
from esther.formats.documents import STRING, parse_json

_PART_SIZE = 1 << 16
SAMPLED_PARTS = text_io.SAMPLE_SIZE // _PART_SIZE
_TO_BRACKET = re.compile(rf'(?:[^][{{}}"]++|{STRING.pattern})*+([][{{}}])', re.DOTALL)
_TO_BRACKET_OR_COMMA = re.compile(rf'(?:[^][{{}},"]++|{STRING.pattern})*+([][{{}},])', re.DOTALL)
_RESUMED = "[0"
"""Stands for the elements that have been read, so that the comma after them is checked too."""


def peek(texts: Iterator[str]) -> tuple[bool, Iterator[str]]:
    """Say whether a document is an array, and too long to be read whole. Also return all of its text."""
    start, size = [], 0
    for text in texts:
        start.append(text)
        if (size := size + len(text)) > text_io.SAMPLE_SIZE:
            return re.match(r"\s*\[\s*[^\s,]", "".join(start)) is not None, chain(start, texts)
    return False, iter(start)


def parts(texts: Iterator[str], name: str) -> Iterator[list[Any]]:
    """Yield the elements, some at a time. An element longer than a part is looked at again when it has doubled."""
    held: list[str] = []
    size, due, line, skipped = 0, _PART_SIZE, 1, 0
    for text in texts:
        held.append(text)
        if (size := size + len(text)) < due:
            continue
        rest = "".join(held)
        if (cut := _last_comma(rest)) > len(_RESUMED):
            yield parse_json(rest[:cut] + "]", name, line)[skipped:]
            rest, line, skipped = _RESUMED + rest[cut:], line + rest.count("\n", 0, cut), 1
        held, size, due = [rest], len(rest), max(_PART_SIZE, 2 * len(rest))
    yield parse_json("".join(held), name, line)[skipped:]


def _last_comma(text: str) -> int:
    depth = position = comma = 0
    while found := (_TO_BRACKET_OR_COMMA if depth == 1 else _TO_BRACKET).match(text, position):
        position = found.end()
        if found[1] == ",":
            comma = position - 1
        elif (depth := depth + (1 if found[1] in "[{" else -1)) == 0:
            break
    return comma
