"""The small-step semantics of commands.

A configuration is a `Shell`: a command in focus, or none and a status, over a stack of frames. `step` takes apart the
focus or hands the status to the top frame, by one rule, whose name it returns. No rule calls `step`, so the depth of a
script's calls is not that of Python's; only a subshell starts a machine of its own. Traps begin between steps.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

from esther.posix import (
    arithmetic,
    compiled_commands,
    frames,
    programs,
    redirections,
    simple,
    stack,
    subshells,
    traps,
)
from esther.posix.errors import FAILED, MISUSED, Exit, Interrupt, ShellError, reason
from esther.posix.expansion import compiled
from esther.posix.state import Shell, normalised
from esther.posix.syntax import tree
from esther.posix.syntax.reader import ParseError


class Machine(Shell):
    def run(self) -> int:
        caught, pending, step = self.system.processes.caught_signals, self.stack, self.step
        while self.focus is not None or pending or caught:
            try:
                rule = traps.begin(self, caught.pop(0)) if caught else step()
            except ShellError as error:
                rule = _fail(self, error.message, error.status)
            except OSError as error:
                rule = _fail(self, reason(error), FAILED)
            except RecursionError:
                rule = _fail(self, "expansions and subshells are nested too deeply", MISUSED)
            except Interrupt:
                continue
            if self.tracer:
                self.tracer.step(self, "eval", rule, "")
        return self.status

    def run_to_exit(self) -> int:
        self._run_or_exit()
        if self.traps.get(traps.EXIT):
            traps.begin(self, traps.EXIT)
            del self.traps[traps.EXIT]
            self._run_or_exit()
        return self.status

    def substitute(self, command: tree.Command) -> str:
        return subshells.substitute(self, command)

    def run_program(self, command: tree.Simple, fields: list[str], path: str | None) -> int:
        return programs.run(self, command, fields, path)

    def exec_program(self, fields: list[str]) -> NoReturn:
        programs.exec_program(self, fields)

    def calculate(self, source: str) -> int:
        if source.isdigit() and source.isascii() and source[0] != "0" and len(source) < 19:
            return int(source)
        return arithmetic.compiled(source, True)(self)

    def computed(self, name: str) -> str | list[str] | None:
        from esther.posix import bash_variables

        return bash_variables.computed(self, name)

    def step(self) -> str:
        subject = self.focus or self.stack.pop()
        return _RULES[type(subject)](self, subject)

    def _run_or_exit(self) -> None:
        try:
            self.run()
        except Exit as leaving:
            stack.abandon(self)
            self.status = leaving.status


def _fail(shell: Shell, message: str, status: int) -> str:
    """An error exits the shell, unless it happened under `command` or the shell is interactive."""
    shell.warn(message)
    guards = [height for height, frame in enumerate(shell.stack) if type(frame) is frames.Guard]
    if guards:
        stack.unwind(shell, guards[-1])
        stack.finish(shell, status)
    elif stack.has_prompt(shell):
        stack.unwind(shell, 1)
        shell.focus, shell.status = None, status
    else:
        raise Exit(status)
    return "error"


# Rules for the command in focus


def _sequence(shell: Shell, command: tree.Sequence) -> str:
    if command.commands:
        return _rest(shell, frames.Rest(command.commands, 0))
    shell.focus, shell.status = None, 0
    return "empty"


def _group(shell: Shell, command: tree.Group) -> str:
    shell.focus = command.body
    return "group"


def _and_or(shell: Shell, command: tree.AndOr) -> str:
    shell.stack.append(frames.AndOr(command))
    shell.focus = command.left
    return "and" if command.operator == "&&" else "or"


def _not(shell: Shell, command: tree.Not) -> str:
    shell.stack.append(frames.Negate())
    shell.focus = command.body
    return "not"


def _if(shell: Shell, command: tree.If) -> str:
    shell.stack.append(frames.Branch(command))
    shell.focus = command.condition
    return "if"


def _while(shell: Shell, command: tree.While) -> str:
    shell.stack.append(frames.Condition(command))
    shell.focus = command.condition
    return "loop"


def _for(shell: Shell, command: tree.For) -> str:
    shell.line, shell.dialect = command.line, command.dialect
    values = (command.code or command.keep(compiled.fields(shell, command.words)))(shell)
    shell.focus = None
    if values:
        shell.stack.append(frames.Iteration(command, values))
    else:
        shell.status = 0
    return "for"


def _case(shell: Shell, command: tree.Case) -> str:
    shell.line, shell.dialect = command.line, command.dialect
    subject, _ = command.code or command.keep((compiled.text(shell, command.subject), [None] * len(command.arms)))
    if _chooses_arm(shell, command, normalised(subject(shell)), 0):
        return "case matches"
    shell.focus, shell.status = None, 0
    return "case has no match"


def _chooses_arm(shell: Shell, command: tree.Case, subject: str, start: int) -> bool:
    """An arm's patterns are compiled when they are first tried."""
    arms, matchers = command.arms, command.code[1]
    for index in range(start, len(arms)):
        if matchers[index] is None:
            matchers[index] = [compiled.matcher(shell, pattern) for pattern in arms[index].patterns]
        for matches in matchers[index]:
            if matches(shell, subject):
                shell.focus, last = arms[index].body, index
                if arms[index].falls_through:
                    last = next((at for at in range(index, len(arms)) if not arms[at].falls_through), len(arms) - 1)
                    bodies = [arm.body for arm in arms[index : last + 1] if arm.body != tree.Sequence(())]
                    shell.focus = tree.Sequence(tuple(bodies))
                if arms[last].tests_next:
                    shell.stack.append(frames.Arms(command, subject, last + 1))
                return True
    return False


