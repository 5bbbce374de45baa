"""Lets a function be typed a line at a time, although each line at the prompt is saved at once."""

from __future__ import annotations

import re
from collections.abc import Callable

from esther.diagnostics.problems import Problem
from esther.syntax import tree


def continued(earlier: str, text: str, parse: Callable[[str], tuple[tree.Item, ...]]) -> str:
    """Return `text`, after the definition just made if it adds to that.

    It does if it is another guard, or a clause with other patterns for a function that may still fail to match.
    """
    if not earlier or re.match(r"\s*(\|(?![>|])|where\b)", text):
        return f"{earlier}\n{text}" if earlier else text
    try:
        old, new = parse(earlier), parse(text)
    except Problem:
        return text
    clauses = [item for item in old if isinstance(item, tree.Equation)]
    if not clauses or not new or not isinstance(new[0], tree.Equation) or not _may_fail(clauses[-1]):
        return text
    last, head = _words(clauses[-1]), _words(new[0])
    is_next = len(head) == len(last) > 1 and head[0] == last[0] and head not in map(_words, clauses)
    return f"{earlier}\n{text}" if is_next else text


def _words(clause: tree.Equation) -> list[str]:
    items = clause.left.items if isinstance(clause.left, tree.Chain) and not clause.left.enclosed else (clause.left,)
    return ["".join(item.span.text.split()) for item in items]


def _may_fail(clause: tree.Equation) -> bool:
    body = clause.body
    while isinstance(body, tree.Guarded) and body.otherwise is not None:
        body = body.otherwise
    lacks_default = isinstance(body, tree.Guarded) and body.test.span.text != "otherwise"
    return lacks_default or any(re.search(r"""(?<![\w`])[A-Z0-9"'\[]""", word) for word in _words(clause)[1:])
