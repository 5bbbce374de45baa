"""Desugars an update with indices, such as `{grid & [i, j].seen = True}`, to calls of `select` and `update`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.resolve.scope import Scope
from esther.compiler.resolve.terms import Clause, Term, Variable
from esther.compiler.syntax.tree import Name

Change = tuple[Sequence[Name | Term], Term]
"""A path of fields and indices, and the new value there."""


def updated(span: Span, whole: Term, changes: Sequence[Change], scope: Scope) -> Term:
    for path, value in changes:
        whole = _with(span, whole, path, value, scope)
    return whole


def updater(span: Span, changes: Sequence[Change], scope: Scope) -> Term:
    """Return the function that makes the changes."""
    return _function(span, lambda whole: updated(span, whole, changes, scope))


def updated_by_all(span: Span, whole: Term, updaters: Term, scope: Scope) -> Term:
    step = _function(span, lambda old: _function(span, lambda change: terms.Apply(span, change, (old,))))
    return terms.Apply(span, scope.standard(span, "foldl"), (step, whole, updaters))


def _with(span: Span, whole: Term, path: Sequence[Name | Term], value: Term, scope: Scope) -> Term:
    step, *rest = path

    def inside(old: Term) -> Term:
        return _with(span, old, rest, value, scope) if rest else value

    def with_element(array: Term, index: Term) -> Term:
        old = terms.Apply(step.span, scope.standard(step.span, "select"), (array, index))
        return terms.Apply(span, scope.standard(step.span.to(value.span), "update"), (array, index, inside(old)))

    if isinstance(step, Name):
        return _named(whole, lambda old: terms.Update(span, old, (((step,), inside(terms.Select(span, old, step))),)))
    if not rest:
        return with_element(whole, step)
    return _named(whole, lambda array: _named(step, lambda index: with_element(array, index)))


def _named(term: Term, body: Callable[[Term], Term]) -> Term:
    """Give a term a name, so that the body can use it twice."""
    return terms.Case(term.span, term, _function(term.span, body).clauses)


def _function(span: Span, body: Callable[[Term], Term]) -> terms.Function:
    variable = Variable("", span)
    pattern = terms.AsPattern(span, variable, terms.Wildcard(span))
    return terms.Function(span, (Clause(span, (pattern,), body(terms.Local(span, variable))),))
