"""Values as objects: any graph, with its sharing, its cycles and its unevaluated thunks.

A value is written as a program for a stack machine, children first, so neither side recurses. Each
node that is built gets the next number, by which `SHARED` names it again. A node that is needed inside
itself is a `KNOT` until it is complete and `TIE`d. The evaluated spine of a list is cut into `RUN`s,
and the elements of each are a `TABLE`, which is written column by column.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Protocol

from msgspec import Struct

from store import columns, entries, objects, ownership, values
from store.errors import Malformed, Unsavable
from store.objects import Object, Ref
from store.tokens import MAX_ARITY, Reader, Writer, spelling
from store.types import App, Bound, Con, Rigid, Row, Var
from store.values import CONS, Closure, Dynamic, Error, Foreign, Raised, Thunk, Value

SCALAR, LONG, SHARED, KNOT, TIE, DATA, RECORD, RUN, TABLE = range(9)
CODE, APPLY, FAILED, DYNAMIC, ERROR, TYPE, FOREIGN, CONSTANT = range(9, 17)
_LONGEST_RUN = 512
"""A table makes many passes over its rows, which is quick only while they all stay in the processor's cache."""


class Linkage(Protocol):
    """What the codec must be told about code, which it cannot know at this layer."""

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]]:
        """Return stored code and arguments whose application means the same as the node."""

    def value(self, ref: Ref) -> Value:
        """Return the value of stored code, which need not be linked until it is evaluated."""


def encode(value: Value, linkage: Linkage) -> Object:
    with _collector_paused():
        return Object.written(objects.VALUE, _Encoder(linkage).run(value))


def decode(encoded: Object, linkage: Linkage) -> Value:
    with _collector_paused(), encoded.reading(objects.VALUE) as reader:
        return _Decoder(reader, linkage).run()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Everything allocated here survives, so looking for garbage would only take time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class _Finish(Struct):
    """On the encoder's stack, below a node's children: its tokens, and the ids of the nodes that they build."""

    tokens: Sequence[Value]
    built: Sequence[int]


