"""Converts type syntax to types, and checks kinds. A kind is represented as a `Type`, so the same unifier infers it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from msgspec import Struct

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.patterns import distinct
from esther.compiler.syntax import tree
from esther.compiler.syntax.tree import TypeExpr, TypeWord
from store.encoding.entries import TypeName
from store.model import types
from store.model.types import Con, Constraint, Rigid, Row, Scheme, Type, Var
from store.model.unify import unifies

STAR, ROW = Con("*"), Con("row")
_BUILT_IN = {"[]": 1, "(->)": 2, "UNIT": 0}


class Signature(Struct, frozen=True):
    """`names` are those of the scheme's variables, and `strict` the positions of the parameters marked `!`."""

    scheme: Scheme
    names: tuple[str, ...]
    strict: tuple[int, ...]
    span: Span


def default_kind(kind: Type) -> Type:
    return types.rewrite(kind, lambda leaf: STAR if isinstance(leaf, Var) else leaf)


class TypeReader:
    """Reads types that share their variables. Each variable is a `Rigid`, for the caller to quantify."""

    def __init__(
        self, environment: Environment, *, outer: Mapping[str, Rigid] | None = None,
        pinned: Mapping[str, Rigid] | None = None, level: int = 0,
    ) -> None:  # fmt: skip
        """A plain variable that is in `outer`, and any `t^`, means one from the surroundings."""
        self.environment, self.outer, self.pinned, self.level = environment, outer or {}, pinned or {}, level
        self.own: dict[str, Rigid] = {}
        self.kinds: dict[Rigid, Type] = {}
        self.is_closed = False

    def declare(self, names: Sequence[tree.Name], kinds: Sequence[Type] = ()) -> list[Rigid]:
        distinct(names, "bound-twice")
        for name in names:
            if not self.is_variable(name.text):
                raise Problem("not-a-type-variable", name.span, name=name.text)
        variables = [Rigid(name.text, self.level) for name in names]
        self.own |= {variable.name: variable for variable in variables}
        self.kinds |= dict(zip(variables, kinds, strict=False))
        return variables

    def signature(self, annotation: tree.Annotation) -> Signature:
        from esther.compiler.typecheck import rows

        self.declare(annotation.universal)
        body = self.read(annotation.type)
        context = self.context(annotation.context)
        constraints = list(dict.fromkeys([constraint for _, constraint in context]))
        outside = [*self.outer.values(), *self.pinned.values()]
        present = rows.determined(self.environment, [*types.leaves(body), *outside], constraints)
        for written, constraint in context:
            for leaf in types.leaves(*constraint.types):
                if isinstance(leaf, Rigid) and leaf not in present and leaf in self.own.values():
                    raise Problem("constraint-not-in-type", written, variable=leaf)
        parameters = []
        if isinstance(annotation.type, tree.TypeChain) and annotation.type.result is not None:
            parameters = self.grouped(annotation.type.items)
        strict = tuple([at for at, parameter in enumerate(parameters) if is_strict(parameter)])
        scheme = types.quantify(list(self.own.values()), body, constraints)
        return Signature(scheme, tuple(self.own), strict, annotation.span)

    def context(self, written: Sequence[tree.Context]) -> list[tuple[Span, Constraint]]:
        """Read constraints, replacing each class without methods by those that it stands for."""
        from esther.compiler.typecheck import rows

        found = []
        for each in written:
            klass = self.environment.klass(each.klass)
            given = self.grouped(each.types) if len(each.types) > len(klass.kinds) else each.types
            if len(given) != len(klass.kinds):
                takes = (len(klass.kinds), "type")
                raise Problem("class-arity", each.span, name=each.klass.text, takes=takes, given=len(given))
            if not klass.is_synonym and rows.is_built_in(self.environment, klass.constraints[0].klass, rows.LACKS):
                arguments = [self.read(given[0], Var()), _field_label(given[1])]
            else:
                arguments = [self.read(type_, kind) for type_, kind in zip(given, klass.kinds, strict=True)]
            found += [(each.span, constraint.substitute(arguments)) for constraint in klass.constraints]
        return found

    def read(self, written: TypeExpr, kind: Type = STAR) -> Type:
        match written:
            case TypeWord():
                return self.application(written.span, written, (), kind)
            case tree.TypeStrict(_, inner):
                return self.read(inner, kind)
            case tree.TypeChain(span, (head, *arguments), None):
                return self.application(span, head, arguments, kind)
            case tree.TypeChain(_, items, result) if result is not None:
                type_ = types.function([self.read(parameter) for parameter in self.grouped(items)], self.read(result))
            case tree.TypeBrackets(_, items):
                parts = [self.read(item) for item in items]
                type_ = types.tuple_of(parts) if len(parts) > 1 else types.applied(types.LIST, *parts)
            case tree.TypeRecord(_, fields, rest):
                distinct([name for name, _ in fields], "duplicate-field")
                row = tuple([(name.text, self.read(field)) for name, field in fields])
                type_ = Row(row, None if rest is None else self.read(rest, ROW))
        if not unifies(STAR, kind):
            raise Problem("kind-mismatch", written.span, text=written.span)
        return type_

    def grouped(self, items: Sequence[TypeExpr]) -> list[TypeExpr]:
        """Of types side by side, each constructor takes as many as it needs: `Maybe a Int` is two types."""
        groups: list[TypeExpr] = []
        position = 0
        while position < len(items):
            head, wanted = _unmarked(items[position]), 0
            if isinstance(head, TypeWord) and not self.is_variable(head.text):
                wanted = len(types.signature(self.named(head).kind)[0])
            run = tuple(items[position : position + wanted + 1])
            groups.append(tree.TypeChain(run[0].span.to(run[-1].span), run) if len(run) > 1 else run[0])
            position += len(run)
        return groups

    def application(self, span: Span, head: TypeExpr, written: Sequence[TypeExpr], kind: Type) -> Type:
        head = _unmarked(head)
        kinds = [Var() for _ in written]
        if isinstance(head, tree.TypeChain) and head.result is None:
            return self.application(span, head.items[0], [*head.items[1:], *written], kind)
        if not isinstance(head, TypeWord):
            if written:
                raise Problem(
                    "type-arity", span, Note("arrow-needed"), name=head.span, takes=(0, "argument"), given=len(written)
                )
            return self.read(head, kind)
        named = self.named(head)
        takes, result = len(types.signature(named.kind)[0]), Var()
        fits = len(written) >= named.arity and unifies(named.kind, types.function(kinds, result))
        if not fits or not unifies(result, kind):
            if isinstance(named.body, Rigid) or takes == len(written):
                raise Problem("kind-mismatch", span, text=span)
            hint = Note("arrow-needed") if len(written) > takes else None
            raise Problem("type-arity", span, hint, name=head.text, takes=(takes, "argument"), given=len(written))
        arguments = [self.read(argument, each) for argument, each in zip(written, kinds, strict=True)]
        return types.applied(types.substitute(named.body, arguments[: named.arity]), *arguments[named.arity :])

    def is_variable(self, text: str) -> bool:
        """The library's private types start with `_`, as its other private names do."""
        first = text.removeprefix("_")[:1] if self.environment.is_library else text[0]
        return not (first.isupper() or text[0] in "[({" or "." in text)

    def named(self, word: TypeWord) -> TypeName:
        if word.text.startswith('"'):
            raise Problem("not-a-type", word.span, text=word.span)
        if self.is_variable(word.text):
            variable = self.variable(word)
            return TypeName(self.kinds.setdefault(variable, Var()), 0, variable)
        arity = len(word.text) - 1 if word.text.startswith("(,") else _BUILT_IN.get(word.text)
        if arity is None:
            return self.environment.type(word)
        return TypeName(types.function([STAR] * arity, STAR), 0, Con(word.text))

    def variable(self, word: TypeWord) -> Rigid:
        if word.pinned:
            if word.text not in self.pinned:
                raise Problem("unpinned-variable", word.span, name=word.text)
            return self.pinned[word.text]
        if word.text not in self.own and word.text in self.outer:
            return self.outer[word.text]
        if word.text not in self.own and self.is_closed:
            hint = Note("did-you-mean", name=word.text.capitalize()) if len(word.text) > 2 else None
            raise Problem("unbound-type-variable", word.span, hint, name=word.text)
        name = f"_{len(self.own)}" if word.text == "_" else word.text
        return self.own.setdefault(name, Rigid(name, self.level))


def _field_label(written: TypeExpr) -> Type:
    if not (isinstance(written, TypeWord) and written.text.startswith('"')):
        raise Problem("lacks-needs-field", written.span)
    return Con(written.text)


def is_strict(written: TypeExpr) -> bool:
    if isinstance(written, tree.TypeChain) and written.result is None:
        written = written.items[0]
    return isinstance(written, tree.TypeStrict)


def words_in(*written: TypeExpr) -> list[str]:
    """Return the names that written types mention."""
    found, pending = [], list(written)
    while pending:
        match pending.pop():
            case TypeWord(_, text):
                found.append(text)
            case tree.TypeChain(_, items, result):
                pending += [*items, result] if result else items
            case tree.TypeBrackets(_, items):
                pending += items
            case tree.TypeRecord(_, fields):
                pending += [field for _, field in fields]
            case tree.TypeStrict(_, inner):
                pending.append(inner)
    return found


def _unmarked(written: TypeExpr) -> TypeExpr:
    while isinstance(written, tree.TypeStrict):
        written = written.type
    return written
