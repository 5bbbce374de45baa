"""Command literals, and the implicit coercion of a `Command` to the action that runs it.

Like a literal, an expression of type `Command` gets a type variable with several choices. Its code is chosen last.
"""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.typecheck.state import Inference
from esther.runtime.command_values import BARE, INSERTED, LINE, SETTING, VALUES
from store.model import types
from store.model.types import COMMAND, IO, LIST, STRING, App, Type, Var

LINES = App(LIST, STRING)
READING, SHOWING = App(IO, LINES), App(IO, types.UNIT)
_CHOICES = (COMMAND, READING, SHOWING)


def coercible(state: Inference, span: Span, code: Expr) -> tuple[Type, Expr]:
    type_ = state.fresh(*_CHOICES)

    def decided() -> Expr:
        chosen = types.canonical(type_)
        if chosen not in (READING, SHOWING):
            return code
        runner = state.environment.standard_value("linesOf" if chosen == READING else "run").ref
        return core.Apply(state.places.note(runner, span), (code,))

    return type_, core.Pending(decided)


def with_coercible_result(state: Inference, span: Span, type_: Type, code: Expr, arity: int) -> tuple[Type, Expr]:
    """Make a function's result coercible, if it has this arity and returns a command."""
    parameters, result = types.signature(type_)
    if result != COMMAND or len(parameters) != arity:
        return type_, code
    function, names = state.name("function"), [state.name("x") for _ in parameters]
    result_type, call = coercible(state, span, core.apply(core.Var(function), [core.Var(name) for name in names]))
    return types.function(parameters, result_type), core.Let(((function, code),), core.lambda_(names, call))


def is_coercible(type_: Type) -> bool:
    return isinstance(type_ := types.resolve(type_), Var) and type_.choices == _CHOICES


def keep_as_command(type_: Type) -> bool:
    """Tell whether a type is that of a command, and if so rule out its coercion."""
    if is_coercible(variable := types.resolve(type_)) and isinstance(variable, Var):
        variable.link = COMMAND
    return types.resolve(type_) == COMMAND


def literal(state: Inference, term: terms.Command) -> Expr:
    splices = [
        core.Construct(INSERTED if is_first else VALUES, (state.check(spliced, COMMAND if is_first else LINES, None),))
        for spliced, is_first in term.splices
    ]
    line = core.Construct(LINE, (core.Lit(term.text), core.list_of(splices)))
    return core.Construct(SETTING, (core.Lit(BARE), core.list_of([]), line)) if term.is_bare else line
