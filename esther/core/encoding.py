"""Core's canonical encoding, whose hash is the identity of code. See docs/store-format.md.

A variable is written as the number of its binder, so local names play no part. Released tags never change.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count

from esther.core import tree as core
from esther.core.tree import Expr
from store import columns, objects, types
from store.entries import write_ref
from store.errors import Malformed
from store.objects import Object, Ref
from store.tokens import DIGEST_SIZE, Reader, Writer
from store.values import Constructor, constructor

VAR, REF, PRIM, LIT, LAMBDA, APPLY, LET, FORCE, CONSTRUCT, RECORD, UPDATE, SELECT = range(12)
IF, CASE, ELSE, FAIL, MISMATCH, TYPE_CODE = range(12, 18)


def encode(members: Sequence[Expr], placed: Mapping[Ref, Ref]) -> Object:
    """Encode a recursive group. `placed` gives the digest, or `SELF`, for each reference that has none."""
    writer = Writer()
    writer.put(len(members))
    for member in members:
        _Encoder(writer, placed).write(member)
    return Object.written(objects.CODE, writer)


def decode(group: Object) -> tuple[Expr, ...]:
    """Decode a group, and verify that its variables are in scope and that each `Fail` has its `Else`."""
    with group.reading(objects.CODE) as reader:
        size = reader.count()
        return tuple([_Decoder(reader, Ref(group.digest, member), size).read() for member in range(size)])


class _Encoder:
    def __init__(self, writer: Writer, placed: Mapping[Ref, Ref]) -> None:
        self.out, self.placed = writer, placed
        self.numbers: dict[str, int] = {}
        self.counter = count()

    def bind(self, names: Sequence[str]) -> None:
        self.numbers.update(zip(names, self.counter, strict=False))

    def write(self, expr: Expr) -> None:
        out = self.out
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
                out.put(CONSTRUCT, made_by.name, made_by.arity)
            case core.Record(fields, base):
                out.put(RECORD if base is None else UPDATE, len(fields), *[name for name, _ in fields])
            case core.Select(_, field):
                out.put(SELECT, field)
            case core.Case(_, branches, default):
                out.put(CASE, default is not None)
                out.each(branches, lambda branch: out.put(branch.constructor.name, branch.constructor.arity))
            case core.TypeCode(type_, arguments):
                indices = [leaf.index for leaf in types.leaves(type_) if isinstance(leaf, types.Bound)]
                out.put(TYPE_CODE, len(arguments), 1 + max(indices, default=-1))
                out.type(type_)
            case _:
                out.put(_PLAIN[type(expr)])
        self.bind(core.binders(expr))
        for child in core.children(expr):
            self.write(child)


_PLAIN: dict[type, int] = {core.Force: FORCE, core.If: IF, core.Else: ELSE, core.Fail: FAIL, core.Mismatch: MISMATCH}


class _Decoder:
    def __init__(self, reader: Reader, origin: Ref, group_size: int) -> None:
        self.reader, self.origin, self.group_size = reader, origin, group_size
        self.counter = count()
        self.in_scope: set[str] = set()

    def binders(self, size: int) -> tuple[str, ...]:
        return tuple([f"v{next(self.counter)}" for _ in range(size)])

    def under(self, names: Sequence[str], may_fail: bool = False) -> Expr:
        self.in_scope.update(names)
        expr = self.read(may_fail)
        self.in_scope.difference_update(names)
        return expr

    def several(self, size: int) -> tuple[Expr, ...]:
        return tuple([self.read() for _ in range(size)])

    def some(self) -> int:
        if size := self.reader.count():
            return size
        raise Malformed("a node of its code is empty")

    def constructor(self) -> Constructor:
        return constructor(self.reader.text(), self.reader.below(1 << 16))

    def read(self, may_fail: bool = False) -> Expr:
        reader = self.reader
        tag = reader.token(int)
        if tag == VAR:
            if (name := f"v{reader.token(int)}") in self.in_scope:
                return core.Var(name)
            raise Malformed("its code uses a variable that is out of scope")
        if tag == REF:
            return self.reference()
        if tag == APPLY:
            size = self.some()
            return core.Apply(self.read(), self.several(size))
        if tag == PRIM:
            return core.Prim(reader.text())
        if tag == LIT:
            return core.Lit(columns.read_scalar(reader))
        if tag == LAMBDA:
            names = self.binders(self.some())
            return core.Lambda(names, self.under(names))
        if tag == LET:
            names = self.binders(self.some())
            self.in_scope.update(names)
            return core.Let(tuple(zip(names, self.several(len(names)), strict=True)), self.under(names, may_fail))
        if tag == FORCE:
            names = self.binders(1)
            return core.Force(names[0], self.read(), self.under(names, may_fail))
        if tag == CONSTRUCT:
            made_by = self.constructor()
            return core.Construct(made_by, self.several(made_by.arity))
        if tag in (RECORD, UPDATE):
            names = reader.each(reader.text)
            fields = tuple(zip(names, self.several(len(names)), strict=True))
            return core.Record(fields, self.read() if tag == UPDATE else None)
        if tag == SELECT:
            field = reader.text()
            return core.Select(self.read(), field)
        if tag == IF:
            return core.If(self.read(), self.read(may_fail), self.read(may_fail))
        if tag == CASE:
            return self.case(may_fail)
        if tag == ELSE:
            return core.Else(self.read(may_fail=True), self.read(may_fail))
        if tag == FAIL and may_fail:
            return core.Fail()
        if tag == MISMATCH:
            return core.Mismatch(self.origin)
        if tag == TYPE_CODE:
            size, bound = reader.count(), reader.below(1 << 16)
            return core.TypeCode(reader.type(bound), self.several(size))
        raise Malformed("its code holds a node that cannot stand there")

    def reference(self) -> Ref:
        ref = Ref(self.reader.digest(), self.reader.below(1 << 32))
        if len(ref.digest) != DIGEST_SIZE or (ref.digest == self.origin.digest and ref.member >= self.group_size):
            raise Malformed("its code refers to nothing")
        return ref

    def case(self, may_fail: bool) -> Expr:
        has_default = self.reader.token(bool)
        constructors = [self.constructor() for _ in range(self.some())]
        if sum([made_by.arity for made_by in constructors]) > (1 << 16):
            raise Malformed("a case of its code binds too many variables")
        heads = [(made_by, self.binders(made_by.arity)) for made_by in constructors]
        subject = self.read()
        branches = tuple([core.Branch(made_by, names, self.under(names, may_fail)) for made_by, names in heads])
        return core.Case(subject, branches, self.read(may_fail) if has_default else None)
