"""The special built-ins that change what runs next. They do so by changing the stack."""

from __future__ import annotations

import os
import stat

from esther.posix import frames, job_control, sources, stack
from esther.posix.builtins.flags import natural, operands_of, options_of
from esther.posix.errors import Exit, Refusal, ShellError, UsageError, reason
from esther.posix.state import CRLF_HINT, Shell
from esther.posix.syntax.tree import ESTHER, POSIX
from esther.system import files, paths


def colon(_shell: Shell, _arguments: list[str]) -> int:
    return 0


def eval_(shell: Shell, arguments: list[str]) -> int:
    texts = arguments if shell.dialect is POSIX else operands_of(arguments)
    stack.read(shell, texts[0] if len(texts) == 1 else " ".join(texts), "eval")
    return 0


def dot(shell: Shell, arguments: list[str]) -> int:
    """Outside POSIX the working directory is searched first."""
    if not (arguments := operands_of(arguments)):
        raise Refusal("`source` needs a file") if shell.dialect is ESTHER else UsageError("needs the name of a file")
    name = path = arguments[0]
    if "/" not in name and (shell.dialect is POSIX or not _is_here(shell, name)):
        found = paths.candidates(shell.system, name, shell.search_path, "read", os.R_OK)
        path = next(found, "" if shell.dialect is POSIX else name)
    try:
        text = sources.read_source(shell.system, path)
    except OSError as error:
        if shell.dialect is ESTHER:
            from store.model.notation import quote

            raise Refusal(f"Cannot read {quote(name)}: {reason(error)}") from None
        raise ShellError(f"{name}: {'not found' if isinstance(error, FileNotFoundError) else reason(error)}") from None
    if text.partition("\n")[0].endswith("\r"):  # A file of assignments would give no error to explain.
        shell.warn(f"warning: {name} has carriage returns{CRLF_HINT}")
    frame = stack.read(shell, text, "dot")
    shell.source = path
    if arguments[1:]:
        frame.arguments, shell.arguments = shell.arguments, arguments[1:]
    return 0


def _is_here(shell: Shell, name: str) -> bool:
    mode = files.mode_of(shell.system, name) if files.is_allowed(shell.system, "look", name) else 0
    return bool(mode) and not stat.S_ISDIR(mode)


def exec_(shell: Shell, arguments: list[str]) -> int:
    if shell.dialect is not POSIX:
        options_of("exec", arguments, shell.dialect)  # To refuse one of bash's by name.
    if arguments := operands_of(arguments):
        shell.exec_program(arguments)
    return 0


def exit_(shell: Shell, arguments: list[str]) -> int:
    if job_control.warn_of_stopped_jobs(shell):
        return 0
    before = next((frame.status for frame in reversed(shell.stack) if type(frame) is frames.Trap), shell.status)
    if shell.dialect is ESTHER and arguments and (arguments[1:] or arguments[0] not in map(str, range(256))):
        raise Refusal("`exit` takes one status, from 0 to 255")
    raise Exit(_status(shell, arguments, before))


def return_(shell: Shell, arguments: list[str]) -> int:
    status = _status(shell, arguments, shell.status)
    for height in range(len(shell.stack), 0, -1):
        frame = shell.stack[height - 1]
        if type(frame) is frames.Trap and not arguments:
            status = frame.status
        if type(frame) is frames.Reading and frame.kind == "dot":
            frame.is_over = True
        elif type(frame) is not frames.Call:
            continue
        stack.unwind(shell, height)
        return status
    if stack.has_prompt(shell):
        raise ShellError("not in a function or a dot script")
    raise Exit(status)


def break_(shell: Shell, arguments: list[str]) -> int:
    if (height := _loop(shell, arguments)) is not None:
        stack.unwind(shell, height)
    return 0


def continue_(shell: Shell, arguments: list[str]) -> int:
    if (height := _loop(shell, arguments)) is not None:
        stack.unwind(shell, height + 1)
        if type(frame := shell.stack[height]) is frames.Condition:
            shell.stack[height] = frames.LoopBody(frame.loop)
    return 0


def count(arguments: list[str], default: int) -> int:
    """Parse the first operand as a natural number."""
    if not (arguments := operands_of(arguments)):
        return default
    return natural(arguments[0].strip().removeprefix("+"))


def _status(shell: Shell, arguments: list[str], default: int) -> int:
    """bash also takes a negative one."""
    if shell.dialect is not POSIX and arguments and arguments[0][:1] == "-" and arguments[0][1:].isdigit():
        return -natural(arguments[0][1:]) % 256
    return count(arguments, default) % 256


def _loop(shell: Shell, arguments: list[str]) -> int | None:
    """Return the stack index of the nth enclosing loop, or of the outermost. A caller's loops do not count."""
    if not (levels := count(arguments, 1)):
        raise UsageError("0: the number of loops must be at least 1")
    found = None
    for height in range(len(shell.stack) - 1, -1, -1):
        frame = shell.stack[height]
        if isinstance(frame, frames.LOOPS):
            found, levels = height, levels - 1
        is_boundary = type(frame) is frames.Call or (type(frame) is frames.Reading and frame.kind == "dot")
        if not levels:
            break
        if is_boundary and "nonlexicalctrl" not in shell.options:
            if type(frame) is frames.Reading and _is_in_loop(shell.stack[:height]):
                shell.warn("the loop around this dot script goes on; `set -o nonlexicalctrl` lets the script reach it")
            break
    return found


def _is_in_loop(below: list[frames.Frame]) -> bool:
    """Whether a dot script was called in a loop, which other shells would let it leave."""
    nearest = next((frame for frame in reversed(below) if isinstance(frame, (*frames.LOOPS, frames.Call))), None)
    return isinstance(nearest, frames.LOOPS)
