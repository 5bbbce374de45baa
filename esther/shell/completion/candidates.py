"""A completion candidate."""

from __future__ import annotations

from msgspec import Struct

from esther.compiler.diagnostics.render import visible

_MOST_NAMES = 200


class Completion(Struct, frozen=True):
    """`text` replaces the line from `start` to the cursor. A menu shows `label` and `detail`, which are printable."""

    text: str
    start: int
    label: str
    detail: str = ""
    ends_word: bool = False
    """Whether it is a whole word of a command, so that a blank comes next."""


def offer(text: str, start: int, label: str, detail: str = "", *, ends_word: bool = False) -> Completion:
    return Completion(text, start, visible(label), visible(detail), ends_word)


def truncated(names: list[str]) -> list[str]:
    """Keep the best. Also keep the alphabetical first and last, so that the common prefix does not change."""
    return list(dict.fromkeys([*names[:_MOST_NAMES], min(names), max(names)])) if names else []
