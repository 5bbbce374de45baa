"""Optimised Core to LLVM IR: one function, with all that it calls.

Python calls `@entry` with a frame of 64-bit words, and gets the number of steps taken, negated if native code was
left. A step is a call or a turn of a loop. Each function takes that count and returns it with its result, and polls for
signals when it is round. A loop that is left writes the start of its turn to the frame; the outermost writes last.

A `Let` stays lazy. A lazy argument is computed at once, which is allowed only if that is sure to end.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.codegen.counters import is_arithmetic
from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.operators import FAILURES
from esther.compiler.core.tree import Apply, Expr, Prim
from esther.compiler.graph import cycles
from esther.compiler.native.builder import KINDS, Builder, NotNative, Operand, Types, fits, inlined_once, literal
from esther.compiler.native.operations import OPERATIONS, OVERLOADED, SUPPORT, imported
from store.encoding.objects import Ref
from store.model.values import Thunk, Value

ENTRY = "entry"
STACK_LIMIT, TABLE, KEPT_STEPS, LOOP, VALUES = range(5)
"""The words of the frame. The values are the arguments on the way in, and the result or a loop's state after."""
_STEPS_PER_POLL = 1 << 14
_MOST_LINES = 8000
"""This bounds the time that LLVM takes, and the size of a frame on the stack."""
_SMALL = 200
_POLL = f"""\
define internal i1 @poll(ptr %frame) cold noinline #0 {{
  {imported("%function", 0)}
  {imported("%call", 1)}
  %result = call ptr %call(ptr %function)
  %raised = icmp eq ptr %result, null
  ret i1 %raised
}}""".replace("\n        ", "\n  ")
_ENDING = 'attributes #0 = { nounwind "no-jump-tables"="true" }\n!0 = !{!"branch_weights", i32 1, i32 10000}'


class Signature(Struct, frozen=True):
    """The class of each parameter of a function of the program. One that is never used has none, and is not passed."""

    number: int
    kinds: tuple[type | None, ...]


class Translation(Struct, frozen=True):
    """`loops` has the functions that the entry's tail calls go round, by the index that they write to the frame."""

    ir: str
    entry: Signature
    result: type
    loops: dict[int, Signature]


class _Lazy(Struct, eq=False):
    """A binding that is computed at each use that may be its first."""

    value: Expr
    names: Mapping[str, Operand | _Lazy]
    is_done: Operand
    slot: Operand


class _Scope(Struct, frozen=True):
    names: Mapping[str, Operand | _Lazy]
    known: dict[_Lazy, Operand]
    """What has been computed on every way to here."""
    on_fail: str = ""
    must_end: bool = False

    def with_name(self, name: str, value: Operand | _Lazy) -> _Scope:
        return replace(self, names={**self.names, name: value})

    def branching(self) -> _Scope:
        return replace(self, known=dict(self.known))


def translate(
    program: Program, number: int, program_of: Callable[[Ref], Program | None], value_of: Callable[[Ref], Value]
) -> Translation:
    """Translate a function of an optimised program, or raise `NotNative`. Others are reached through `program_of`."""
    module = _Module(program_of, value_of)
    root, entry = module.function(program, number), Builder(module.types)
    arguments = [entry.load(entry.in_frame(at, type_)) for at, type_ in enumerate(root.types.values(), VALUES)]
    pair = entry.assign(root.call_with(Operand("0", module.int), arguments))
    steps = entry.assign(f"extractvalue {root.pair} {pair}, 1")
    entry.rarely(entry.assign(f"icmp slt i64 {steps}, 0"), "%end")
    result = Operand(entry.assign(f"extractvalue {root.pair} {pair}, 0"), root.result)
    entry.store(result, entry.in_frame(VALUES, root.result))
    entry.jump("%end")
    entry.start("%end")
    entry.emit(f"ret i64 {steps}")
    functions = module.functions.values()
    parts = [entry.definition(f"i64 @{ENTRY}(ptr %frame)"), *[each.text for each in functions], _POLL]
    for call, support in SUPPORT.items():
        parts += [support] if any(call in part for part in parts) else []
    loops = {each.index: each.signature() for each in functions if each.is_outermost}
    ir = module.types.filled("\n\n".join([*parts, _ENDING]))
    return Translation(ir, root.signature(), module.types.kind(root.result) or object, loops)


