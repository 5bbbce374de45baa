"""Lexical scope, which ends in the environment."""

from __future__ import annotations

from collections.abc import Iterable

from esther.diagnostics.problems import Note, Problem
from esther.diagnostics.source import Span
from esther.resolve.environment import Environment
from esther.resolve.terms import Local, Stored, Variable
from esther.syntax.tree import Name
from store.entries import Fixity, ValueName

_OTHER_LANGUAGES = {
    "head": "hd", "tail": "tl", "show": "toString", "print": "println", "len": "length",
    "null": "isEmpty", "elem": "isMember", "concat": "flatten", "div": "/", "even": "isEven", "odd": "isOdd",
    "maximum": "maxList", "minimum": "minList", "product": "prod", "nub": "removeDup", "replicate": "repeatn",
    "true": "True", "false": "False", "!=": "<>", "/=": "<>", ".": "o", "**": "^", "negate": "~",
    "putStrLn": "println", "forM_": "mapM_", "<$>": "fmap", "--": "//", "$": "|>", "quit": "exit", "data": "::",
    "`div`": "/", "`mod`": "mod", "`rem`": "rem", "`elem`": "isMember",
}  # fmt: skip


class Scope:
    def __init__(self, environment: Environment, parent: Scope | None = None) -> None:
        self.environment, self.parent = environment, parent
        self.variables: dict[str, Variable] = {}
        self.mentioned: list[Variable] = []
        """This scope's own variables, each time that one is used."""

    def child(self, variables: Iterable[Variable]) -> Scope:
        scope = Scope(self.environment, self)
        scope.variables = {variable.text: variable for variable in variables}
        return scope

    def _owner(self, text: str) -> Scope | None:
        scope: Scope | None = self
        while scope is not None and text not in scope.variables:
            scope = scope.parent
        return scope

    def fixity(self, name: Name) -> Fixity | None:
        if owner := self._owner(name.text):
            return owner.variables[name.text].fixity
        if entry := self.environment.entry(name.text):
            return entry.fixity
        if name.is_symbol:
            raise self.undefined(name)
        return None

    def constructor(self, name: Name) -> Stored | None:
        if name.text[0].islower() or name.text == "_" or self._owner(name.text):
            return None
        meaning = self.environment.find(ValueName, name.text)
        return Stored(name.span, name.text, meaning) if meaning and meaning.constructor else None

    def use(self, name: Name) -> Local | Stored:
        if owner := self._owner(name.text):
            variable = owner.variables[name.text]
            variable.is_used = True
            owner.mentioned.append(variable)
            return Local(name.span, variable)
        if meaning := self.environment.find(ValueName, name.text):
            return Stored(name.span, name.text, meaning)
        raise self.undefined(name)

    def standard(self, span: Span, text: str) -> Stored:
        return Stored(span, text, self.environment.standard_value(text))

    def undefined(self, name: Name) -> Problem:
        if name.text == "_":
            return Problem("pattern-in-expression", name.span, text=name.span)
        if name.text in ("then", "else", "if"):
            return Problem("if-needs-three", name.span, Note("if-example"))
        nearer: list[str] = []
        scope: Scope | None = self
        while scope is not None:
            nearer, scope = [*nearer, *scope.variables], scope.parent
        ours = _OTHER_LANGUAGES.get(name.text)
        hint = Note("did-you-mean", name=ours) if ours else self.environment.suggestion(name.text, nearer=nearer)
        if self.environment.is_program(name.text) and not ours:
            return Problem("undefined", name.span, hint, Note("is-program", name=name.text), name=name.text)
        in_braces = name.span.source.text[: name.span.start].endswith("{") and name.span.source.text.startswith(
            "}", name.span.end
        )
        return Problem("undefined", name.span, hint or (Note("literal-braces") if in_braces else None), name=name.text)
