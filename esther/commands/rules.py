"""The rules that the typed shell has in place of the machine's, and those for its own nodes. None forks, but `&`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from esther.commands import calls, descriptors, in_place_output, outcomes, pipelines
from esther.commands.calls import SOURCING, Call
from esther.commands.outcomes import Outcome, Refusal
from esther.commands.tree import Feed, Script, Setting, Stored
from esther.commands.view import STANDARD
from esther.posix import builtins, compiled_commands, frames, redirections, simple, stack
from esther.posix.errors import Exit
from esther.posix.syntax import tree
from esther.runtime import failures
from esther.runtime.command_values import secret_variables
from esther.system.interface import STDERR, STDIN, STDOUT

if TYPE_CHECKING:
    from esther.commands.shell import TypedShell

_KEPT_BY_FORMAT_1 = (
    "variables",
    "exported",
    "arrays",
    "attributes",
    "functions",
    "function_sources",
    "aliases",
    "_environment",
)


class Prepared(tree.Embedded):
    """A simple command whose words were expanded before its subshell began."""

    cell: list[Call]

    def as_sh(self) -> tree.Command:
        return self.cell[0].command


class Boundary(frames.Finally):
    """A call from Esther's dialect of a function, `source` or `eval`. If other text exits, that ends here."""


def _simple(shell: TypedShell, command: tree.Simple) -> str:
    call = calls.prepared(shell, command)
    if call.program is not None and call.refusal is None:
        shell.conclude(shell.run_stages(command, [call])[0])
        return "program"
    if isinstance(command, Stored | Script) and _reads_text(call):
        return _enclosed(shell, call)
    if call.fields == ["exec"] and command.dialect is tree.ESTHER and not shell.depth:
        shell.run_state.has_exec = True
        if not shell.stack and any(map(call.redirects, (STDIN,) if shell.run_state.is_bare else STANDARD)):
            raise Refusal("`exec` can redirect this descriptor only for the rest of its own command")
    if call.redirections:
        _guard(shell, call)
    return _perform(shell, call)


def checked_arguments(name: str, expand: Callable[[TypedShell], list[str]], shell: TypedShell) -> list[str]:
    """Do for a compiled call what `_simple` does for any other."""
    arguments = expand(shell)
    calls.check_arguments(shell, fields := [name, *arguments])
    if shell.dialect is tree.ESTHER and name in shell.functions:
        shell.stack.append(Boundary(partial(_name_call, shell, fields)))
    shell.blame = fields
    return arguments


def _reads_text(call: Call) -> bool:
    return bool(call.fields) and (call.fields[0] in (*SOURCING, "eval") or call.fields[0] in call.shell.functions)


def _perform(shell: TypedShell, call: Call) -> str:
    """Run what is not a program."""
    command, name = call.command, call.fields[:1]
    assert isinstance(command, tree.Simple)
    _raise_refusal(shell, call)
    if command.dialect is tree.ESTHER and _reads_text(call):
        shell.stack.append(Boundary(partial(_name_call, shell, call.arguments)))
    shell.blame = call.arguments or None
    if call.redirections:
        command = replace(command, redirections=tuple(call.redirections))
    try:
        return simple.perform(shell, command, call.fields)
    except Exit as leaving:
        if name == ["exit"]:
            shell.blame = outcomes.of_program("exit", leaving.status)
        is_outermost = not (shell.depth or shell.run_state.is_read)
        if name in (["exit"], ["exec"]) and command.dialect is tree.ESTHER and is_outermost:
            raise failures.Exit(leaving.status) from None
        raise


def _raise_refusal(shell: TypedShell, call: Call) -> None:
    """If the shell is to go on after it, the refusal is printed, and `2>/dev/null` must hide that."""
    if call.refusal is not None:
        if call.redirects(STDERR) and (shell.dialect is not tree.ESTHER or shell.handler() is not None):
            redirections.apply(shell, tuple(call.redirections))
        raise call.refusal


def _name_call(shell: TypedShell, arguments: list[str], is_finished: bool) -> None:
    """A failure is put down to the call, unless that of a typed function names a program."""
    if is_finished and not (isinstance(shell.blame, Outcome) and shell.dialect is tree.ESTHER):
        shell.dialect = tree.ESTHER
        shell.conclude(shell.judged(arguments, shell.status))


def _enclosed(shell: TypedShell, call: Call) -> str:
    """In format 1, sh ran in a process of its own, and only variables, definitions and the directory came back."""
    _guard(shell, call)
    with shell.subshell() as call.shell:
        outcome = call.shell.execute(call.command, call)
        for name in _KEPT_BY_FORMAT_1:
            setattr(shell, name, getattr(call.shell, name))
        shell.view.files.directory, shell.view.files.mask = call.shell.view.files.directory, call.shell.view.files.mask
    shell.dialect = tree.ESTHER
    shell.conclude(outcome if outcome.is_refused else shell.judged(call.arguments, outcome.status))
    return "enclosed"


