"""List comprehensions. Each generator becomes a local loop that continues into its tail, so nothing is appended."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note
from esther.compiler.resolve import terms
from esther.compiler.typecheck.bindings import local_bindings
from esther.compiler.typecheck.patterns import match, subject_name
from esther.compiler.typecheck.state import Inference
from store.model import types, values
from store.model.types import Type


def comprehension(state: Inference, term: terms.Comprehension) -> tuple[Type, Expr]:
    element = state.fresh()

    def produce(position: int, rest: Expr) -> Expr:
        """Return the elements that the qualifiers from here on give, and then `rest`, which binds no name."""
        if position == len(term.qualifiers):
            return core.Construct(values.CONS, (state.check(term.item, element, None), rest))
        qualifier = term.qualifiers[position]
        if isinstance(qualifier, terms.Bindings):
            return core.Let(local_bindings(state, qualifier), produce(position + 1, rest))
        if isinstance(qualifier, terms.Generators):
            return draw(qualifier, position, rest)
        return core.If(state.check(qualifier, types.BOOL, Note("because-condition")), produce(position + 1, rest), rest)

    def draw(qualifier: terms.Generators, position: int, rest: Expr) -> Expr:
        heads: list[tuple[str, Type]] = [(subject_name(state, each), state.fresh()) for each in qualifier.patterns]
        sources = [
            state.check(source, types.applied(types.LIST, type_), Note("because-generator"))
            for source, (_, type_) in zip(qualifier.sources, heads, strict=True)
        ]
        loop = core.Var(state.name("loop"))
        lists, tails = [state.name("list") for _ in heads], [state.name("rest") for _ in heads]
        again = core.apply(loop, [core.Var(tail) for tail in tails])
        about = Note("because-drawn", qualifier.sources[0].span)
        body = match(state, qualifier.patterns, heads, element, about, lambda: produce(position + 1, again))
        body = core.or_else(body, again)
        for name, (head, _), tail in reversed(list(zip(lists, heads, tails, strict=True))):
            body = core.Case(core.Var(name), (core.Branch(values.CONS, (head, tail), body),), rest)
        return core.Let(((loop.name, core.lambda_(lists, body)),), core.apply(loop, sources))

    return types.applied(types.LIST, element), produce(0, core.EMPTY_LIST)
