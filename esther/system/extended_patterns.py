"""bash's extended patterns: `?(a|b)`, `*( )`, `+( )`, `@( )` and `!( )`.

No regular expression has the last, and nested repeats make one take exponential time. So a pattern is matched by the
set of places at which it can end, and each group is tried once from each place.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from msgspec import Struct

from esther.system import globbing

_NESTING_LIMIT = 100
"""What lies deeper is text."""


class _Group(Struct, eq=False):
    operator: str
    choices: list[Pattern]


Pattern = list[re.Pattern[str] | _Group | None]
"""Each item matches one character, or is a group, or is None for a star."""


@lru_cache(maxsize=256)
def parse(pattern: str, ignores_case: bool = False) -> Pattern | None:
    """Return None if it has no group. An opening that is never closed is text."""
    tokens, opened, closers = globbing.tokens(pattern), list[int](), dict[int, int]()
    for at, token in enumerate(tokens):
        if token == "(":
            opened.append(at)
        elif token == ")" and opened and (start := opened.pop()) and len(opened) < _NESTING_LIMIT:
            closers[start] = at

    def choices(at: int, end: int, *, are_many: bool) -> list[Pattern]:
        found: list[Pattern] = [[]]
        plain_until = 0  # A bar within plain brackets is text.
        while at < end:
            token, plain_until = tokens[at], max(plain_until, closers.get(at, 0))
            if token in ("?", "*", "+", "@", "!") and at + 1 in closers:
                found[-1].append(_Group(token, choices(at + 2, at := closers[at + 1], are_many=True)))
            elif token == "|" and are_many and at > plain_until:
                found.append([])
            else:
                flags = re.DOTALL | re.IGNORECASE * ignores_case
                found[-1].append(None if token == "*" else re.compile(globbing.one_character(token), flags))
            at += 1
        return found

    items = choices(0, len(tokens), are_many=False)[0] if closers else []
    return items if any(type(item) is _Group for item in items) else None


class Matcher:
    def __init__(self, pattern: Pattern, text: str) -> None:
        self._pattern, self._text = pattern, text
        self._tried: dict[tuple[_Group, int], set[int]] = {}

    def is_match(self) -> bool:
        return len(self._text) in self.ends(0)

    def ends(self, start: int) -> set[int]:
        return self._after(self._pattern, {start})

    def _after(self, pattern: Pattern, places: set[int]) -> set[int]:
        for item in pattern:
            if not places:
                break
            if item is None:
                places = set(range(min(places), len(self._text) + 1))
            elif isinstance(item, _Group):
                places = self._after_group(item, places)
            else:
                places = {place + 1 for place in places if item.match(self._text, place)}
        return places

    def _after_group(self, group: _Group, places: set[int]) -> set[int]:
        if group.operator == "!":
            everywhere = range(len(self._text) + 1)
            return {end for place in places for end in set(everywhere[place:]) - self._once(group, [place])}
        reached = new = self._once(group, places)
        while group.operator in "*+" and (new := self._once(group, new) - reached):
            reached |= new
        return reached | places if group.operator in "?*" else reached

    def _once(self, group: _Group, places: Iterable[int]) -> set[int]:
        reached: set[int] = set()
        for place in places:
            if (group, place) not in self._tried:
                self._tried[group, place] = {end for each in group.choices for end in self._after(each, {place})}
            reached |= self._tried[group, place]
        return reached


def starts_with_dot(pattern: Pattern) -> bool:
    """Whether it asks for a hidden name, which no wildcard and no `!( )` matches."""
    for item in pattern:
        if not isinstance(item, _Group):
            return item is not None and item.pattern == r"\."
        if item.operator != "!" and any(map(starts_with_dot, item.choices)):
            return True
        if item.operator not in "?*":
            break
    return False
