"""Reads the types in `table.txt`, each when it is first needed. The verifier trusts them, so this uses no compiler."""

from __future__ import annotations

from functools import cache

from esther.stdlib.primitives import rows
from store.model import types
from store.model.types import Bound, Con, Constraint, Row, Scheme, Type

_ENDS = ("", ")", "]", "}", ",", "->", "|", "&")


@cache
def signature(name: str, of: Con | None) -> tuple[Scheme, bool] | None:
    """Return the type of a primitive or a built-in constructor, and whether it coerces.

    The name of a constructor starts with `_`, and that of a primitive never does. `of` is the operand type of an
    overloaded operator, and means nothing to any other.
    """
    row = None if name.startswith("::") else rows().get(name)
    if row is None or (text := row if name.startswith("_") else row.split(None, 2)[2]) == "-":
        return None
    text, is_overloaded, allowed = text.partition(" | a in ")
    parser = _Parser(text.removeprefix("!"))
    scheme = parser.scheme()
    if not is_overloaded:
        return scheme, text.startswith("!")
    if of is None or of not in map(Con, allowed.split()):
        return None
    return Scheme(0, types.substitute(scheme.body, [of])), False


@cache
def named_type(name: str) -> Type:
    """Return the type that a name stands for in the table."""
    definition = rows().get(f"::{name}", "")
    if definition.startswith(":=="):
        return _Parser(definition[3:]).type()
    return Con(types.ARRAY_NAME if name == "Array" else name, bytes.fromhex(definition))


class _Parser:
    """Variables are numbered in the order in which they appear."""

    def __init__(self, text: str) -> None:
        for mark in "()[]{},":
            text = text.replace(mark, f" {mark} ")
        self.tokens = ["", *reversed(text.split())]
        self.variables: dict[str, Bound] = {}

    def scheme(self) -> Scheme:
        body, context = self.type(), []
        while self.tokens.pop():
            context.append(Constraint(Con(self.tokens.pop()), (self.atom(),)))
        return Scheme(len(self.variables), body, tuple(context))

    def type(self) -> Type:
        """Types side by side are parameters if an arrow follows, and else an application."""
        atoms = [self.atom()]
        while self.tokens[-1] not in _ENDS:
            atoms.append(self.atom())
        if self.tokens[-1] != "->":
            return types.applied(*atoms)
        self.tokens.pop()
        return types.function(atoms, self.type())

    def atom(self) -> Type:
        token = self.tokens.pop()
        if token not in ("(", "[", "{"):
            return (
                self.variables.setdefault(token, Bound(len(self.variables))) if token.islower() else named_type(token)
            )
        names, parts = [], list[Type]()
        while not parts or self.tokens.pop() == ",":
            if token == "{":
                names.append(self.tokens.pop())
                self.tokens.pop()
            parts.append(self.type())
        if token == "(":
            return types.tuple_of(parts) if len(parts) > 1 else parts[0]
        return Row(tuple(zip(names, parts, strict=True))) if names else types.applied(types.LIST, *parts)
