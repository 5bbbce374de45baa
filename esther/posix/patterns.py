"""The patterns of `case`, `${x%pattern}` and pathnames, in which a backslash makes the next character plain.

A pattern is split at its stars into runs of fixed length. A run between two stars takes its first match, with no
backtracking, so the time is at most the product of the two lengths. A suffix is matched as a prefix of reversed text.
One that has bash's groups is left to `extended_patterns`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice

from esther.system import globbing


def may_be_special(text: str) -> bool:
    return "*" in text or "?" in text or "[" in text or "(" in text


def matches(pattern: str, text: str) -> bool:
    return matcher(pattern)(text) if may_be_special(pattern) or "\\" in pattern else pattern == text


def trim(text: str, operator: str, pattern: str) -> str:
    return trimmer(operator, pattern)(text)


@lru_cache(maxsize=1024)
def matcher(pattern: str) -> Callable[[str], bool]:
    """The first run must match at the start and the last at the end. The others are looked for between them."""
    if globbing.groups_in(pattern):
        return lambda text: len(text) in _ends(pattern, text)(0)
    runs = _runs(pattern, False)
    first, last, size = runs[0], runs[-1], len(runs[-1])
    if len(runs) == 1:
        return first.__eq__ if isinstance(first, str) else lambda text: bool(first.first.fullmatch(text))
    least, others = sum(map(len, runs)), runs[:-1] if any(runs[:-1]) else None

    def test(text: str) -> bool:
        end = len(text) - size
        if len(text) < least or not (text.endswith(last) if isinstance(last, str) else last.first.match(text, end)):
            return False
        return others is None or _prefix(others, text[:end], False) >= 0

    return test


@lru_cache(maxsize=1024)
def trimmer(operator: str, pattern: str) -> Callable[[str], str]:
    """Remove the shortest prefix (`#`) or suffix (`%`) that matches, or the longest if the operator is doubled."""
    is_suffix, is_longest = operator[0] == "%", len(operator) == 2
    if globbing.groups_in(pattern):

        def without(text: str) -> str:
            start, end = next(_extended_spans(pattern, text, operator[0], is_longest), (0, 0))
            return text[:start] + text[end:]

        return without
    runs = _runs(pattern, is_suffix)
    if len(runs) == 2 and runs[0] == "" and isinstance(runs[1], str) and runs[1]:  # All up to a separator.
        separator = runs[1][::-1] if is_suffix else runs[1]
        split, kept = str.rsplit if is_longest != is_suffix else str.split, 0 if is_suffix else -1
        return lambda text: split(text, separator, 1)[kept]

    def trim(text: str) -> str:
        length = _prefix(runs, text[::-1] if is_suffix else text, is_longest)
        return text if length <= 0 else text[:-length] if is_suffix else text[length:]

    return trim


def replace(text: str, operator: str, pattern: str, between: list[str], ignores_case: bool) -> str:
    """Replace the longest match: the first (`/`), each (`//`), or that at the start (`/#`) or the end (`/%`).

    The replacement is the texts of `between`, joined by the match.
    """
    seen, pattern = (folded(text), folded(pattern)) if ignores_case else (text, pattern)
    if globbing.groups_in(pattern):
        spans = list(islice(_extended_spans(pattern, seen, operator[1:], True), None if operator == "//" else 1))
    elif operator in ("/#", "/%"):
        is_suffix = operator == "/%"
        length = _prefix(_runs(pattern, is_suffix), seen[::-1] if is_suffix else seen, True)
        spans = [] if length < 0 else [(len(text) - length, len(text)) if is_suffix else (0, length)]
    else:
        spans = list(islice(_spans(_runs(pattern, False), seen), 1 if operator == "/" else None)) if pattern else []
    pieces, position = list[str](), 0
    for start, end in spans:
        pieces += text[position:start], text[start:end].join(between)
        position = end
    return "".join(pieces) + text[position:]


def folded(text: str) -> str:
    """Return lower case of the same length."""
    return text.lower() if text.isascii() else "".join([character.lower()[0] for character in text])


def _spans(runs: tuple[str | _WildRun, ...], text: str) -> Iterator[tuple[int, int]]:
    """If the later runs do not fit after one place of the first run, they fit after no later place."""
    first, end = runs[0], 0
    while (start := text.find(first, end) if isinstance(first, str) else first.find(text, end, False)) >= 0:
        if (end := _prefix(runs, text, True, start)) < 0:
            return
        yield start, end
        if end == len(text):
            return


def _ends(pattern: str, text: str) -> Callable[[int], set[int]]:
    from esther.system.extended_patterns import Matcher

    return Matcher(globbing.groups_in(pattern) or [], text).ends


def _extended_spans(pattern: str, text: str, anchor: str, is_longest: bool) -> Iterator[tuple[int, int]]:
    """Yield the matches at the start (`#`), at the end (`%`) or anywhere, the wanted one first."""
    ends, size, start = _ends(pattern, text), len(text), 0
    if anchor == "#":
        yield from [(0, end) for end in sorted(ends(0), reverse=is_longest)]
    elif anchor == "%":
        yield from ((start, size) for start in range(size + 1)[:: 1 if is_longest else -1] if size in ends(start))
    else:
        while start < max(size, 1):
            if (end := max(ends(start), default=-1)) >= 0:
                yield start, end
            start = max(end, start + 1)


class _WildRun:
    """A run with a `?` or a bracket in it. The others are plain strings, which need no compiling."""

    def __init__(self, tokens: list[str]) -> None:
        self._source, self._length = "".join(map(globbing.one_character, tokens)), len(tokens)
        self.first = re.compile(self._source, re.DOTALL)

    def __len__(self) -> int:
        return self._length

    def find(self, text: str, start: int, is_last: bool) -> int:
        if is_last:
            found = re.compile(f".*{self._source}", re.DOTALL).match(text, start)
        else:
            found = self.first.search(text, start)
        return found.end() - self._length if found else -1


@lru_cache(maxsize=1024)
def _runs(pattern: str, is_reversed: bool) -> tuple[str | _WildRun, ...]:
    tokens = globbing.tokens(pattern)
    runs = globbing.between_stars(reversed(tokens) if is_reversed else tokens)
    return tuple(_WildRun(run) if any(map(globbing.is_wildcard, run)) else "".join(t[-1] for t in run) for run in runs)


def _prefix(runs: tuple[str | _WildRun, ...], text: str, is_longest: bool, start: int = 0) -> int:
    """Return the end of the shortest or longest match at the start, or -1."""
    first = runs[0]
    if not (text.startswith(first, start) if isinstance(first, str) else first.first.match(text, start)):
        return -1
    end = start + len(first)
    for index in range(1, len(runs)):
        run, is_last = runs[index], is_longest and index == len(runs) - 1
        if isinstance(run, str):
            start = text.rfind(run, end) if is_last else text.find(run, end)
        else:
            start = run.find(text, end, is_last)
        if start < 0:
            return -1
        end = start + len(run)
    return end
