"""Visits all the nodes of a syntax tree."""

from __future__ import annotations

from collections.abc import Iterator

from msgspec.structs import astuple

from esther.compiler.syntax.tree import Node


def walk(*roots: object) -> Iterator[Node]:
    """Yield each node before those inside it, through splices too. A root may be a tuple of nodes."""
    pending = list(reversed(roots))
    while pending:
        if isinstance(each := pending.pop(), Node):
            yield each
            pending += reversed(astuple(each))
        elif isinstance(each, tuple):
            pending += reversed(each)
