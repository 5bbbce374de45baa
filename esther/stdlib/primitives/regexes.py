"""Regular expressions. A search can take exponential time, but Python's engine stops for Ctrl-C."""

from __future__ import annotations

import re
import warnings
from functools import lru_cache

from esther.stdlib.primitives.text import LONGEST, check_size
from store.model.notation import quote
from store.model.values import JUST, NOTHING, Value, failure, make_list

_POSIX_CLASS = r"\[:(?:al(?:num|pha)|blank|cntrl|x?digit|graph|lower|print|punct|space|upper):]"


@lru_cache(maxsize=256)
def compiled(pattern: str) -> re.Pattern[str]:
    """What Python only warns of, such as a set inside a set, is refused: it would not match what was meant."""
    try:
        if found := re.search(_POSIX_CLASS, pattern):
            raise ValueError(f"the class {found[0]} is not supported\nwrite a range such as [a-z], or \\d, \\s or \\w")
        with warnings.catch_warnings(action="error"):
            return re.compile(pattern)
    except (re.error, OverflowError, ValueError, Warning) as error:
        raise failure("pattern", f"{quote(pattern)} is not a regular expression: {error}") from None


def _record(found: re.Match[str]) -> Value:
    return {"text": found[0], "start": found.start(), "groups": make_list(found.groups(""))}


def matches(pattern: str, text: str) -> bool:
    return compiled(pattern).search(text) is not None


def first_match(pattern: str, text: str) -> Value:
    found = compiled(pattern).search(text)
    return NOTHING if found is None else (JUST, _record(found))


def all_matches(pattern: str, text: str) -> Value:
    return make_list([_record(found) for found in compiled(pattern).finditer(text)])


@lru_cache(maxsize=256)
def _check_replacement(pattern: str, replacement: str) -> None:
    try:
        with warnings.catch_warnings(action="error"):
            compiled(pattern).sub(replacement, "")
    except (re.error, IndexError, Warning) as error:
        raise failure("pattern", f"{quote(replacement)} is not a replacement for {quote(pattern)}: {error}") from None


def replace(pattern: str, replacement: str, text: str) -> str:
    _check_replacement(pattern, replacement)
    size = len(text)
    if 2 * (size + 1) ** 2 * len(replacement) < LONGEST:  # Even if each match copies the whole text many times.
        return compiled(pattern).sub(replacement, text)

    def expanded(found: re.Match[str]) -> str:
        nonlocal size
        piece = found.expand(replacement) if "\\" in replacement else replacement
        size += len(piece) - len(found[0])
        check_size(size)
        return piece

    return compiled(pattern).sub(expanded, text)


def split(pattern: str, text: str) -> Value:
    pieces, start = [], 0
    for found in compiled(pattern).finditer(text):
        if found[0] or start < found.start() < len(text):
            pieces.append(text[start : found.start()])
            start = found.end()
    return make_list([*pieces, text[start:]])


def escape(text: str) -> str:
    return re.escape(text)
