"""Bindings: those with a signature are checked against it, and the others are inferred and generalised."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.resolve.terms import Binding, Bindings, Term, Variable
from esther.compiler.typecheck.annotations import Signature, TypeReader
from esther.compiler.typecheck.solver import Overloading, generalise
from esther.compiler.typecheck.state import DOUBT, Inference, Known
from store.model import types
from store.model.types import Rigid, Scheme, Type


def check_bindings(state: Inference, bindings: Bindings, place: Callable[[Variable], Expr]) -> list[tuple[Expr, Expr]]:
    """Bring the bindings into scope. Return for each the reference that `place` gave it, and its code."""
    members = [binding for group in bindings.groups for binding in group]
    places = {binding.variable: place(binding.variable) for binding in members}
    state.shared |= {binding.variable: binding.term for binding in members if binding.is_shared}
    signatures = {}
    for binding in members:
        if binding.annotation:
            reader = TypeReader(state.environment, pinned=state.frame.signed)
            try:
                signatures[binding.variable] = signature = reader.signature(binding.annotation)
                state.known[binding.variable] = Known(signature.scheme, places[binding.variable])
            except Problem as problem:
                state.environment.errors.add(problem)
                binding.variable.is_doubtful = True
    codes: list[Expr] = []
    for group in bindings.groups:
        if (variable := group[0].variable) in signatures:
            reason = Note("because-signature", signatures[variable].span, name=variable.text)
            codes.append(check_signed(state, group[0].term, signatures[variable], reason))
            state.known[variable] = Known(_with_field_order(state, signatures[variable].scheme), places[variable])
        else:
            codes += _infer_group(state, group, [places[binding.variable] for binding in group])
    return list(zip(places.values(), codes, strict=True))


def _with_field_order(state: Inference, scheme: Scheme) -> Scheme:
    from esther.compiler.typecheck import rows

    variables = state.quantified[id(scheme)]
    placed = rows.with_placements(scheme, [each for each in variables if isinstance(each, Rigid)])
    state.quantified[id(placed)] = variables
    return placed


def local_bindings(state: Inference, bindings: Bindings) -> tuple[tuple[str, Expr], ...]:
    placed = check_bindings(state, bindings, lambda variable: core.Var(state.name(variable.text)))
    return tuple([(place.name, code) for place, code in placed if isinstance(place, core.Var)])


def check_signed(state: Inference, term: Term, signature: Signature, reason: Note) -> Expr:
    """Check that a term is as general as a scheme, and abstract it over the scheme's dictionaries."""
    from esther.compiler.typecheck import rows

    with state.binding() as wanted:
        variables = {name: Rigid(name, state.frame.level) for name in signature.names}
        type_, context = types.instantiate(signature.scheme, list(variables.values()))
        state.quantified[id(signature.scheme)] = list(variables.values())
        dictionaries = [state.name("dictionary") for _ in context]
        for constraint, name in zip(context, dictionaries, strict=True):
            state.assume(constraint, core.Var(name))
        state.frame = replace(state.frame, signed={**state.frame.signed, **variables})
        code = check_body(state, term, type_, reason)
    if generalise(state, term.span, [], wanted, Overloading.DEFAULT).is_doubtful:
        return code
    for constraint in rows.unstated_lacks(state.environment, list(variables.values()), [type_], context):
        note = Note("add-context", constraint=constraint)
        raise Problem(
            "missing-lacks", signature.span, note, variable=constraint.types[0], field=rows.lacked(constraint)
        )
    if isinstance(code, core.Lambda):
        forced = [name for position, name in enumerate(code.parameters) if position in signature.strict]
        code = core.Lambda(code.parameters, forcing(state, forced, code.body))
    return core.lambda_(dictionaries, code)


def check_body(state: Inference, term: Term, expected: Type, reason: Note | None) -> Expr:
    checkpoint = state.checkpoint()
    try:
        return state.check(term, expected, reason)
    except Problem as problem:
        return state.recover(problem, term, checkpoint)[1]


def forcing(state: Inference, names: Sequence[str], body: Expr) -> Expr:
    for name in reversed(names):
        body = core.Force(state.name("_"), core.Var(name), body)
    return body


def _infer_group(state: Inference, group: Sequence[Binding], places: list[Expr]) -> list[Expr]:
    """Inside its own group a name has one type, and passes on the dictionaries that it was given."""
    passed: list[Expr] = []

    def recursive_use(place: Expr) -> Expr:
        return core.Pending(lambda: core.apply(place, passed))

    with state.binding() as wanted:
        inferred = [state.fresh() for _ in group]
        for binding, place, type_ in zip(group, places, inferred, strict=True):
            state.known[binding.variable] = Known(Scheme(0, type_), recursive_use(place))
        codes = []
        for binding, type_ in zip(group, inferred, strict=True):
            reason = Note("because-recursion", name=binding.variable.text or binding.variable.span)
            codes.append(check_body(state, binding.term, type_, reason))
            wanted += [DOUBT] * binding.variable.is_doubtful
    is_shared = any(binding.is_shared for binding in group)
    general = generalise(state, group[0].span, inferred, wanted, Overloading.DEFER if is_shared else Overloading.KEEP)
    passed += map(core.Var, general.dictionaries)
    for binding, place, type_ in zip(group, places, inferred, strict=True):
        state.known[binding.variable] = Known(scheme := general.scheme(type_), place)
        state.quantified[id(scheme)] = general.quantified(type_)
        state.decided_at.pop(binding.variable, None)
        binding.variable.is_doubtful = general.is_doubtful
    if len(group) == 1:
        return [core.lambda_(general.dictionaries, codes[0])]
    return [_with_own_dictionaries(state, general.dictionaries, code) for code in codes]


def _with_own_dictionaries(state: Inference, shared: list[str], code: Expr) -> Expr:
    """The members of a group were checked with one set of dictionaries, but no two binders may have one name."""
    own = {name: state.name("dictionary") for name in shared}

    def renamed(expr: Expr) -> Expr:
        if isinstance(expr, core.Var) and expr.name in own:
            return core.Var(own[expr.name])
        if isinstance(expr, core.Pending):
            return core.Pending(lambda: renamed(expr.make()))
        return core.map_children(expr, renamed)

    return core.lambda_(list(own.values()), renamed(code)) if shared else code
