"""Annotates a value by following the verifier's rules with an unknown for each annotation.

Code decides types, so it goes first. Data waits until its type is known, and has the type `HIDDEN` if it never is.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from esther.compiler.annotator.unifier import Unifier
from esther.compiler.verifier.signatures import Signatures
from esther.compiler.verifier.values import Instance, Place, ValueRules
from store.encoding import codec
from store.encoding.codec import Graph, Node
from store.encoding.typings import Annotation
from store.model import types
from store.model.types import HIDDEN, App, Row, Type, Var
from store.model.values import Constructor, Value


class ValueAnnotator(ValueRules):
    types: Unifier

    def __init__(self, signatures: Signatures) -> None:
        super().__init__(signatures)
        self.types = Unifier(signatures.types)
        self.made: dict[int, list[Instance]] = {}
        self.later: list[Place] = []
        """What may turn out differently once more is known."""
        self.undecided: list[Place] = []
        self.due: Place | None = None
        self._unique: dict[object, Type] = {}

    def annotations(self, graph: Graph, type_: Type) -> list[Annotation]:
        seen = set[tuple[int, int]]()
        self.walk(graph, [(graph.value, type_, None)], seen)
        while self.later or self.undecided:
            self.later = self.later or self.decided()
            node, type_, _ = self.later.pop()
            self.due = node, self.unique(type_), None
            seen.discard((id(node), id(self.due[1])))
            self.walk(graph, [self.due], seen)
        found, done = list[Annotation](), dict[int, Type]()
        for number, instances in self.instances.items():
            solved = [[self.types.solved(each, {}, self.hidden, done) for each in chosen] for chosen in instances]
            for chosen in {tuple(map(id, chosen)): chosen for chosen in solved if chosen}.values():
                found += number, *chosen
        return found

    def decided(self) -> list[Place]:
        """Take the data whose type has become known. If there is none, nothing more can decide the rest."""
        self.types.step(len(self.undecided))
        waiting, self.undecided, ready = self.undecided, [], list[Place]()
        for place in waiting:
            (self.undecided if isinstance(types.spine(place[1])[0], Var) else ready).append(place)
        if not ready:
            ready, self.undecided = self.undecided, []
            for place in ready:
                self.types.same(types.spine(place[1])[0], self.hidden)
        return ready

    def unique(self, type_: Type) -> Type:
        """Make equal types one object, even with unknowns in them, so that a walk around a cycle ends."""
        if id(type_) in self.types.heights:
            return type_
        self.types.step()
        if isinstance(type_ := types.resolve(type_), App):
            function, argument = self.unique(type_.function), self.unique(type_.argument)
            return self._unique.setdefault((id(function), id(argument)), self.types.app(function, argument))
        if isinstance(type_, Row):
            fields = [(name, self.unique(field)) for name, field in type_.fields]
            rest = type_.rest and self.unique(type_.rest)
            key = frozenset([(name, id(field)) for name, field in fields]), id(rest)
            return self._unique.setdefault(key, self.types.row(fields, rest))
        return self._unique.setdefault(id(type_), type_)

    def height(self, type_: Type) -> int:
        return super().height(self.types.solved(type_, {}, self.hidden, {}))

    def closed(self, type_: Type) -> Type:
        return type_  # It is not known yet. The verifier will tell.

    def parts(self, node: Value, type_: Type) -> tuple[Iterable[Value], Sequence[Type]]:
        assert self.place
        needs_type = type(node) is dict or (type(node) is tuple and not self.built_in(node[0]))
        is_repeated = type(node) is Node and node.parts and node.number in self.made
        if needs_type and isinstance(types.spine(type_)[0], Var):
            self.undecided.append(self.place)
        elif (is_repeated or (type(node) is dict and isinstance(type_, App))) and self.place is not self.due:
            self.later.append(self.place)
        else:
            return super().parts(node, type_)
        return (), ()

    def data(self, made_by: Constructor, type_: Type, head: Type) -> list[Type]:
        return list(map(self.unique, super().data(made_by, type_, head)))

    def record(self, names: list[str], type_: Type, head: Type) -> list[Type]:
        return list(map(self.unique, super().record(names, type_, head)))

    def applied(self, node: Node, expected: Type) -> Sequence[Type]:
        """A node with parts shares an earlier instance if it can, as each new one is walked anew."""
        expected = self.types.fresh() if node.operation == codec.FAILED else self.narrowed(expected)
        earlier = self.made.setdefault(node.number, [])
        for parameters, result in earlier if node.parts else ():
            if self.could_unify(result, expected):
                self.types.same(result, expected)
                return parameters
        if node.operation in (codec.DYNAMIC, codec.FAILED):
            count = list(types.leaves(node.detail.body)).count(HIDDEN)
        else:
            count = self.scheme(node)[0].count
        chosen: list[Type] = [self.types.fresh() for _ in range(count)]
        parameters, result = self.instance(node, chosen)
        self.types.same(result, expected)
        parameters = list(map(self.unique, parameters))
        self.instances.setdefault(node.number, []).append(chosen)
        earlier.append((parameters, result))
        return parameters

    def narrowed(self, type_: Type) -> Type:
        """This undoes `widened`."""
        for head in self.wide:
            if type_ is self.types.app(head, self.hidden):
                return self.types.app(head, self.types.fresh())
        return self.types.fresh() if type_ is self.hidden else type_

    def could_unify(self, left: Type, right: Type) -> bool:
        copies: dict[int, Type] = {id(each): self.types.fresh() for each in self.types.variables(left, right)}
        return self.types.unifies(self.types.copy(left, copies), self.types.copy(right, copies))
