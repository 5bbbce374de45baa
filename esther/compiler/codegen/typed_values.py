"""Writes values with their annotations, and verifies them as they are read.

A value that cannot be annotated is written untyped, so whatever was saved can be loaded.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache, lru_cache
from itertools import islice, repeat

from esther.compiler.verifier.objects import Verifier
from esther.compiler.verifier.types import Rejected
from esther.compiler.verifier.values import OF_FLOWS, ValueRules, Verdict
from store.encoding import codec, objects, typings
from store.encoding.codec import Graph, Linkage, Node, Watcher
from store.encoding.definitions import decode_types
from store.encoding.objects import Object
from store.encoding.tokens import Reader, Writer
from store.encoding.typings import Annotation, Typing
from store.errors import Decoding, Malformed, Unsavable
from store.model import types
from store.model.types import HIDDEN, Bound, Con, Row, Scheme
from store.model.values import CONS, TUPLE, Value

ANYTHING = Scheme(0, HIDDEN)
_BYTES_PER_TOKEN, _PATIENCE, _LONGEST_PATH = 4, 10, 8
_SHAPES_KEPT, _LONGEST_SHAPE = 256, 256


class TypedValues:
    def __init__(self, verifier: Verifier) -> None:
        self._verifier, self._rules = verifier, ValueRules(verifier)
        self._normal, self._is_regular = lru_cache(256)(verifier.normal), cache(self._defines_regular_types)
        self._by_shape: dict[object, tuple[list[Annotation], bool]] = {}

    def write(self, value: Value, scheme: Scheme, linkage: Linkage, *, states_type: bool) -> Writer:
        """An object states its type. A message has that elsewhere, and so one of plain data has no section at all."""
        writer, is_data = codec.written(value, linkage)
        if is_data and not states_type:
            return writer
        body, size = writer.tokens, len(writer.tokens) * _BYTES_PER_TOKEN
        try:
            self._verifier.allow(size * _PATIENCE)
            scheme = self._normal(scheme)
            found, is_believed = (
                self._of_data(writer, scheme, size) if is_data else self._remembered(writer, scheme, size)
            )
            typings.prepend(writer, Typing((scheme,) if states_type else (), is_believed), found)
        except (Rejected, Unsavable) as cause:
            writer.tokens = body
            self._verifier.on_untyped(Object.written(objects.VALUE, writer), cause)
        return writer

    def _remembered(self, writer: Writer, scheme: Scheme, size: int) -> tuple[list[Annotation], bool]:
        """The messages of a loop differ only in their numbers and texts, and so have the same annotations."""
        if len(writer.tokens) > _LONGEST_SHAPE:
            return self._annotated(writer, scheme, size)
        if (key := (scheme.count, id(scheme.body), writer.shape())) not in self._by_shape:
            if len(self._by_shape) >= _SHAPES_KEPT:
                self._by_shape.clear()
            self._by_shape[key] = self._annotated(writer, scheme, size)
        return self._by_shape[key]

    def _annotated(self, writer: Writer, scheme: Scheme, size: int) -> tuple[list[Annotation], bool]:
        from esther.compiler.annotator.values import ValueAnnotator

        graph = codec.read_graph(Reader(writer.finish()), codec.Unlinked())
        found = codec.without_gc(lambda type_: ValueAnnotator(self._verifier).annotations(graph, type_), scheme.body)
        return found, self._is_believed(graph, scheme, found, size)

    def _of_data(self, writer: Writer, scheme: Scheme, size: int) -> tuple[list[Annotation], bool]:
        """Data needs no annotations, and at most types it is sure to verify."""
        names = [leaf.name for leaf in types.leaves(scheme.body) if isinstance(leaf, Con)]
        if all(map(self._is_regular, [*writer.digests, *types.digests(scheme.body)])) and not {*names} & {*OF_FLOWS}:
            return [], False
        return [], self._is_believed(codec.read_graph(Reader(writer.finish()), codec.Unlinked()), scheme, [], size)

    def _defines_regular_types(self, digest: bytes) -> bool:
        """Tell that a group of types, with those that it needs, has no flows and recurs only at its own variables."""
        if (group := self._verifier.pool.get(digest)).kind != objects.TYPES:
            return True
        pending = [field for each in decode_types(group) for case in each.constructors.values() for field in case]
        while pending:
            head, arguments = types.spine(pending.pop())
            is_nested = not all(isinstance(each, Bound) for each in arguments)
            if isinstance(head, Con) and (head.name in OF_FLOWS or (head.digest == digest and is_nested)):
                return False
            pending += arguments + ([field for _, field in head.fields] if isinstance(head, Row) else [])
        return all(map(self._is_regular, group.needs))

    def _is_believed(self, graph: Graph, scheme: Scheme, given: Sequence[Annotation], size: int) -> bool:
        """Half of the budget is kept for a reader, which may have more types to intern."""
        self._verifier.allow(size)
        self._verifier.types.steps //= 2
        return self._verdict(graph, scheme, given, may_believe=True).is_believed

    def read(
        self, reader: Reader, scheme: Scheme | None, origin: str, linkage: Linkage, watcher: Watcher | None = None
    ) -> tuple[Value, Verdict]:
        """Without a `scheme`, the value is checked against the one that it states, or else only for its form."""
        size = reader.remaining * _BYTES_PER_TOKEN
        with Decoding(origin):
            typings.skip(passed := copy(reader))
            typing = typings.read_typing(reader)
            given = typings.read_annotations(reader) if typing else None
            if reader.remaining != passed.remaining:
                raise Malformed("its types do not take as many tokens as it says")
            graph = codec.read_graph(reader, linkage, watcher)
        with self._verifier.checking(origin, size):
            scheme = self._stated(typing) if typing and not scheme else self._normal(scheme or ANYTHING)
            return graph.value, self._verdict(graph, scheme, given, may_believe=not typing or typing.coerces)

    def decode(self, encoded: Object, linkage: Linkage, claimed: Scheme | None = None) -> tuple[Value, Verdict]:
        with Decoding(encoded.origin):
            reader = encoded.reader(objects.VALUE)
        return self.read(reader, claimed, encoded.origin, linkage)

    def agree(self, origin: str, typing: Typing, scheme: Scheme) -> None:
        """Check a header's claim against the type that its value states."""
        with self._verifier.checking(origin, 0):
            self._verifier.types.same(self._stated(typing).body, self._normal(scheme).body)

    def _stated(self, typing: Typing) -> Scheme:
        if len(typing.schemes) != 1:
            raise Rejected("it does not have one type")
        return self._verifier.types.plain(typing.schemes[0])

    def _verdict(
        self, graph: Graph, scheme: Scheme, given: Sequence[Annotation] | None, *, may_believe: bool
    ) -> Verdict:
        rules = self._rules
        try:
            rules.start(given)
            codec.without_gc(lambda root: rules.walk(graph, [root], set()), (graph.value, scheme.body, None))
        except Rejected as rejected:
            if rules.types.steps >= 0:
                rejected.text = _path(graph, rules) + rejected.text
            if rules.types.steps >= 0 or not may_believe:
                raise
            rules.verdict.is_believed = True  # A cycle through a nested data type has no end of types.
        finally:
            rules.place = None
        if rules.verdict.is_believed and not may_believe:
            raise Rejected("it can only be believed, and does not say so")
        rules.verdict.types = list({id(each): each for each in rules.verdict.types}.values())
        return rules.verdict