class _Encoder:
    def __init__(self, linkage: Linkage) -> None:
        self.linkage, self.out = linkage, Writer()
        self.seen: set[int] = set()  # Nodes go by their ids, which is safe as the root keeps them all alive.
        self.built: list[int] = []
        self.numbers: dict[int, int] = {}  # The inverse of `built`, brought up to date when a node is met again.
        self.numbered = 0
        self.knots: dict[int, int] = {}
        self.knot_numbers = count()
        self.pending: list[Value] = []

    def run(self, root: Value) -> Writer:
        pending, out = self.pending, self.out
        pending.append(root)
        while pending:
            if type(node := pending.pop()) is Thunk:
                node = columns.settled(node)
            if type(node) is _Finish:
                self.finish(node)
            elif type(node) is tuple and len(node) == 1:
                out.put(CONSTANT, spelling(node[0])[0])
            elif columns.is_small(node):
                out.put(SCALAR)
                columns.write_scalar(out, node)
            elif id(node) in self.seen:
                self.refer(id(node))
            else:
                self.visit(node)
        return out

    def refer(self, identity: int) -> None:
        numbers = self.numbers
        if identity not in numbers:
            numbers.update(zip(self.built[self.numbered :], count(self.numbered)))
            self.numbered = len(self.built)
        if identity in numbers:
            self.out.put(SHARED, numbers[identity])
            return
        if identity not in self.knots:
            self.knots[identity] = next(self.knot_numbers)
        self.out.put(KNOT, self.knots[identity])

    def finish(self, node: _Finish) -> None:
        self.out.tokens += node.tokens
        if self.knots:
            for number, identity in enumerate(node.built, len(self.built)):
                if identity in self.knots:
                    self.out.put(TIE, self.knots.pop(identity), number)
        self.built += node.built

    def visit(self, node: Value) -> None:
        if type(node) is tuple and node[0] is CONS:
            self.visit_list(node)
            return
        children, tokens = self.parts(node)
        self.seen.add(id(node))
        self.pending.append(_Finish(tokens, (id(node),)))
        self.pending += reversed(children)

    def parts(self, node: Value) -> tuple[Sequence[Value], Sequence[Value]]:
        """Return a node's children, and the tokens that build it from them."""
        kind = type(node)
        if kind is tuple:
            return node[1:], (DATA, *spelling(node[0]))
        if kind is dict:
            return list(node.values()), (RECORD, len(node), *node)
        if kind is Thunk or kind is Closure:
            return self.code_parts(node)
        if kind is Dynamic:
            return [node.value], (DYNAMIC, *self.aside(Writer.scheme, node.scheme))
        if kind is Error:
            return (), (ERROR, node.kind, node.message)
        if kind is Foreign:
            return (), (FOREIGN, *self.aside(Writer.digest, node.digest))
        if kind in (Con, App, Row, Bound, Var, Rigid):
            return (), (TYPE, *self.aside(partial(Writer.type, is_open=True), node))
        if kind in columns.SCALARS:
            return (), (LONG, *self.aside(columns.write_scalar, node))
        raise Unsavable(getattr(node, "description", f"a Python {kind.__name__}"))

    def code_parts(self, node: Thunk | Closure) -> tuple[Sequence[Value], Sequence[Value]]:
        if node.code is values.applied:
            function, arguments = node.held
            return [function, *arguments], (APPLY, len(arguments))
        if node.code is values.failed and isinstance(node.held, Raised):
            return [node.held.dynamic.value], (FAILED, *self.aside(Writer.scheme, node.held.dynamic.scheme))
        if node.code is values.failed:
            raise Unsavable("a value whose evaluation was cut short")
        if node.code is values.running:
            raise Unsavable("a value that is being computed")
        ref, held = self.linkage.describe(node)
        return held, (CODE, len(held), *self.aside(entries.write_ref, ref))

    def aside(self, write: Callable[[Writer, Value], None], detail: Value) -> list[Value]:
        """Return the tokens of something that is to be written later."""
        tokens, start = self.out.tokens, len(self.out.tokens)
        write(self.out, detail)
        written, tokens[start:] = tokens[start:], []
        return written

    def visit_list(self, cell: Value) -> None:
        seen, cells = self.seen, []
        items: list[Value] = []
        while len(items) < _LONGEST_RUN and type(cell) is tuple and cell[0] is CONS and id(cell) not in seen:
            seen.add(id(cell))
            cells.append(id(cell))
            cell = columns.settled(ownership.gather(cell, items, _LONGEST_RUN))
            cells += [ownership.UNSHARED] * (len(items) - len(cells))
        cells.reverse()  # The last is built first.
        self.pending += _Finish((RUN, len(cells)), cells), cell
        if len(items) < columns.SHORTEST_TABLE:
            self.pending += reversed(items)
            return
        table = columns.Table(items, seen)
        self.pending.append(_Finish([TABLE, *table.tokens], table.rows))
        for loose in table.loose:  # The column that is read first ends up on top of the decoder's stack.
            self.pending += reversed(loose)


class _Decoder:
    def __init__(self, reader: Reader, linkage: Linkage) -> None:
        self.reader, self.linkage = reader, linkage
        self.stack: list[Value] = []
        self.built: list[Value] = []
        self.knots: dict[int, Thunk] = {}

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
            elif operation == KNOT:
                stack.append(self.knots.setdefault(reader.count(), Thunk(values.running, None)))
            elif operation == TIE:
                self.tie(reader.count(), built[reader.below(len(built))])
            elif operation == TABLE:
                items = columns.TableReader(reader, self.take, built).column(reader.count())
                stack += items
            elif operation == CONSTANT:
                stack.append((values.constructor(reader.name(), 0),))
            elif operation == RUN:
                self.build_list(reader.count())
            else:
                built.append(self.node(operation))
                stack.append(built[-1])
        if len(stack) != 1 or self.knots:
            raise Malformed("it does not hold exactly one value")
        return stack[0]

    def take(self, size: int) -> list[Value]:
        start = len(self.stack) - size
        if start < 0:
            raise Malformed("a node lacks some of its parts")
        taken = self.stack[start:]
        del self.stack[start:]
        return taken

    def tie(self, number: int, target: Value) -> None:
        knot = self.knots.pop(number, None)
        if knot is None:
            raise Malformed("a knot is tied that was never made")
        knot.code, knot.held = values.redirected if type(target) is Thunk else None, target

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
        if operation == TYPE:
            return reader.type(MAX_ARITY, is_open=True)
        if operation == FOREIGN:
            return Foreign(reader.object_digest())
        if operation == LONG:
            return columns.read_scalar(reader)
        raise Malformed("it holds an unknown operation")
