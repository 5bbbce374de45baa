"""Values as objects: any graph, with its sharing, its cycles and its unevaluated thunks.

A value is written as a program for a stack machine, children first, so neither side recurses. Each
node that is built gets the next number, and `SHARED` is a back reference to it. A cycle is written as a
`FORWARD` reference, which `RESOLVE` points at the node once that is complete. The evaluated spine of a list
is cut into `RUN`s, and the elements of each are a `TABLE`, which is written column by column.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import NoReturn, Protocol, TypeVar

from store.encoding import columns, entries, objects
from store.encoding.objects import Object, Ref
from store.encoding.tokens import MAX_ARITY, Reader, Writer
from store.errors import Malformed
from store.model import spellings, values
from store.model.values import CONS, Closure, Dynamic, Error, Foreign, Raised, Thunk, Value

SCALAR, LONG, SHARED, FORWARD, RESOLVE, DATA, RECORD, RUN, TABLE = range(9)
CODE, APPLY, FAILED, DYNAMIC, ERROR, TYPE, FOREIGN, CONSTANT, SPELT, DETAILED_ERROR, WATCHED = range(9, 20)
Watcher = Callable[[Value, int, str], Value]
"""Takes a value that its writer was watching, the number of that watch, and the value's origin."""
_A = TypeVar("_A")
_B = TypeVar("_B")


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
    """Return a value's tokens. Messages send these directly, as they need no hash."""
    if columns.is_small(value := columns.settled(value)):
        writer = Writer()
        writer.put(SCALAR)
        columns.write_scalar(writer, value)
        return writer
    from store.encoding.encoder import Encoder

    return without_gc(Encoder(linkage).run, value)


def read(reader: Reader, linkage: Linkage, watcher: Watcher | None = None) -> Value:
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

    def run(self) -> Value:
        reader, stack, built = self.reader, self.stack, self.built
        while reader.remaining:
            operation = reader.token(int)
            if operation == SCALAR:
                stack.append(columns.read_scalar(reader))
            elif operation == DATA:
                made_by = reader.constructor()
                built.append((made_by, *self.take(made_by.arity)))
                stack.append(built[-1])
            elif operation == SHARED:
                stack.append(built[reader.below(len(built))])
            elif operation == FORWARD:
                stack.append(self.forward.setdefault(reader.count(), Thunk(values.running, None)))
            elif operation == RESOLVE:
                self.resolve(reader.count(), built[reader.below(len(built))])
            elif operation == TABLE:
                stack += columns.TableReader(reader, self.take, built).column(reader.count())
            elif operation == CONSTANT:
                stack.append((reader.constructor(0),))
            elif operation == RUN:
                self.build_list(reader.count())
            else:
                built.append(self.node(operation))
                stack.append(built[-1])
        if len(stack) != 1 or self.forward:
            raise Malformed("it does not hold exactly one value")
        return stack[0]

    def take(self, size: int) -> list[Value]:
        start = len(self.stack) - size
        if start < 0:
            raise Malformed("a node lacks some of its parts")
        taken = self.stack[start:]
        del self.stack[start:]
        return taken

    def resolve(self, number: int, target: Value) -> None:
        if (reference := self.forward.pop(number, None)) is None:
            raise Malformed("a knot is tied that was never made")
        reference.code, reference.held = values.redirected if type(target) is Thunk else None, target

    def build_list(self, size: int) -> None:
        items = self.take(size + 1)
        cell = items.pop()
        self.built += [cell := (CONS, item, cell) for item in reversed(items)]
        self.stack.append(cell)

    def node(self, operation: int) -> Value:
        reader = self.reader
        if operation == RECORD:
            names = reader.field_names()
            return dict(zip(names, self.take(len(names)), strict=True))
        if operation == CODE:
            arguments, function = self.take(reader.count()), self.linkage.value(entries.read_ref(reader))
            return Thunk(values.applied, (function, tuple(arguments))) if arguments else function
        if operation == APPLY:
            function, *arguments = self.take(reader.count() + 1)
            return Thunk(values.applied, (function, tuple(arguments)))
        if operation == FAILED:
            return Thunk(values.failed, Raised(Dynamic(self.take(1)[0], reader.scheme())))
        if operation == DYNAMIC:
            return Dynamic(self.take(1)[0], reader.scheme())
        if operation == ERROR:
            return Error(reader.text(), reader.text())
        if operation == DETAILED_ERROR:
            kind, message, status = reader.text(), reader.text(), reader.token(int)
            output = tuple([reader.text() for _ in range(reader.count())])
            return Error(kind, message, None, None if status < 0 else status, output)
        if operation == WATCHED:
            watched = self.take(1)[0], reader.token(int), reader.text()
            return self.watcher(*watched) if self.watcher else watched[0]
        if operation == TYPE:
            return reader.type(MAX_ARITY, is_open=True)
        if operation == FOREIGN:
            return Foreign(reader.object_digest())
        if operation == LONG:
            return columns.read_scalar(reader)
        if operation == SPELT:
            if (value := spellings.spelt(self.take(1)[0], reader.text())) is None:
                raise Malformed("a value has a spelling that it cannot have")
            return value
        raise Malformed("it holds an unknown operation")
