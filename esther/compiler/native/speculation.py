"""Native code takes no thunks. Those that hold only a little arithmetic can be evaluated early, and nobody can tell."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from esther.compiler.codegen.counters import is_arithmetic
from esther.compiler.codegen.linker import Linked
from esther.compiler.core import tree as core
from esther.compiler.core.operators import QUICK_SCALARS
from esther.compiler.native.builder import fits
from store.encoding.objects import Ref
from store.model.values import Code, Raised, Thunk, Value, evaluated, passes_through, redirected

_GROWING = ("numbers.power", "numbers.shift_left")
_SHRINKING = ("numbers.gcd", "numbers.shift_right")
"""They are quick here, as the inputs have 64 bits."""


class Speculator:
    def __init__(self) -> None:
        self._is_brief = WeakKeyDictionary[Code, bool]()

    def value(self, thunk: Thunk) -> tuple[Value | None, int]:
        """Return a thunk's value, or None if that has to wait, and how many were looked at. A failure is not kept."""
        pending, waiting, visits = [thunk], set[Thunk](), 0
        while pending:
            if (code := (top := pending[-1]).code) is None:
                pending.pop()
                continue
            visits += 1
            if code is not redirected and not self._is_harmless(code):
                return None, visits
            inputs = [top.held] if code is redirected else top.held
            if unknown := [each for each in inputs if type(each) is Thunk and each.code is not None]:
                if top in waiting:  # It depends on itself.
                    return None, visits
                waiting.add(top)
                pending += unknown
                continue
            known = tuple([evaluated(each) for each in inputs])
            if not all(map(fits, known)):
                return None, visits
            try:
                top.code, top.held = None, known[0] if code is redirected else evaluated(code(known))
            except Raised as error:
                if passes_through(error):
                    raise
                return None, visits
        return thunk.held, visits

    def _is_harmless(self, code: Code) -> bool:
        if not isinstance(linked := getattr(code, "__globals__", {}).get("linked"), Linked):
            return False
        if code not in self._is_brief:
            program = linked.program
            body = program.sources[program.source_of[int(code.__name__.rpartition("_")[2])]].body
            self._is_brief[code] = is_arithmetic(body) and not any(map(_may_take_long, core.walk(body)))
        return self._is_brief[code]


def _may_take_long(node: core.Expr) -> bool:
    match node:
        case core.Apply(core.Prim(name), (_, core.Lit(int(size)))) if name in _GROWING:
            return size > 64
        case core.Apply(core.Prim(name)):
            return name not in QUICK_SCALARS and name not in _SHRINKING
    return isinstance(node, Ref | core.Mismatch)
