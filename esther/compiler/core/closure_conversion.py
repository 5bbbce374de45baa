"""Closure conversion: each delayed expression gets closed code, so a thunk is just that code and its free variables.

Primitives are saturated. A lazy position holds only an atom, an allocation, or code of this unit applied to such
things. A closure or thunk is stored as its code applied to what it holds. That is the code before this pass, closed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import count

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.lift import FreeVariables
from esther.compiler.core.operators import Convention, is_cheap
from esther.compiler.core.row_loops import RowLoop, row_loop
from esther.compiler.core.tree import Apply, Construct, Expr, Lambda, Let, Lit, Prim, Record, Var
from store.encoding.objects import Ref


class Program(Struct):
    """Closed functions by `unsealed` number. The first are a group's members, which its digest also refers to.

    `conventions` has the functions, of any group, whose callers evaluate their strict arguments. `called` has
    those that are mostly called directly, rather than entered as a closure or thunk. `copy_calls` has every use of a
    specialised copy, and `stacks` the stack of each line of the generated Python. `sources` has the code to store,
    under numbers of its own, and `source_of` the number there of each of the `codes`.
    """

    digest: bytes
    members: int
    codes: Mapping[int, Lambda]
    conventions: dict[Ref, Convention] = {}
    called: set[int] = set()
    copy_calls: Sequence[core.CopyCall] = ()
    sources: Mapping[int, Lambda] = {}
    source_of: Mapping[int, int] = {}
    stacks: list[core.Stack] = []
    row_loops: dict[int, RowLoop] = {}

    @property
    def is_optimised(self) -> bool:
        """Only strictness analysis gives conventions, and it gives each member one."""
        return bool(self.conventions)

    def local(self, ref: Ref) -> int | None:
        return ref.member if ref.digest in (b"", self.digest) else None

    def callee(self, expr: Expr) -> int | None:
        """Return the code that an expression calls with all of its arguments, if it is one of these."""
        if isinstance(expr, Apply) and isinstance(expr.function, Ref):
            number = self.local(expr.function)
            return None if number is None or len(expr.arguments) != len(self.codes[number].parameters) else number
        return None

    def convention(self, ref: Ref) -> Convention | None:
        if (number := self.local(ref)) is None:
            return self.conventions.get(ref)
        return self.conventions.get(unsealed(number)) or Convention(len(self.codes[number].parameters))


def convert_closures(program: Program, primitive: Callable[[str], Convention]) -> Program:
    """Only the code that the members can reach is kept, and it is numbered anew."""
    converter = _Converter(program, primitive)
    for old in converter.reached:
        converter.function(converter.numbers[old], program.codes[old])
        converter.find_row_loop(old)
    conventions = {
        ref if ref.digest else unsealed(converter.numbers[ref.member]): convention
        for ref, convention in program.conventions.items()
        if ref.digest or ref.member in converter.numbers
    }
    codes, called = dict(sorted(converter.codes.items())), converter.called - converter.entered
    sources = {**program.codes, **converter.delayed}
    source_of = {number: ~number for number in codes} | {new: old for old, new in converter.numbers.items()}
    return Program(
        program.digest, program.members, codes, conventions, called, program.copy_calls, sources, source_of,
        row_loops=converter.row_loops,
    )  # fmt: skip


class _Converter(FreeVariables):
    def __init__(self, program: Program, primitive: Callable[[str], Convention]) -> None:
        super().__init__()
        self.program, self.convention_of = program, primitive
        self.reached = list(range(program.members))
        self.numbers = {number: number for number in self.reached}
        self.new_numbers, self.counter = count(program.members), count()
        self.codes: dict[int, Lambda] = {}
        self.delayed: dict[int, Lambda] = {}
        self.called = {number for number in self.reached if program.codes[number].parameters}
        self.entered: set[int] = set()
        """The functions whose recursion goes through thunks, as that of `map` does."""
        self.calls: list[int] = []
        self.thunks: list[int] = []
        self.row_loops: dict[int, RowLoop] = {}

    def function(self, number: int, code: Lambda) -> None:
        self.calls, self.thunks = [], []
        self.codes[number] = code = self.closed(code)[0]
        self.called.update(self.calls)
        results = [core.spine(leaf)[0] for leaf in core.leaves(code.body)]
        loops = [each for each in results if isinstance(each, Ref) and self.program.local(each) == number]
        if self.thunks.count(number) > self.calls.count(number) - len(loops):
            self.entered.add(number)

    def find_row_loop(self, old: int) -> None:
        program = self.program
        convention = program.conventions.get(unsealed(old))
        if convention and (loop := row_loop(program.codes[old], convention, lambda ref: program.local(ref) == old)):
            loop.turn = self.closed(Lambda((), loop.turn))[0].body
            self.row_loops[self.numbers[old]] = loop

    def suspension(self, body: Expr, parameters: Sequence[str] = ()) -> Apply:
        number = next(self.new_numbers)
        self.codes[number], captured = self.closed(Lambda(tuple(parameters), body))
        self.delayed[~number] = Lambda((*captured, *parameters), body)
        return Apply(unsealed(number), tuple([self.visit(Var(name)) for name in captured]))

    def renumbered(self, ref: Ref) -> Ref:
        if not ref.digest and ref.member not in self.numbers:
            self.numbers[ref.member] = next(self.new_numbers)
            self.reached.append(ref.member)
        return ref if ref.digest else unsealed(self.numbers[ref.member])

    def visit(self, expr: Expr) -> Expr:
        """Convert an expression in a strict position."""
        match expr:
            case Var(name):
                if name not in self.bound:
                    self.captured[name] = None
                return expr
            case Lit():
                return expr
            case Apply(Prim() as primitive, arguments, stack):
                return self.primitive(primitive, arguments, stack)
            case Apply(Ref() as function, arguments, stack):
                convention, function = self.program.convention(function), self.renumbered(function)
                if not convention or not 0 < convention.arity <= len(arguments):
                    return Apply(function, self.passed(arguments), stack)
                if self.program.local(function) is not None:
                    self.calls.append(function.member)
                return Apply(function, self.passed(arguments, convention.needs), stack)
            case Apply(function, arguments, stack):
                return Apply(self.visit(function), self.passed(arguments), stack)
            case Ref(digest):
                return expr if digest else Apply(self.renumbered(expr), ())
            case Prim():
                return self.primitive(expr, ())
            case Construct() | core.Mismatch():
                return core.map_children(expr, self.lazy)
            case Record(fields, base, of, reshape):
                delayed = tuple([(name, self.lazy(value)) for name, value in fields])
                return Record(delayed, base and self.visit(base), of, reshape)
            case Let(bindings, body):  # Recursive values are thunks, which can be allocated before they are filled.
                self.bound.update(core.binders(expr))
                delay: Callable[[Expr], Expr] = self.suspension if core.is_recursive(expr) else self.lazy
                return Let(tuple([(name, delay(value)) for name, value in bindings]), self.visit(body))
        self.bound.update(core.binders(expr))
        return core.map_children(expr, self.visit)

    def passed(self, arguments: Sequence[Expr], needs: Sequence[int] = ()) -> tuple[Expr, ...]:
        return tuple([self.visit(each) if at in needs else self.lazy(each) for at, each in enumerate(arguments)])

    def lazy(self, expr: Expr) -> Expr:
        if isinstance(expr, Var | Ref | Lit | Construct) or (isinstance(expr, Record) and expr.base is None):
            return self.visit(expr)
        if isinstance(expr, Prim) and self.convention_of(expr.name).arity:
            return self.visit(expr)
        if isinstance(expr, Apply) and isinstance(expr.function, Ref):
            number = self.program.local(expr.function)
            missing = -1 if number is None else len(self.program.codes[number].parameters) - len(expr.arguments)
            if missing > 0 or (missing == 0 and all(_is_trivial(each) for each in expr.arguments)):
                function = self.renumbered(expr.function)
                self.thunks += [] if missing else [function.member]
                return Apply(function, self.passed(expr.arguments), expr.stack)
        return self.suspension(expr)

    def primitive(self, primitive: Prim, arguments: Sequence[Expr], stack: core.Stack = ()) -> Expr:
        convention = self.convention_of(primitive.name)
        if len(arguments) < convention.arity:
            names = [f"e{next(self.counter)}" for _ in range(convention.arity)]
            made_at = stack and stack + core.UNKNOWN_CALL  # An action is run far from where it was written.
            function = self.suspension(Apply(primitive, tuple([Var(each) for each in names]), made_at), names)
            return core.apply(function, self.passed(arguments), stack)
        call = Apply(primitive, self.passed(arguments[: convention.arity], convention.needs), stack)
        return Apply(call, self.passed(rest), stack) if (rest := arguments[convention.arity :]) else call


def _is_trivial(argument: Expr) -> bool:
    return isinstance(argument, Ref) or is_cheap(argument) or (isinstance(argument, Construct) and not argument.fields)