def _path(graph: Graph, rules: ValueRules) -> str:
    steps = list(islice(_steps(graph, rules), _LONGEST_PATH))
    return f"in {' of '.join(steps)}, " if steps else ""


def _steps(graph: Graph, rules: ValueRules) -> Iterator[str]:
    """Say how each node is a part of its parent, from the inside out. One object may be several fields."""
    place = rules.place
    while place and (parent := place[2]):
        whole: Value = graph.outlines.get(id(parent[0]), parent[0])
        (part, type_, _), place = place, parent
        if type(whole) is Node:
            yield {codec.DYNAMIC: "a dynamic", codec.FAILED: "a failure"}.get(whole.operation, "what a closure holds")
        elif type(whole) in (tuple, dict):
            shape, parts = (tuple(whole), whole.values()) if type(whole) is dict else (whole[0], whole[1:])
            fields = zip(parts, rules.known.get((shape, id(parent[1]))) or repeat(type_), strict=False)
            at = [field is part and its is type_ for field, its in fields].index(True)
            if type(whole) is dict:
                yield f"the field {shape[at]!r}"
            elif shape is not CONS:
                yield f"part {at + 1} of {'a tuple' if whole[0].name == TUPLE else repr(whole[0].name)}"
            elif at == 0:
                yield "an element"
