"""What a simulated result rests on that nobody knows, such as the output of a program that was not run."""

from __future__ import annotations

Doubts = tuple[str, ...]
"""Each is a phrase, such as "the output of `date`". Only the first few are kept, so that a loop cannot pile them up."""

_MOST_NAMED = 3


def joined(first: Doubts, second: Doubts) -> Doubts:
    if not second or first is second:
        return first
    return tuple(dict.fromkeys(first + second))[: _MOST_NAMED + 1]


def listed(doubts: Doubts) -> str:
    *leading, last = [*doubts[:_MOST_NAMED], "more"] if len(doubts) > _MOST_NAMED else doubts
    return f"{', '.join(leading)} and {last}" if leading else last


def marked(effect: str, doubts: Doubts) -> str:
    return f"{effect} [depends on {listed(doubts)}]" if doubts else effect
