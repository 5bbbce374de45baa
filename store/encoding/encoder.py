"""The writing half of the codec, which a line that saves nothing never loads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

from msgspec import Struct

from store.encoding import codec, column_writer, columns, entries
from store.encoding.tokens import Writer, constructor_tokens
from store.errors import Unsavable
from store.model import spellings, values
from store.model.handles import Handle
from store.model.types import App, Bound, Con, Rigid, Row, Var
from store.model.values import CONS, Closure, Dynamic, Error, Foreign, Raised, Thunk, Value

_NOT_DATA = {codec.CODE, codec.APPLY, codec.TYPE, codec.FOREIGN}
_LONGEST_RUN = 512
"""A table makes many passes over its rows, which is quick only while they all stay in the processor's cache."""


class _Finish(Struct):
    """Waits on the stack until a node's children are written. It has the node's tokens, and the ids that they build."""

    tokens: Sequence[Value]
    built: Sequence[int]


class Encoder:
    def __init__(self, linkage: codec.Linkage) -> None:
        self.linkage, self.out = linkage, Writer()
        self.seen: set[int] = set()  # Ids are stable, as the root keeps every node alive.
        self.built: list[int] = []
        self.numbers: dict[int, int] = {}  # The inverse of `built`, brought up to date when a node is met again.
        self.numbered = 0
        self.forward: dict[int, int] = {}
        self.forward_numbers = count()
        self.pending: list[Value] = []
        self.watches: dict[Callable[[], None], int] = {}
        self.is_data = True
        """Whether the value needs no annotations."""

    def run(self, root: Value) -> Writer:
        pending, out = self.pending, self.out
        pending.append(root)
        while pending:
            if type(node := pending.pop()) is Thunk:
                node = columns.settled(node)
            if type(node) is _Finish:
                self.finish(node)
            elif type(node) is tuple and len(node) == 1 and id(node) not in spellings.TEXTS_OF_CONSTANTS:
                out.put(codec.CONSTANT, *constructor_tokens(node[0])[:-1])
            elif columns.is_small(node):
                out.put(codec.SCALAR)
                columns.write_scalar(out, node)
                out.payloads.append(len(out.tokens) - 1)
            elif id(node) in self.seen:
                self.refer(id(node))
            else:
                self.visit(node)
        for watch in self.watches:  # Whoever gets the values takes charge of them.
            watch()
        return out

    def refer(self, identity: int) -> None:
        numbers = self.numbers
        if identity not in numbers:
            numbers.update(zip(self.built[self.numbered :], count(self.numbered)))
            self.numbered = len(self.built)
        if identity in numbers:
            self.out.put(codec.SHARED, numbers[identity])
            return
        if identity not in self.forward:
            self.forward[identity] = next(self.forward_numbers)
        self.out.put(codec.FORWARD, self.forward[identity])

    def finish(self, node: _Finish) -> None:
        self.out.tokens += node.tokens
        if self.forward:
            for number, identity in enumerate(node.built, len(self.built)):
                if identity in self.forward:
                    self.out.put(codec.RESOLVE, self.forward.pop(identity), number)
        self.built += node.built

    def visit(self, node: Value) -> None:
        if type(node) is tuple and node[0] is CONS:
            self.visit_list(node)
            return
        children, tokens = self.parts(node)
        if tokens[0] in _NOT_DATA:
            self.is_data = False
        self.seen.add(id(node))
        self.pending.append(_Finish(tokens, (id(node),)))
        self.pending += reversed(children)

    def parts(self, node: Value) -> tuple[Sequence[Value], Sequence[Value]]:
        """Return a node's children, and the tokens that build it from them."""
        kind = type(node)
        if kind is tuple and len(node) > 1:
            return node[1:], (codec.DATA, *constructor_tokens(node[0]))
        if kind is dict:
            return list(node.values()), (codec.RECORD, len(node), *node)
        if kind is Thunk or kind is Closure:
            return self.code_parts(node)
        if kind is Dynamic:
            return [node.value], (codec.DYNAMIC, *self.tokens_of(Writer.scheme, node.scheme))
        if kind is Error and (node.status is not None or node.output):
            status = -1 if node.status is None else node.status
            return (), (codec.DETAILED_ERROR, node.kind, node.message, status, len(node.output), *node.output)
        if kind is Error:
            return (), (codec.ERROR, node.kind, node.message)
        if kind is values.Secret:
            return (), (codec.SECRET, *self.tokens_of(Writer.digest, node.digest))
        if kind is Foreign:
            return (), (codec.FOREIGN, *self.tokens_of(Writer.digest, node.digest))
        if kind in (Con, App, Row, Bound, Var, Rigid):
            return (), (codec.TYPE, *self.tokens_of(partial(Writer.type, is_open=True), node))
        if kind in columns.SCALARS:
            return (), (codec.LONG, *self.tokens_of(columns.write_scalar, node))
        if kind is Handle:
            return self.parts(node.share())
        if (text := spellings.text_of(node)) is not None:
            return [spellings.plain(node)], (codec.SPELT, str(text))
        raise Unsavable(getattr(node, "description", f"a Python {kind.__name__}"))

    def code_parts(self, node: Thunk | Closure) -> tuple[Sequence[Value], Sequence[Value]]:
        if node.code is values.watched:
            value, watch, origin = node.held
            return [value], (codec.WATCHED, self.watches.setdefault(watch, len(self.watches)), origin)
        if node.code is values.applied:
            function, arguments = node.held
            return [function, *arguments], (codec.APPLY, len(arguments))
        if node.code is values.failed and isinstance(node.held, Raised):
            return [node.held.dynamic.value], (codec.FAILED, *self.tokens_of(Writer.scheme, node.held.dynamic.scheme))
        if node.code is values.failed:
            raise Unsavable("a value whose evaluation was cut short")
        if node.code is values.running:
            raise Unsavable("a value that is being computed")
        ref, held = self.linkage.describe(node)
        return held, (codec.CODE, len(held), *self.tokens_of(entries.write_ref, ref))

    def tokens_of(self, write: Callable[[Writer, Value], None], detail: Value) -> list[Value]:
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
            cell = columns.settled(column_writer.collect_run(cell, items, _LONGEST_RUN))
            cells += [column_writer.UNSHARED] * (len(items) - len(cells))
        cells.reverse()  # The last is built first.
        self.pending += _Finish((codec.RUN, len(cells)), cells), cell
        if len(items) < columns.SHORTEST_TABLE:
            self.pending += reversed(items)
            return
        table = column_writer.TableWriter(items, seen)
        self.pending.append(_Finish([codec.TABLE, *table.tokens], table.rows))
        for boxed in table.boxed:  # The column that is read first ends up on top of the decoder's stack.
            self.pending += reversed(boxed)
