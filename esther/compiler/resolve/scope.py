"""Lexical scopes. A name that none of them binds is looked up in the environment."""

from __future__ import annotations

import re
from collections.abc import Iterable

from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve.environment import Environment, qualifiers
from esther.compiler.resolve.terms import Hole, Local, Skipped, Stored, Variable
from esther.compiler.syntax.tree import Chain, Expr, Name, Select, unqualified
from store.encoding.entries import Fixity, ValueName
from store.model.types import Row

OTHER_LANGUAGES = {
    "head": "hd", "tail": "tl", "show": "toString", "print": "println", "len": "length",
    "null": "isEmpty", "elem": "isMember", "concat": "flatten", "div": "/", "even": "isEven", "odd": "isOdd",
    "maximum": "maxList", "minimum": "minList", "product": "prod", "nub": "removeDup", "replicate": "repeatn",
    "true": "True", "false": "False", "!=": "<>", "/=": "<>", ".": "o", "**": "^", "negate": "~",
    "putStrLn": "println", "forM_": "mapM_", "<$>": "fmap", "--": "//", "$": "|>", "quit": "exit", "data": "::",
    "error": "abort", "fail": "abort", "die": "abort",
    "`div`": "/", "`mod`": "mod", "`rem`": "rem", "`elem`": "isMember",
}  # fmt: skip


class _SymbolTable:
    """The symbol table: the stack of scopes down to the one last used, and for each name those that bind it.

    Resolution moves between neighbouring scopes, so finding a name takes constant time however deep they nest.
    """

    def __init__(self, outermost: Scope) -> None:
        self.scopes = [outermost]
        self.owners: dict[str, list[Scope]] = {}

    def move_to(self, target: Scope) -> None:
        missing, shared = list[Scope](), target
        while shared.parent and not (shared.depth < len(self.scopes) and self.scopes[shared.depth] is shared):
            missing.append(shared)
            shared = shared.parent
        while self.scopes[-1] is not shared:
            for text in self.scopes.pop().variables:
                self.owners[text].pop()
        for scope in reversed(missing):
            self.scopes.append(scope)
            for text in scope.variables:
                self.owners.setdefault(text, []).append(scope)


