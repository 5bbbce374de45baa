"""One recursive group as a Python module: its functions, and the things that they refer to.

Code number n has up to two Python functions. `entry_n` takes one tuple, and is what closures and thunks
hold. `worker_n` takes its parameters one by one, and is what a call to a known function goes to.
"""

from __future__ import annotations

import ast
from collections.abc import Hashable
from typing import Protocol

from esther.codegen import python as py
from esther.core import tree as core
from esther.core.lift import Lifted
from esther.graph import components
from esther.runtime.primitive import Primitive
from store.objects import Ref


class Imports(Protocol):
    """What generated code needs to know of the world outside its group."""

    def arity(self, ref: Ref) -> int: ...

    def primitive(self, name: str) -> Primitive: ...


def entry_name(number: int) -> str:
    return f"entry_{number}"


def worker_name(number: int) -> str:
    return f"worker_{number}"


class Unit:
    def __init__(self, digest: bytes, lifted: Lifted, imports: Imports) -> None:
        self.digest, self.codes, self.called, self.imports = digest, lifted.codes, lifted.called, imports
        self.constants: dict[str, object] = {}
        self.values: dict[Ref, str] = {}
        self.workers: dict[Ref, str] = {}
        self.entries: dict[int, None] = {}
        """The codes whose entry is wanted, in the order that they were asked for."""
        self._names: dict[Hashable, str] = {}
        callees = [self._tail_callees(code.body) for code in self.codes]
        groups = components(range(len(self.codes)), callees.__getitem__)
        self._cycle = {number: group[0] for group in groups for number in group}

    def local(self, ref: Ref) -> int | None:
        return ref.member if ref.digest in (b"", self.digest) else None

    def arity(self, ref: Ref) -> int:
        number = self.local(ref)
        return self.imports.arity(ref) if number is None else len(self.codes[number].parameters)

    def may_come_back(self, caller: int, callee: int) -> bool:
        """Whether tail calls can lead from the callee to the caller. If not, a plain call takes bounded stack."""
        return self._cycle[caller] == self._cycle[callee]

    def entry(self, number: int) -> ast.Name:
        self.entries[number] = None
        return py.load(entry_name(number))

    def worker(self, ref: Ref) -> str:
        number = self.local(ref)
        return self.workers.setdefault(ref, f"import_{len(self.workers)}") if number is None else worker_name(number)

    def value(self, ref: Ref) -> ast.expr:
        return py.load(self.values.setdefault(ref, f"value_{len(self.values)}"))

    def constant(self, hint: str, value: object) -> str:
        name = self._names.setdefault((hint, id(value)), f"{hint}_{len(self._names)}")
        self.constants[name] = value
        return name

    def _tail_callees(self, body: core.Expr) -> list[int]:
        found, pending = [], [body]
        while pending:
            expr = pending.pop()
            pending += core.tails(expr)
            if isinstance(expr, core.Apply) and isinstance(expr.function, Ref):
                found += [expr.function.member] if self.local(expr.function) is not None else []
        return found
