"""Gives each delayed expression closed code of its own, so that a thunk is just that code and some values.

The result is still Core, so a closure or thunk can be stored as its code applied to what it holds. In it,
primitives have all their arguments, and whatever is in a lazy position costs next to nothing: an atom, an
allocation, or code of this unit applied to such things.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import count

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.operators import Calling, is_cheap
from esther.compiler.core.tree import Apply, Construct, Expr, Lambda, Let, Lit, Prim, Record, Var
from store.encoding.objects import Ref


class Program(Struct):
    """Closed functions by `unsealed` number. The first are a group's members, which also go by its digest.

    `callings` has the functions, of this group or another, whose callers evaluate what they need. `called`
    has those that are mostly called, rather than entered as a closure or thunk.
    """

    digest: bytes
    members: int
    codes: Mapping[int, Lambda]
    callings: dict[Ref, Calling] = {}
    called: set[int] = set()

    def local(self, ref: Ref) -> int | None:
        return ref.member if ref.digest in (b"", self.digest) else None

    def calling(self, ref: Ref) -> Calling | None:
        if (number := self.local(ref)) is None:
            return self.callings.get(ref)
        return self.callings.get(unsealed(number)) or Calling(len(self.codes[number].parameters))


def suspend(program: Program, primitive: Callable[[str], Calling]) -> Program:
    """Only the code that the members can reach is kept, and it is numbered anew."""
    suspender = _Suspender(program, primitive)
    for old in suspender.reached:
        suspender.function(suspender.numbers[old], program.codes[old])
    callings = {
        ref if ref.digest else unsealed(suspender.numbers[ref.member]): calling
        for ref, calling in program.callings.items()
        if ref.digest or ref.member in suspender.numbers
    }
    called = suspender.called - suspender.entered
    return Program(program.digest, program.members, dict(sorted(suspender.codes.items())), callings, called)


class _Suspender:
    def __init__(self, program: Program, primitive: Callable[[str], Calling]) -> None:
        self.program, self.calling_of = program, primitive
        self.reached = list(range(program.members))
        self.numbers = {number: number for number in self.reached}
        self.new_numbers, self.counter = count(program.members), count()
        self.codes: dict[int, Lambda] = {}
        self.called = {number for number in self.reached if program.codes[number].parameters}
        self.entered: set[int] = set()
        """The functions whose recursion goes through thunks, as that of `map` does."""
        self.calls: list[int] = []
        self.thunks: list[int] = []
        self.bound: set[str] = set()
        self.captured: dict[str, None] = {}

    def function(self, number: int, code: Lambda) -> None:
        self.calls, self.thunks = [], []
        self.codes[number] = code = self.closed(code.parameters, code.body)[0]
        self.called.update(self.calls)
        results = [core.spine(leaf)[0] for leaf in core.leaves(code.body)]
        loops = [each for each in results if isinstance(each, Ref) and self.program.local(each) == number]
        if self.thunks.count(number) > self.calls.count(number) - len(loops):
            self.entered.add(number)

    def closed(self, parameters: Sequence[str], body: Expr) -> tuple[Lambda, tuple[str, ...]]:
        """Return closed code, and the variables that it takes before its own parameters."""
        outer = self.bound, self.captured
        self.bound, self.captured = set(parameters), {}
        body = self.strict(body)
        captured = tuple(self.captured)
        self.bound, self.captured = outer
        return Lambda((*captured, *parameters), body), captured

    def suspended(self, body: Expr, parameters: Sequence[str] = ()) -> Apply:
        number = next(self.new_numbers)
        self.codes[number], captured = self.closed(parameters, body)
        return Apply(unsealed(number), tuple([self.strict(Var(name)) for name in captured]))

    def renumbered(self, ref: Ref) -> Ref:
        if not ref.digest and ref.member not in self.numbers:
            self.numbers[ref.member] = next(self.new_numbers)
            self.reached.append(ref.member)
        return ref if ref.digest else unsealed(self.numbers[ref.member])

    def strict(self, expr: Expr) -> Expr:
        match expr:
            case Var(name):
                if name not in self.bound:
                    self.captured[name] = None
                return expr
            case Lit():
                return expr
            case Apply(Prim(name), arguments):
                return self.primitive(name, arguments)
            case Apply(Ref() as function, arguments):
                calling, function = self.program.calling(function), self.renumbered(function)
                if not calling or not 0 < calling.arity <= len(arguments):
                    return Apply(function, self.passed(arguments))
                if self.program.local(function) is not None:
                    self.calls.append(function.member)
                return Apply(function, self.passed(arguments, calling.needs))
            case Apply(function, arguments):
                return Apply(self.strict(function), self.passed(arguments))
            case Ref(digest):
                return expr if digest else Apply(self.renumbered(expr), ())
            case Prim(name):
                return self.primitive(name, ())
            case Construct() | core.Mismatch():
                return core.map_children(expr, self.lazy)
            case Record(fields, base):
                return Record(tuple([(name, self.lazy(value)) for name, value in fields]), base and self.strict(base))
            case Let(bindings, body):  # Recursive values are thunks, which can be allocated before they are filled.
                self.bound.update(core.binders(expr))
                delay: Callable[[Expr], Expr] = self.suspended if core.is_recursive(expr) else self.lazy
                return Let(tuple([(name, delay(value)) for name, value in bindings]), self.strict(body))
        self.bound.update(core.binders(expr))
        return core.map_children(expr, self.strict)

    def passed(self, arguments: Sequence[Expr], needs: Sequence[int] = ()) -> tuple[Expr, ...]:
        return tuple([self.strict(each) if at in needs else self.lazy(each) for at, each in enumerate(arguments)])

    def lazy(self, expr: Expr) -> Expr:
        if isinstance(expr, Var | Ref | Lit | Construct) or (isinstance(expr, Record) and expr.base is None):
            return self.strict(expr)
        if isinstance(expr, Prim) and self.calling_of(expr.name).arity:
            return self.strict(expr)
        if isinstance(expr, Apply) and isinstance(expr.function, Ref):
            number = self.program.local(expr.function)
            missing = -1 if number is None else len(self.program.codes[number].parameters) - len(expr.arguments)
            if missing > 0 or (missing == 0 and all(_is_light(each) for each in expr.arguments)):
                function = self.renumbered(expr.function)
                self.thunks += [] if missing else [function.member]
                return Apply(function, self.passed(expr.arguments))
        return self.suspended(expr)

    def primitive(self, name: str, arguments: Sequence[Expr]) -> Expr:
        calling = self.calling_of(name)
        if len(arguments) < calling.arity:
            names = [f"e{next(self.counter)}" for _ in range(calling.arity)]
            function = self.suspended(Apply(Prim(name), tuple([Var(each) for each in names])), names)
            return core.apply(function, self.passed(arguments))
        call = Apply(Prim(name), self.passed(arguments[: calling.arity], calling.needs))
        return Apply(call, self.passed(arguments[calling.arity :])) if len(arguments) > calling.arity else call


def _is_light(argument: Expr) -> bool:
    return isinstance(argument, Ref) or is_cheap(argument) or (isinstance(argument, Construct) and not argument.fields)
