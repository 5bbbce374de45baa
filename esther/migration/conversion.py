"""Converts a value to another version of its type, by a plan, in linear time and keeping its sharing and cycles.

A part that is not evaluated stays so. It becomes a call of the primitive `convert`, which goes on when it is needed.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache

from esther.compiler.codegen.linker import Linker
from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.core.encoding import untyped
from esther.migration.plans import Case, Make, Obstacle, Plan, Planner, Take
from esther.runtime import map_trees, order
from esther.runtime.library_types import MAP
from store.encoding import codec, objects
from store.encoding.objects import Pool, Ref
from store.model import spellings, types, values
from store.model.notation import field_name, show_type
from store.model.types import Row, Type
from store.model.values import Constructor, Dynamic, Thunk, Value, failure

MAX_EVALUATED = 1_000_000
"""How many parts `convert` evaluates to see whether they need a rule that it lacks. A list may be endless."""
_PARAMETERS = ("kinds", "old", "new", "renamed", "rules", "value")
_OPEN = object()


class _Conversion:
    def __init__(self, planner: Planner, linkage: codec.Linkage, rules: Mapping[str, Value]) -> None:
        self._planner, self._linkage, self._rules = planner, linkage, rules
        self.met: dict[Obstacle, bool] = {}
        """Each obstacle, and whether it was seen, as opposed to being possible in a part that is not evaluated."""

    def _looked_into(self, thunk: Thunk, plan: Plan) -> Value | None:
        """Return what a thunk stands for, if that is to be converted now."""
        raise NotImplementedError

    def run(self, root: Value, first: Plan) -> Value:
        done: dict[tuple[int, Plan], Value] = {}  # Ids are stable, as the root keeps every node alive.
        results: list[Value] = []
        pending: list[tuple[Value, Plan, Case | list[Value] | None]] = [(root, first, None)]
        while pending:
            node, plan, step = pending.pop()
            if step is not None:
                value = self._case(step, node, results) if isinstance(step, Case) else self._map(step, plan, results)
                if (knot := done[id(node), plan]) is not _OPEN:
                    knot.code, knot.held = values.redirected if type(value) is Thunk else None, value
                done[id(node), plan] = value
                results.append(value)
                continue
            while type(node := values.followed(node)) is Thunk and (inner := self._looked_into(node, plan)) is not None:
                node = inner
            if (identity := (id(node), plan)) in done:
                if done[identity] is _OPEN:
                    done[identity] = Thunk(values.running, None)
                results.append(done[identity])
            elif type(node) is Thunk:
                results.append(done.setdefault(identity, self._later(node, plan)))
            elif plan.is_vacant:
                raise failure("type", "The type of the data to convert is not known")
            elif plan.of_map:
                done[identity], (keys, held) = _OPEN, plan.of_map
                pending.append((node, plan, pairs := map_trees.nodes_in_order(node)))
                pending += [(each[map_trees.VALUE], held, None) for each in reversed(pairs)] if held else ()
                pending += [(each[map_trees.KEY], keys, None) for each in reversed(pairs)]
            else:
                done[identity], case = _OPEN, plan.cases.get(None) or plan.cases[node[0].name]
                pending.append((node, plan, case))
                for take in reversed(case.takes):
                    assert take.plan is not None
                    pending.append((node if take.position is None else node[take.position], take.plan, None))
        return results[0]

    def _case(self, case: Case, node: Value, results: list[Value]) -> Value:
        if case.obstacles:
            self.met |= dict.fromkeys(case.obstacles, True)
        return self._made(case.make, node, iter(_popped(results, len(case.takes))))

    def _made(self, make: Make, node: Value, taken: Iterator[Value]) -> Value:
        parts, maker = [], make.maker
        for part in make.parts:
            if isinstance(part, Take):
                parts.append(next(taken) if part.plan else node if part.position is None else node[part.position])
            else:
                parts.append(self._made(part, node, taken))
        if isinstance(maker, Constructor):
            text = None if parts else spellings.text_of(node)
            return (text and spellings.spelt((maker,), text)) or (maker, *parts)
        if isinstance(maker, tuple):
            record = dict(zip(maker, parts, strict=True))
            is_sorted = list(maker) == sorted(maker)  # As inside a data type, where only the value knows the order.
            return {name: None for name in node if name in record} | record if is_sorted else record
        if isinstance(maker, Obstacle):
            return values.UNIT
        return Thunk(values.applied, (self._rules[maker], tuple(parts))) if parts else self._rules[maker]

    def _map(self, nodes: Sequence[Value], plan: Plan, results: list[Value]) -> Value:
        """Neighbouring keys were compared when the map was built, so sorting them anew evaluates only the rules."""
        assert plan.of_map is not None
        held = _popped(results, len(nodes)) if plan.of_map[1] else [each[map_trees.VALUE] for each in nodes]
        keys = _popped(results, len(nodes))
        if any(each.kind != "dropped" for each in self.met):
            return map_trees.EMPTY
        made = order.map_of(list(zip(keys, held, strict=True)))
        if nodes and made[1] < len(nodes) and types.arguments_of(MAP, plan.new)[1] != types.UNIT:
            self.met[Obstacle("merged", "")] = True
        return made

    def _later(self, thunk: Thunk, plan: Plan) -> Value:
        if thunk.code is values.failed:
            return thunk
        self.met = dict.fromkeys(plan.obstacles, False) | self.met if plan.obstacles else self.met
        primitive, kinds, renamed = self._fixed
        return Thunk(values.applied, (primitive, (kinds, plan.old, plan.new, renamed, self._rules, thunk)))

    @cached_property
    def _fixed(self) -> tuple[Value, Row, Value]:
        planner = self._planner
        return self._linkage.value(_primitive(planner.pool)), Row(tuple(planner.rules.items())), planner.renamed


def _popped(results: list[Value], count: int) -> list[Value]:
    taken = results[len(results) - count :]
    del results[len(results) - count :]
    return taken


@lru_cache(maxsize=1)
def _primitive(pool: Pool) -> Ref:
    call = core.Apply(core.Prim("dynamics.convert"), tuple(map(core.Var, _PARAMETERS)))
    return Ref(pool.add(untyped([core.Lambda(_PARAMETERS, call)])))


class Stored(_Conversion):
    """Converts a stored value, and runs none of its code."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner, codec.Unlinked(), {})
        self._read: dict[Ref, Value | None] = {}

    def converted(self, ref: Ref, plan: Plan) -> Value:
        """The result is of no use if an obstacle was `met`."""
        return codec.without_gc(lambda root: self.run(root, plan), self._linkage.value(ref))

    def _looked_into(self, thunk: Thunk, plan: Plan) -> Value | None:
        """Another stored value, or a constructor without fields, is there to be read."""
        if not isinstance(ref := thunk.held, Ref):
            return None
        if ref not in self._read:
            if (found := self._planner.pool.get(ref.digest)).kind == objects.VALUE:
                self._read[ref] = codec.decode(found, self._linkage)
            else:
                code = encoding.decode(found)[ref.member]
                self._read[ref] = (code.constructor,) if isinstance(code, core.Construct) and not code.fields else None
        return self._read[ref]


