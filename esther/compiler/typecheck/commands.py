"""Commands, which stand for running them wherever an action is expected.

So, like a literal, an expression that gives a command has a choice of types, and gets the code for the one chosen.
"""

from __future__ import annotations

from msgspec.structs import astuple

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.resolve import terms
from esther.compiler.typecheck.state import Check, Inference
from esther.runtime import command_tree
from esther.runtime.command_values import constructor_of
from store.model import types, values
from store.model.types import COMMAND, IO, LIST, STRING, App, Type, Var

LINES = App(LIST, STRING)
READING, SHOWING = App(IO, LINES), App(IO, types.UNIT)
_CHOICES = (COMMAND, READING, SHOWING)


def as_needed(state: Inference, code: Expr) -> tuple[Type, Expr]:
    type_ = state.fresh(*_CHOICES)

    def decided() -> Expr:
        chosen = types.canonical(type_)
        if chosen not in (READING, SHOWING):
            return code
        return core.Apply(state.environment.standard_value("linesOf" if chosen == READING else "run").ref, (code,))

    return type_, core.Pending(decided)


def giving_as_needed(state: Inference, type_: Type, code: Expr, arity: int) -> tuple[Type, Expr]:
    """Give the same choice to the result of a function, if with so many arguments it gives a command."""
    parameters, result = types.signature(type_)
    if result != COMMAND or len(parameters) != arity:
        return type_, code
    function, names = state.name("function"), [state.name("x") for _ in parameters]
    result_type, call = as_needed(state, core.apply(core.Var(function), [core.Var(name) for name in names]))
    return types.function(parameters, result_type), core.Let(((function, code),), core.lambda_(names, call))


def is_undecided(type_: Type) -> bool:
    return isinstance(type_ := types.resolve(type_), Var) and type_.choices == _CHOICES


def claim(type_: Type) -> bool:
    """Say whether a type is that of a command, and if so, settle that it stays one."""
    if is_undecided(variable := types.resolve(type_)) and isinstance(variable, Var):
        variable.link = COMMAND
    return types.resolve(type_) == COMMAND


def built(node: type, *fields: Expr) -> Expr:
    return core.Construct(constructor_of(node), fields)


def listed(*items: Expr) -> Expr:
    cells: Expr = core.Construct(values.NIL[0])
    for item in reversed(items):
        cells = core.Construct(values.CONS, (item, cells))
    return cells


def literal(state: Inference, term: terms.Command, check: Check) -> Expr:
    """A splice is named, as braces may repeat the word that holds it."""
    bindings = [
        (state.name("splice"), check(state, spliced, COMMAND if is_first else LINES, None))
        for spliced, is_first in term.splices
    ]

    def code(node: object) -> Expr:
        if isinstance(node, command_tree.Splice):
            kind = command_tree.Inserted if term.splices[node.number][1] else command_tree.Values
            return built(kind, core.Var(bindings[node.number][0]))
        if isinstance(node, tuple):
            return listed(*[code(item) for item in node])
        if isinstance(node, str | int):
            return core.Lit(node)
        assert isinstance(node, command_tree.NODES)
        return built(type(node), *[code(field) for field in astuple(node)])

    return core.Let(tuple(bindings), code(term.command)) if bindings else code(term.command)
