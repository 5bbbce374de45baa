"""`dynamic e`, and type patterns.

A pattern's variable is rigid to the checker, and has a type code at run time. A later pattern may
learn more about it (`f :: a -> b`, then `x :: a`), so each pattern binds new codes for all that are in
scope. That, and generalising over the parts of a code that are still open, is sound only if no value
of such a type can come in through a parameter or leave through the result. Where one can, the codes
are taken as they stand.
"""

from __future__ import annotations

from collections.abc import Callable

from msgspec.structs import replace

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.resolve import terms
from esther.compiler.syntax.tree import Annotation
from esther.compiler.typecheck.annotations import TypeReader
from esther.compiler.typecheck.bindings import check_signed
from esther.compiler.typecheck.solver import Overloading, generalise
from esther.compiler.typecheck.state import Frame, Inference
from store.model import types, values
from store.model.types import TC, Constraint, Rigid, Scheme, Type, Var


def pack(state: Inference, term: terms.Pack) -> Expr:
    frame = state.frame
    if term.annotation is None:
        with state.binding() as wanted:
            inferred, code = state.infer(term.term)
        scheme = generalise(state, term.span, [inferred], wanted, Overloading.KEEP).scheme(inferred)
    else:
        signature = TypeReader(state.environment, outer=frame.matched, pinned=frame.signed).signature(term.annotation)
        code = check_signed(state, term.term, signature, Note("because-annotation", signature.span))
        scheme = signature.scheme
    if scheme.context:
        raise Problem("overloaded-dynamic", term.term.span, Note("annotate"), text=term.term.span, type=scheme)
    type_code = state.want(Constraint(TC, (scheme.body,)), term.span, "dynamic")

    def may_generalise() -> Expr:
        variables = [leaf for leaf in types.leaves(scheme.body) if isinstance(leaf, Var | Rigid)]
        return core.Lit(set(variables) <= set(frame.matched.values()) and _cannot_escape(frame))

    return core.Apply(core.Prim("dynamics.pack"), (code, type_code, core.Pending(may_generalise)))


def type_pattern(
    state: Inference, annotation: Annotation, subject: str, name: str, result: Type
) -> tuple[Scheme, Callable[[Expr], Expr]]:
    """Bring a pattern's type variables into scope. Return the scheme of the value `name`, and the test."""
    frame, span = state.frame, annotation.span
    if annotation.context:
        raise Problem("context-in-pattern", annotation.context[0].span)
    reader = TypeReader(state.environment, outer=frame.matched, pinned=frame.signed, level=frame.level)
    universal = reader.declare(annotation.universal)
    type_ = reader.read(annotation.type)
    earlier, fresh = list(frame.matched.values()), [each for each in reader.own.values() if each not in universal]
    state.tested_types[span] = None if type_ in fresh else type_
    pinned = [each for each in frame.signed.values() if each in set(types.leaves(type_))]
    codes = tuple([state.want(Constraint(TC, (each,)), span, f"{each.name}^") for each in (*pinned, *earlier)])
    pattern = core.TypeCode(types.quantify([*pinned, *earlier, *fresh, *universal], type_).body)

    names = tuple([state.name(variable.name) for variable in (*pinned, *earlier, *fresh)])
    for variable, code in zip((*earlier, *fresh), names[len(pinned) :], strict=True):
        state.assume(Constraint(TC, (variable,)), core.Var(code))
    state.frame = replace(state.frame, matched={each.name: each for each in (*earlier, *fresh)})

    fixed = core.Pending(lambda: core.Lit(len(pinned) if _cannot_escape(frame, result) else len(codes)))
    known = core.Construct(values.constructor(values.TUPLE, len(codes)), codes)
    counts = fixed, core.Lit(len(fresh)), core.Lit(len(universal))
    attempt = core.Apply(core.Prim("dynamics.match"), (core.Var(subject), pattern, known, *counts))
    matched = values.constructor(values.TUPLE, 1 + len(names))

    def test(body: Expr) -> Expr:
        return core.Case(attempt, (core.Branch(matched, (name, *names), body),), core.Fail())

    return types.quantify(universal, type_), test


def _cannot_escape(frame: Frame, *results: Type) -> bool:
    """Whether no variable of a type pattern occurs in a parameter's type or in these results."""
    return set(frame.matched.values()).isdisjoint(types.leaves(*frame.all_parameters(), *results))
