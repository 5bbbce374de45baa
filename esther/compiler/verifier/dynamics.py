"""The rules for packing a dynamic and for matching its type, which have no type as functions.

Matching a polymorphic dynamic leaves unknowns in the codes of the pattern's variables, and all values of those types
hold for every choice of them. So a later match may *refine* such codes, and a pack may *generalise* them. After a
refinement some values hold for one choice only. These rules keep those away from the earlier codes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Apply, Construct, Expr, Lit, Prim, TypeCode
from esther.compiler.verifier.code import Rules
from esther.compiler.verifier.signatures import Signatures
from esther.compiler.verifier.types import Rejected
from store.encoding.objects import Ref
from store.encoding.typings import Annotation
from store.model import types, values
from store.model.types import DYNAMIC, TC, Bound, Scheme, Type


class _Family(Struct, eq=False):
    """The types whose codes one match made or refined. They may share unknowns, so they are refined together."""

    variables: list[Type]
    is_current: bool = True
    is_refined: bool = False
    is_exposed: bool = False
    """Whether its unknowns are relied on in a function that takes a value of one of its types."""


class AllRules(Rules):
    def __init__(self, signatures: Signatures, reference: Callable[[Ref], Scheme], given: Sequence[Annotation]) -> None:
        super().__init__(signatures, reference, given)
        self.families: dict[Expr, tuple[_Family, int]] = {}
        """For each variable that holds such a code, its place in its family."""

    def member(self, code: Expr, scheme: Scheme) -> None:
        self.families.clear()  # Each member has the same names for its variables.
        super().member(code, scheme)

    def infer(self, expr: Expr) -> Type:
        match expr:
            case Apply(Prim("dynamics.pack"), (value, code, Lit(generalises))):
                shape = code if isinstance(code, TypeCode) else TypeCode(Bound(0), (code,))
                known = self.coded(shape.arguments)
                if generalises is not False:
                    self.rely_on([node for node in core.walk(code) if not isinstance(node, TypeCode)])
                with self.variables(self.quantified(shape)) as own:
                    self.check(value, self.types.instance(shape.type, [*known, *own]))
                return self.types.leaf(DYNAMIC)
        return super().infer(expr)

    def case(self, expr: core.Case, expected: Type) -> None:
        match expr:
            case core.Case(
                Apply(
                    Prim("dynamics.match"),
                    (
                        subject,
                        TypeCode(_, ()) as pattern,
                        Construct(_, codes),
                        Lit(int(fixed)),
                        Lit(fresh),
                        Lit(universal),
                    ),
                ),
                (core.Branch(made_by, (name, *names), body),),
                default,
            ) if default is not None and 0 <= fixed <= len(codes):
                self.check(subject, self.types.leaf(DYNAMIC))
                known, refined = self.coded(codes), self.rely_on(codes[fixed:], expected)
                with self.variables(fresh) as own:
                    with self.variables(universal) as quantified:
                        variables = [*known, *own, *quantified]
                        self.locals[name] = quantified, self.types.instance(pattern.type, variables)
                    result = values.constructor(values.TUPLE, 1 + len(known) + len(own))
                    if made_by is not result or self.quantified(pattern) > len(variables):
                        raise Rejected("its code matches a dynamic against {} wrongly", pattern.type)
                    family = _Family([*known[fixed:], *own])
                    places = [self.families.get(code) if isinstance(code, core.Var) else None for code in codes[:fixed]]
                    places += [(family, position) for position in range(len(family.variables))]
                    for each, type_, place in zip(names, variables, places, strict=False):
                        self.locals[each] = (), self.types.app(self.types.leaf(TC), type_)
                        self.families |= {core.Var(each): place} if place else {}
                    self.check(body, expected)
                for earlier in refined:
                    earlier.is_current = True
                self.check(default, expected)
            case _:
                super().case(expr, expected)

    def rely_on(self, codes: Sequence[Expr], result: Type | None = None) -> set[_Family]:
        """Check that codes may be generalised or, with the type of the match's `result`, refined."""
        places = [self.families.get(code) if isinstance(code, core.Var) else None for code in codes]
        families = {place[0] for place in places if place}
        is_sound = None not in places
        for family in families:
            family.is_refined |= result is not None
            family.is_exposed |= self.mentions(self.parameters, family.variables)
            is_sound &= family.is_current and not (family.is_refined and family.is_exposed)
            if result is not None:
                is_sound &= not self.mentions([result], family.variables)
                family.is_current = False
        if not is_sound or (result is not None and len(set(places)) < sum(len(each.variables) for each in families)):
            raise Rejected("its code relies on a dynamic being polymorphic where it may not be")
        return families

    def mentions(self, types_: Sequence[Type], variables: Sequence[Type]) -> bool:
        self.types.step(len(types_))
        erased = {each.index: self.types.leaf(types.UNIT) for each in variables if isinstance(each, Bound)}
        return any(self.types.of(each, erased) is not each for each in types_)
