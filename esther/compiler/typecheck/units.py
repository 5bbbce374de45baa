"""The checker's two entry points: a block of declarations, and an expression on its own."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import tree as core
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.recovery import Consequence, Errors, declared_names
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve.definitions import group_definitions
from esther.compiler.resolve.environment import Environment, Locator
from esther.compiler.resolve.expressions import resolve, resolve_block
from esther.compiler.resolve.scope import Scope
from esther.compiler.resolve.terms import Binding
from esther.compiler.syntax import tree
from esther.compiler.typecheck.annotations import TypeReader
from esther.compiler.typecheck.bindings import check_bindings, check_body
from esther.compiler.typecheck.expressions import Checker
from esther.compiler.typecheck.solver import Overloading, generalise
from esther.compiler.typecheck.state import Frame, Inference
from esther.compiler.typecheck.uniqueness import check_worlds
from store.encoding.entries import ClassName, Entry, Instances, Meaning, ValueName
from store.encoding.objects import Ref
from store.model import types
from store.model.types import Scheme, Type

_OUTPUTS = ("declared", "places", "warnings", "sites", "mentions", "variables", "method_names", "read_types")
"""What a check adds to its environment."""
_T = TypeVar("_T")


class _HasErrors(Exception):
    """A check has noted errors, and so has no code to give."""


class Checked(Struct, frozen=True):
    scheme: Scheme
    code: Expr
    locate: Locator


def check_expression(expr: tree.Expr, environment: Environment, runs: Callable[[Type], bool]) -> Checked:
    """Find an expression's principal type. If it `runs` at that type, nothing may be left overloaded."""
    return _narrowed(environment, partial(_expression, expr, runs))


def _expression(expr: tree.Expr, runs: Callable[[Type], bool], state: Inference) -> Checked:
    term = resolve(expr, Scope(state.environment))
    with state.binding() as wanted:
        code = check_body(state, term, type_ := state.fresh(), None)
    general = generalise(state, expr.span, [type_], wanted, Overloading.DEFAULT if runs(type_) else Overloading.KEEP)
    (finished,) = _finished(state, expr.span, [core.lambda_(general.dictionaries, code)])
    return Checked(general.scheme(type_), finished, partial(state.places.locate, finished, ""))


def check_signatures(signatures: Sequence[tree.Signature], environment: Environment) -> None:
    for signature in signatures:
        if signature.annotation:
            TypeReader(environment).signature(signature.annotation)


def check_declarations(
    declarations: Sequence[tree.Declaration], environment: Environment, earlier: Sequence[tree.Signature] = ()
) -> dict[str, Entry]:
    """Check declarations that may all refer to each other. Return their entries, and add their code to the pool.

    An `earlier` signature counts if they define its name without giving it one.
    """
    return _narrowed(environment, partial(_sound_declarations, declarations, earlier))


def _sound_declarations(
    declarations: Sequence[tree.Declaration], earlier: Sequence[tree.Signature], state: Inference
) -> dict[str, Entry]:
    """The checker recovers from an error in a definition. After one in any other declaration, it starts without it."""
    environment, errors, before = state.environment, state.environment.errors, _outputs(state.environment)
    while True:
        if errors.unknown:
            declarations = [each for each in declarations if errors.unknown.isdisjoint(declared_names(each.span.text))]
        try:
            return _declarations(declarations, earlier, state)
        except Problem as problem:
            errors.add(problem)
            if (culprit := _culprit(declarations, problem)) is None:
                raise
        errors.skip(culprit.span.text)
        declarations = [each for each in declarations if each is not culprit]
        vars(environment).update({name: each.copy() for name, each in before.items()})
        state.restart()


def _culprit(declarations: Sequence[tree.Declaration], problem: Problem) -> tree.Declaration | None:
    if isinstance(problem, Consequence):
        users = [each for each in declarations if problem.name in re.findall(r"[\w`']+|[^\w\s()]+", each.span.text)]
        return min(users, key=lambda each: isinstance(each, tree.Local), default=None)
    span = problem.headline.span
    return next((each for each in declarations if span and each.span.to(span) == each.span), None)


