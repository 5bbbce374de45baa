"""Function applications and operator sections."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.resolve.terms import Term
from esther.compiler.typecheck import commands
from esther.compiler.typecheck.state import Inference
from store.model import types
from store.model.types import Type
from store.model.unify import Clash, unifies, unify


def origin(state: Inference, term: Term) -> Note | None:
    """Say where a variable got its type, if an earlier use of it decided that."""
    if isinstance(term, terms.Local) and state.decided_at.get(term.variable, term.span) != term.span:
        return Note("decided-here", state.decided_at[term.variable], name=term.variable.text)
    return None


def _is_whole_number(type_: Type) -> bool:
    type_ = types.resolve(type_)
    return (type_.choices[0] if isinstance(type_, types.Var) and type_.choices else type_) == types.INT


class Applier:
    """Checks an application one argument at a time. `type` is what remains of the function's type."""

    def __init__(self, state: Inference, function: Term) -> None:
        self.state, self.function = state, function
        self.type, self.code = state.infer(function)
        self.earlier: Note | None = None
        self.text: list[str | Span] = [function.text if isinstance(function, terms.Stored) else function.span]

    def take(self, argument: Term) -> Expr:
        """A lambda is checked against its parameter. Anything else is inferred, so that an error can give its type."""
        parts = types.arguments_of(types.ARROW, self.type)
        if isinstance(argument, terms.Function) and parts and types.arguments_of(types.ARROW, parts[0]):
            reason = Note("because-parameter", function=list(self.text), type=parts[0])
            code, found = self.state.check(argument, parts[0], reason), parts[0]
        else:
            found, code = self.state.infer(argument)
            if parts and types.arguments_of(types.ARROW, parts[0]):
                arity = len(types.signature(parts[0])[0])
                found, code = commands.with_coercible_result(self.state, argument.span, found, code, arity)
        self.accept(argument, found)
        return code

    def accept(self, argument: Term, found: Type) -> None:
        state, text = self.state, list(self.text)
        parameter, result = state.fresh(), state.fresh()
        facts = {"function": text, "function_type": self.type, "argument": argument.span, "argument_type": found}
        if not unifies(self.type, types.function([parameter], result)):
            is_negative = isinstance(argument, terms.Literal) and argument.span.text.startswith("-")
            notes = Note("not-a-function", function=text), Note("minus-needs-space") if is_negative else self.declared()
            raise Problem("cannot-apply", argument.span, *notes, origin(state, self.function), **facts)
        try:
            unify(parameter, found)
        except Clash as clash:
            expects = Note("expects", function=text, expected=parameter)
            reasons = (
                expects,
                Note("percent-slices") if text[0] == "%" and _is_whole_number(found) else self.declared(),
                origin(state, argument) or self.earlier,
                *state.explained(clash, found, parameter),
            )
            raise Problem("cannot-apply", argument.span, *reasons, **facts) from None
        self.type = result
        self.text.append(argument.span)
        self.earlier = self.earlier or origin(state, argument)

    def declared(self) -> Note | None:
        """Earlier arguments have narrowed the function's type, so give the one that it started with."""
        match self.function:
            case terms.Stored(meaning=meaning) if len(self.text) > 1:
                return Note("has-type", name=self.text[0], type=meaning.scheme)
            case terms.Local(variable=variable) if len(self.text) > 1:
                return Note("has-type", name=self.text[0], type=self.state.known[variable].scheme)
        return None


def application(state: Inference, term: terms.Apply) -> tuple[Type, Expr]:
    applier = Applier(state, term.function)
    arguments = [applier.take(argument) for argument in term.arguments]
    return applier.type, core.apply(applier.code, arguments)


def section(state: Inference, term: terms.Section) -> tuple[Type, Expr]:
    applier, missing = Applier(state, term.operator), state.fresh()
    applier.accept(terms.Tuple(term.span, ()), missing)
    applier.text[-1] = "_"
    left, right = state.name("left"), state.name("right")
    operand = applier.take(term.operand)
    function = core.Lambda((left,), core.apply(applier.code, [core.Var(left), core.Var(right)]))
    return types.function([missing], applier.type), core.Let(((right, operand),), function)
