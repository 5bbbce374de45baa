"""Types at run time: packing a value with its type, and matching that type against a pattern.

A type code is a `Type` that is never mutated. A `Var` in it comes from instantiating a polymorphic dynamic.
Matching unifies copies, so a failed match has no side effect and evaluation order cannot be observed.
"""

from __future__ import annotations

from collections.abc import Sequence

from store.model import types
from store.model.types import HIDDEN, Rigid, Scheme, Type, Var
from store.model.unify import Clash, unify


def fill(code: Type, arguments: Sequence[Type]) -> Type:
    """Put codes in place of a type's first bound variables, and renumber the others from 0."""

    def filled(leaf: Type) -> Type:
        if not isinstance(leaf, types.Bound):
            return leaf
        return arguments[leaf.index] if leaf.index < len(arguments) else types.Bound(leaf.index - len(arguments))

    return types.rewrite(code, filled) if arguments else code


def close(code: Type, *, generalise: bool) -> Scheme:
    """Return the type for a dynamic. Free variables are quantified if that is sound, and else become `HIDDEN`."""
    if _is_ground(code):
        return Scheme(0, code)
    if not generalise:
        code = types.rewrite(code, lambda leaf: HIDDEN if isinstance(leaf, Var) else leaf)
    code = types.rewrite(code, lambda leaf: HIDDEN if isinstance(leaf, Rigid) else leaf)
    return types.quantify([*types.bound_variables(code), *types.unknowns(code)], code)


def opened(scheme: Scheme, level: int = 0) -> Type:
    """Return a fresh instance of a dynamic's type."""
    body = types.substitute(scheme.body, [Var(level) for _ in range(scheme.count)])
    return types.rewrite(body, lambda leaf: Rigid("_") if leaf == HIDDEN else leaf)


def match(
    scheme: Scheme, pattern: Type, fixed: Sequence[Type], open_: Sequence[Type], fresh: int, universal: int
) -> list[Type] | None:
    """Match a dynamic's type, and return the codes of the `fixed`, `open_` and `fresh` variables, or None.

    The pattern's `Bound` variables are, in order: codes that must stay as they are (`t^`), codes from earlier
    patterns that this one may refine, its own variables, and those that it quantifies (`A.a:`). An unknown of a code
    that must stay is rigid in all the others, or refining those would change it after all.
    """
    if not (open_ or fresh) and all(map(_is_ground, [scheme.body, *fixed, wanted := fill(pattern, fixed)])):
        return list(fixed) if wanted == scheme.body else None
    rigid = {variable: Rigid("_") for variable in types.unknowns(*fixed)}
    copies: dict[Type, Type] = {variable: rigid.get(variable) or Var() for variable in types.unknowns(*fixed, *open_)}
    known = [types.replace_leaves(code, copies) for code in (*fixed, *open_)]
    arguments = [*known, *[Var() for _ in range(fresh)]]
    try:
        unify(types.substitute(pattern, [*arguments, *[Rigid("_", 1) for _ in range(universal)]]), opened(scheme, 1))
    except Clash:
        return None
    return [*fixed, *[types.replace_leaves(code, {}) for code in arguments[len(fixed) :]]]


def conform(scheme: Scheme, code: Type) -> None:
    """Raise `Clash` unless a dynamic of this type can be used at the type `code`."""
    rigid: dict[Type, Type] = {variable: Rigid("_") for variable in types.unknowns(code)}
    unify(types.replace_leaves(code, rigid), opened(scheme))


def _is_ground(code: Type) -> bool:
    """Whether a type is made of known constructors alone. Two such types unify only if they are equal."""
    while type(code) is types.App and _is_ground(code.argument):
        code = code.function
    return type(code) is types.Con and code != HIDDEN
