"""Removes what elaboration leaves behind: overloading at known types, aliases, and calls of tiny functions.

It also splits each `Let` into its recursive groups, and makes a `Force` of a binding that is needed at
once. No rule repeats work, or changes what is evaluated first.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import count, islice, takewhile
from typing import Protocol

from esther.core import tree as core
from esther.core.tree import Apply, Atom, Expr, Lambda, Let, Lit, Record, Select, Var
from esther.graph import components
from store.objects import Ref


class Definitions(Protocol):
    def definition(self, ref: Ref) -> Expr | None:
        """Return the code that a reference stands for, or None if it is a stored value."""

    def specialisation(self, ref: Ref, dictionaries: tuple[Ref, ...]) -> Ref | None:
        """Return a function's copy for these first arguments, if it can have one."""


_SMALL = 16
_DEEPEST_INLINING = 12


def simplify(digest: bytes, definition: Expr, definitions: Definitions) -> Expr:
    """Simplify a member of the group with this digest. It keeps its number of parameters, which its callers rely on."""
    simplifier = _Simplifier(digest, definitions)
    if isinstance(definition, Lambda):
        return Lambda(definition.parameters, simplifier.visit(definition.body))
    return Lambda((), simplifier.visit(definition))


def forced_first(expr: Expr) -> str | None:
    """Return the variable, if any, whose evaluation is the first thing that evaluating `expr` does."""
    while True:
        match expr:
            case Var(name):
                return name
            case core.Case(first) | core.If(first) | core.Else(first) | core.Force(_, first) | Select(first):
                expr = first
            case Apply(core.Prim("scalar.equal"), (first, _)):
                expr = first
            case _:
                return None


class _Simplifier:
    def __init__(self, digest: bytes, definitions: Definitions) -> None:
        self.digest, self.definitions = digest, definitions
        self.known: dict[str, Expr] = {}
        self.depth = 0
        self.counter = count()

    def visit(self, expr: Expr) -> Expr:
        match expr:
            case Var(name):
                return self.known.get(name, expr)
            case Ref():
                alias = self.definitions.definition(expr)
                return self.inline((), alias, ()) if isinstance(alias, Atom) and self.may_inline(expr, alias) else expr
            case Apply(function, arguments):
                return self.apply(self.visit(function), [self.visit(argument) for argument in arguments])
            case Select(record, field):
                return self.select(self.visit(record), field)
            case Let():
                return self.let(expr)
            case core.If(test, then, otherwise):
                if isinstance(test := self.visit(test), Lit):
                    return self.visit(then if test.value else otherwise)
                return core.If(test, self.visit(then), self.visit(otherwise))
            case core.Else(first, second):
                return core.or_else(self.visit(first), self.visit(second))
        return core.map_children(expr, self.visit)

    def let(self, expr: Let) -> Expr:
        values = dict(expr.bindings)
        uses = {name: core.free_variables(value) for name, value in expr.bindings}
        kept: list[tuple[list[tuple[str, Expr]], bool]] = []
        for names in components(values, uses.__getitem__):
            group = [(name, self.visit(values[name])) for name in names]
            is_recursive = len(names) > 1 or names[0] in uses[names[0]]
            if isinstance(group[0][1], Atom) and not is_recursive:
                self.known.update(group)
            else:
                kept.append((group, is_recursive))
        body = self.visit(expr.body)
        for group, is_recursive in reversed(kept):
            body = Let(tuple(group), body) if is_recursive else _bound(group[0][0], group[0][1], body)
        return body

    def apply(self, function: Expr, arguments: list[Expr]) -> Expr:
        if isinstance(function, Apply):
            return self.apply(function.function, [*function.arguments, *arguments])
        if isinstance(function, Ref) and isinstance(code := self.definitions.definition(function), Lambda):
            arity = len(code.parameters)
            if arity <= len(arguments) and self.may_inline(function, code.body):
                result, rest = self.inline(code.parameters, code.body, arguments[:arity]), arguments[arity:]
                return self.apply(result, rest) if rest else result
            leading = takewhile(self.is_dictionary, arguments[: arity - 1])
            dictionaries = tuple([each for each in leading if isinstance(each, Ref)])
            if dictionaries and (copy := self.definitions.specialisation(function, dictionaries)):
                return core.apply(copy, arguments[len(dictionaries) :])
        return Apply(function, tuple(arguments))

    def is_dictionary(self, expr: Expr) -> bool:
        """One of this group does not count: a copy made for it would call back here, and take stack to do so."""
        return (
            isinstance(expr, Ref)
            and expr.digest != self.digest
            and isinstance(self.definitions.definition(expr), Record)
        )

    def select(self, record: Expr, field: str) -> Expr:
        """Take a method straight from its instance."""
        if isinstance(record, Record) and record.base is None and field in dict(record.fields):
            return dict(record.fields)[field]
        head, arguments = (record.function, record.arguments) if isinstance(record, Apply) else (record, ())
        code = self.definitions.definition(head) if isinstance(head, Ref) else None
        parameters, body = (code.parameters, code.body) if isinstance(code, Lambda) else ((), code)
        if isinstance(body, Record) and len(parameters) == len(arguments):
            chosen = dict(body.fields).get(field)
            # The fields of a constant record are computed once; only an atom can be copied out of it.
            if chosen is not None and (parameters or isinstance(chosen, Atom)) and self.may_inline(None, chosen):
                return self.inline(parameters, chosen, arguments)
        return Select(record, field)

    def may_inline(self, ref: Ref | None, body: Expr) -> bool:
        """A body qualifies if it is small, binds nothing, and does not call its own group."""
        nodes = list(islice(core.walk(body), _SMALL + 1))
        if len(nodes) > _SMALL or self.depth >= _DEEPEST_INLINING or any(core.binders(node) for node in nodes):
            return False
        return ref is None or all(node.digest != ref.digest for node in nodes if isinstance(node, Ref))

    def inline(self, parameters: Sequence[str], body: Expr, arguments: Sequence[Expr]) -> Expr:
        uses = Counter([node.name for node in core.walk(body) if isinstance(node, Var)])
        outer, self.known = self.known, {}
        shared = []
        for parameter, argument in zip(parameters, arguments, strict=True):
            if uses[parameter] > 1 and not isinstance(argument, Atom):
                shared.append((f"s{next(self.counter)}", argument))
                argument = Var(shared[-1][0])
            self.known[parameter] = argument
        self.depth += 1
        result = self.visit(body)
        self.known, self.depth = outer, self.depth - 1
        for name, argument in shared:
            result = _bound(name, argument, result)
        return result


def _bound(name: str, value: Expr, body: Expr) -> Expr:
    if body == Var(name):
        return value
    return core.Force(name, value, body) if forced_first(body) == name else Let(((name, value),), body)
