"""Simple commands: expand the words, redirect, assign, and then call a function, a built-in or a program."""

from __future__ import annotations

from esther.posix import builtins, expansion, frames, programs, redirections, stack
from esther.posix.errors import MISUSED, Refusal, ShellError, UsageError, reason
from esther.posix.state import Builtin, Shell
from esther.posix.syntax import tree
from esther.system.interface import STDERR
from esther.system.paths import DEFAULT_PATH

PREFIXES = ("command", "builtin")


def run(shell: Shell, command: tree.Simple) -> str:
    return perform(shell, command, expand(shell, command))


def expand(shell: Shell, command: tree.Simple) -> list[str]:
    shell.line, shell.dialect, shell.substitution_status = command.line, command.dialect, None
    written = expansion.command(shell, command.words)
    shell.last_argument = written[-1] if written else ""
    return written


def perform(shell: Shell, command: tree.Simple, written: list[str]) -> str:
    fields, path = without_command(shell, written) if written and written[0] in PREFIXES else (written, None)
    name, is_plain = fields[0] if fields else None, fields is written
    is_special = is_plain and shell.dialect is tree.POSIX and name in builtins.SPECIAL and name not in shell.functions
    saved: dict[int, int | None] = {}
    if command.redirections:
        if problem := redirections.apply(shell, command.redirections):
            if is_special:
                raise ShellError(problem)
            stack.finish(shell, shell.refuse(Refusal(problem)))
            return "redirection fails"
        frame = shell.stack[-1]
        assert isinstance(frame, frames.Restore)
        saved = frame.saved
    if command.assignments or shell.tracer or "xtrace" in shell.options:
        is_persistent = not written or (is_special and (name != "exec" or len(fields) == 1))
        assign(shell, command.assignments, written, saved, is_persistent=is_persistent)
    if name is None:
        stack.finish(shell, shell.substitution_status or 0)
        return "assign"
    if is_plain and name in shell.functions:
        return call(shell, name, fields[1:])
    if name in builtins.special(shell.dialect):
        if name == "exec" and fields[1:] in ([], ["--"]):
            redirections.make_permanent(shell, saved)
        if not is_plain:
            shell.stack.append(frames.Guard())
        return run_special(shell, name, builtins.load(name, shell.dialect), fields[1:])
    if name in builtins.regular(shell.dialect):
        stack.finish(shell, builtins.run_regular(shell, name, fields[1:]))
        return "built-in"
    stack.finish(shell, shell.run_program(command, fields, path))
    return "program"


def call(shell: Shell, name: str, arguments: list[str]) -> str:
    stack.enter(shell, frames.Call(name, shell.arguments, {}, None, arguments[-1] if arguments else name))
    shell.arguments, shell.focus = arguments, shell.functions[name]
    return "call"


def define(shell: Shell, name: str, body: tree.Command) -> None:
    if shell.dialect is tree.POSIX and name in builtins.SPECIAL and name != "source":
        raise UsageError(f"{name}: a function cannot have the name of a special built-in")
    shell.functions[name], shell.function_sources[name] = body, shell.source
    if name in shell.exported_functions:
        shell.export_function(name, True)  # The environment holds its text.
    if "hashall" in shell.options:
        _hash_programs(shell, body)


def without_command(shell: Shell, fields: list[str]) -> tuple[list[str], str | None]:
    """Return what `command` or `builtin` is to run and the path to search, or the same list if it runs nothing."""
    path = None
    while fields[0] in PREFIXES and fields[0] not in shell.functions and builtins.exists(fields[0], shell.dialect):
        rest = fields[1:]
        while rest and rest[0].rstrip("p") == "-" != rest[0]:
            rest, path = rest[1:], DEFAULT_PATH
        if rest[:1] == ["--"]:
            rest = rest[1:]
        elif rest and rest[0].startswith("-"):
            break
        if not rest or (fields[0] == "builtin" and not builtins.exists(rest[0], shell.dialect)):
            break
        fields = rest
    return fields, path


def assign(
    shell: Shell, assignments: tuple[tree.Assignment, ...], fields: list[str], saved: dict[int, int | None],
    *, is_persistent: bool,
) -> None:  # fmt: skip
    """Make the assignments before a command, and trace it. `saved` is that of its redirections."""
    _trace(shell, _assign(shell, assignments, is_persistent), fields, saved)


def _assign(shell: Shell, assignments: tuple[tree.Assignment, ...], is_persistent: bool) -> list[tuple[str, str]]:
    made, frame = [], frames.Unassign({})
    if assignments and not is_persistent:
        shell.stack.append(frame)
    for assignment in assignments:
        if not assignment.is_plain:
            from esther.posix.expansion import assignments as bash_assignments

            expanded = bash_assignments.expander(shell, assignment)(shell)
            if not is_persistent:
                frame.saved.setdefault(expanded.name, shell.save(expanded.name))
                shell.export(expanded.name)
            bash_assignments.perform(shell, expanded)
            if "xtrace" in shell.options:
                made.append(str(expanded).partition("=")[::2])
            continue
        name, value = assignment.name, expansion.text(shell, assignment.value)
        if not is_persistent:
            frame.saved.setdefault(name, shell.save(name))
            shell.export(name)
        shell.assign(name, value)
        made.append((name, value and _traced(shell, value) if "xtrace" in shell.options else value))
    return made


def _trace(shell: Shell, made: list[tuple[str, str]], fields: list[str], saved: dict[int, int | None]) -> None:
    """`set -x` writes to the standard error that the command had before its own redirections."""
    if shell.tracer:
        from esther.posix.syntax.printer import quote

        words = [f"{name}={quote(value)}" for name, value in made] + [*map(quote, fields)]
        shell.tracer.step(shell, "eval", "expanded", " ".join(words))
    if "xtrace" in shell.options and saved.get(STDERR, 0) is not None:
        key = saved.get(STDERR)
        words = [f"{name}={value}" for name, value in made] + [_traced(shell, field) for field in fields]
        expansion.trace(shell, " ".join(words), shell.private[key] if key else STDERR)


def _traced(shell: Shell, text: str) -> str:
    """bash shows where each word ends. A secret is scrubbed first, as quotes could hide it."""
    if shell.dialect is tree.POSIX:
        return text
    from esther.posix.syntax import quoting
    from store.model.scrubbing import SCRUBBER

    return quoting.if_needed(SCRUBBER.scrub_text(text)) or "''"


def run_special(shell: Shell, name: str, builtin: Builtin, arguments: list[str]) -> str:
    try:
        status = builtin(shell, arguments)
    except ShellError as error:
        if shell.dialect is tree.BASH or isinstance(error, Refusal):
            stack.finish(shell, builtins.failed(shell, name, error))
            return "special built-in"
        raise ShellError(f"{name}: {error.message}", error.status) from None
    except OSError as error:
        raise ShellError(f"{name}: {reason(error)}", MISUSED) from None
    if name in ("eval", ".", "source"):  # Their commands are yet to run, and see the old `$?`.
        shell.focus = None
    else:
        stack.finish(shell, status)
    return "special built-in"


def _hash_programs(shell: Shell, body: tree.Command) -> None:
    for node in tree.walk(body):
        match node:
            case tree.Simple(words=((tree.Literal(name),), *_)):
                if not (name in shell.functions or builtins.exists(name, shell.dialect)):
                    programs.find(shell, name)
