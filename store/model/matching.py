"""Types at run time: packing a value with its type, and matching that type against a pattern.

A type code is a `Type` that is never changed. A `Var` in it is a part that a polymorphic dynamic left
open. Matching works on copies, so a pattern that fails leaves no trace and the order of evaluation is
never seen.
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
    """Return the type for a dynamic. Open parts are quantified if that is sound, and else hidden."""
    if _is_plain(code):
        return Scheme(0, code)
    if not generalise:
        code = types.rewrite(code, lambda leaf: HIDDEN if isinstance(leaf, Var) else leaf)
    code = types.rewrite(code, lambda leaf: HIDDEN if isinstance(leaf, Rigid) else leaf)
    bound = 1 + max([leaf.index for leaf in types.leaves(code) if isinstance(leaf, types.Bound)], default=-1)
    return types.quantify([*map(types.Bound, range(bound)), *types.unknowns(code)], code)


def opened(scheme: Scheme, level: int = 0) -> Type:
    """Return a fresh instance of a dynamic's type."""
    body = types.substitute(scheme.body, [Var(level) for _ in range(scheme.count)])
    return types.rewrite(body, lambda leaf: Rigid("_") if leaf == HIDDEN else leaf)


def match(
    scheme: Scheme, pattern: Type, fixed: Sequence[Type], open_: Sequence[Type], fresh: int, universal: int
) -> list[Type] | None:
    """Match a dynamic's type, and return the codes of the `fixed`, `open_` and `fresh` variables, or None.

    The pattern's `Bound` variables are, in order: codes that must stay as they are (`t^`), codes from earlier
    patterns that this one may refine, its own variables, and those that it quantifies (`A.a:`).
    """
    if not (open_ or fresh) and all(map(_is_plain, [scheme.body, *fixed, wanted := fill(pattern, fixed)])):
        return list(fixed) if wanted == scheme.body else None
    rigid = {variable: Rigid("_") for variable in types.unknowns(*fixed)}
    copies: dict[Type, Type] = {variable: rigid.get(variable) or Var() for variable in types.unknowns(*fixed, *open_)}
    known = [types.rewrite(code, lambda leaf: copies.get(leaf, leaf)) for code in (*fixed, *open_)]
    arguments = [*known, *[Var() for _ in range(fresh)]]
    try:
        unify(types.substitute(pattern, [*arguments, *[Rigid("_", 1) for _ in range(universal)]]), opened(scheme, 1))
    except Clash:
        return None
    originals: dict[Type, Type] = {stand_in: variable for variable, stand_in in rigid.items()}
    return [types.rewrite(code, lambda leaf: originals.get(leaf, leaf)) for code in arguments]


def conform(scheme: Scheme, code: Type) -> None:
    """Raise `Clash` unless a dynamic of this type can be used at the type `code`."""
    rigid: dict[Type, Type] = {variable: Rigid("_") for variable in types.unknowns(code)}
    unify(types.rewrite(code, lambda leaf: rigid.get(leaf, leaf)), opened(scheme))


def _is_plain(code: Type) -> bool:
    """Whether a type is made of known constructors alone. Two such types unify only if they are equal."""
    while type(code) is types.App and _is_plain(code.argument):
        code = code.function
    return type(code) is types.Con and code != HIDDEN