def _declarations(
    declarations: Sequence[tree.Declaration], earlier: Sequence[tree.Signature], state: Inference
) -> dict[str, Entry]:
    from esther.compiler.typecheck.classes import Classes
    from esther.compiler.typecheck.datatypes import declare, declare_types

    environment, numbers = state.environment, count()
    outer = Scope(environment, is_global=True)
    declare_types(environment, [each for each in declarations if isinstance(each, tree.DataType | tree.Synonym)])
    classes = Classes(state, lambda: unsealed(next(numbers)))
    classes.declare_classes([each for each in declarations if isinstance(each, tree.Class)])
    for declaration in declarations:
        if isinstance(declaration, tree.Instance):
            classes.declare_instance(declaration)

    equations = [each for each in declarations if isinstance(each, tree.Local)]
    block = group_definitions([*equations, *classes.macros], outer, is_top=True)
    inherited = {each.name.text: each for each in earlier if each.name.text in block.functions}
    block.signatures = inherited | block.signatures
    bindings, scope = resolve_block(block, outer)
    for variable in scope.variables.values():
        if variable.text in environment.declared:
            raise Problem("defined-twice", variable.span, Note("is-constructor-or-method"), name=variable.text)
    named = [binding for group in bindings.groups for binding in group if binding.variable.text]
    placed = dict(check_bindings(state, bindings, lambda _: classes.reserve()))
    placed |= {ref: make(scope) for ref, make in classes.deferred.items()}
    codes = [placed[unsealed(number)] for number in range(len(placed))]
    codes = _finished(state, declarations[0].span, codes) if codes else []
    if environment.errors:
        raise _HasErrors
    bound = [state.known[each.variable] for group in bindings.groups for each in group]
    schemes = classes.schemes | {known.code: _closed(known.scheme) for known in bound}
    refs = seal(codes, [schemes[unsealed(number)] for number in range(len(codes))], environment.verifier)
    titles = classes.titles | {
        state.known[each.variable].code: _title(each) for group in bindings.groups for each in group
    }
    for number, (ref, code) in enumerate(zip(refs, codes, strict=True)):
        environment.places.append((ref, partial(state.places.locate, code, titles[unsealed(number)])))

    for binding in sorted(named, key=lambda each: each.variable.span.start):
        variable, known = binding.variable, state.known[binding.variable]
        assert isinstance(known.code, Ref)
        declare(environment, variable.text, ValueName(schemes[known.code], known.code), binding, variable.fixity)
    for key, entry in environment.declared.items():
        environment.declared[key] = replace(entry, meaning=_sealed(entry.meaning, refs))
    return environment.declared


def _narrowed(environment: Environment, check: Callable[[Inference], _T]) -> _T:
    """Code that reads a data file is checked twice: see `narrowing`. If only the first check holds, that counts."""
    before, state = _outputs(environment), Checker(environment)
    try:
        whole = _reporting(check, state)
    except Problem as problem:
        if state.reads_data:
            from esther.compiler.typecheck.narrowing import amount_hints

            for each in problem.all:
                each.notes += amount_hints(each)
        raise
    if not state.reads_data or not environment.may_narrow:
        return whole
    after, state = {name: getattr(environment, name) for name in _OUTPUTS}, Checker(environment)
    vars(environment).update(before)
    state.is_narrowing = True
    try:
        return _reporting(check, state)
    except Problem:
        vars(environment).update(after)
        return whole


def _reporting(check: Callable[[Inference], _T], state: Inference) -> _T:
    """Raise all the errors that a check notes, as one."""
    errors = state.environment.errors
    try:
        return check(state)
    except (Problem, _HasErrors) as stop:
        state.environment.errors = Errors()
        if isinstance(stop, Problem):
            errors.add(stop)
        raise errors.combined() from None
    finally:
        for variable, known in state.known.items():
            variable.scheme = known.scheme


def _outputs(environment: Environment) -> dict[str, Any]:
    return {name: getattr(environment, name).copy() for name in _OUTPUTS}


def _title(binding: Binding) -> str:
    """The whole value of a pattern binding goes by the pattern."""
    return binding.variable.text or binding.span.text.partition("=")[0].strip()


def _finished(state: Inference, span: Span, codes: list[Expr]) -> list[Expr]:
    """Default what no binding could generalise, and fill in all that was pending."""
    wanted, state.wanted, state.frame = state.wanted, [], Frame(level=-1)
    generalise(state, span, [], wanted, Overloading.DEFAULT)
    if state.environment.errors:
        raise _HasErrors
    check_worlds(state, codes)
    return [core.completed(code) for code in codes]


def _closed(scheme: Scheme) -> Scheme:
    """A pattern binding can leave variables that nothing decided."""
    for variable in types.unknowns(scheme.body):
        variable.link = variable.choices[0] if variable.choices else None
    variables: list[Type] = [*map(types.Bound, range(scheme.count)), *types.unknowns(scheme.body)]
    return types.quantify(variables, scheme.body, scheme.context)


def _sealed(meaning: Meaning, refs: list[Ref]) -> Meaning:
    def final(ref: Ref) -> Ref:
        return ref if ref.digest else refs[ref.member]

    match meaning:
        case ValueName(ref=ref):
            return replace(meaning, ref=final(ref))
        case ClassName(defaults=defaults):
            return replace(meaning, defaults=tuple([(name, final(ref)) for name, ref in defaults]))
        case Instances(members):
            return Instances(tuple([replace(member, ref=final(member.ref)) for member in members]))
    return meaning