def _define(shell: Shell, command: tree.FunctionDefinition) -> str:
    shell.line, shell.dialect = command.line, command.dialect
    simple.define(shell, command.name, command.body)
    shell.focus, shell.status = None, 0
    return "define function"


def _redirected(shell: Shell, command: tree.Redirected) -> str:
    shell.line, shell.dialect = command.line, command.dialect
    if problem := redirections.apply(shell, command.redirections):
        shell.warn(problem)
        stack.finish(shell, FAILED)
        return "redirection fails"
    shell.focus = command.body
    return "redirect"


def _subshell(shell: Shell, command: tree.Subshell) -> str:
    stack.finish(shell, subshells.foreground(shell, command, (command.body,)))
    return "subshell"


def _pipeline(shell: Shell, command: tree.Pipeline) -> str:
    stack.finish(shell, subshells.foreground(shell, command, command.commands))
    return "pipeline"


def _background(shell: Shell, command: tree.Background) -> str:
    subshells.background(shell, command.body)
    shell.focus, shell.status = None, 0
    return "background"


# Rules for the top frame, which has been popped, once the focus has a status


def _rest(shell: Shell, frame: frames.Rest) -> str:
    shell.focus = frame.commands[frame.index]
    frame.index += 1
    if frame.index < len(frame.commands):
        shell.stack.append(frame)
    return "next in list"


def _right_operand(shell: Shell, frame: frames.AndOr) -> str:
    is_and = frame.command.operator == "&&"
    if bool(shell.status) == is_and:
        return "and stops" if is_and else "or stops"
    shell.focus = frame.command.right
    return "and goes on" if is_and else "or goes on"


def _negate(shell: Shell, _frame: frames.Negate) -> str:
    shell.status = int(not shell.status)
    return "negate"


def _branch(shell: Shell, frame: frames.Branch) -> str:
    if not shell.status:
        shell.focus = frame.command.then
        return "then"
    shell.focus = frame.command.otherwise
    if shell.focus is None:
        shell.status = 0
    return "else"


def _condition(shell: Shell, frame: frames.Condition) -> str:
    if bool(shell.status) != frame.loop.is_until:
        shell.status = frame.status
        return "loop ends"
    shell.stack.append(frames.LoopBody(frame.loop))
    shell.focus = frame.loop.body
    return "loop turns"


