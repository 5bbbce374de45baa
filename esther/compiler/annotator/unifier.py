"""The verifier's types with unknowns in them. Where the verifier compares two types, this unifies them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from esther.compiler.verifier.types import PAIR, Rejected, Types
from store.model import types
from store.model.types import ARROW, IO, WORLD, App, Con, Rigid, Row, Type, Var


class Unifier(Types):
    def __init__(self, interned: Types) -> None:
        """Types without unknowns are shared with the verifier."""
        self.__dict__.update(interned.__dict__)
        self.interned, self.level = interned, 0
        self.trail: list[Var] = []
        """The unknowns that have been solved, in order."""

    def fresh(self) -> Var:
        return Var(self.level)

    def app(self, head: Type, *arguments: Type) -> Type:
        for argument in arguments:
            is_known = id(head) in self.heights and id(argument) in self.heights
            head = super().app(head, argument) if is_known else App(head, argument)
        return head

    def row(self, fields: Sequence[tuple[str, Type]], rest: Type | None = None) -> Type:
        is_known = all(id(field) in self.heights for _, field in fields) and (not rest or id(rest) in self.heights)
        return super().row(fields, rest) if is_known else Row(tuple(fields), rest)

    def head(self, type_: Type) -> Type:
        """Look through solved unknowns at the top of a type, and spell out `IO`."""
        if type(type_ := types.resolve(type_)) is App and types.resolve(type_.function) is self.leaf(IO):
            return self.function([world := self.leaf(WORLD)], self.app(self.leaf(PAIR), type_.argument, world))
        return type_

    def copy(self, type_: Type, replaced: dict[int, Type]) -> Type:
        """Replace parts of a type by their `id`."""
        if id(type_ := _followed(type_)) in replaced or id(type_) in self.heights:
            return replaced.get(id(type_), type_)
        self.step()
        if isinstance(type_, App):
            replaced[id(type_)] = self.app(self.copy(type_.function, replaced), self.copy(type_.argument, replaced))
        elif isinstance(type_, Row):
            fields = [(name, self.copy(field, replaced)) for name, field in type_.fields]
            replaced[id(type_)] = self.row(fields, type_.rest and self.copy(type_.rest, replaced))
        return replaced.get(id(type_), type_)

    def solved(self, type_: Type, variables: Mapping[Type, Type], default: Type, done: dict[int, Type]) -> Type:
        """Return the verifier's type, with `variables` replaced, and the `default` for any other unknown.

        `done` must be dropped when a variable changes its meaning.
        """
        if id(type_ := _followed(type_)) in self.heights:
            return type_
        if id(type_) not in done:
            if isinstance(type_, App):
                parts = [self.solved(each, variables, default, done) for each in (type_.function, type_.argument)]
                done[id(type_)] = self.interned.app(*parts)
            elif isinstance(type_, Row):
                fields = [(name, self.solved(field, variables, default, done)) for name, field in type_.fields]
                rest = type_.rest and self.solved(type_.rest, variables, default, done)
                done[id(type_)] = self.interned.row(fields, rest)
            else:
                done[id(type_)] = self.interned.of(variables.get(type_, default))
        return done[id(type_)]

    def variables(self, *roots: Type) -> Iterator[Var | Rigid]:
        """Yield the unknowns and skolems, once each, from left to right."""
        pending, seen = list(reversed(roots)), set[int]()
        while pending:
            if id(type_ := _followed(pending.pop())) in self.heights or id(type_) in seen:
                continue
            seen.add(id(type_))
            if isinstance(type_, App):
                pending += type_.argument, type_.function
            elif isinstance(type_, Row):
                pending += [*([type_.rest] if type_.rest else []), *[field for _, field in reversed(type_.fields)]]
            elif isinstance(type_, Var | Rigid):
                yield type_
        self.step(len(seen))

    def same(self, found: Type, expected: Type) -> None:
        if not self.unifies(found, expected):
            raise Rejected("it has {} where {} is expected", found, expected)

    def arguments(self, type_: Type, head: Con, arity: int) -> list[Type]:
        found, arguments = types.spine(self.head(type_))
        if found is not self.leaf(head) or len(arguments) != arity:
            arguments = [self.fresh() for _ in range(arity)]
            self.same(self.app(self.leaf(head), *arguments), type_)
        return arguments

    def fields(self, type_: Type, names: Sequence[str], *, is_whole: bool) -> list[Type]:
        named = dict(row.fields) if isinstance(row := types.resolve(type_), Row) else {}
        if is_whole or not names or not named.keys() >= set(names):
            named = {name: named.get(name) or self.fresh() for name in names}
            self.same(Row(tuple(named.items()), None if is_whole else self.fresh()), type_)
        return [named[name] for name in names]

    def unifies(self, left: Type, right: Type) -> bool:
        """A failure leaves some unknowns solved; they are on the trail."""
        if (left := types.resolve(left)) is (right := types.resolve(right)):
            return True
        self.step()
        if isinstance(left, Var) or isinstance(right, Var):
            return self._solve(left, right) if isinstance(left, Var) else self.unifies(right, left)
        if isinstance(left, Row) and isinstance(right, Row):
            return self._unify_rows(left, right)
        if not isinstance(left, App) or not isinstance(right, App):
            return False
        if types.resolve(left.function) is not types.resolve(right.function):
            left, right = self.head(left), self.head(right)
            for one, other in (left, right), (right, left):
                assert isinstance(one, App)
                if isinstance(monad := types.resolve(one.function), Var) and self._may_be_action(other):
                    self._solve(monad, self.leaf(IO))
            left, right = self.head(left), self.head(right)
            assert isinstance(left, App) and isinstance(right, App)
        return self.unifies(left.function, right.function) and self.unifies(left.argument, right.argument)

    def _may_be_action(self, type_: Type) -> bool:
        """`m a` could also be a function with `m` as `(->) r`, but that is much rarer than `IO`."""
        parts = types.arguments_of(ARROW, type_)
        if len(parts) != 2 or not (isinstance(world := types.resolve(parts[0]), Var) or world is self.leaf(WORLD)):
            return False
        return isinstance(result := types.spine(parts[1])[0], Var) or result is self.leaf(PAIR)

    def _solve(self, unknown: Var, type_: Type) -> bool:
        for variable in self.variables(type_):
            if variable is unknown or (isinstance(variable, Rigid) and variable.level > unknown.level):
                return False
            variable.level = min(variable.level, unknown.level)
        unknown.link = type_
        self.trail.append(unknown)
        return True

    def _unify_rows(self, left: Row, right: Row) -> bool:
        ours, theirs = dict(left.fields), dict(right.fields)
        only_left = tuple([field for field in left.fields if field[0] not in theirs])
        only_right = tuple([field for field in right.fields if field[0] not in ours])
        self.step(len(ours) // 8)
        left_rest, right_rest = left.rest or self.row([]), right.rest or self.row([])
        if (only_left and not isinstance(right_rest, Var)) or (only_right and not isinstance(left_rest, Var)):
            return False
        if left_rest is right_rest and (only_left or only_right):
            return False
        rest = self.fresh() if only_left and only_right else left_rest if only_left else right_rest
        for tail, lacking in (left_rest, only_right), (right_rest, only_left):
            is_same = tail is rest and not lacking
            if not is_same and not lacking and not isinstance(tail, Var) and not isinstance(rest, Var):
                return False
            if not is_same and not self.unifies(tail, Row(lacking, rest) if lacking else rest):
                return False
        return False not in [self.unifies(field, theirs[name]) for name, field in left.fields if name in theirs]


def _followed(type_: Type) -> Type:
    """Unlike `resolve`, this makes no new row, whose `id` would not last."""
    while type(type_) is Var and type_.link is not None:
        type_ = type_.link
    return type_
