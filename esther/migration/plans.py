"""Plans how the values of one type become those of another version of it. `conversion` carries the plans out.

Constructors and fields go by name, and a new `Maybe` is `Nothing`. Anything else takes a rule, which has the name of
the constructor or the field; without one the plan has an obstacle there.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal

from msgspec import Struct

from esther.runtime.library_types import MAP, MAYBE
from store.encoding.definitions import DataType, data_type
from store.encoding.entries import type_key
from store.encoding.objects import Pool
from store.model import types, values
from store.model.types import Bound, Con, Row, Type, Var
from store.model.values import Constructor

WHOLE = "it"
"""The name of the rule for a value that is neither a constructor nor a field."""
MAX_PLANS = 2000
"""A type such as `Nest a = Nest a (Nest [a])` has endlessly many parts."""


class Obstacle(Struct, frozen=True):
    """`rule` is the type of the rule that would overcome it. A dropped field needs none, and code has none."""

    kind: Literal["gone", "reshaped", "required", "retyped", "replaced", "dropped", "merged", "code"]
    name: str
    rule: Type | None = None


class Take(Struct, frozen=True):
    """A field of the old value, or with None all of it. Without a plan it stays as it is."""

    position: int | str | None
    plan: Plan | None


class Make(Struct, frozen=True):
    """Applies a constructor, the names of a record's fields or the name of a rule to its parts."""

    maker: Constructor | tuple[str, ...] | str | Obstacle
    parts: tuple[Take | Make, ...] = ()
    dropped: tuple[Obstacle, ...] = ()

    def walk(self) -> Iterator[Take | Make]:
        yield self
        for part in self.parts:
            yield from part.walk() if isinstance(part, Make) else [part]


class Case(Struct, frozen=True):
    """`takes` are the parts that must be converted first, in order."""

    make: Make
    takes: tuple[Take, ...]
    obstacles: tuple[Obstacle, ...]

    @staticmethod
    def of(make: Make) -> Case:
        steps = list(make.walk())
        unmet = [each.maker for each in steps if isinstance(each, Make) and isinstance(each.maker, Obstacle)]
        takes = [each for each in steps if isinstance(each, Take) and each.plan]
        return Case(make, tuple(takes), (*unmet, *make.dropped))


class Plan:
    """Its parts are planned on need, as types may be recursive."""

    def __init__(self, planner: Planner, old: Type, new: Type) -> None:
        self.planner, self.old, self.new = planner, old, new
        self.is_vacant = isinstance(old, Bound | Var)
        """A value that has every type can only fail."""

    @cached_property
    def cases(self) -> dict[str | None, Case]:
        """There is one for each of the old constructors, by name, or else one for None."""
        return {} if self.is_vacant else {name: Case.of(make) for name, make in self.planner.makes(self).items()}

    @cached_property
    def of_map(self) -> tuple[Plan, Plan | None] | None:
        """Return the plans for the keys and the values, if it is for a map whose keys change."""
        old, new = types.arguments_of(MAP, self.old), types.arguments_of(MAP, self.new)
        keys = self.planner.plan(old[0], new[0]) if old and new else None
        return (keys, self.planner.plan(old[1], new[1])) if keys else None

    @cached_property
    def obstacles(self) -> list[Obstacle]:
        """Return all that some value of the type would meet."""
        plans, seen, found = [self], {self}, dict[Obstacle, None]()
        for plan in plans:
            if len(plans) > MAX_PLANS:
                return [Obstacle("code", "")]
            for case in plan.cases.values():
                found |= dict.fromkeys(case.obstacles)
                plans += (new := [*{each.plan: None for each in case.takes if each.plan and each.plan not in seen}])
                seen.update(new)
        return list(found)


