"""Mutates typed files by their structure, and mends every digest and checksum up to the header."""

from contextlib import suppress
from functools import cache

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.annotator.code import Annotator
from esther.compiler.annotator.values import ValueAnnotator
from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.verifier.types import Rejected
from esther.stdlib import primitives
from esther.stdlib.primitives.signatures import signature
from store.encoding import codec, files, objects, typings
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Object, Ref
from store.encoding.tokens import SELF, Reader, Writer
from store.errors import StoreError
from store.model import types, values
from store.model.types import App, Bound, Con, Row, Scheme
from store.model.values import Dynamic, Raised, Thunk
from support.fuzzing import mutated

_TYPES = (
    types.INT, types.REAL, types.BOOL, types.STRING, types.CHAR, types.UNIT, types.DYNAMIC, types.HIDDEN, types.WORLD,
    types.IO, types.LIST, types.TC, types.COMMAND, Con("_Value"), Bound(0), Bound(1), Row(()),
)  # fmt: skip
_SCALARS = (0, 1, -1, 5, 2.5, True, False, "", "a", values.Char("c"), values.Path("p"))
_UNWRITABLE = (AssertionError, AttributeError, IndexError, KeyError, TypeError, ValueError, StoreError)
"""How an encoder or the annotator takes a tree that no compiler makes. Another mutation is then tried."""


class File(Struct, frozen=True):
    """Each object comes after those that it needs."""

    scheme: Scheme
    ref: Ref
    held: tuple[Object, ...]

    @staticmethod
    def read(data):
        file, ordered = files.TypedFile.of_bytes("", data), {}

        def visit(digest):
            if digest not in ordered:
                for needed in (found := file.object(digest)).needs:
                    visit(needed)
                ordered[digest] = found

        for digest in *[each for each in file.places if each != file.entry.meaning.ref.digest], *file.places:
            visit(digest)
        return File(file.entry.meaning.scheme, file.entry.meaning.ref, tuple(ordered.values()))

    def written(self):
        held = {each.digest: each for each in self.held}
        return b"".join(files.encode(Entry(ValueName(self.scheme, self.ref)), list(held.values())))

    def replacing(self, old, new):
        moved, held = {old.digest: new.digest}, []
        for each in self.held:
            data = new.data if each is old else each.data
            for before, after in moved.items():
                data = data.replace(before, after)
            held.append(each if data == each.data else Object.of(data))
            moved |= {} if held[-1] is each else {each.digest: held[-1].digest}

        def mended(leaf):
            return replace(leaf, digest=moved[leaf.digest]) if getattr(leaf, "digest", b"") in moved else leaf

        return File(replace(self.scheme, body=types.rewrite(self.scheme.body, mended)), mended(self.ref), tuple(held))


def opened(held):
    """Return an object's typing and annotations, and a writer that has the rest of it."""
    reader, writer = held.reader(held.kind), Writer()
    typing = typings.read_typing(reader)
    annotations = typings.read_annotations(reader) if typing else []
    for digest in reader.digests:
        writer.digest(digest)
    writer.tokens = reader._tokens[reader._position :]
    return typing, annotations, writer


def closed(kind, typing, annotations, writer):
    if typing:
        typings.prepend(writer, typing, annotations)
    return Object.written(kind, writer)


@cache
def _members(group):
    members = encoding.decode(group)
    return members, list(core.walk(*members))


def _subtypes(type_):
    parts = (type_.function, type_.argument) if type(type_) is App else dict(getattr(type_, "fields", ())).values()
    return [type_, *[each for part in parts for each in _subtypes(part)]]


