"""The machine's rules for the commands that bash adds: `[[ ]]`, `(( ))`, `for (( ))` and `time`."""

from __future__ import annotations

import operator
import re
import time
from collections.abc import Callable
from typing import Any

from esther.posix import arithmetic, expansion, frames, stack
from esther.posix.builtins import conditions
from esther.posix.errors import FAILED, MISUSED, ShellError, UsageError
from esther.posix.expansion import compiled
from esther.posix.expansion.pieces import Kind
from esther.posix.state import Shell, normalised
from esther.posix.syntax import tree
from esther.posix.syntax.printer import show_word

_TIMES, _PORTABLE_TIMES = "\nreal\t%3lR\nuser\t%3lU\nsys\t%3lS", "real %2R\nuser %2U\nsys %2S"


def _conditional(shell: Shell, command: tree.Conditional) -> str:
    shell.line, shell.dialect = command.line, command.dialect
    try:
        status = 0 if (command.code or command.keep(_test(shell, command.condition)))(shell) else 1
    except UsageError as error:
        status = _excused(shell, error, MISUSED)
    stack.finish(shell, status)
    return "conditional"


def _excused(shell: Shell, error: ShellError, status: int) -> int:
    """bash takes a test that cannot be made for a false one. In Esther's dialect no branch is chosen."""
    if shell.dialect is tree.ESTHER:
        raise error
    shell.warn(error.message)
    return status


def _test(shell: Shell, condition: tree.Test | tree.Logic) -> Callable[[Shell], bool]:
    name = condition.operator
    if isinstance(condition, tree.Logic):
        tests = [_test(shell, operand) for operand in condition.operands]

        def holds(shell: Shell) -> bool:
            for test in tests:
                if (outcome := test(shell)) == (name == "||"):
                    break
            return outcome != (name == "!")

        return holds
    left, last = compiled.text(shell, condition.operands[0]), condition.operands[-1]
    if len(condition.operands) == 1:
        return lambda shell: conditions.unary(shell, name, _traced(shell, name, left(shell))[1])
    if name in ("==", "=", "!=", "=~"):  # A trace shows the pattern as it is written.
        matches, pattern = None if name == "=~" else compiled.matcher(shell, last, is_extended=True), show_word(last)

        def is_match(shell: Shell) -> bool:
            text = _traced(shell, left(shell), name, pattern)[0]
            return matches(shell, normalised(text)) == (name != "!=") if matches else _searches(shell, text, last)

        return is_match
    right, compare = compiled.text(shell, last), _compares if name in conditions.ORDERS else conditions.binary
    return lambda shell: compare(shell, *_traced(shell, left(shell), name, right(shell)))


def _traced(shell: Shell, *words: str) -> tuple[str, ...]:
    if "xtrace" in shell.options:
        expansion.trace(shell, " ".join(["[[", *[word or "''" for word in words], "]]"]))
    return words


def _searches(shell: Shell, text: str, regex: tree.Word) -> bool:
    from esther.posix import regexes

    source = regexes.source_of(expansion.quoting(shell, regex))
    shell.assign_array(
        "BASH_REMATCH", found := regexes.search(source, text, ignores_case="nocasematch" in shell.options)
    )
    return bool(found)


def _compares(shell: Shell, left: str, name: str, right: str) -> bool:
    try:
        return bool(conditions.ORDERS[name](shell.calculate(left), shell.calculate(right)))
    except ShellError as error:
        return not _excused(shell, error, FAILED)


def _evaluation(shell: Shell, command: tree.Evaluation) -> str:
    shell.line, shell.dialect = command.line, command.dialect
    source = (command.code or command.keep(compiled.text(shell, command.parts, Kind.QUOTED)))(shell)
    if "xtrace" in shell.options:
        expansion.trace(shell, f"(( {source.strip()} ))")
    try:
        status = 0 if arithmetic.compiled(source, True)(shell) else 1
    except ShellError as error:
        status = _excused(shell, error, FAILED)
    stack.finish(shell, status)
    return "evaluate"


def _arithmetic_for(shell: Shell, command: tree.ArithmeticFor) -> str:
    """It is a `while` that tests `step, condition`, except that its first test is `start, condition`."""

    def test_after(first: tree.Word) -> tree.Evaluation:
        parts = (*first, tree.Literal(",")) if first else ()
        return tree.Evaluation((*parts, *(command.condition or (tree.Literal("1"),))), command.line, command.dialect)

    first, later = command.code or command.keep((test_after(command.start), test_after(command.step)))
    shell.stack.append(frames.Condition(tree.While(later, command.body)))
    shell.focus = first
    return "loop"


def _timed(shell: Shell, command: tree.Timed) -> str:
    shell.stack.append(frames.Timing(command.is_portable, _clocks(shell)))
    shell.focus = command.body
    return "time"


def _report_time(shell: Shell, frame: frames.Timing) -> str:
    real, user, system = map(operator.sub, _clocks(shell), frame.clocks)
    seconds = {"R": real, "U": user, "S": system, "P": 100 * (user + system) / real if real else 0}

    def figure(found: re.Match[str]) -> str:
        places, is_long, letter = found.groups()
        if letter == "%":
            return "%"
        value, places = seconds[letter], 2 if letter == "P" else min(int(places or 3), 3)
        return f"{int(value // 60)}m{value % 60:.{places}f}s" if is_long else f"{value:.{places}f}"

    if template := _PORTABLE_TIMES if frame.is_portable else shell.variables.get("TIMEFORMAT", _TIMES):
        shell.tell(re.sub(r"%([0-9]?)(l?)([RUSP%])", figure, template) + "\n")
    return "report time"


def _clocks(shell: Shell) -> tuple[float, float, float]:
    user, system, children_user, children_system = shell.system.processes.times()
    return time.monotonic(), user + children_user, system + children_system


RULES: dict[type, Callable[[Shell, Any], str]] = {
    tree.Conditional: _conditional, tree.Evaluation: _evaluation, tree.ArithmeticFor: _arithmetic_for,
    tree.Timed: _timed, frames.Timing: _report_time,
}  # fmt: skip