class Planner:
    """`renamed` has new keys by old ones. `present` gives the type that a rule would have to name for an old one."""

    def __init__(
        self, pool: Pool, rules: Mapping[str, Type], renamed: Mapping[str, str],
        present: Callable[[Type], Type] = lambda type_: type_,
    ) -> None:  # fmt: skip
        self.pool, self.rules, self.renamed, self._present = pool, rules, renamed, present
        self._plans: dict[tuple[Type, Type], Plan | None] = {}

    def plan(self, old: Type, new: Type) -> Plan | None:
        if (old, new) not in self._plans:
            self._plans[old, new] = None if _is_same(old, new) else Plan(self, old, new)
        return self._plans[old, new]

    def makes(self, plan: Plan) -> dict[str | None, Make]:
        old, new = plan.old, plan.new
        if isinstance(old, Row) and isinstance(new, Row):
            return {None: self._record(old, new)}
        ours, is_version = self._constructors(old), self._is_version(types.spine(old)[0], types.spine(new)[0])
        theirs = self._constructors(new) if is_version else {}
        if ours is None or theirs is None or not (is_version or all(each.rank is not None for each in ours)):
            if is_version:
                return {None: Make(Obstacle("code", ""))}
            return {None: self._rule(WHOLE, new, [(None, old)]) or self._unmet("replaced", WHOLE, new, [(None, old)])}
        if types.spine(old)[0] == types.spine(new)[0]:  # Only its arguments differ, as from `[Int]` to `[Real]`.
            return {each.name: Make(each, self._takes(ours[each], theirs[each])) for each in ours}
        by_name = {made_by.name: made_by for made_by in theirs}
        found: dict[str | None, Make] = {}
        for made_by, fields in ours.items():
            name, given = made_by.name, list(enumerate(fields, 1))
            target = by_name.get(self.renamed.get(name, name)) or by_name.get(name)
            parts = None if target is None else self._aligned(fields, theirs[target])
            kept = None if target is None or parts is None else Make(target, parts)
            unmet: Literal["gone", "reshaped"] = "gone" if target is None else "reshaped"
            found[name] = self._rule(name, new, given) or kept or self._unmet(unmet, name, new, given)
        return found

    def _takes(self, old: Sequence[Type], new: Sequence[Type]) -> tuple[Take, ...]:
        return tuple([Take(at, self.plan(*pair)) for at, pair in enumerate(zip(old, new, strict=True), 1)])

    def _record(self, old: Row, new: Row) -> Make:
        had, parts = dict(old.fields), list[Take | Make]()
        for name, wanted in new.fields:
            own = [(name, had[name])] if name in had else []
            is_kept = name in had and _is_same(had[name], wanted)
            choices = () if is_kept else ([], own, [(None, old)])
            if rule := next(filter(None, [self._rule(name, wanted, given) for given in choices]), None):
                parts.append(rule)
            elif name in had and self._fits(had[name], wanted):
                parts.append(Take(name, self.plan(had[name], wanted)))
            elif name not in had and types.arguments_of(MAYBE, wanted):
                parts.append(Make(values.NOTHING[0]))
            else:
                parts.append(self._unmet("retyped" if own else "required", name, wanted, own))
        names = tuple([name for name, _ in new.fields])
        return Make(names, tuple(parts), tuple([Obstacle("dropped", name) for name in had if name not in names]))

    def _aligned(self, old: Sequence[Type], new: Sequence[Type]) -> tuple[Take | Make, ...] | None:
        """Find where a constructor's arguments go among new ones that are `Maybe`, if there is just one way."""
        ways: dict[int, list[tuple[Take | Make, ...]]] = {0: [()]}  # By the number of old arguments that are placed.
        for wanted in new:
            ways, before = {}, ways
            for placed, starts in before.items():
                if placed < len(old) and self._fits(old[placed], wanted):
                    take = Take(placed + 1, self.plan(old[placed], wanted))
                    ways.setdefault(placed + 1, []).extend([(*start, take) for start in starts[:2]])
                if len(new) > len(old) and types.arguments_of(MAYBE, wanted):
                    ways.setdefault(placed, []).extend([(*start, Make(values.NOTHING[0])) for start in starts[:2]])
        return whole[0] if len(whole := ways.get(len(old), [])) == 1 else None

    def _rule(self, name: str, result: Type, given: Sequence[tuple[int | str | None, Type]]) -> Make | None:
        """Two rules for one name are told apart by their types, and written `due` and `due_2`."""
        for key in [key for key in self.rules if re.fullmatch(rf"{re.escape(name)}(_\d+)?", key)]:
            parameters, last = types.signature(self.rules[key])
            if len(parameters) >= len(given) and _is_same(types.function(parameters[len(given) :], last), result):
                pairs = list(zip(given, parameters, strict=False))
                if all(self._fits(old, new) or self._is_users(old) for (_, old), new in pairs):
                    return Make(key, tuple([Take(position, self.plan(old, new)) for (position, old), new in pairs]))
        return None

    def _unmet(
        self, kind: Literal["gone", "reshaped", "required", "retyped", "replaced"], name: str, result: Type,
        given: Sequence[tuple[int | str | None, Type]],
    ) -> Make:  # fmt: skip
        parameters = [old if position is None else self._present(old) for position, old in given]
        takes = [Take(position, self.plan(old, new)) for (position, old), new in zip(given, parameters, strict=True)]
        return Make(Obstacle(kind, name, types.function(parameters, result)), tuple(takes))

    def _fits(self, old: Type, new: Type) -> bool:
        """Tell whether one type is a version of the other, whatever may have changed inside their definitions."""
        if isinstance(old, Bound | Var) or (isinstance(old, Row) and isinstance(new, Row)):
            return True
        (head, ours), (other, theirs) = types.spine(old), types.spine(new)
        return self._is_version(head, other) and (len(ours) != len(theirs) or all(map(self._fits, ours, theirs)))

    def _is_version(self, old: Type, new: Type) -> bool:
        if isinstance(old, Con) and isinstance(new, Con) and old.digest and new.digest:
            return type_key(new.name) in (key := type_key(old.name), self.renamed.get(key))
        return old == new

    def _is_users(self, type_: Type) -> bool:
        return any(each.rank is not None for each in self._constructors(type_) or ())

    def _constructors(self, type_: Type) -> dict[Constructor, Sequence[Type]] | None:
        """Return None if its values cannot be taken apart: functions, actions, and handles such as `Process a`."""
        head, arguments = types.spine(type_)
        if head == types.LIST:
            return {values.NIL[0]: (), values.CONS: (arguments[0], type_)}
        if types.is_tuple(head):
            return {values.constructor(values.TUPLE, len(arguments)): arguments}
        if not isinstance(head, Con) or not head.digest or _is_handle(definition := data_type(self.pool, head)):
            return None
        return {
            definition.constructor(name): [types.substitute(field, arguments) for field in fields]
            for name, fields in definition.constructors.items()
        }


def _is_handle(definition: DataType) -> bool:
    used = set(types.leaves(*[field for fields in definition.constructors.values() for field in fields]))
    return not definition.ranks and not used.issuperset(map(Bound, range(definition.arity)))


def _is_same(old: Type, new: Type) -> bool:
    return types.canonical(old) == types.canonical(new)
