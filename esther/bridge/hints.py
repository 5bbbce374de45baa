"""What an Esther type leaves open about a Python value: a list or an iterator, a dict or some dataclass.

Hints are pickled with plug-ins, so this module's name and the class's fields stay.
"""

from __future__ import annotations

from typing import Any, NamedTuple


class Hint(NamedTuple):
    """`kind` is a class to make, or a word. `parts` go by position or field, and look through `Maybe` and arrows."""

    kind: Any
    parts: tuple[tuple[int | str, Hint], ...] = ()

    def part(self, key: int | str) -> Hint:
        return self if self in (NATURAL, HASHABLE) else dict(self.parts).get(key, WHOLE)

    def as_key(self) -> Hint:
        """Return the hint for a member of a set, or a key of a dict."""
        return self if isinstance(self.kind, type) and self.kind not in (list, dict) else HASHABLE


NATURAL = Hint("natural")
"""Throughout the value, a list is a `list` if its spine is evaluated, and else an iterator."""
WHOLE = Hint("whole")
"""Throughout the value, a list is a `list`."""
HASHABLE = Hint("hashable")
"""Throughout the value, a list is a `tuple`, and sets and dicts are frozen."""
LAZY = "lazy"
"""The kind of a list that is an iterator."""
RUN = "run"
"""The kind of an action that is run as soon as a function gives it."""