def _guard(shell: TypedShell, call: Call) -> None:
    """Keep the call's `>` from emptying what it reads, until the frames that are pushed next have ended."""
    if call.fields != ["exec"]:
        finish = in_place_output.begin(shell, [call])
        shell.stack.append(frames.Finally(lambda ended: finish(ended and not shell.outcome_of(call.command).faults)))


def _redirected(shell: TypedShell, command: tree.Redirected) -> str:
    shell.line, shell.dialect, call = command.line, command.dialect, Call(shell, command)
    call.expand_redirections(command.redirections)
    _raise_refusal(shell, call)
    _guard(shell, call)
    if problem := redirections.apply(shell, tuple(call.redirections)):
        raise Refusal(problem)
    shell.focus = command.body
    return "redirect"


def _pipeline(shell: TypedShell, command: tree.Pipeline) -> str:
    shell.dialect = command.dialect
    with pipelines.stages_of(shell, command.commands) as stages:
        ends = shell.run_stages(command, stages)
    shell.conclude(pipelines.outcome(shell, command, ends))
    shell.pipe_statuses = tuple([each.status for each in ends])
    return "pipeline"


def _subshell(shell: TypedShell, command: tree.Subshell | Setting) -> str:
    shell.publish()
    with shell.subshell() as child:
        if isinstance(command, Setting):
            _adjust(child, command)
        outcome = child.execute(command.body)
    shell.dialect = child.dialect
    shell.conclude(outcome)
    return "subshell"


def _adjust(shell: TypedShell, setting: Setting) -> None:
    shell.dialect, arguments = tree.ESTHER, list(setting.arguments)
    for argument in arguments:
        calls.check_text(argument)
    if setting.kind == "withCwd":  # With `./`, neither `-` nor CDPATH means anything.
        with outcomes.refusing("go to", path := "".join(arguments)):
            shell.system.files.stat(path and path + "/.")
        builtins.run_regular(shell, "cd", [path if path.startswith("/") else f"./{path}"])
    elif setting.kind == "withEnv" and arguments:
        builtins.run_regular(shell, "export", ["--", *arguments])
    elif setting.kind == "withSecretEnv":
        shell.hide(secret_variables(zip(arguments, setting.secrets, strict=True)))
    elif setting.kind == "allowCodes":
        shell.allowed |= {int(code) for code in arguments}
    elif setting.kind == "readOnly":
        shell.is_read_only = True


def _background(shell: TypedShell, command: tree.Background) -> str:
    from esther.commands.jobs import launching

    launching.background(shell, command.body)
    shell.conclude(Outcome())
    return "background"


def _feed(shell: TypedShell, feed: Feed) -> str:
    descriptors.feed(shell.context, feed.cell, shell.view.files.real(STDOUT))
    shell.conclude(Outcome())
    return "feed"


def is_asking(shell: TypedShell) -> bool:
    """Whether the command in focus expects a `$( )` to fail: it is a test, or an assignment whose status counts."""
    match shell.focus:
        case Stored():
            return False
        case tree.Simple(words=()):
            return stack.is_tested(shell) or _is_status_used(shell)
        case tree.Simple(words=(first, *_)):
            return first in ((tree.Literal("test"),), (tree.Literal("["),))
    return isinstance(shell.focus, tree.Conditional)


def _is_status_used(shell: TypedShell) -> bool:
    """Whether the next command reads `$?`, or there is none, so that the status is that of the whole."""
    for frame in reversed(shell.stack):
        if type(frame) is frames.Rest:
            return _reads_status(frame.commands[frame.index])
        if not isinstance(frame, frames.Restore | frames.Finally):
            return False
    return not shell.depth and shell.run_state.is_bare


def _reads_status(command: tree.Command) -> bool:
    match command:
        case tree.If(first) | tree.AndOr(first):
            return _reads_status(first)
        case tree.Case(subject):
            return tree.Parameter("?") in tree.walk(subject)
        case tree.Simple() | tree.Conditional() | tree.Evaluation():
            return tree.Parameter("?") in tree.walk(command)
    return False


RULES: dict[type, Callable[[TypedShell, Any], str]] = {
    tree.Simple: lambda shell, command: compiled_commands.run(shell, command, _simple),
    Stored: _simple, Script: _simple, tree.Redirected: _redirected, tree.Pipeline: _pipeline,
    tree.Subshell: _subshell, Setting: _subshell, tree.Background: _background, Feed: _feed,
    Prepared: lambda shell, prepared: _perform(shell, prepared.cell[0]),
    Boundary: stack.finish_finally,
}  # fmt: skip
