"""Lets a function be typed a line at a time, although each line at the prompt is saved at once."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax import tree


def continued(earlier: str, text: str, parse: Callable[[str], tuple[tree.Item, ...]]) -> str:
    """Return `text`, after the definition just made if it adds to that.

    It does if it is another guard, or a clause with other patterns for a function that may still fail to match.
    """
    if re.match(r"\s*(\|(?![>|])|where\b)", text):
        return f"{earlier}\n{text}"
    try:
        old, new = parse(earlier), parse(text)
    except Problem:
        return text
    clauses = [item for item in old if isinstance(item, tree.Equation)]
    return f"{earlier}\n{text}" if clauses and _is_next(clauses[-1], set(map(_words, clauses)), new) else text


def gathered(entries: Iterable[tuple[str, str]], parse: Callable[[str], Sequence[tree.Item] | None]) -> Iterator[str]:
    """Join the clauses of a function that have come together, so that it is checked and saved once.

    Each entry comes with the line after it. Only if that may be another clause is the next entry waited for.
    """
    texts, clauses, heads = list[str](), list[tree.Equation](), set[tuple[str, ...]]()
    for text, following in entries:
        start = re.match(r"//|[\w`]+|\(\S+?\)", following)
        may_go_on = start is not None and (start[0] == "//" or f"\n{start[0]}" in f"\n{text}")
        items = (parse(text) if texts or may_go_on else None) or ()
        if texts and not _is_next(clauses[-1], heads, items):
            yield "\n".join(texts)
            texts, heads = [], set()
        texts.append(text)
        clauses = [item for item in items if isinstance(item, tree.Equation)]
        heads.update(map(_words, clauses))
        if not (may_go_on and clauses and _may_fail(clauses[-1])):
            yield "\n".join(texts)
            texts, heads = [], set()


def _is_next(last: tree.Equation, heads: Container[tuple[str, ...]], new: Sequence[tree.Item]) -> bool:
    if not new or not isinstance(new[0], tree.Equation) or not _may_fail(last):
        return False
    before, head = _words(last), _words(new[0])
    return len(head) == len(before) > 1 and head[0] == before[0] and head not in heads


def _words(clause: tree.Equation) -> tuple[str, ...]:
    items = clause.left.items if isinstance(clause.left, tree.Chain) and not clause.left.enclosed else (clause.left,)
    return tuple(["".join(item.span.text.split()) for item in items])


def _may_fail(clause: tree.Equation) -> bool:
    body = clause.body
    while isinstance(body, tree.Guarded) and body.otherwise is not None:
        body = body.otherwise
    lacks_default = isinstance(body, tree.Guarded) and body.test.span.text != "otherwise"
    return lacks_default or any(re.search(r"""(?<![\w`])[A-Z0-9"'\[]""", word) for word in _words(clause)[1:])
