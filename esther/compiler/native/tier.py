"""Decides when a counted function gets machine code, calls that, and goes back to Python where it does not pay."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any, Protocol

from esther.compiler.codegen.counters import hot_name, turns_name
from esther.compiler.codegen.linker import Linked, Linker
from esther.compiler.codegen.unit import entry_name
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.hashing import unsealed
from esther.compiler.native.builder import NotNative
from esther.compiler.native.speculation import Speculator
from esther.compiler.native.translate import VALUES, Signature, Translation, translate
from store.encoding.objects import Ref
from store.model.values import UNIT, Char, Thunk, Value, evaluated

SECONDS_UNTIL_HOT = 0.05
"""A warm function is looked for in the cache. It is compiled once it has taken about as long as that will."""
_SLOWEST_TURN = 5e-6
"""Any more time between two turns was spent elsewhere."""
_TURNS_ONCE_LOADED = 2000
"""A loop that calls native code is then warm sooner: each of its turns stands for much work."""
_CALL_COST, _THUNK_COST, _STEPS_PER_TURN = 25, 20, 64
"""All in Python's turns: a call of native code, a thunk that is looked at, and how many native steps take as long."""
_FIRST_CREDIT, _MOST_CREDIT, _LONGEST_BACKOFF = 2500, 100_000, 1 << 20
_FORMATS: dict[type, str] = {int: "q", float: "d", bool: "?7x", Char: "q", object: "q"}
_Arguments = tuple[Value, ...]
Call = Callable[[Sequence[int | float]], tuple[int, bytes]]
"""Runs machine code on a frame with these values, and returns its count of steps and the frame."""


class Loader(Protocol):
    def load(self, ir: str, formats: str, words: int, *, may_compile: bool) -> Call | None:
        """Return None if the code is not in the cache and may not be compiled. Raise `NotNative` if it cannot be."""


def translated(linker: Linker, program: Program, number: int) -> Translation:
    """Translate a function of a program as it was before closure conversion."""
    sources = {source: new for new, source in program.source_of.items() if source >= 0}
    codes = {source: program.sources[source] for source in sources}
    conventions = {unsealed(old): found for old, new in sources.items() if (found := program.convention(unsealed(new)))}

    def program_of(ref: Ref) -> Program | None:
        return linker.optimised(ref.digest) if linker.arity(ref) else None

    optimised = Program(program.digest, program.members, codes, conventions)
    return translate(optimised, program.source_of[number], program_of, linker.value)


class Tier:
    def __init__(self, linker: Linker, loader: Loader) -> None:
        self.linker, self.loader, self.speculator = linker, loader, Speculator()

    def warm(self, linked: Linked, number: int, arguments: _Arguments) -> tuple[Value | None, _Arguments]:
        try:
            translation = translated(self.linker, linked.program, number)
        except NotNative:
            linked.namespace[turns_name(number)] = None
            return None, arguments
        finally:
            linked.cold.discard(number)
        hot = linked.namespace[hot_name(number)] = _Function(self, linked, number, translation).attempt
        return hot(arguments)

    def hasten(self) -> None:
        if self.linker.turns_until_warm > _TURNS_ONCE_LOADED:
            self.linker.turns_until_warm = _TURNS_ONCE_LOADED
            for linked in self.linker.linked.values():
                linked.namespace |= {turns_name(number): repeat(False, _TURNS_ONCE_LOADED) for number in linked.cold}


