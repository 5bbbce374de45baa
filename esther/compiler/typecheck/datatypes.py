"""Declares algebraic types, their constructors, and synonyms."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec.structs import replace

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import tree as core
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.graph import components
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.patterns import distinct
from esther.compiler.resolve.terms import Binding
from esther.compiler.syntax import tree
from esther.compiler.typecheck.annotations import STAR, TypeReader, default_kind, is_strict, words_in
from esther.runtime.order import LIBRARY_ORDERS
from store.encoding.definitions import DataType, encode_types
from store.encoding.entries import Entry, Fixity, Instances, Meaning, TypeName, ValueName, type_key
from store.encoding.tokens import SELF
from store.model import types
from store.model.notation import TypePrinter
from store.model.types import Bound, Con, Scheme, Type, Var
from store.model.values import Constructor

Declaration = tree.DataType | tree.Synonym


def declare(
    environment: Environment, key: str, meaning: Meaning, node: tree.Node, fixity: Fixity | None = None
) -> None:
    environment.declared[key] = Entry(meaning, node.span.comment_above(), node.span.text, fixity)
    title = f"instance {TypePrinter().constraint(meaning.members[0].head)}" if isinstance(meaning, Instances) else ""
    environment.sites.append((node.variable.span if isinstance(node, Binding) else node.span, key, title))


def declare_types(environment: Environment, declarations: Sequence[Declaration]) -> None:
    distinct([each.name for each in declarations], "defined-twice")
    variants = [variant for each in declarations if isinstance(each, tree.DataType) for variant in each.variants]
    distinct([variant.name for variant in variants], "defined-twice")
    for name in [each.name for each in declarations] + [variant.name for variant in variants if not variant.fixity]:
        if not (name.text[0].isupper() or environment.is_library):
            raise Problem("needs-capital", name.span, name=name.text)
    by_name = {each.name.text: each for each in declarations}
    for names in components(by_name, lambda name: _mentions(by_name[name])):
        _Group(environment, [by_name[name] for name in names]).declare()


def _mentions(declaration: Declaration) -> list[str]:
    if isinstance(declaration, tree.Synonym):
        return words_in(declaration.type)
    return words_in(*[field for variant in declaration.variants for field in variant.fields])


class _Group:
    """Types that mention each other. Until they are hashed, they do so by the digest `SELF`."""

    def __init__(self, environment: Environment, members: list[Declaration]) -> None:
        self.environment = environment
        self.data = [each for each in members if isinstance(each, tree.DataType)]
        self.synonyms = {each.name.text: each for each in members if isinstance(each, tree.Synonym)}
        self.kinds = {each.name.text: [Var() for _ in each.parameters] for each in members}
        self.meanings: list[tuple[Declaration, TypeName]] = []

    def declare(self) -> None:
        for each in self.data:
            if not each.variants and not self.environment.is_library:
                raise Problem("unfinished-type", each.span, name=each.name.text)
            self.provisional(each, STAR, 0, Con(each.name.text, SELF if each.variants else b""))
        for names in components(self.synonyms, lambda name: _mentions(self.synonyms[name])):
            synonym = self.synonyms[names[0]]
            if len(names) > 1 or names[0] in _mentions(synonym):
                hint = Note("wrap-in-constructor", name=names[0])
                raise Problem("recursive-synonym", synonym.name.span, hint, name=names[0])
            reader, kind = self.reader(synonym), Var()
            body = types.quantify(list(reader.own.values()), reader.read(synonym.type, kind)).body
            self.provisional(synonym, kind, len(synonym.parameters), body)
        definitions = self.ranked([self.definition(each) for each in self.data if each.variants])
        digest = self.environment.pool.add(encode_types(definitions)) if definitions else b""
        hashed: dict[Type, Type] = {Con(each.name, SELF): Con(each.name, digest) for each in definitions}
        for declaration, meaning in self.meanings:
            final = TypeName(default_kind(meaning.kind), meaning.arity, types.replace_leaves(meaning.body, hashed))
            declare(self.environment, type_key(declaration.name.text), final, declaration)
        for each, definition in zip([each for each in self.data if each.variants], definitions, strict=True):
            whole = types.applied(of := Con(definition.name, digest), *map(Bound, range(definition.arity)))
            for variant in each.variants:
                fields = [types.replace_leaves(field, hashed) for field in definition.constructors[variant.name.text]]
                scheme = Scheme(definition.arity, types.function(fields, whole))
                self.declare_constructor(each, variant, definition.constructor(variant.name.text), of, scheme)

    def ranked(self, plain: list[DataType]) -> list[DataType]:
        """Rank a user's constructors, unless the declaration repeats the library's and so must get its hash."""
        if self.environment.is_library or self.repeats_library(plain):
            return plain
        return [replace(each, ranks={name: at for at, name in enumerate(each.constructors)}) for each in plain]

    def repeats_library(self, plain: list[DataType]) -> bool:
        if len(plain) != 1 or (entry := self.environment.standard(type_key(plain[0].name))) is None:
            return False
        return (
            isinstance(entry.meaning, TypeName)
            and entry.meaning.body == Con(plain[0].name, encode_types(plain).digest)
            and (len(plain[0].constructors) == 1 or " ".join(plain[0].constructors) in LIBRARY_ORDERS)
        )

    def provisional(self, declaration: Declaration, result: Type, arity: int, body: Type) -> None:
        meaning = TypeName(types.function(self.kinds[declaration.name.text], result), arity, body)
        self.meanings.append((declaration, meaning))
        declare(self.environment, type_key(declaration.name.text), meaning, declaration)

    def reader(self, declaration: Declaration) -> TypeReader:
        reader = TypeReader(self.environment)
        reader.declare(declaration.parameters, self.kinds[declaration.name.text])
        reader.is_closed = True
        return reader

    def definition(self, declaration: tree.DataType) -> DataType:
        reader, constructors = self.reader(declaration), {}
        for variant in declaration.variants:
            fields = [reader.read(field) for field in reader.grouped(variant.fields)]
            constructors[variant.name.text] = tuple([types.quantify(list(reader.own.values()), f).body for f in fields])
        return DataType(declaration.name.text, len(declaration.parameters), constructors)

    def declare_constructor(
        self, declaration: tree.DataType, variant: tree.Variant, made_by: Constructor, of: Con, scheme: Scheme
    ) -> None:
        fields = TypeReader(self.environment).grouped(variant.fields)
        names = [f"field_{position}" for position in range(len(fields))]
        code: core.Expr = core.Construct(made_by, tuple([core.Var(name) for name in names]), of)
        for name, field in reversed(list(zip(names, fields, strict=True))):
            code = core.Force(f"_{name}", core.Var(name), code) if is_strict(field) else code
        (ref,) = seal([core.lambda_(names, code)], [scheme], self.environment.verifier)
        declared = self.environment.declared
        of_type = declared[type_key(declaration.name.text)]  # Its constructors share its text, which may be long.
        declared[made_by.name] = replace(of_type, meaning=ValueName(scheme, ref, made_by), fixity=variant.fixity)
        self.environment.sites.append((variant.name.span, made_by.name, ""))
