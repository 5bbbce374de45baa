"""Taint: the unknowns that a simulated result depends on, such as the output of a program that was not run."""

from __future__ import annotations

Taint = tuple[str, ...]
"""Each is a phrase, such as "the output of `date`". Only the first few are kept, so that a loop cannot pile them up."""

_MOST_NAMED = 3


def joined(first: Taint, second: Taint) -> Taint:
    if not second or first is second:
        return first
    return tuple(dict.fromkeys(first + second))[: _MOST_NAMED + 1]


def listed(taint: Taint) -> str:
    *leading, last = [*taint[:_MOST_NAMED], "more"] if len(taint) > _MOST_NAMED else taint
    return f"{', '.join(leading)} and {last}" if leading else last


def marked(effect: str, taint: Taint) -> str:
    return f"{effect} [depends on {listed(taint)}]" if taint else effect
