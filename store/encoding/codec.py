"""Values as objects: any graph, with its sharing, its cycles and its unevaluated thunks.

A value is written as a program for a stack machine, children first, so neither side recurses. Each
node that is built gets the next number, and `SHARED` is a back reference to it. A cycle is written as a
`FORWARD` reference, which `RESOLVE` points at the node once that is complete. The evaluated spine of a list
is cut into `RUN`s, and the elements of each are a `TABLE`, which is written column by column.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Sequence
from typing import NoReturn, Protocol, TypeVar

from msgspec import Struct

from store.encoding import columns, entries, objects, typings
from store.encoding.objects import Object, Ref
from store.encoding.tokens import MAX_ARITY, Reader, Writer
from store.errors import Malformed
from store.model import spellings, values
from store.model.values import CONS, Closure, Constructor, Dynamic, Error, Foreign, Raised, Thunk, Value

SCALAR, LONG, SHARED, FORWARD, RESOLVE, DATA, RECORD, RUN, TABLE = range(9)
CODE, APPLY, FAILED, DYNAMIC, ERROR, TYPE, FOREIGN, CONSTANT, SPELT, DETAILED_ERROR, WATCHED, SECRET = range(9, 21)
Watcher = Callable[[Value, int, str], Value]
"""Takes a value that its writer was watching, the number of that watch, and the value's origin."""
_A = TypeVar("_A")
_B = TypeVar("_B")


class Node(Struct, eq=False):
    """A node whose type its shape does not tell. Its `detail` is a ref, a scheme, a type or a digest."""

    operation: int
    number: int
    detail: Value
    parts: Sequence[Value]


class Graph(Struct):
    """A decoded value, with what the verifier needs in order to walk it without evaluating anything.

    By its `id`, a node may have an *outline* that stands for it: a `Node`, or data in which a Python list means
    "each of these". So a run of a list is one cell, and a table one row, as each of its columns is uniform.
    """

    value: Value
    outlines: dict[int, Value]
    nodes: tuple[list[Value], list[Thunk]]
    """These keep the ids taken."""


class Linkage(Protocol):
    """The linker, as the codec sees it: it maps closures and thunks to stored code, and back."""

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]]:
        """Return stored code and arguments whose application means the same as the node."""

    def value(self, ref: Ref) -> Value:
        """Return the value of stored code, which need not be linked until it is evaluated."""


class Unlinked:
    """A linkage that links nothing. It notes the references to code, and passes them from decoder to encoder."""

    def __init__(self) -> None:
        self.refs: set[Ref] = set()

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]]:
        assert isinstance(node.held, Ref)
        return node.held, ()

    def value(self, ref: Ref) -> Value:
        self.refs.add(ref)
        return Thunk(_never_run, ref)


def _never_run(_: Ref) -> NoReturn:
    """Of an unlinked value, only the keys of a map that is sorted again are ever evaluated."""
    raise Malformed("the keys of one of its maps are not evaluated")


def encode(value: Value, linkage: Linkage) -> Object:
    return Object.written(objects.VALUE, write(value, linkage))


def decode(encoded: Object, linkage: Linkage) -> Value:
    with encoded.reading(objects.VALUE) as reader:
        return read(reader, linkage)


def write(value: Value, linkage: Linkage) -> Writer:
    return written(value, linkage)[0]


def written(value: Value, linkage: Linkage) -> tuple[Writer, bool]:
    """Return a value's tokens, and whether it is only data. Messages send these directly, as they need no hash."""
    if columns.is_small(value := columns.settled(value)):
        writer = Writer()
        writer.put(SCALAR)
        columns.write_scalar(writer, value)
        return writer, True
    from store.encoding.encoder import Encoder

    encoder = Encoder(linkage)
    return without_gc(encoder.run, value), encoder.is_data


def read(reader: Reader, linkage: Linkage, watcher: Watcher | None = None) -> Value:
    """Decode a value without verifying it."""
    typings.skip(reader)
    return read_graph(reader, linkage, watcher).value


def read_graph(reader: Reader, linkage: Linkage, watcher: Watcher | None = None) -> Graph:
    return without_gc(_Decoder.run, _Decoder(reader, linkage, watcher))


