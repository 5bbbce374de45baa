"""The typing rules of decoded values, applied from the top down, once for each node and type.

A `Bound` in a type stands for any type, so only code can have it. Any well-formed value has the type `HIDDEN`.
The annotations are the instances of nodes: each is a node's number, and then a type for each of its variables.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import count

from msgspec import Struct

from esther.compiler.verifier.code import LITERALS
from esther.compiler.verifier.signatures import Signatures, Variant
from esther.compiler.verifier.types import Rejected
from store.encoding import codec, objects
from store.encoding.codec import Graph, Node
from store.encoding.objects import Ref
from store.encoding.typings import Annotation
from store.model import spellings, types, values
from store.model.types import DYNAMIC, HIDDEN, IO, LIST, TC, App, Bound, Con, Rigid, Scheme, Type, Var
from store.model.values import Constructor, Value

OF_FLOWS = ("_Graph", "_Value", "_TypeCode")
"""Only the signatures of the library's operators keep a flow well typed."""
_TABLE = Con("_Table")
"""A hash table has a field of any name for each key, with a position or a list of items."""
Place = tuple[Value, Type, "Place | None"]
"""A node, the type that it must have, and the place of its parent."""
Instance = tuple[list[Type], Type]
"""The types of a node's parts, and its own."""


class Verdict(Struct):
    """Whether any of a value was only believed, and the types of its dynamics, failures and type codes."""

    is_believed: bool = False
    types: list[Type] = []
    """They include those of the code and commands that stand where the type is `HIDDEN`."""
    uses: list[tuple[Ref, Type]] = []
    """The stored code that it applies, with the type of each application."""