class Scope:
    def __init__(self, environment: Environment, parent: Scope | None = None, *, is_global: bool = False) -> None:
        """The variables of a global scope's children are the names that a source declares."""
        self.environment, self.parent, self.is_global = environment, parent, is_global
        self.depth: int = parent.depth + 1 if parent else 0
        self._table: _SymbolTable = parent._table if parent else _SymbolTable(self)
        self.variables: dict[str, Variable] = {}
        self.mentioned: list[Variable] = []
        """This scope's own variables, each time that one is used."""

    def child(self, variables: Iterable[Variable]) -> Scope:
        scope = Scope(self.environment, self)
        scope.variables = {variable.text: variable for variable in variables}
        for variable in scope.variables.values():
            variable.is_global = self.is_global
            scope.note(variable.span, variable.text)
        return scope

    def note(self, span: Span, text: str) -> None:
        """Note where one of this scope's own variables stands."""
        if text:
            self.environment.variables.append((span, self.variables[text]))

    def _owner(self, text: str) -> Scope | None:
        self._table.move_to(self)
        owners = self._table.owners.get(text)
        return owners[-1] if owners else None

    def binds(self, text: str) -> bool:
        return self._owner(text) is not None

    def fixity(self, name: Name) -> Fixity | None:
        if owner := self._owner(name.text):
            return owner.variables[name.text].fixity
        if name.text in self.environment.errors.unknown and not name.is_symbol:
            return None
        if entry := self.environment.entry(name.text):
            self.environment.require_unambiguous(name.text, name.span)
            return entry.fixity
        if name.is_symbol:
            raise self.undefined(name)
        return None

    def constructor(self, name: Name) -> Stored | None:
        if unqualified(name.text)[0].islower() or name.text == "_" or self._owner(name.text):
            return None
        meaning = self.environment.find(ValueName, name.text)
        return self._stored(name, meaning) if meaning and meaning.constructor else None

    def _stored(self, name: Name, meaning: ValueName) -> Stored:
        self.environment.mention(name.text, name.span)
        return Stored(name.span, unqualified(name.text), meaning)

    def use(self, name: Name) -> Local | Stored | Hole | Skipped:
        if owner := self._owner(name.text):
            variable = owner.variables[name.text]
            variable.is_used = True
            owner.note(name.span, name.text)
            owner.mentioned.append(variable)
            if variable.is_global:
                self.environment.mentions.append((name.span, name.text))
            return Local(name.span, variable)
        if name.text in (errors := self.environment.errors).unknown or name.text in errors.perhaps_defined:
            return Skipped(name.span)
        if meaning := self.environment.find(ValueName, name.text):
            return self._stored(name, meaning)
        if name.text == "_":
            return self.hole(name.span)
        problem = self.undefined(name)
        meant = next((str(note.facts["name"]) for note in problem.notes if note.code == "did-you-mean"), "")
        slip = (name.text, owner.variables[meant].span) if meant and (owner := self._owner(meant)) else None
        if slip in errors.misspelt:
            return Skipped(name.span)
        errors.misspelt |= {slip} if slip else set()
        if problem.headline.code != "undefined" or (self.environment.is_program(name.text) and not slip):
            raise problem  # The words around it mean nothing either.
        return self.skipped(name.span, problem)

    def skipped(self, span: Span, problem: Problem) -> Skipped:
        self.environment.errors.add(problem)
        return Skipped(span)

    def hole(self, span: Span) -> Hole:
        self._table.move_to(self)
        nearest = [owners[-1].variables[text] for text, owners in self._table.owners.items() if owners and text]
        return Hole(span, tuple(sorted(nearest, key=lambda each: (each.is_global, -each.span.start))))

    def standard(self, span: Span, text: str) -> Stored:
        return Stored(span, text, self.environment.standard_value(text))

    def undefined(self, name: Name) -> Problem:
        if name.text in ("then", "else", "if"):
            return Problem("if-needs-three", name.span, Note("if-example"))
        rest = re.compile(r"\.(?:\w+|[^\s\w()]+)").match(name.span.source.text, name.span.end)
        if rest and name.text in qualifiers(self.environment.layers):
            name = Name(replace(name.span, end=rest.end()), name.text + rest[0])
        elif rest and name.text[0].isupper() and rest[0][1].isalpha() and not self.environment.is_program(name.text):
            return Problem("undefined", name.span, Note("import-module", module=name.text), name=name.text)
        self._table.move_to(self)
        nearer = [text for scope in reversed(self._table.scopes) for text in scope.variables]
        ours = OTHER_LANGUAGES.get(name.text)
        hint = Note("did-you-mean", name=ours) if ours else self.environment.suggestion(name.text, nearer=nearer)
        if self.environment.is_program(name.text) and not ours:
            return Problem("undefined", name.span, hint, Note("is-program", name=name.text), name=name.text)
        text, span = name.span.source.text, name.span
        in_braces = text.endswith("{", 0, span.start) and text.startswith("}", span.end)
        return Problem("undefined", span, hint or (Note("literal-braces") if in_braces else None), name=name.text)


# `B.helper` is read as a field, and `B.+++` as a name and an operator. Either is a qualified name if there is such a
# key, and `B` is neither a variable nor a record with that field.


def with_qualified_names(chain: Chain, scope: Scope) -> Chain:
    items: list[Expr] = []
    for item in chain.items:
        if isinstance(item, Select):
            item = qualified_selection(item, scope) or item
        elif isinstance(item, Name) and item.text[0] == "." and items and (name := _joined(items[-1], item, scope)):
            items[-1] = name
            continue
        items.append(item)
    return replace(chain, items=tuple(items))


def qualified_selection(select: Select, scope: Scope) -> Expr | None:
    """Return what a selection is if it starts with a qualified name. In brackets, an operator is an operand."""
    if select.record is None or (name := _joined(select.record, select.path[0], scope)) is None:
        return None
    if len(select.path) > 1:
        return Select(select.span, name, select.path[1:])
    return name if name.span == select.span else Chain(select.span, (name,), enclosed=True)


def _joined(first: Expr, second: Name, scope: Scope) -> Name | None:
    """The second's text has no dot if it was read as a field, but its span always has."""
    if not isinstance(first, Name) or first.span.end != second.span.start or scope.binds(first.text):
        return None
    key, environment = first.text + second.span.text, scope.environment
    if not first.text.isidentifier() or key.endswith((".", '"')) or environment.entry(key) is None:
        return None
    value = environment.find(ValueName, first.text)
    if value and isinstance(value.scheme.body, Row) and second.text in dict(value.scheme.body.fields):
        return None
    return Name(first.span.to(second.span), key)
