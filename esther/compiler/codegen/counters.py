"""Finds the recursive functions that only do arithmetic, and has them count their turns for the native tier.

Worker n gets two globals. `turns_n` yields False for each turn that Python is to take, or is None once nobody counts.
When it runs out, `hot_n(parameters)` gives the function's result or None, and then the parameters to go on with.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.unit import worker_name
from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.operators import FAILURES
from esther.compiler.core.tree import Apply, Expr, Prim
from esther.compiler.graph import cycles
from store.encoding.objects import Ref
from store.model.values import UNIT, Char, Value

Hot = Callable[[tuple[Value, ...]], tuple[Value | None, tuple[Value, ...]]]
_ARITHMETIC = ("number.", "numbers.", "reals.", "scalar.", "characters.")
_ON_TEXT = (".parse", ".show_fixed")
_UNIT = core.Construct(UNIT[0])
_RESULT = "native"


def turns_name(number: int) -> str:
    return f"turns_{number}"


def hot_name(number: int) -> str:
    return f"hot_{number}"


def is_arithmetic(expr: Expr) -> bool:
    """Whether code neither builds data, nor takes it apart, nor calls an unknown function. It may fail."""
    match expr:
        case core.Var() | Ref() | core.Fail() | core.Mismatch():
            return True
        case core.Lit(value):
            return type(value) in (int, float, bool, Char)
        case Apply(Prim(name)) if not name.startswith(_ARITHMETIC) or name.endswith(_ON_TEXT):
            return name in FAILURES
        case Apply(Prim() | Ref(), arguments):  # A copy that needs no argument is given the unit.
            return False not in [is_arithmetic(each) or each == _UNIT for each in arguments]
        case core.Let() | core.Force() | core.If() | core.Else():
            return False not in [is_arithmetic(each) for each in core.children(expr)]
    return False


def _callees(expr: Expr, program: Program) -> list[int]:
    return [node.member for node in core.walk(expr) if isinstance(node, Ref) and program.local(node) is not None]


def _is_arithmetic_until_its_end(expr: Expr, program: Program) -> bool:
    """A loop's last turn may do anything, since Python takes it."""
    if isinstance(expr, core.Case) or not (tails := core.tails(expr)):
        return is_arithmetic(expr) or not _callees(expr, program)
    first = core.children(expr)[: -len(tails)]
    if not all(map(is_arithmetic, first)):
        return False
    return False not in [_is_arithmetic_until_its_end(each, program) for each in tails]


def add_counters(module: ast.Module, program: Program, optimised: Mapping[bytes, Program]) -> None:
    for number in [each for each in counted(program) if not _calls_other_code(each, program, optimised)]:
        for function in module.body:
            if isinstance(function, ast.FunctionDef) and function.name == worker_name(number):
                _count_turns(function, number, program.codes[number].parameters)
        started = py.call("start_counting", py.load("linked"), py.constant(number))
        module.body.append(py.assign([turns_name(number), hot_name(number)], started))


def _calls_other_code(number: int, program: Program, optimised: Mapping[bytes, Program]) -> bool:
    """Whether a loop is known to give work to another group that is no arithmetic, which spares loading the tier."""
    body = program.sources[program.source_of[number]].body
    turns = [leaf for leaf in core.leaves(body) if _callees(leaf, program)]
    called = [core.spine(node)[0] for node in core.walk(*turns) if isinstance(node, Apply)]
    others = [each for each in called if isinstance(each, Ref) and each.digest in optimised]
    return any(isinstance(optimised[each.digest].codes[each.member].body, core.Case) for each in others)


def counted(program: Program) -> list[int]:
    """Return the workers that are recursive, and only do arithmetic."""
    workers = {program.source_of[number]: number for number in sorted(program.called)}
    callees = {
        source: _callees(body, program)
        for source in workers
        if _is_arithmetic_until_its_end(body := program.sources[source].body, program)
    }
    return [workers[each] for group in cycles(callees, callees.__getitem__) for each in group]


def _count_turns(function: ast.FunctionDef, number: int, parameters: tuple[str, ...]) -> None:
    """At the top of its loop, as at its start, a function's parameters are all of its state."""
    turns, nothing = py.load(turns_name(number)), py.constant(None)
    is_due = py.all_of([py.operation(ast.IsNot(), [turns, nothing]), py.call("next", turns, py.constant(True))])
    outcome = py.call(hot_name(number), py.tuple_of([*map(py.load, parameters)]))
    attempt = [
        py.assign([_RESULT, "_"], outcome),
        py.if_(py.operation(ast.IsNot(), [py.load(_RESULT), nothing]), [py.return_(py.load(_RESULT))]),
        py.assign(parameters, py.load("_")),
    ]
    block = function.body[0].body if isinstance(function.body[0], ast.Try) else function.body
    match block:
        case [ast.While(body=turn)]:
            turn.insert(0, py.if_(is_due, attempt))
        case [ast.For(body=turn) as loop, *ending]:  # It has to start a new range from where native code has come.
            turn.insert(0, py.if_(is_due, [*attempt, ast.copy_location(ast.Break(), loop)]))
            loop.orelse = ending
            block[:] = [py.while_true([loop])]
        case _:
            block.insert(0, py.if_(is_due, attempt))