class ValueRules:
    def __init__(self, signatures: Signatures) -> None:
        self.signatures, self.types, self.hidden = signatures, signatures.types, signatures.types.leaf(HIDDEN)
        leaves = LITERALS | {spelt: LITERALS[plain] for plain, spelt in spellings.SPELT.items()}
        leaves |= {values.Error: types.ERROR, values.Secret: types.SECRET}
        self.leaves = {kind: self.types.leaf(con) for kind, con in leaves.items()}
        self.wide = [self.types.leaf(LIST), self.types.leaf(IO)]
        self.known: dict[tuple[object, int], Sequence[Type]] = {}
        """The types of the fields of a constructor or record, by the `id` of the type of the whole."""
        self.start(())

    def start(self, given: Sequence[Annotation] | None) -> None:
        """Begin with another value. If it is untyped, nothing is `given`, and its code is believed."""
        self.verdict, self.is_typed, self.rigids = Verdict(), given is not None, dict[Type, Type]()
        self.instances, self.fitting = dict[int, list[list[Type]]](), dict[object, dict[int, Instance]]()
        self.place: Place | None = None
        instance, done = list[Type](), dict[int, Type]()
        for each in given or ():
            if isinstance(each, int):
                self.instances.setdefault(each, []).append(instance := [])
            else:
                instance.append(self.types.of(each, {}, done))

    def walk(self, graph: Graph, pending: list[Place], seen: set[tuple[int, int]]) -> None:
        outlined: Callable[[int, Value], Value] = graph.outlines.get
        leaves, known, step = self.leaves, self.known, self.types.step
        fields: Sequence[Type] | None
        while pending:
            node, type_, _ = place = pending.pop()
            if (key := (id(node), id(type_))) in seen:
                continue
            seen.add(key)
            if (kind := type(node := outlined(key[0], node))) is list:
                parts, fields = node, [type_] * len(node)
            elif kind is tuple and (fields := known.get((node[0], key[1]))) is not None:
                parts = node[1:]
            elif kind is dict and (fields := known.get((tuple(node), key[1]))) is not None:
                parts = node.values()
            else:
                self.place = place
                parts, fields = self.parts(node, type_)
            step(len(fields))
            for part, field in zip(parts, fields):  # noqa: B905 - They are equally long, and the keyword takes time.
                if leaves.get(type(part)) is not field:
                    pending.append((part, field, place))

    def parts(self, node: Value, type_: Type) -> tuple[Iterable[Value], Sequence[Type]]:
        """Check the top of a node, and return its parts and the types that they must have."""
        head = types.spine(type_)[0]
        if isinstance(head, Con) and head.name in OF_FLOWS:
            self.verdict.is_believed = True
        elif type(node) is Node:
            return node.parts, self.applied(node, self.hidden if head is self.hidden else type_)
        elif (
            type(node) is tuple and head is self.hidden and node[0].name[:1] == "_" and (own := self.built_in(node[0]))
        ):
            self.verdict.types.append(own.head)
            return node[1:], self.data(node[0], type_, head)
        elif type(node) is tuple:
            return node[1:], self.known.setdefault((node[0], id(type_)), self.data(node[0], type_, head))
        elif type(node) is dict and head == _TABLE:
            items = [each for each in node.values() if type(each) is not int]
            return items, [self.types.app(self.types.leaf(LIST), self.types.arguments(type_, head, 2)[1])] * len(items)
        elif type(node) is dict:
            return node.values(), self.known.setdefault((tuple(node), id(type_)), self.record(list(node), type_, head))
        elif head is not self.hidden:
            self.types.same(self.leaves[type(node)], type_)
        return (), ()

    def built_in(self, made_by: Constructor) -> Variant | None:
        try:
            return self.signatures.constructor(made_by, None)
        except Rejected:
            return None

    def data(self, made_by: Constructor, type_: Type, head: Type) -> list[Type]:
        data = self.signatures.data_type(head) if isinstance(head, Con) else None
        if isinstance(head, Con) and data and made_by.name in data.constructors:
            variant: Variant | None = self.signatures.constructor(made_by, head)
        else:
            variant = self.built_in(made_by)
        if variant is None and head is self.hidden:
            return [head] * made_by.arity
        if variant is None:
            raise Rejected(f"it has the constructor {made_by.name!r} where {{}} is expected", type_)
        own = (
            [head] * variant.arity if head is self.hidden else self.types.arguments(type_, variant.head, variant.arity)
        )
        return [self.types.instance(field, own + [self.hidden] * variant.hidden) for field in variant.fields]

    def record(self, names: list[str], type_: Type, head: Type) -> list[Type]:
        """Each method of a dictionary must hold at variables that its type does not have."""
        if not (isinstance(head, Con) and head.digest and self.signatures.pool.get(head.digest).kind == objects.CLASS):
            return [head] * len(names) if head is self.hidden else self.types.fields(type_, names, is_whole=True)
        if set(names) != (klass := self.signatures.klass(head)).methods.keys():
            raise Rejected("it has a dictionary without the methods of {}", head)
        arguments, first = self.types.arguments(type_, head, klass.arity), self.height(type_)
        self.types.step(most := max([method.count for method in klass.methods.values()], default=0))
        arguments += [self.types.leaf(Bound(first + index)) for index in range(most)]
        return [self.types.instance(klass.methods[name].body, arguments) for name in names]

    def height(self, type_: Type) -> int:
        return self.types.heights[id(type_)]

    def applied(self, node: Node, expected: Type) -> Sequence[Type]:
        """Return the types of a node's parts in the instance that has the expected type."""
        if not self.is_typed and node.operation not in (codec.DYNAMIC, codec.FAILED):
            self.verdict.is_believed = True
            self.verdict.uses += [(node.detail, expected)] if node.operation == codec.CODE and not node.parts else []
            return [self.hidden] * len(node.parts)
        key = node.number if node.number in self.instances else (node.operation, node.detail, len(node.parts))
        if (fitting := self.fitting.get(key)) is None:
            made = [self.instance(node, chosen) for chosen in self.instances.get(node.number, [[]])]
            fitting = self.fitting[key] = {id(type_): each for each in made for type_ in self.widened(each[1])}
        parameters, result = fitting.get(id(expected)) or fitting[id(self.hidden)]
        if id(expected) not in fitting and node.operation != codec.FAILED:
            raise Rejected("it has {} where {} is expected", result, expected)
        self.verdict.types += [result] if result is not expected and node.operation != codec.FAILED else []
        self.verdict.uses += [(node.detail, result)] if node.operation == codec.CODE else []
        return parameters

    def widened(self, type_: Type) -> list[Type]:
        """Any list may end a list of anything, and any action may feed a command."""
        ends = types.spine((types.arguments_of(types.ARROW, type_) or [type_])[-1])[1][:1]
        heads = [head for head in self.wide if any(type_ is self.types.app(head, each) for each in ends)]
        return [type_, self.hidden, *[self.types.app(head, self.hidden) for head in heads]]

    def instance(self, node: Node, chosen: Sequence[Type]) -> Instance:
        if node.operation in (codec.DYNAMIC, codec.FAILED, codec.TYPE):
            self.verdict.types.append(node.detail if node.operation == codec.TYPE else node.detail.body)
        if node.operation in (codec.DYNAMIC, codec.FAILED):
            numbers, witnesses = count(node.detail.count), dict(enumerate(map(self.closed, chosen), node.detail.count))
            body = types.rewrite(
                node.detail.body, lambda leaf: Bound(next(numbers)) if chosen and leaf == HIDDEN else leaf
            )
            if chosen and next(numbers) != node.detail.count + len(chosen):
                raise Rejected("it lacks an annotation")
            return [self.types.of(body, witnesses)], self.types.leaf(DYNAMIC)
        scheme, variables = self.scheme(node)
        if len(chosen) != scheme.count:
            raise Rejected("it lacks an annotation")
        for variable, type_ in zip(variables, chosen, strict=False):
            if isinstance(variable, Rigid):
                self.types.same(self.closed(type_), self.rigids.setdefault(variable, type_))
        result, parameters = self.types.instance(scheme.body, chosen), []
        for _ in node.parts:
            parameter, result = self.types.arguments(result, types.ARROW, 2)
            parameters.append(parameter)
        return parameters, result

    def closed(self, type_: Type) -> Type:
        if self.height(type_):
            raise Rejected("it hides the type {}, which is not one type", type_)
        return type_

    def scheme(self, node: Node) -> tuple[Scheme, Sequence[Type]]:
        """Return the type of a node as a function of its parts, and the variables of a type code."""
        if node.operation == codec.CODE:
            scheme, typing = self.signatures.reference(node.detail), self.signatures.typing(node.detail.digest)
            self.verdict.is_believed |= typing is None or typing.coerces
            return scheme, ()
        if node.operation == codec.APPLY:  # The type of the function says it all.
            return Scheme(1, types.function([Bound(0)], Bound(0))), ()
        if node.operation == codec.FOREIGN:
            return Scheme(0, Con("_Plugin")), ()
        if any(isinstance(leaf, Bound) for leaf in types.leaves(node.detail)):
            raise Rejected("it has the type code {}, which is not one type", node.detail)
        variables = list(dict.fromkeys([leaf for leaf in types.leaves(node.detail) if isinstance(leaf, Var | Rigid)]))
        # A match may take an unknown for any type, which is sound only where it came from a polymorphic dynamic.
        self.verdict.is_believed |= any(isinstance(each, Var) for each in variables)
        return types.quantify(variables, App(TC, node.detail)), variables