class _Module:
    def __init__(self, program_of: Callable[[Ref], Program | None], value_of: Callable[[Ref], Value]) -> None:
        self.program_of, self.value_of = program_of, value_of
        self.types = Types()
        self.int, self.bool = self.types.of(int), self.types.of(bool)
        self.functions: dict[tuple[bytes, int], _Function] = {}
        self._loops: dict[bytes, dict[int, list[int]]] = {}

    def function(self, program: Program, number: int) -> _Function:
        if (key := (program.digest, number)) not in self.functions:
            if program.digest not in self._loops:
                self._loops[program.digest] = _loops(program)
            self.functions[key] = _Function(self, program, number, self._loops[program.digest].get(number, []))
            self.functions[key].write()
        return self.functions[key]


def _loops(program: Program) -> dict[int, list[int]]:
    """Return, for each function that tail calls can lead back to, all those on the way."""

    @cache
    def callees(number: int) -> list[int]:
        results = [core.spine(leaf)[0] for leaf in core.leaves(program.codes[number].body)]
        return [each.member for each in results if isinstance(each, Ref) and program.local(each) is not None]

    return {number: group for group in cycles(program.codes, callees) for number in group}


class _Function:
    def __init__(self, module: _Module, program: Program, number: int, loop: Sequence[int]) -> None:
        self.module, self.program, self.number, self.loop = module, program, number, loop
        self.code, self.index, self.out = program.codes[number], len(module.functions), Builder(module.types)
        convention, used = program.convention(unsealed(number)), core.free_variables(self.code.body)
        self.needs = convention.needs if convention else ()
        self.types = {at: module.types.fresh() for at, name in enumerate(self.code.parameters) if name in used}
        self.result = module.types.fresh()
        self.pair, self.convention = f"{{?{self.result}, i64}}", "tailcc" if len(loop) > 1 else "fastcc"
        self.slots = [self.out.slot(type_) for type_ in self.types.values()]
        self.steps = self.out.slot(module.int)
        self.text = ""
        self.may_recur = bool(loop)

    @property
    def is_outermost(self) -> bool:
        """Whether it is in the loop that Python called, and so can hand its state back."""
        root = next(iter(self.module.functions.values()))
        return self.program is root.program and self.number in root.loop

    @property
    def always_ends(self) -> bool:
        return bool(self.text) and not self.may_recur

    def signature(self) -> Signature:
        """A value that is only passed on is an `object`. It stays in Python, and its position stands for it."""
        kinds = {at: self.module.types.kind(type_) or object for at, type_ in self.types.items()}
        return Signature(self.number, tuple([kinds.get(at) for at in range(len(self.code.parameters))]))

    def call_with(self, steps: Operand, arguments: Sequence[Operand]) -> str:
        return f"call {self._name(steps, arguments)}"

    def _name(self, steps: Operand, arguments: Sequence[Operand]) -> str:
        listed = ", ".join(["ptr %frame", *map(str, [steps, *arguments])])
        return f"{self.convention} {self.pair} @code_{self.index}({listed})"

    def write(self) -> None:
        out, int_ = self.out, self.module.int
        steps, parameters = Operand("%steps", int_), [Operand(f"%p{at}", type_) for at, type_ in self.types.items()]
        out.store(steps, self.steps)
        self.next_turn(parameters)
        out.start("%turn")
        state, before = [out.load(slot) for slot in self.slots], out.load(self.steps)
        out.store(after := Operand(out.assign(f"add {before}, 1"), int_), self.steps)
        since_poll = out.assign(f"and {after}, {_STEPS_PER_POLL - 1}")
        out.rarely(out.assign(f"icmp eq i64 {since_poll}, 0"), "%poll", "%body")
        names = {self.code.parameters[at]: value for at, value in zip(self.types, state, strict=True)}
        self.tail(self.code.body, _Scope(names, {}), None)
        out.start("%poll")
        out.branch(out.assign("call i1 @poll(ptr %frame)"), "%leave", "%body")
        out.start("%leave")
        out.store(Operand(out.assign(f"sub i64 0, {out.load(self.steps).text}"), int_), self.steps)
        out.jump("%left")
        out.start("%left")
        for at, value in enumerate([before, Operand(str(self.index), int_), *state] if self.loop else [], KEPT_STEPS):
            out.store(value, out.in_frame(at, value.type))
        self.return_(Operand("poison", self.result))
        self.text = out.definition(f"internal {self._name(steps, parameters)}")
        if len(out.lines) <= _SMALL and len(self.loop) < 2:
            self.text = inlined_once(self.text, f"@code_{self.index}")

    def next_turn(self, arguments: Sequence[Operand]) -> None:
        for argument, slot in zip(arguments, self.slots, strict=True):
            self.out.store(argument, slot)
        self.out.jump("%turn")

    def return_(self, value: Operand) -> None:
        out = self.out
        out.types.unify(value.type, self.result)
        half = out.assign(f"insertvalue {self.pair} poison, {value}, 0")
        out.emit(f"ret {self.pair} {out.assign(f'insertvalue {self.pair} {half}, {out.load(self.steps)}, 1')}")

    def tail(self, expr: Expr, scope: _Scope, target: tuple[Operand, str] | None) -> None:
        """End the block. A `target` is a slot for the value and a label to go to; without one it is returned."""
        out = self.out
        match expr:
            case core.Let(((name, value),), body):
                lazy = _Lazy(value, scope.names, out.slot(self.module.bool), out.slot(out.types.fresh()))
                out.store(literal(False, out.types), lazy.is_done)
                self.tail(body, scope.with_name(name, lazy), target)
            case core.Force(name, value, body):
                self.tail(body, scope.with_name(name, self.value(value, scope)), target)
            case core.If(test, then, otherwise):
                labels = out.fresh("then"), out.fresh("else")
                out.branch(self.bit(self.value(test, scope)), *labels)
                for label, branch in zip(labels, (then, otherwise), strict=True):
                    out.start(label)
                    self.tail(branch, scope.branching(), target)
            case core.Else(first, second):
                self.tail(first, replace(scope.branching(), on_fail=(label := out.fresh("fail"))), target)
                out.start(label)
                self.tail(second, scope.branching(), target)
            case core.Fail():
                out.jump(scope.on_fail)
            case core.Let():
                raise NotNative
            case _ if target is not None:
                out.store(self.value(expr, scope), target[0])
                out.jump(target[1])
            case Apply(Ref() as function, arguments) if self.program.local(function) in self.loop:
                self.tail_call(self.callee(function), arguments, scope)
            case _ if self.is_outermost and not is_arithmetic(expr):
                out.jump("%leave")  # Python takes the last turn, and builds the result.
            case _:
                self.return_(self.value(expr, scope))

    def bit(self, value: Operand) -> str:
        self.out.types.unify(value.type, self.module.bool)
        return self.out.assign(f"icmp ne {value}, 0")

    def value(self, expr: Expr, scope: _Scope) -> Operand:
        out = self.out
        if sum([len(each.out.lines) for each in self.module.functions.values()]) > _MOST_LINES:
            raise NotNative
        match expr:
            case core.Var(name) if name in scope.names:
                return self.force(found, scope) if isinstance(found := scope.names[name], _Lazy) else found
            case core.Lit(value):
                return self.constant(value)
            case Ref(digest) if digest:
                known = self.module.value_of(expr)
                return self.constant(known.held if type(known) is Thunk and known.code is None else known)
            case core.Mismatch():
                return self.leave()
            case Apply(Prim(name) as primitive, arguments):
                return self.leave() if name in FAILURES else self.operation(primitive, arguments, scope)
            case Apply(Ref() as function, arguments):
                return self.call(self.callee(function), arguments, scope)
            case core.Let() | core.Force() | core.If() | core.Else():
                slot, label = out.slot(out.types.fresh()), out.fresh("join")
                self.tail(expr, scope, (slot, label))
                out.start(label)
                return out.load(slot)
        raise NotNative

    def constant(self, value: Value) -> Operand:
        """A definition that Python has not needed so far is left to it."""
        if fits(value):
            return literal(value, self.out.types)
        if type(value) in (int, Thunk):
            return self.leave()
        raise NotNative

    def leave(self) -> Operand:
        self.out.jump("%leave")
        self.out.start(self.out.fresh("unreachable"))
        return Operand("poison", self.out.types.fresh())

    def force(self, lazy: _Lazy, scope: _Scope) -> Operand:
        out = self.out
        if lazy not in scope.known:
            done, first = out.fresh("done"), out.fresh("first")
            out.branch(self.bit(out.load(lazy.is_done)), done, first)
            out.start(first)
            out.store(self.value(lazy.value, replace(scope.branching(), names=lazy.names)), lazy.slot)
            out.store(literal(True, out.types), lazy.is_done)
            out.jump(done)
            out.start(done)
            scope.known[lazy] = out.load(lazy.slot)
        return scope.known[lazy]

    def operation(self, primitive: Prim, arguments: Sequence[Expr], scope: _Scope) -> Operand:
        out, operands = self.out, [self.value(each, scope) for each in arguments]
        kind = KINDS.get(primitive.of.name) if primitive.of else out.types.kind(operands[-1].type)
        operation = OPERATIONS.get(primitive.name) or (kind and OVERLOADED.get((primitive.name, kind)))
        if not operation or len(operands) != len(operation.operands):
            raise NotNative
        text = operation.template.replace("$r", result := out.fresh())
        for name, operand, wanted in zip(("$a", "$b"), operands, operation.operands, strict=False):
            out.types.unify(operand.type, out.types.of(wanted))
            text = text.replace(name, operand.text)
        for line in text.splitlines():
            out.emit(line)
            if line.split()[0] == f"{result}.bad":
                out.rarely(f"{result}.bad", "%leave")
        return Operand(result, out.types.of(operation.result))

    def callee(self, function: Ref) -> _Function:
        program = self.module.program_of(function) if self.program.local(function) is None else self.program
        if program is None:
            raise NotNative
        return self.module.function(program, function.member)

    def passed(self, callee: _Function, arguments: Sequence[Expr], scope: _Scope) -> list[Operand]:
        if len(arguments) != len(callee.code.parameters):
            raise NotNative
        ready = {at: self.value(arguments[at], scope) for at in callee.needs}
        early = replace(scope, must_end=True)
        operands = [ready.get(at) or self.value(arguments[at], early) for at in callee.types]
        for operand, type_ in zip(operands, callee.types.values(), strict=True):
            self.out.types.unify(operand.type, type_)
        return operands

    def tail_call(self, callee: _Function, arguments: Sequence[Expr], scope: _Scope) -> None:
        out, operands = self.out, self.passed(callee, arguments, scope)
        if callee is self:
            self.next_turn(operands)
        else:
            out.types.unify(callee.result, self.result)
            out.emit(f"ret {self.pair} {out.assign('musttail ' + callee.call_with(out.load(self.steps), operands))}")

    def call(self, callee: _Function, arguments: Sequence[Expr], scope: _Scope) -> Operand:
        """It is `notail`, so that a recursion without end runs out of stack here as it does in Python."""
        out, operands = self.out, self.passed(callee, arguments, scope)
        if not callee.always_ends:
            if scope.must_end:
                raise NotNative
            self.may_recur = True
            here, limit = out.assign("call ptr @llvm.stacksave.p0()"), out.assign("load ptr, ptr %frame")
            out.rarely(out.assign(f"icmp ult ptr {here}, {limit}"), "%leave")
        pair = out.assign("notail " + callee.call_with(out.load(self.steps), operands))
        out.store(steps := Operand(out.assign(f"extractvalue {callee.pair} {pair}, 1"), self.module.int), self.steps)
        out.rarely(out.assign(f"icmp slt {steps}, 0"), "%left")
        return Operand(out.assign(f"extractvalue {callee.pair} {pair}, 0"), callee.result)