class Mutator:
    def __init__(self, corpus, verifier):
        """The verifier only tells the annotator the types of what code refers to."""
        self.corpus, self.verifier, self.chance = corpus, verifier, None
        self.types = [each for file in corpus for each in _subtypes(file.scheme.body)]
        self.primitives = {}
        for name in primitives.rows():
            if "." in name and (found := signature(name, types.INT)):
                self.primitives.setdefault(found[0], []).append(name)
        for file in corpus:
            for each in file.held:
                verifier.pool.add(each)

    def __call__(self, chance):
        """Return the bytes of a file that is not in the corpus."""
        self.chance = chance
        ways = [self.header, self.stated, self.annotation, self.tokens, self.tokens, *[self.code, self.value] * 4]
        while True:
            file = chance.choice(self.corpus)
            with suppress(*_UNWRITABLE):
                if (mutant := chance.choice(ways)(file)) != file:
                    return mutant.written()

    def near_root(self, file, *kinds):
        found = [each for each in reversed(file.held) if each.kind in kinds]
        return found[min(int(self.chance.expovariate(0.5)), len(found) - 1)]

    def type(self, type_):
        chance, target = self.chance, self.chance.choice(_subtypes(type_))
        options = [chance.choice(_TYPES), chance.choice(self.types), chance.choice(_subtypes(type_))]
        options.append(chance.choice([App(types.LIST, target), App(types.IO, target), Row((("a", target),), Bound(0))]))
        new, is_everywhere = chance.choice(options), chance.random() < 0.4

        def swapped(part):
            if part is target or (is_everywhere and part == target):
                return new
            if type(part) is Row:
                return Row(tuple([(name, swapped(field)) for name, field in part.fields]), part.rest)
            return App(swapped(part.function), swapped(part.argument)) if type(part) is App else part

        return swapped(type_)

    def scheme(self, scheme):
        body = self.type(scheme.body)
        return Scheme(max(scheme.count, len(types.bound_variables(body))), body)

    def header(self, file):
        if self.chance.random() < 0.7:
            return replace(file, scheme=self.scheme(file.scheme))
        ref = Ref(self.chance.choice(file.held).digest, self.chance.randrange(2))
        typing = self.verifier.typing(ref.digest)
        return replace(file, ref=ref, scheme=typing.schemes[0] if typing else file.scheme)

    def stated(self, file):
        """Change the type that an object states, and with it the header's or the value's annotations."""
        old = self.near_root(file, objects.CODE, objects.VALUE)
        typing, annotations, writer = opened(old)
        typing = replace(typing, schemes=(scheme := self.scheme(typing.schemes[0]), *typing.schemes[1:]))
        if old.digest == file.ref.digest:
            file, annotations = replace(file, scheme=scheme), self.for_value(writer, scheme, annotations)
        return file.replacing(old, closed(old.kind, typing, annotations, writer))

    def annotation(self, file):
        old, chance = self.near_root(file, objects.CODE, objects.VALUE), self.chance
        typing, annotations, writer = opened(old)
        if (way := chance.random()) < 0.1:
            typing = chance.choice([None, replace(typing, coerces=not typing.coerces)])
        elif way < 0.3:
            annotations = mutated(chance, annotations)
        else:
            each = annotations[at := chance.randrange(len(annotations))]
            annotations[at] = abs(each + chance.choice((-1, 1))) if type(each) is int else self.type(each)
        return file.replacing(old, closed(old.kind, typing, annotations, writer))

    def tokens(self, file):
        """This reaches definitions of types and classes too, and forms that no encoder writes."""
        old, chance = self.near_root(file, objects.CODE, objects.VALUE, objects.TYPES, objects.CLASS), self.chance
        typing, annotations, writer = opened(old)
        token = writer.tokens[at := chance.randrange(len(writer.tokens))]
        if chance.random() < 0.2:
            writer.tokens = mutated(chance, writer.tokens)
        elif type(token) is int:
            writer.tokens[at] = chance.choice((token - 1, token + 1, 0, chance.randrange(20)))
        else:
            writer.tokens[at] = chance.choice([each for each in writer.tokens if type(each) is type(token)])
        if old.kind == objects.VALUE:
            annotations = self.for_value(writer, typing.schemes[0], annotations)
        return file.replacing(old, closed(old.kind, typing, annotations, writer))

    def for_value(self, writer, scheme, otherwise):
        self.verifier.allow(0)
        with suppress(Rejected, StoreError):
            graph = codec.read_graph(Reader(writer.finish()), codec.Unlinked())
            return ValueAnnotator(self.verifier).annotations(graph, self.verifier.normal(scheme).body)
        return otherwise

    def value(self, file):
        old, chance = self.near_root(file, objects.VALUE), self.chance
        typing, annotations, writer = opened(old)
        root = codec.read(Reader(writer.finish()), codec.Unlinked())
        nodes = []
        _rebuilt(root, lambda node: nodes.append(node), {})
        target = chance.choice(nodes)
        alike = [each for each in (*nodes, *_SCALARS) if type(each) is type(target)]
        new = chance.choice(alike if chance.random() < 0.6 else chance.choice((nodes, _SCALARS)))
        if isinstance(target, Con | App | Row):
            new = self.type(target)
        elif type(target) is Dynamic and chance.random() < 0.6:
            new = Dynamic(target.value, self.scheme(target.scheme))
        elif type(target) is Thunk and type(target.held) is Ref and chance.random() < 0.6:
            new = codec.Unlinked().value(Ref(self.near_root(file, objects.CODE).digest))
        elif chance.random() < 0.1:
            new = Thunk(values.applied, (new, tuple(chance.choices(nodes, k=chance.randrange(3)))))
        writer = codec.write(_rebuilt(root, lambda node: new if node is target else None, {}), codec.Unlinked())
        annotations = self.for_value(writer, typing.schemes[0], annotations)
        return file.replacing(old, closed(old.kind, typing, annotations, writer))

    def code(self, file):
        old = self.near_root(file, objects.CODE)
        (members, nodes), (typing, annotations, _) = _members(old), opened(old)
        target = self.chance.choice(nodes)
        new = self.node(target, nodes, file)

        def swapped(expr, change):
            if expr is target and change:
                return swapped(new, change=False)
            if type(expr) is Ref and expr.digest == old.digest:
                return Ref(SELF, expr.member)
            return core.map_children(expr, lambda child: swapped(child, change))

        writer = encoding.encode([swapped(each, change=True) for each in members], {})
        untyped = Object.written(objects.CODE, writer)

        def reference(ref):
            return self.verifier.reference(Ref(old.digest, ref.member) if ref.digest == untyped.digest else ref)

        with suppress(Rejected, StoreError):
            self.verifier.allow(0)
            annotator = Annotator(self.verifier, reference, iterates=False)
            annotations = annotator.declared(encoding.decode(untyped), list(map(self.verifier.normal, typing.schemes)))
        return file.replacing(old, closed(old.kind, typing, annotations, writer))

    def node(self, target, nodes, file):
        chance = self.chance
        other, way = chance.choice([each for each in nodes if type(each) is type(target)]), chance.random()
        if way < 0.3:
            return chance.choice([
                chance.choice(nodes), chance.choice([*core.walk(target)]), core.Mismatch(),
                core.Lit(chance.choice(_SCALARS)), core.Force("new", chance.choice(nodes), target),
                core.Let((("new", target),), core.Var("new")), core.Let((("new", core.Var("new")),), core.Var("new")),
                core.Apply(core.Lambda(("new",), target), (chance.choice(nodes),)),
                core.Else(core.If(core.Lit(way < 0.15), core.Fail(), target), other),
            ])  # fmt: skip
        match target:
            case core.Prim(name, of):
                alike = self.primitives.get((signature(name, types.INT) or [None])[0]) if way < 0.8 else None
                name = chance.choice(alike or chance.choice(list(self.primitives.values())))
                return core.Prim(name, of if chance.random() < 0.8 else chance.choice(_TYPES[:5]))
            case core.Lit(value):
                return core.Lit(chance.choice([each for each in _SCALARS if type(each) is type(value)]))
            case Ref():
                return Ref(self.near_root(file, objects.CODE).digest)
            case core.TypeCode():
                return replace(target, type=self.type(target.type))
            case core.Apply(_, arguments) if way < 0.8:
                return replace(target, arguments=tuple(chance.sample(arguments, len(arguments))))
            case core.If(test, then, otherwise):
                return core.If(test, otherwise, then)
            case core.Case(_, branches) if way < 0.8:
                kept = tuple(chance.choices(branches, k=chance.randint(1, len(branches))))
                return replace(target, branches=kept, default=chance.choice([None, target.default, core.Mismatch()]))
            case core.Construct() if way < 0.7:
                return replace(target, constructor=other.constructor, fields=target.fields[::-1])
            case core.Select():
                return replace(target, field=other.field)
            case core.Record(fields) if way < 0.7:
                return replace(target, fields=fields[1:])
        return other


def _rebuilt(node, change, done):
    """Copy data, and alter thunks in place, as every cycle passes through one. `change` gives a node or None."""
    if (new := change(node)) is not None:
        return new
    if id(node) in done:
        return done[id(node)][1]
    done[id(node)], made = (node, node), node

    def part(each):
        return _rebuilt(each, change, done)

    if type(node) is tuple and len(node) > 1:
        made = node[0], *map(part, node[1:])
    elif type(node) is dict:
        made = {name: part(each) for name, each in node.items()}
    elif type(node) is Dynamic:
        made = Dynamic(part(node.value), node.scheme)
    elif type(node) is Thunk and node.code is values.applied:
        node.held = part(node.held[0]), tuple(map(part, node.held[1]))
    elif type(node) is Thunk and node.code is values.failed:
        node.held = Raised(held if type(held := part(node.held.dynamic)) is Dynamic else node.held.dynamic)
    elif type(node) is Thunk and node.code in (None, values.redirected):
        node.held = part(node.held)
    done[id(node)] = node, made
    return made