def _loop_body(shell: Shell, frame: frames.LoopBody) -> str:
    shell.stack.append(frames.Condition(frame.loop, shell.status))
    shell.focus = frame.loop.condition
    return "loop tests again"


def _iteration(shell: Shell, frame: frames.Iteration) -> str:
    if frame.index == len(frame.values):
        return "for ends"
    shell.assign(frame.loop.name, frame.values[frame.index])
    frame.index += 1
    shell.stack.append(frame)
    shell.focus = frame.loop.body
    return "for turns"


def _later_arms(shell: Shell, frame: frames.Arms) -> str:
    shell.dialect = frame.command.dialect
    return "case matches" if _chooses_arm(shell, frame.command, frame.subject, frame.index) else "case ends"


def _return(shell: Shell, frame: frames.Call) -> str:
    stack.release(shell, frame)
    stack.finish(shell, shell.status)
    return "return"


def _read(shell: Shell, frame: frames.Reading) -> str:
    shell.stack.append(frame)
    reader, options = frame.parser.reader, shell.options
    reader.echo = shell.tell if "verbose" in options and frame.kind in ("script", "dot") else None
    if is_typed := "interactive" in options and frame.kind == "script":
        from esther.posix.builtins import history

        if not reader.line and not shell.history:  # The profiles, which may set HISTFILE, have run by now.
            history.load(shell)
    try:
        command = None if frame.is_over else frame.parser.next_command()
    except ParseError as error:
        from esther.posix import syntax_hints

        shell.line = error.line
        raise ShellError(str(error) + syntax_hints.on_syntax_error("".join(reader.lines)), MISUSED) from None
    if command is None:
        stack.unwind(shell, len(shell.stack) - 1)
        if frame.kind in ("eval", "dot"):
            stack.finish(shell, shell.status if frame.has_run else 0)
        return f"end of {frame.kind}"
    if type(command) is not tree.Sequence or command.commands:
        if is_typed:
            history.remember(shell, "".join(reader.lines))
        frame.has_run = True
        if "noexec" not in options or "interactive" in options:
            shell.focus = command
    return "read"


def _resume(shell: Shell, frame: frames.Trap) -> str:
    shell.status, shell.focus = frame.status, frame.focus
    return "resume"


def _release(rule: str) -> Callable[[Shell, frames.Frame], str]:
    def release(shell: Shell, frame: frames.Frame) -> str:
        stack.release(shell, frame)
        return rule

    return release


def _of_bash(shell: Shell, subject: object) -> str:
    return _bash_rules()[type(subject)](shell, subject)


@cache
def _bash_rules() -> dict[type, Callable[[Shell, Any], str]]:
    from esther.posix import bash_rules

    return bash_rules.RULES


_RULES: dict[type, Callable[[Shell, Any], str]] = {
    tree.Simple: compiled_commands.run, tree.Sequence: _sequence, tree.Group: _group, tree.AndOr: _and_or,
    tree.Not: _not, tree.If: _if, tree.While: _while, tree.For: _for, tree.Case: _case,
    tree.FunctionDefinition: _define, tree.Redirected: _redirected, tree.Subshell: _subshell,
    tree.Pipeline: _pipeline, tree.Background: _background,
    frames.Rest: _rest, frames.AndOr: _right_operand, frames.Negate: _negate,
    frames.Branch: _branch, frames.Condition: _condition, frames.LoopBody: _loop_body, frames.Iteration: _iteration,
    frames.Call: _return, frames.Reading: _read, frames.Trap: _resume,
    frames.Restore: _release("undo redirections"), frames.Unassign: _release("undo assignments"),
    frames.Guard: _release("end of command"), frames.Finally: stack.finish_finally, frames.Arms: _later_arms,
    **dict.fromkeys((tree.Conditional, tree.Evaluation, tree.ArithmeticFor, tree.Timed, frames.Timing), _of_bash),
}  # fmt: skip
