"""Operations on the stack of frames: entering calls, unwinding, and finding whether a status is tested."""

from __future__ import annotations

from esther.posix import frames, job_control, redirections
from esther.posix.errors import Exit, UsageError
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.posix.syntax.parser import Parser, parse
from esther.posix.syntax.reader import ParseError

CALL_DEPTH_LIMIT = 10_000

_TESTS = (frames.AndOr, frames.Negate, frames.Branch, frames.Condition)


class OwnText(str):
    """Commands in the dialect of the one that reads them."""


def enter(shell: Shell, frame: frames.Call | frames.Reading) -> None:
    if shell.calls >= CALL_DEPTH_LIMIT:
        raise UsageError(f"functions, evals, traps and dot scripts are nested more than {CALL_DEPTH_LIMIT} deep")
    shell.calls += 1
    shell.stack.append(frame)


def read(shell: Shell, text: str, kind: str) -> frames.Reading:
    """Push a text's commands, to run next. In an `eval` or trap, line numbers start at the current line.

    Outside POSIX, a trap or `OwnText` has the dialect of the running command, and any other text is bash's.
    """
    line = max(shell.line, 1) if kind in ("eval", "trap") else 1
    is_own = shell.dialect is tree.POSIX or kind == "trap" or isinstance(text, OwnText)
    dialect = shell.dialect if is_own else tree.BASH
    text = text.replace("\0", "")
    if dialect is not tree.POSIX and "\n" in text.rstrip():
        _refuse_unsupported(text, dialect)
    frame = frames.Reading(Parser(text, shell.aliases, line=line, dialect=dialect), kind, shell.source)
    enter(shell, frame)
    return frame


def _refuse_unsupported(text: str, dialect: tree.Dialect) -> None:
    """A text that needs more of bash does not start. Other errors wait their turn: it may return first."""
    try:
        parse(text, dialect=dialect)
    except ParseError as error:
        if error.kind == "unsupported":
            raise UsageError(f"line {error.line}: {error.cause}, so nothing was run") from None


def release(shell: Shell, frame: frames.Frame) -> None:
    """Restore what a frame saved, whether it ended normally or was unwound."""
    match frame:
        case frames.Call():
            shell.calls -= 1
            shell.arguments, shell.last_argument = frame.arguments, frame.last_argument
            if frame.options is not None:
                shell.options = frame.options
                (job_control.claim_terminal if "monitor" in frame.options else job_control.release_terminal)(shell)
            for name, before in frame.hidden.items():
                shell.restore(name, before)
        case frames.Restore(saved):
            redirections.undo(shell, saved)
        case frames.Finally(clean_up):
            clean_up(False)
        case frames.Unassign(variables):
            for name, before in variables.items():
                shell.restore(name, before)
        case frames.Reading():
            shell.calls -= 1
            shell.source = frame.source
            if frame.arguments is not None:
                shell.arguments = frame.arguments


def finish_finally(_shell: Shell, frame: frames.Finally) -> str:
    frame.clean_up(True)
    return "clean up"


def unwind(shell: Shell, height: int) -> None:
    while len(shell.stack) > height:
        release(shell, shell.stack.pop())


def abandon(shell: Shell) -> None:
    """Empty the stack for the EXIT trap. Redirections are undone, but local variables stay visible."""
    shell.focus, shell.calls = None, 0
    while shell.stack:
        if type(frame := shell.stack.pop()) is frames.Restore:
            release(shell, frame)


def finish(shell: Shell, status: int) -> None:
    """End the command in focus with a status to which errexit applies."""
    shell.focus, shell.status, shell.pipe_statuses = None, status, (status,)
    if status and "errexit" in shell.options and not is_tested(shell):
        raise Exit(status)


def is_tested(shell: Shell) -> bool:
    for frame in reversed(shell.stack):
        if isinstance(frame, _TESTS):
            return True
        if type(frame) is frames.Trap:
            return False
    return shell.is_tested


def has_prompt(shell: Shell) -> bool:
    """Whether the bottom frame reads the commands of an interactive shell."""
    is_reading = bool(shell.stack) and type(shell.stack[0]) is frames.Reading
    return is_reading and "interactive" in shell.options and not shell.depth


def is_last(shell: Shell) -> bool:
    """Whether the process has nothing to do after the command in focus, which can therefore be exec'd."""
    if not shell.may_exec or any(shell.traps.values()) or "monitor" in shell.options:
        return False
    for frame in reversed(shell.stack):
        if type(frame) is frames.Reading:
            if frame.kind == "script" or not frame.parser.reader.is_exhausted:
                return False
        elif not isinstance(frame, frames.Restore | frames.Unassign | frames.Call):
            return False
    return True
