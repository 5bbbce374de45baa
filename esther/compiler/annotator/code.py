"""Annotates a recursive group by following the verifier's rules with an unknown for each annotation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from msgspec import Struct

from esther.compiler.annotator.unifier import Unifier
from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.graph import components
from esther.compiler.verifier.code import Polytype
from esther.compiler.verifier.dynamics import AllRules
from esther.compiler.verifier.signatures import Signatures
from esther.compiler.verifier.types import Rejected
from store.encoding.objects import Ref
from store.encoding.typings import Annotation
from store.model.types import Bound, Rigid, Scheme, Type, Var

_SPARE_ROUNDS = 12


class _Scope(Struct):
    """Annotations under a binder of type variables. If it `is_counted`, their number is an annotation too."""

    variables: Sequence[Type]
    items: list[Type | _Scope]
    is_counted: bool = False


class Annotator(AllRules):
    types: Unifier

    def __init__(self, signatures: Signatures, reference: Callable[[Ref], Scheme], *, iterates: bool) -> None:
        """Only if it `iterates` may a function call itself at another type. That is several times slower."""
        super().__init__(signatures, reference, ())
        self.types, self.iterates = Unifier(signatures.types), iterates
        self.items: list[Type | _Scope] = []
        self.recursive_uses: dict[int, list[Type | _Scope]] = {}
        """For a group that is being inferred, by the `id` of its variables: what each use of it is annotated with."""

    def annotation(self) -> Type:
        self.items.append(unknown := self.types.fresh())
        return unknown

    @contextmanager
    def variables(self, count: object) -> Iterator[Sequence[Type]]:
        assert isinstance(count, int)
        with self.scope([Rigid("_", self.types.level + 1) for _ in range(count)]) as scope:
            yield scope.variables
        self.items.append(scope)

    @contextmanager
    def scope(self, variables: Sequence[Type]) -> Iterator[_Scope]:
        outer, self.items = self.items, []
        self.types.level += 1
        yield _Scope(variables, self.items)
        self.types.level -= 1
        self.items = outer

    def mentions(self, types_: Sequence[Type], variables: Sequence[Type]) -> bool:
        return False  # The types are not known yet. The verifier will tell.

    def use(self, local: Polytype) -> Type:
        variables, type_ = local
        if id(variables) in self.recursive_uses:
            self.items.append(_Scope((), self.recursive_uses[id(variables)]))
        return self.types.copy(type_, {id(each): self.annotation() for each in variables}) if variables else type_

    def bind(self, bindings: Sequence[tuple[str | Ref, Expr]]) -> None:
        bodies = self.inferred(dict(bindings))
        self.items += [_Scope(self.locals[name][0], [self.locals[name][1]], is_counted=True) for name, _ in bindings]
        self.items += [bodies[name] for name, _ in bindings]

    def inferred(self, values: dict[str | Ref, Expr]) -> dict[str | Ref, _Scope]:
        """Give each binding its most general type, and return the annotations of its value."""
        uses = {name: _names_in(value) for name, value in values.items() if len(values) > 1 or self.iterates}
        bodies: dict[str | Ref, _Scope] = {}
        for names in components(values, uses.__getitem__) if len(values) > 1 else [list(values)]:
            group = {name: values[name] for name in names}
            is_recursive = self.iterates and (len(names) > 1 or names[0] in uses[names[0]])
            bodies |= self.iterated(group) if is_recursive else self.generalised(group, is_assumed=False)
        return bodies

    def generalised(self, group: dict[str | Ref, Expr], *, is_assumed: bool) -> dict[str | Ref, _Scope]:
        """Unless their types are assumed already, the members use each other at one type each, as in ML."""
        variables: list[Type] = []
        found = {name: Var(self.types.level + 1) for name in group}
        polytypes: dict[str | Ref, Polytype] = {name: (variables, type_) for name, type_ in found.items()}
        self.locals |= {} if is_assumed else polytypes
        self.recursive_uses[id(variables)], bodies = [], {}
        for name, value in group.items():
            with self.scope(variables) as bodies[name]:
                self.check(value, found[name])
        unknowns = self.types.variables(*found.values())
        variables += [each for each in unknowns if isinstance(each, Var) and each.level > self.types.level]
        self.recursive_uses.pop(id(variables)).extend(variables)
        self.locals |= polytypes
        return bodies

    def iterated(self, group: dict[str | Ref, Expr]) -> dict[str | Ref, _Scope]:
        """Mycroft's iteration: assume that each member has every type, and narrow that until nothing changes."""
        anything = self.types.fresh()
        self.locals |= dict.fromkeys(group, ([anything], anything))
        for _ in range(len(group) + _SPARE_ROUNDS):
            assumed, bodies = [self.locals[name] for name in group], dict[str | Ref, _Scope]()
            for name, value in group.items():
                bodies |= self.generalised({name: value}, is_assumed=True)
            if all(map(self.is_same, assumed, [self.locals[name] for name in group])):
                return bodies
        raise Rejected("the types of a recursive group do not settle")

    def is_same(self, one: Polytype, other: Polytype) -> bool:
        skolems = [Rigid("_", self.types.level + 1) for _ in one[0]]
        if len(other[0]) != len(skolems):
            return False
        bodies = [self.types.copy(body, dict(zip(map(id, own), skolems, strict=True))) for own, body in (one, other)]
        return self.types.unifies(*bodies)

    def solution(self, items: Sequence[Type | _Scope]) -> list[Annotation]:
        """Number the type variables. What nothing has decided becomes the empty record, which suits a row too."""
        interned, found = self.types.interned, list[Annotation]()
        numbered, done, empty = dict[Type, Type](), dict[int, Type](), interned.row([])

        def add(items: Sequence[Type | _Scope], depth: int) -> None:
            for item in items:
                if isinstance(item, _Scope):
                    numbered.update({each: Bound(at) for at, each in enumerate(item.variables, depth)})
                    found.extend([len(item.variables)] if item.is_counted else [])
                    add(item.items, depth + len(item.variables))
                else:
                    found.append(self.types.solved(item, numbered, empty, done))

        add(items, 0)
        return found

    def declared(self, members: Sequence[Expr], schemes: Sequence[Scheme]) -> list[Annotation]:
        for code, scheme in zip(members, schemes, strict=True):
            self.member(code, scheme)
        return self.solution(self.items)

    def undeclared(self, members: dict[str | Ref, Expr]) -> tuple[list[Scheme], list[Annotation]]:
        bodies, schemes = self.inferred(members), []
        for variables, type_ in [self.locals[name] for name in members]:
            (body,) = self.solution([_Scope(variables, [type_])])
            assert not isinstance(body, int)
            schemes.append(Scheme(len(variables), body))
        return schemes, self.solution([bodies[name] for name in members])


def _names_in(expr: Expr) -> dict[str | Ref, None]:
    found = [node for node in core.walk(expr) if isinstance(node, core.Var | Ref)]
    return dict.fromkeys([node.name if isinstance(node, core.Var) else node for node in found])
