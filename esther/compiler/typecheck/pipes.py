"""`left |> right`, whose meaning depends on the types inferred so far."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.resolve import terms
from esther.compiler.typecheck import commands
from esther.compiler.typecheck.applications import Applier
from esther.compiler.typecheck.state import Inference
from esther.runtime.command_values import FEED, PIPELINE
from store.model import types, values
from store.model.types import COMMAND, Type, Var
from store.model.unify import unifies

_FED_AS_BYTES = [each for item in (types.BYTES, types.SECRET) for each in (item, types.applied(types.LIST, item))]


def pipe(state: Inference, term: terms.Pipe) -> tuple[Type, Expr]:
    def standard(name: str, *arguments: Expr) -> Expr:
        span = term.left.span if name == "linesOf" else term.right.span
        return core.Apply(state.places.note(state.environment.standard_value(name).ref, span), arguments)

    source, left = state.infer(term.left)
    if any(each.constraint.klass.name == "Merge" for each in state.wanted):
        from esther.compiler.typecheck import merging

        merging.settle(state)
    is_command = commands.keep_as_command(source)
    item = commands.LINES if is_command else _result_of_action(state, source)
    if isinstance(term.right, terms.Function):
        result: Type = state.fresh()
        right = state.check(term.right, types.function([item or source], result), Note("because-piped", term.left.span))
    else:
        applier = Applier(state, term.right)
        if commands.keep_as_command(applier.type):
            first = left if is_command else _feed(state, term.left, left, source, item)
            return COMMAND, core.Construct(PIPELINE, (core.list_of([first, applier.code]),))
        parts = types.arguments_of(types.ARROW, applier.type)
        if is_command and parts and types.resolve(parts[0]) == COMMAND:
            item = None
        applier.accept(term.left, item or source)
        result, right = applier.type, applier.code
    if item is None:
        return result, core.apply(right, [left])

    if types.resolve(result) == COMMAND:
        function, right = commands.with_coercible_result(
            state, term.right.span, types.function([item], result), right, 1
        )
        result = types.signature(function)[1]
    if commands.is_coercible(result):
        state.expect(result, commands.READING, term.right.span)
    left = standard("linesOf", left) if is_command else left
    if _result_of_action(state, result) is None:
        return types.applied(types.IO, result), standard("mapIO", right, left)
    return result, standard("pipeIO", left, right)


def _feed(state: Inference, term: terms.Term, code: Expr, source: Type, item: Type | None) -> Expr:
    """Return the stage that writes a value, or an action's result, to a command."""
    data = types.resolve(item or source)
    is_text = data == types.STRING or (isinstance(data, Var) and bool(data.choices) and unifies(data, types.STRING))
    is_bytes = types.canonical(data) in _FED_AS_BYTES
    if not (is_text or is_bytes or unifies(data, commands.LINES)):
        raise Problem("not-command-input", term.span, Note("make-text"), text=term.span, type=source)
    if item is None:
        world = state.name("world")
        code = core.Lambda((world,), core.Construct(values.PAIR, (code, core.Var(world))))
    return core.Construct(FEED, (code,))


def _result_of_action(state: Inference, type_: Type) -> Type | None:
    """Return `a` if the type is `IO a`. A monad that is still undecided becomes `IO`."""
    head, arguments = types.spine(type_)
    if isinstance(head, Var) and len(arguments) == 1:
        monads = (each.constraint.types[0] for each in reversed(state.wanted) if each.constraint.klass.name == "Monad")
        if any(types.resolve(monad) is head for monad in monads):
            head.link = types.IO
    return arguments[0] if types.resolve(head) == types.IO else None
