"""Core's canonical encoding, whose hash is the identity of code. See docs/store-format.md.

A variable is written as the number of its binder, so local names play no part. Released tags never change.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from store.encoding import columns, objects, typings
from store.encoding.entries import read_ref, write_ref
from store.encoding.objects import Object, Ref
from store.encoding.tokens import MAX_ARITY, Reader, Writer
from store.errors import Malformed, Unsavable
from store.model import types

VAR, REF, PRIM, LIT, LAMBDA, APPLY, LET, FORCE, CONSTRUCT, RECORD, UPDATE, SELECT = range(12)
IF, CASE, ELSE, FAIL, MISMATCH, TYPE_CODE, MISMATCH_OF, OF, RESHAPE = range(12, 21)
MAX_DEPTH = 200_000
_BINDERS_PER_TOKEN = 32
_WITH_OF = core.Prim, core.Construct, core.Record, core.Select, core.Case


def encode(members: Sequence[Expr], placed: Mapping[Ref, Ref]) -> Writer:
    """Encode a recursive group. `placed` gives the digest, or `SELF`, for each reference that has none."""
    writer = Writer()
    writer.put(len(members))
    binders = 0
    for member in members:
        encoder = _Encoder(writer, placed)
        encoder.write(member)
        binders += next(encoder.counter)
    if binders > _most_binders(len(writer.tokens)):
        raise Unsavable("code that binds so many variables")
    return writer


def untyped(members: Sequence[Expr]) -> Object:
    return Object.written(objects.CODE, encode(members, {}))


def decode(group: Object) -> tuple[Expr, ...]:
    """Decode a group, and verify that its variables are in scope and that each `Fail` has its `Else`."""
    with group.reading(objects.CODE) as reader:
        typings.skip(reader)
        allowance = iter(range(_most_binders(reader.remaining)))
        size = reader.count()
        return tuple([_Decoder(reader, Ref(group.digest, member), size, allowance).read() for member in range(size)])


def _most_binders(tokens: int) -> int:
    """Binders take no tokens of their own, so without a limit a few bytes could ask for any number of them."""
    return MAX_ARITY + _BINDERS_PER_TOKEN * tokens


class _Encoder:
    def __init__(self, writer: Writer, placed: Mapping[Ref, Ref]) -> None:
        self.out, self.placed = writer, placed
        self.numbers: dict[str, int] = {}
        self.counter = count()

    def bind(self, names: Sequence[str]) -> None:
        self.numbers.update(zip(names, self.counter, strict=False))

    def write(self, expr: Expr, depth: int = 1) -> None:
        out = self.out
        if depth > MAX_DEPTH:
            raise Unsavable(f"code nested more than {MAX_DEPTH} deep")
        if isinstance(expr, _WITH_OF) and expr.of:
            out.put(OF)
            out.con(expr.of)
        match expr:
            case core.Var(name):
                out.put(VAR, self.numbers[name])
            case Ref(digest):
                out.put(REF)
                write_ref(out, expr if digest else self.placed[expr])
            case core.Prim(name):
                out.put(PRIM, name)
            case core.Lit(value):
                out.put(LIT)
                columns.write_scalar(out, value)
            case core.Lambda(()) | core.Apply(_, ()):
                pass  # Lifted code has these. They mean the same as their one child.
            case core.Lambda(parameters):
                out.put(LAMBDA, len(parameters))
            case core.Apply(_, arguments):
                out.put(APPLY, len(arguments))
            case core.Let(bindings):
                out.put(LET, len(bindings))
            case core.Construct(made_by):
                out.put(CONSTRUCT)
                out.constructor(made_by)
            case core.Record(fields, _, _, core.Reshape(dropped, leading)):
                out.put(RESHAPE, len(fields), *[name for name, _ in fields], len(dropped), *dropped, leading)
            case core.Record(fields, base):
                out.put(RECORD if base is None else UPDATE, len(fields), *[name for name, _ in fields])
            case core.Select(_, field):
                out.put(SELECT, field)
            case core.Case(_, branches, default):
                out.put(CASE, default is not None)
                out.each(branches, lambda branch: out.constructor(branch.constructor))
            case core.TypeCode(type_, arguments):
                out.put(TYPE_CODE, len(arguments), len(types.bound_variables(type_)))
                out.type(type_)
            case core.Mismatch(subjects) if subjects:
                out.put(MISMATCH_OF, len(subjects))
            case _:
                out.put(_PLAIN[type(expr)])
        self.bind(core.binders(expr))
        for child in core.children(expr):
            self.write(child, depth + 1)


_PLAIN: dict[type, int] = {core.Force: FORCE, core.If: IF, core.Else: ELSE, core.Fail: FAIL, core.Mismatch: MISMATCH}


class _Decoder:
    def __init__(self, reader: Reader, origin: Ref, group_size: int, allowance: Iterator[int]) -> None:
        self.reader, self.origin, self.group_size, self.allowance = reader, origin, group_size, allowance
        self.counter, self.sites = count(), count()
        self.depth = 0
        self.in_scope: set[str] = set()

    def binders(self, size: int) -> tuple[str, ...]:
        names = tuple([f"v{next(self.counter)}" for _ in islice(self.allowance, size)])
        if len(names) < size:
            raise Malformed("its code binds more variables than its size allows")
        return names

    def in_scope_of(self, names: Sequence[str], may_fail: bool = False) -> Expr:
        self.in_scope.update(names)
        expr = self.read(may_fail)
        self.in_scope.difference_update(names)
        return expr

    def several(self, size: int) -> tuple[Expr, ...]:
        return tuple([self.read() for _ in range(size)])

    def site(self) -> core.Stack:
        return (core.Site(self.origin, next(self.sites)),)

    def nonzero(self, *, take_tokens: bool = True) -> int:
        if size := self.reader.count() if take_tokens else self.reader.below(1 << 62):
            return size
        raise Malformed("a node of its code is empty")

    def read(self, may_fail: bool = False) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise Malformed(f"its code is nested more than {MAX_DEPTH} deep")
        expr = self.node(may_fail)
        self.depth -= 1
        return expr

    def node(self, may_fail: bool) -> Expr:
        reader = self.reader
        of = None
        if (tag := reader.token(int)) == OF:
            of, tag = reader.con(), reader.token(int)
        if tag == VAR:
            if (name := f"v{reader.below(1 << 62)}") in self.in_scope:
                return core.Var(name)
            raise Malformed("its code uses a variable that is out of scope")
        if tag == REF:
            return self.reference()
        if tag == APPLY:
            size, site = self.nonzero(), self.site()
            return core.Apply(self.read(), self.several(size), site)
        if tag == PRIM:
            return core.Prim(reader.text(), of)
        if tag == LIT:
            return core.Lit(columns.read_scalar(reader))
        if tag == LAMBDA:
            names = self.binders(self.nonzero(take_tokens=False))
            return core.Lambda(names, self.in_scope_of(names))
        if tag == LET:
            names = self.binders(self.nonzero())
            self.in_scope.update(names)
            return core.Let(tuple(zip(names, self.several(len(names)), strict=True)), self.in_scope_of(names, may_fail))
        if tag == FORCE:
            names = self.binders(1)
            return core.Force(names[0], self.read(), self.in_scope_of(names, may_fail))
        if tag == CONSTRUCT:
            made_by = reader.constructor()
            return core.Construct(made_by, self.several(made_by.arity), of)
        if tag in (RECORD, UPDATE):
            names = tuple(reader.field_names())
            fields = tuple(zip(names, self.several(len(names)), strict=True))
            return core.Record(fields, self.read() if tag == UPDATE else None, of)
        if tag == RESHAPE:
            names = tuple(reader.field_names())
            reshape = core.Reshape(tuple(reader.field_names()), reader.below(len(names) + 1))
            return core.Record(tuple(zip(names, self.several(len(names)), strict=True)), self.read(), of, reshape)
        if tag == SELECT:
            field = reader.text()
            return core.Select(self.read(), field, of)
        if tag == IF:
            return core.If(self.read(), self.read(may_fail), self.read(may_fail))
        if tag == CASE:
            return self.case(may_fail, of)
        if tag == ELSE:
            return core.Else(self.read(may_fail=True), self.read(may_fail))
        if tag == FAIL and may_fail:
            return core.Fail()
        if tag in (MISMATCH, MISMATCH_OF):
            site = self.site()
            return core.Mismatch(self.several(self.nonzero()) if tag == MISMATCH_OF else (), self.origin, site)
        if tag == TYPE_CODE:
            size, bound = reader.count(), reader.below(MAX_ARITY + 1)
            return core.TypeCode(reader.type(bound), self.several(size))
        raise Malformed("its code holds a node that cannot stand there")

    def reference(self) -> Ref:
        ref, _ = read_ref(self.reader), next(self.sites)
        if ref.digest == self.origin.digest and ref.member >= self.group_size:
            raise Malformed("its code refers to nothing")
        return ref

    def case(self, may_fail: bool, of: types.Con | None) -> Expr:
        has_default = self.reader.token(bool)
        constructors = [self.reader.constructor() for _ in range(self.nonzero())]
        heads = [(made_by, self.binders(made_by.arity)) for made_by in constructors]
        subject = self.read()
        branches = tuple([core.Branch(made_by, names, self.in_scope_of(names, may_fail)) for made_by, names in heads])
        return core.Case(subject, branches, self.read(may_fail) if has_default else None, of)