class _Running(_Conversion):
    evaluated = 0

    def _looked_into(self, thunk: Thunk, plan: Plan) -> Value | None:
        """What may need a rule that is not given is evaluated now, so that the result cannot fail for that later."""
        if thunk.code is values.failed or all(each.kind == "dropped" for each in plan.obstacles):
            return None
        self.evaluated += 1
        return values.force(thunk) if self.evaluated <= MAX_EVALUATED else None


@lru_cache(maxsize=16)
def _planner(pool: Pool, kinds: Row, renamed: tuple[tuple[str, str], ...]) -> Planner:
    return Planner(pool, dict(kinds.fields), dict(renamed))


def convert_dynamic(linker: Linker, kinds: Type, new: Type, rules: Value, old: Dynamic) -> Value:
    """Each `_` is a type of its own, which is not the `_` of any other dynamic."""
    type_ = types.rewrite(old.scheme.body, lambda leaf: types.Rigid("_") if leaf == types.HIDDEN else leaf)
    return convert(linker, kinds, type_, new, {}, rules, values.evaluated(old.value))


def convert(linker: Linker, kinds: Type, old: Type, new: Type, renamed: Value, rules: Value, value: Value) -> Value:
    """`kinds` is the type of the record of rules."""
    kinds, old, new = [types.rewrite(each, lambda leaf: leaf) for each in (kinds, old, new)]
    if not isinstance(kinds, Row):
        raise failure("type", f"`convertData` takes a record of rules, not {show_type(kinds)}")
    planner = _planner(linker.pool, kinds, tuple(renamed.items()))
    if (plan := planner.plan(old, new)) is None:
        return value
    result = (conversion := _Running(planner, linker, rules)).run(value, plan)
    for each in conversion.met:
        if each.rule is not None:
            raise failure("type", f"`convertData` needs the rule `{field_name(each.name)} :: {show_type(each.rule)}`")
        if each.kind == "merged":
            raise failure("type", "`convertData` would make two keys of a map one, and lose a value")
        if each.kind == "code":
            raise failure("type", "`convertData` cannot convert a function, an action or a handle")
    return result