class _Function:
    """It earns credit by the steps that native code saves, and pays for calls and for work that is thrown away.

    Out of credit it waits, twice as long each time, so leaving again and again costs a fixed share of Python's time.
    """

    def __init__(self, tier: Tier, linked: Linked, number: int, translation: Translation) -> None:
        self.tier, self.linked, self.translation = tier, linked, translation
        self.namespace, self.turns = linked.namespace, turns_name(number)
        self.parameters: list[tuple[int, Any]] = [(at, kind) for at, kind in enumerate(translation.entry.kinds) if kind]
        self.read_result = struct.Struct(f"{8 * VALUES}x{_FORMATS[translation.result]}").unpack_from
        self.call: Call | None = None
        self.seconds, self.since = 0.0, time.process_time()
        self.credit, self.backoff = _FIRST_CREDIT, 1

    def attempt(self, arguments: _Arguments) -> tuple[Value | None, _Arguments]:
        """A short function pays for each line here, so the test of `fits` is written out."""
        words: list[Value] = []
        for at, kind in self.parameters:
            value: Value = arguments[at]
            if type(value) is Thunk:
                value = value.held if value.code is None else self.speculated(value)
            if type(value) is not kind or (kind is int and value.bit_length() > 63):
                if kind is not object or value is None:
                    self.settle(0, 0, 1)
                    return None, arguments
                value = at
            words.append(ord(value) if kind is Char else value)
        if not (call := self.call or self.load()):
            return None, arguments
        steps, frame = call(words)
        if steps < 0:
            return self.resume(-steps, frame, arguments)
        self.settle(steps, 0, 0)
        (result,) = self.read_result(frame)
        return _value(self.translation.result, result, arguments), arguments

    def speculated(self, thunk: Thunk) -> Value | None:
        value, visits = self.tier.speculator.value(thunk)
        self.credit -= visits * _THUNK_COST if value is None else 0
        return value

    def load(self) -> Call | None:
        tier, translation = self.tier, self.translation
        words = max([len(each.kinds) for each in (translation.entry, *translation.loops.values())])
        turns, now = tier.linker.turns_until_warm, time.process_time()
        self.seconds, self.since = self.seconds + min(now - self.since, turns * _SLOWEST_TURN), now
        try:
            formats, is_hot = _formats(translation.entry.kinds), self.seconds >= SECONDS_UNTIL_HOT
            self.call = tier.loader.load(translation.ir, formats, VALUES + words, may_compile=is_hot)
        except NotNative:
            self.namespace[self.turns] = None
            return None
        if self.call:
            tier.hasten()
        else:
            self.namespace[self.turns] = repeat(False, turns)
        return self.call

    def resume(self, steps: int, frame: bytes, arguments: _Arguments) -> tuple[Value | None, _Arguments]:
        """Go on from the start of the turn that was left, or if this is no loop, from the start."""
        kept, index = struct.unpack_from("qq", frame, 8 * (VALUES - 2)) if self.translation.loops else (0, 0)
        self.settle(kept, (steps - kept) // _STEPS_PER_TURN, 1)
        if not kept:
            return None, arguments
        loop = self.translation.loops[index]
        state = _state(loop, frame, arguments)
        if loop is self.translation.loops[0]:
            return None, state
        number = next(new for new, source in self.linked.program.source_of.items() if source == loop.number)
        return Thunk(self.namespace[entry_name(number)], state), arguments

    def settle(self, saved: int, wasted: int, pause: int) -> None:
        self.credit += saved - wasted - _CALL_COST
        if self.credit > _FIRST_CREDIT:
            self.credit, self.backoff = self.credit if self.credit < _MOST_CREDIT else _MOST_CREDIT, 1
        elif self.credit < 0:
            pause, self.credit, self.backoff = self.backoff - self.credit, 0, self.backoff * 2
        if pause:
            self.namespace[self.turns] = repeat(False, pause) if self.backoff < _LONGEST_BACKOFF else None


def _formats(kinds: Sequence[type | None]) -> str:
    return "".join([_FORMATS[kind] for kind in kinds if kind])


def _state(loop: Signature, frame: bytes, arguments: _Arguments) -> _Arguments:
    words = iter(struct.unpack_from(_formats(loop.kinds), frame, 8 * VALUES))
    return tuple([_value(kind, next(words), arguments) if kind else UNIT for kind in loop.kinds])


def _value(kind: type, word: Value, arguments: _Arguments) -> Value:
    return Char(chr(word)) if kind is Char else evaluated(arguments[word]) if kind is object else word
