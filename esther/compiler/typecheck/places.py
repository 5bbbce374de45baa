"""Where in its source each site of checked code stands. Code holds no places, so that its hash ignores its layout."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.source import Span
from store.encoding.objects import Ref


class Places:
    """Gathers the places of one check. They are matched with sites only when asked for."""

    def __init__(self) -> None:
        self._names: list[tuple[Expr, Span]] = []

    def note(self, code: Expr, span: Span) -> Expr:
        """Note where a function or value is named. A reference is shared between uses, and so is copied."""
        match code:
            case core.Pending(make):
                return core.Pending(lambda: self.note(make(), span))
            case core.Apply(function, arguments):
                return core.Apply(self.note(function, span), arguments)
            case Ref(digest, member):
                code = Ref(digest, member)
        self._names.append((code, span))
        return code

    @cached_property
    def _spans(self) -> dict[int, Span]:
        return {id(node): span for node, span in self._names}

    def locate(self, code: Expr, title: str) -> tuple[str, Sequence[Span]]:
        """Return the title, and the place of each site: that of its first part, or else of the site around it."""
        found: list[Span | None] = []
        pending: list[tuple[Expr, Span | None]] = [(code, None)]
        while pending:
            node, span = pending.pop()
            children = core.children(node)
            if core.is_site(node):
                found.append(span := self._spans.get(id(children[0] if children else node), span))
            pending += [(child, span) for child in reversed(children) if not isinstance(child, core.Var | core.Lit)]
        first = next(filter(None, found), None)
        return title, [span or first for span in found] if first else []
