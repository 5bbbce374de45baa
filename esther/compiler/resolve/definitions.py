"""Groups a block's equations and signatures into definitions: functions of several clauses, and pattern bindings."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec import Struct

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve.scope import Scope, with_qualified_names
from esther.compiler.syntax import tree
from esther.compiler.syntax.bare_commands import BUILT_IN
from esther.compiler.syntax.tree import Chain, Equation, Expr, Name, Signature
from store.encoding.entries import Fixity


class Definition(Struct):
    """Each clause is an equation with the patterns on its left. `(f) x = ...` defines an operator."""

    name: Name
    is_operator: bool
    clauses: list[tuple[tuple[Expr, ...], Equation]]

    @property
    def span(self) -> Span:
        return self.clauses[0][1].span.to(self.clauses[-1][1].span)


class Block(Struct):
    functions: dict[str, Definition]
    patterns: list[Equation]
    signatures: dict[str, Signature]
    names: list[Name] = []
    """Those at the head of each signature and clause."""

    def fixity(self, definition: Definition, scope: Scope) -> Fixity | None:
        """An operator with no declared fixity keeps that of the one it shadows, so a new `+` still binds as `+`."""
        signature = self.signatures.get(definition.name.text)
        declared = signature.fixity if signature else None
        if declared not in (None, Fixity()) or not (declared or definition.is_operator):
            return declared
        hidden = scope.environment.entry(definition.name.text)
        is_written = signature is not None and "infix" in signature.span.text.partition("::")[0]
        if not is_written and definition.name.text in BUILT_IN and definition.name.text.isalpha():
            return hidden.fixity if hidden else None  # Its brackets only keep the line from being a command.
        return Fixity() if is_written or hidden is None else hidden.fixity or Fixity()


def group_definitions(declarations: Sequence[tree.Local], scope: Scope, *, is_top: bool = False) -> Block:
    block = Block({}, [], {})
    latest = None
    for declaration in declarations:
        if isinstance(declaration, Signature):
            _add_signature(block, declaration)
            block.names.append(declaration.name)
            latest = None
        elif (left := _function_head(declaration.left, scope, is_top)) is None or left[0].is_qualified:
            block.patterns.append(declaration)
            latest = None
        else:
            name, is_operator, patterns = left
            definition = block.functions.setdefault(name.text, Definition(name, is_operator, []))
            if definition.clauses:
                is_adjacent = definition is latest and name.span.source is definition.name.span.source
                _check_next_clause(definition, name, len(patterns), is_adjacent=is_adjacent)
            definition.clauses.append((patterns, declaration))
            block.names.append(name)
            latest = definition
    return block


def _add_signature(block: Block, new: Signature) -> None:
    if old := block.signatures.get(new.name.text):
        if old.annotation and new.annotation:
            raise Problem("defined-twice", new.name.span, Note("first-defined", old.name.span), name=new.name.text)
        typed, other = (old, new) if old.annotation else (new, old)
        new = Signature(other.span.to(typed.span), typed.name, other.fixity, typed.annotation)
    block.signatures[new.name.text] = new


def _check_next_clause(definition: Definition, name: Name, arity: int, *, is_adjacent: bool) -> None:
    first, expected = Note("first-defined", definition.name.span), len(definition.clauses[0][0])
    if not is_adjacent or not (arity or expected):
        raise Problem("defined-twice", name.span, first, name=name.text)
    if arity != expected:
        raise Problem("clause-arity", name.span, first, name=name.text, has=(arity, "argument"), expected=expected)


def _function_head(left: Expr, scope: Scope, is_top: bool) -> tuple[Name, bool, tuple[Expr, ...]] | None:
    """Return the name that a left-hand side defines, whether as an operator, and its patterns."""
    left = with_qualified_names(left, scope) if isinstance(left, Chain) else left
    first, *rest = left.items if isinstance(left, Chain) and not left.enclosed else [left]
    symbols = [index for index, item in enumerate(rest) if isinstance(item, Name) and item.is_symbol]
    if len(symbols) == 1 and symbols[0] + 1 < len(rest):
        operator = rest[symbols[0]]
        assert isinstance(operator, Name)
        if scope.constructor(operator):
            return None
        return operator, True, (_joined([first, *rest[: symbols[0]]]), _joined(rest[symbols[0] + 1 :]))
    match first:
        case Chain(items=(Name() as name,)) if name.text not in ("_", "if"):
            return name, True, tuple(rest)
        case Name() if first.text not in ("_", "if") and (is_top or not rest or not scope.constructor(first)):
            return first, False, tuple(rest)
    return None


def _joined(items: list[Expr]) -> Expr:
    return items[0] if len(items) == 1 else Chain(items[0].span.to(items[-1].span), tuple(items))
