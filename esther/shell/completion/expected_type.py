"""Finds the type that is expected at the cursor, by type-checking the line with a hole there.

A line that is being typed is seldom complete or correct. So it is tried first with the text after the cursor, then with
its brackets closed at the cursor. What the checker inferred before an error is still used.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.expressions import resolve
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.typecheck.expressions import Checker
from esther.compiler.typecheck.type_search import Goal
from esther.session.check import has_invocation
from esther.session.session import Session
from esther.session.vocabulary import Vocabulary
from store.errors import StoreError
from store.model.values import Raised


def expected_at(session: Session, environment: Environment, before: str, after: str, closers: str) -> Goal | None:
    """`before` ends in the hole, which is `_` or a field."""
    prompt = Vocabulary(session.workspace, environment.layers)
    # The last two give an `if` the results that it lacks.
    for ending in dict.fromkeys([after, after + closers, closers, f" _{closers}", f" _ _{closers}"]):
        state, source = Checker(environment), Source(before + ending)
        environment.cursor = Span(source, len(before), len(before))
        with suppress(Problem, StoreError, RecursionError, Raised):
            items = session.workspace.parse(source, prompt)
            if expr := _expression_at(items, len(before), session.signatures):
                term = resolve(_elaborated(session, environment, expr), Scope(environment))
                with state.nested():
                    state.infer(term)
        for hole in state.holes:
            if hole.term.span.end == len(before):
                return Goal(state, hole, state.wanted)
    return None


def _elaborated(session: Session, environment: Environment, expr: tree.Expr) -> tree.Expr:
    if not has_invocation(expr):
        return expr
    from esther.session.invocations import Elaborator

    expr = (elaborator := Elaborator(session.workspace, environment)).stages(expr)
    environment.declared |= elaborator.hidden
    return expr


def _expression_at(items: Sequence[tree.Item], position: int, waiting: Sequence[tree.Signature]) -> tree.Expr | None:
    """Definitions are checked as those of a `let`, with any signatures that were typed for them."""
    item = next((each for each in items if each.span.start < position <= each.span.end), None)
    match item:
        case tree.Bind():
            return item.action
        case tree.Save():
            return item.expr
        case tree.Definitions(span, declarations):
            return _let(span, declarations)
        case tree.Equation(span):
            own = [each for each in items if isinstance(each, tree.Local)]
            signed = {each.name.text for each in own if isinstance(each, tree.Signature)}
            return _let(span, [*[each for each in waiting if each.name.text in {span.text.split()[0]} - signed], *own])
    return item if isinstance(item, tree.Expr) else None


def _let(span: Span, declarations: Sequence[tree.Local]) -> tree.Expr:
    return tree.Let(span, tuple(declarations), tree.Literal(span, True))