def without_gc(work: Callable[[_A], _B], argument: _A) -> _B:
    """Everything allocated here survives, so looking for garbage would only take time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        return work(argument)
    finally:
        if enabled:
            gc.enable()


class _Decoder:
    def __init__(self, reader: Reader, linkage: Linkage, watcher: Watcher | None) -> None:
        self.reader, self.linkage, self.watcher = reader, linkage, watcher
        self.stack: list[Value] = []
        self.built: list[Value] = []
        self.forward: dict[int, Thunk] = {}
        self.resolved: list[Thunk] = []
        self.outlines: dict[int, Value] = {}
        self.tables: list[tuple[int, int, Value]] = []
        """For each table that is still whole on the stack: where it ends, its size, and its outline."""

    def run(self) -> Graph:
        reader, stack, built, constants = self.reader, self.stack, self.built, dict[Constructor, Value]()
        for operation in reader.tags():
            if operation == SCALAR:
                stack.append(columns.read_scalar(reader))
            elif operation == DATA:
                made_by = reader.constructor()
                built.append(node := (made_by, *self.take(made_by.arity)))
                stack.append(node)
            elif operation == CONSTANT:
                stack.append(constants.setdefault(made_by := reader.constructor(0), (made_by,)))
            elif operation == RUN:
                self.build_list(reader.count())
            elif operation == SHARED:
                stack.append(built[reader.below(len(built))])
            elif operation == FORWARD:
                stack.append(self.forward.setdefault(reader.count(), Thunk(values.running, None)))
            elif operation == RESOLVE:
                self.resolve(reader.count(), built[reader.below(len(built))])
            elif operation == TABLE:
                rows, outline = columns.TableReader(reader, self.take, built).column(reader.count())
                stack += rows
                self.tables.append((len(stack), len(rows), outline))
            else:
                built.append(self.node(operation))
                stack.append(built[-1])
        if len(stack) != 1 or self.forward:
            raise Malformed("it does not hold exactly one value")
        return Graph(stack[0], self.outlines, (built, self.resolved))

    def take(self, size: int) -> list[Value]:
        stack, tables = self.stack, self.tables
        if (start := len(stack) - size) < 0:
            raise Malformed("a node lacks some of its parts")
        while tables and tables[-1][0] > start:
            tables.pop()
        taken = stack[start:]
        del stack[start:]
        return taken

    def resolve(self, number: int, target: Value) -> None:
        if (reference := self.forward.pop(number, None)) is None:
            raise Malformed("a knot is tied that was never made")
        reference.code, reference.held = values.redirected if type(target) is Thunk else None, target
        self.outlines[id(reference)] = [target]
        self.resolved.append(reference)

    def build_list(self, size: int) -> None:
        table = self.tables[-1] if self.tables else None
        items = self.take(size + 1)
        cell = rest = items.pop()
        self.built += [cell := (CONS, item, cell) for item in reversed(items)]
        if size > 1:
            is_table = table and table[1] == size and table[0] == len(self.stack) + size
            self.outlines[id(cell)] = CONS, table[2] if table and is_table else items, rest
        self.stack.append(cell)

    def outlined(self, node: Value, operation: int, detail: Value, parts: Sequence[Value] = ()) -> Value:
        self.outlines[id(node)] = Node(operation, len(self.built), detail, parts)
        return node

    def node(self, operation: int) -> Value:
        reader = self.reader
        if operation == RECORD:
            names = reader.field_names()
            return dict(zip(names, self.take(len(names)), strict=True))
        if operation == CODE:
            arguments, ref = tuple(self.take(reader.count())), entries.read_ref(reader)
            node = self.linkage.value(ref)
            if arguments:
                node = Thunk(values.applied, (node, arguments))
            elif type(node) is not Thunk or id(node) in self.outlines:  # An outline needs a node of its own.
                node = Thunk(values.redirected, node)
            return self.outlined(node, CODE, ref, arguments)
        if operation == APPLY:
            if len(parts := self.take(reader.count() + 1)) == 1:
                raise Malformed("it holds a call with no argument")
            return self.outlined(Thunk(values.applied, (parts[0], tuple(parts[1:]))), APPLY, None, parts)
        if operation in (FAILED, DYNAMIC):
            parts, scheme = self.take(1), reader.scheme()
            if scheme.context:
                raise Malformed("it holds a dynamic whose type is overloaded, and so is not one type")
            node = Dynamic(parts[0], scheme)
            return self.outlined(
                node if operation == DYNAMIC else Thunk(values.failed, Raised(node)), operation, scheme, parts
            )
        if operation == ERROR:
            return Error(reader.text(), reader.text())
        if operation == DETAILED_ERROR:
            kind, message, status = reader.text(), reader.text(), reader.token(int)
            output = tuple([reader.text() for _ in range(reader.count())])
            return Error(kind, message, None, None if status < 0 else status, output)
        if operation == WATCHED:
            return self.watched(self.take(1)[0], reader.token(int), reader.text())
        if operation == TYPE:
            return self.outlined(code := reader.type(MAX_ARITY, is_open=True), TYPE, code)
        if operation == FOREIGN:
            return self.outlined(Foreign(digest := reader.object_digest()), FOREIGN, digest)
        if operation == SECRET:
            if (secret := values.SECRETS.get(reader.object_digest())) is None:
                raise Malformed("it lacks a secret that it names")
            return secret
        if operation == LONG:
            return columns.read_scalar(reader)
        if operation == SPELT:
            if (value := spellings.spelt(self.take(1)[0], reader.text())) is None:
                raise Malformed("a value has a spelling that it cannot have")
            return value
        raise Malformed("it holds an unknown operation")

    def watched(self, value: Value, number: int, origin: str) -> Value:
        """No other node can be a forward reference, so no cycle consists of indirections alone."""
        if type(value) is Thunk and id(value) not in self.outlines:
            raise Malformed("a value stands for nothing but itself")
        if self.watcher and (node := self.watcher(value, number, origin)) is not value:
            self.outlines[id(node)] = [value]
            return node
        return value
