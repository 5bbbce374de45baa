"""Reads expressions as patterns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.resolve import terms
from esther.compiler.resolve.operators import Call, Grouped, Negation, group
from esther.compiler.resolve.scope import Scope, qualified_selection, with_qualified_names
from esther.compiler.resolve.terms import Pattern, Variable
from esther.compiler.syntax import tree
from esther.compiler.syntax.tree import Name
from store.encoding.entries import Fixity


class PatternReader:
    """Reads the patterns of one clause, and gathers the variables that they bind."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.variables: dict[str, Variable] = {}

    def each(self, exprs: Iterable[Grouped]) -> tuple[Pattern, ...]:
        return tuple([self.read(expr) for expr in exprs])

    def read(self, expr: Grouped) -> Pattern:
        match expr:
            case Name(span, "_"):
                return terms.Wildcard(span)
            case Name(span) if self.scope.constructor(expr):
                return self.constructed(expr, expr, ())
            case Name(span):
                return terms.AsPattern(span, self.bind(expr), terms.Wildcard(span))
            case tree.Literal():
                return expr
            case Negation(span, tree.Literal(value=int() | float() as value)) if type(value) is not bool:
                return terms.Literal(span, -value)
            case tree.Chain():
                return self.read(group(with_qualified_names(expr, self.scope), self.fixity))
            case tree.Select() if qualified := qualified_selection(expr, self.scope):
                return self.read(qualified)
            case Call(_, (Name() as name) | tree.Chain(items=(Name() as name,)), arguments):
                return self.constructed(expr, name, arguments)
            case tree.Alias(span, name, inner):
                return terms.AsPattern(span, self.bind(name), self.read(inner))
            case tree.Strict(span, inner):
                return terms.BangPattern(span, self.read(inner))
            case tree.Tuple(span, items):
                return terms.TuplePattern(span, self.each(items))
            case tree.List(span, items, tail):
                return terms.ListPattern(span, self.each(items), None if tail is None else self.read(tail))
            case tree.Record(span, None, fields) if all(len(path) <= 1 for path, _ in fields):
                distinct([path[0] for path, _ in fields if path], "duplicate-field")
                labelled = tuple([(path[0].text, self.read(inner)) for path, inner in fields if path])
                return terms.RecordPattern(span, labelled, self.rest([inner for path, inner in fields if not path]))
            case tree.Annotated(span, inner, annotation):
                return terms.TypePattern(span, self.read(inner), annotation)
        raise Problem("not-a-pattern", expr.span, text=expr.span)

    def rest(self, spreads: Sequence[tree.Expr]) -> Pattern | None:
        for position, spread in enumerate(spreads):
            if position or not isinstance(spread, Name) or self.scope.constructor(spread):
                raise Problem("bad-rest", spread.span)
        return self.read(spreads[0]) if spreads else None

    def fixity(self, name: Name) -> Fixity | None:
        """A word that is an operator elsewhere, such as `o`, is a variable here."""
        return self.scope.fixity(name) if name.is_symbol or self.scope.constructor(name) else None

    def bind(self, name: Name) -> Variable:
        if name.text == "if":
            raise Problem("not-a-pattern", name.span, text=name.span)
        if name.is_qualified:
            raise self.not_a_constructor(name)
        if name.text in self.variables:
            raise Problem("bound-twice", name.span, name=name.text)
        self.variables[name.text] = Variable(name.text, name.span, Fixity() if name.is_symbol else None)
        return self.variables[name.text]

    def constructed(self, whole: Grouped, name: Name, fields: Sequence[Grouped]) -> Pattern:
        stored = self.scope.constructor(name)
        if stored is None or stored.meaning.constructor is None:
            raise self.not_a_constructor(name)
        if (arity := stored.meaning.constructor.arity) != len(fields):
            raise Problem("constructor-arity", whole.span, name=name.text, has=(arity, "field"), given=len(fields))
        return terms.ConstructorPattern(whole.span, stored, self.each(fields))

    def not_a_constructor(self, name: Name) -> Problem:
        hint = self.scope.environment.suggestion(name.text) if name.text[0].isupper() else None
        return Problem("not-a-constructor", name.span, hint, name=name.text)

    def inner_scope(self) -> Scope:
        return self.scope.child(self.variables.values())

    def finish(self) -> None:
        """Clean allows capitalised variables. One that is never used is far more likely a misspelt constructor."""
        for variable in self.variables.values():
            if variable.text[0].isupper() and not variable.is_used:
                raise self.not_a_constructor(Name(variable.span, variable.text))


def distinct(names: Iterable[Name], code: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name.text in seen:
            raise Problem(code, name.span, name=name.text)
        seen.add(name.text)
