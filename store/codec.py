"""Values as objects: any graph, with its sharing, its cycles and its unevaluated thunks.

A value is written as a program for a stack machine, children first, so neither side recurses. Each
node that is built gets the next number, by which `SHARED` names it again. A node that is needed inside
itself is a `KNOT` until it is complete and `TIE`d. The evaluated spine of a list is one `RUN`, and
its elements are one `TABLE`, which is written column by column.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Protocol

from store import columns, entries, objects, values
from store.errors import Malformed, Unsavable
from store.objects import Object, Ref
from store.tokens import MAX_ARITY, Reader, Writer, spelling
from store.types import App, Con, Rigid, Row, Var
from store.values import CONS, Closure, Dynamic, Error, Foreign, Raised, Thunk, Value

SCALAR, LONG, SHARED, KNOT, TIE, DATA, RECORD, RUN, TABLE = range(9)
CODE, APPLY, FAILED, DYNAMIC, ERROR, TYPE, FOREIGN, CONSTANT = range(9, 17)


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


class _Finish:
    """On the encoder's stack, below a node's children: write the node, and number the things that it builds."""

    __slots__ = ("built", "write")

    def __init__(self, write: Callable[[], None], built: Sequence[int]) -> None:
        self.write, self.built = write, built


class _Encoder:
    def __init__(self, linkage: Linkage) -> None:
        self.linkage, self.out = linkage, Writer()
        self.seen: set[int] = set()  # Nodes go by their ids, which is safe as the root keeps them all alive.
        self.built: list[int] = []
        self.numbers: dict[int, int] = {}  # The inverse of `built`, brought up to date when a node is met again.
        self.knots: dict[int, int] = {}
        self.knot_numbers = count()
        self.pending: list[Value] = []

    def run(self, root: Value) -> Writer:
        self.pending.append(root)
        while self.pending:
            node = columns.settled(self.pending.pop())
            if type(node) is _Finish:
                node.write()
                self.number(node.built)
            elif columns.is_small(node):
                self.out.put(SCALAR)
                columns.write_scalar(self.out, node)
            elif type(node) is tuple and len(node) == 1:
                self.out.put(CONSTANT, spelling(node[0])[0])
            elif id(node) in self.seen:
                self.refer(id(node))
            else:
                self.visit(node)
        return self.out

    def refer(self, identity: int) -> None:
        numbers = self.numbers
        if identity not in numbers:
            numbers.update(zip(self.built[len(numbers) :], count(len(numbers))))
        if identity in numbers:
            self.out.put(SHARED, numbers[identity])
            return
        if identity not in self.knots:
            self.knots[identity] = next(self.knot_numbers)
        self.out.put(KNOT, self.knots[identity])

    def number(self, built: Sequence[int]) -> None:
        if self.knots:
            for number, identity in enumerate(built, len(self.built)):
                if identity in self.knots:
                    self.out.put(TIE, self.knots.pop(identity), number)
        self.built += built

    def after(self, node: Value, children: Sequence[Value], write: Callable[[], None]) -> None:
        self.seen.add(id(node))
        self.pending.append(_Finish(write, [id(node)]))
        self.pending += reversed(children)

    def tagged(self, tag: int, write: Callable[[Value], None], detail: Value) -> Callable[[], None]:
        def both() -> None:
            self.out.put(tag)
            write(detail)

        return both

    def visit(self, node: Value) -> None:
        out, kind = self.out, type(node)
        if kind is tuple and node[0] is CONS:
            self.visit_list(node)
        elif kind is tuple:
            self.after(node, node[1:], self.tagged(DATA, out.constructor, node[0]))
        elif kind is dict:
            self.after(node, list(node.values()), lambda: out.put(RECORD, len(node), *node))
        elif kind is Thunk or kind is Closure:
            self.visit_code(node)
        elif kind is Dynamic:
            self.after(node, [node.value], self.tagged(DYNAMIC, out.scheme, node.scheme))
        elif kind is Error:
            self.after(node, [], lambda: out.put(ERROR, node.kind, node.message))
        elif kind is Foreign:
            self.after(node, [], self.tagged(FOREIGN, out.digest, node.digest))
        elif kind in (Con, App, Row, Var, Rigid):
            self.after(node, [], self.tagged(TYPE, lambda code: out.type(code, is_open=True), node))
        elif kind in columns.SCALARS:
            self.after(node, [], self.tagged(LONG, lambda scalar: columns.write_scalar(out, scalar), node))
        else:
            raise Unsavable(getattr(node, "description", f"a Python {kind.__name__}"))

    def visit_code(self, node: Thunk | Closure) -> None:
        out = self.out
        if node.code is values.applied:
            function, arguments = node.held
            self.after(node, [function, *arguments], lambda: out.put(APPLY, len(arguments)))
        elif node.code is values.failed and isinstance(node.held, Raised):
            self.after(node, [node.held.dynamic.value], self.tagged(FAILED, out.scheme, node.held.dynamic.scheme))
        elif node.code is values.failed:
            raise Unsavable("a value whose evaluation was cut short")
        elif node.code is values.running:
            raise Unsavable("a value that is being computed")
        else:
            ref, held = self.linkage.describe(node)

            def write() -> None:
                out.put(CODE, len(held))
                entries.write_ref(out, ref)

            self.after(node, held, write)

    def visit_list(self, cell: Value) -> None:
        seen, cells, items = self.seen, [], []
        while type(cell) is tuple and cell[0] is CONS and (identity := id(cell)) not in seen:
            seen.add(identity)
            cells.append(identity)
            _, item, cell = cell
            items.append(item)
            if type(cell) is Thunk:
                cell = cell.held if cell.code is None else columns.settled(cell)
        cells.reverse()  # The last is built first.
        self.pending += _Finish(lambda: self.out.put(RUN, len(cells)), cells), cell
        if len(items) < columns.SHORTEST_TABLE:
            self.pending += reversed(items)
            return
        table = columns.Table(items, seen)
        self.pending.append(_Finish(self.tagged(TABLE, self.out.tokens.extend, table.tokens), table.rows))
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
        if operation == DATA:
            made_by = reader.constructor()
            return (made_by, *self.take(made_by.arity))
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
