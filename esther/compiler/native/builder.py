"""Writes one function of LLVM IR as text, since code that is found in the cache must not have to load LLVM.

Whatever changes is kept in a stack slot, which LLVM turns into registers. Types are inferred while the text is
written, so until `Types.filled` each stands there as a placeholder.
"""

from __future__ import annotations

import re
import struct
from itertools import count

from msgspec import Struct

from store.model.values import Char, Value

KINDS: dict[str, type] = {"Int": int, "Real": float, "Bool": bool, "Char": Char}


class NotNative(Exception):
    """The code needs more than first-order functions over Int, Real, Bool and Char."""


def fits(value: Value) -> bool:
    """A number that carries its spelling does not: native code might return it without."""
    return type(value) in (float, bool, Char) or (type(value) is int and -(1 << 63) <= value < 1 << 63)


class Types:
    """Type variables, by number, and their unification. The first stand for the `KINDS`."""

    def __init__(self) -> None:
        self._kinds = list(KINDS.values())
        self._links = list(range(len(KINDS)))

    def of(self, kind: type) -> int:
        return self._kinds.index(kind)

    def fresh(self) -> int:
        self._links.append(len(self._links))
        return self._links[-1]

    def _root(self, variable: int) -> int:
        while self._links[variable] != variable:
            variable = self._links[variable]
        return variable

    def unify(self, one: int, other: int) -> None:
        low, high = sorted([self._root(one), self._root(other)])
        if low != high and high < len(KINDS):
            raise NotNative
        self._links[high] = low

    def kind(self, variable: int) -> type | None:
        return self._kinds[root] if (root := self._root(variable)) < len(KINDS) else None

    def filled(self, text: str) -> str:
        return re.sub(r"\?(\d+)", lambda found: "double" if self.kind(int(found[1])) is float else "i64", text)


class Operand(Struct, frozen=True):
    text: str
    type: int

    def __str__(self) -> str:
        return f"?{self.type} {self.text}"


def literal(value: Value, types: Types) -> Operand:
    if type(value) is float:
        return Operand(f"0x{struct.pack('>d', value).hex().upper()}", types.of(float))
    return Operand(str(ord(value) if type(value) is Char else int(value)), types.of(type(value)))


class Builder:
    def __init__(self, types: Types) -> None:
        self.types = types
        self.slots: list[str] = []
        self.lines: list[str] = []
        self._counter = count()

    def fresh(self, hint: str = "v") -> str:
        return f"%{hint}{next(self._counter)}"

    def emit(self, text: str) -> None:
        self.lines += ["  " + line.strip() for line in text.splitlines()]

    def assign(self, instruction: str) -> str:
        self.emit(f"{(name := self.fresh())} = {instruction}")
        return name

    def start(self, label: str) -> None:
        self.lines.append(f"{label[1:]}:")

    def jump(self, label: str) -> None:
        self.emit(f"br label {label}")

    def branch(self, bit: str, then: str, otherwise: str) -> None:
        self.emit(f"br i1 {bit}, label {then}, label {otherwise}")

    def rarely(self, bit: str, label: str, rest: str | None = None) -> None:
        """Go on in a new block, unless the bit is set."""
        self.emit(f"br i1 {bit}, label {label}, label {(rest := rest or self.fresh('b'))}, !prof !0")
        self.start(rest)

    def slot(self, type_: int) -> Operand:
        self.slots.append(f"  {(name := self.fresh('s'))} = alloca ?{type_}")
        return Operand(name, type_)

    def store(self, value: Operand, slot: Operand) -> None:
        self.types.unify(value.type, slot.type)
        self.emit(f"store {value}, ptr {slot.text}")

    def load(self, slot: Operand) -> Operand:
        return Operand(self.assign(f"load ?{slot.type}, ptr {slot.text}"), slot.type)

    def in_frame(self, at: int, type_: int) -> Operand:
        return Operand(self.assign(f"getelementptr i64, ptr %frame, i64 {at}"), type_)

    def definition(self, header: str) -> str:
        return "\n".join([f"define {header} #0 {{", *self.slots, *self.lines, "}"])


def inlined_once(definition: str, name: str) -> str:
    """LLVM does not inline a function into itself. If it calls a copy instead, half of its calls go."""
    header, brace, body = definition.partition(" #0 {")
    own, copy = f"{name}(", f"{name}.copy("
    if own not in body:
        return definition
    return f"{header}{brace}{body.replace(own, copy)}\n\n{header.replace(own, copy)} alwaysinline{brace}{body}"
