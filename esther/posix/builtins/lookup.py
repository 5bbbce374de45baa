"""`command -v`, `type` and `hash`. Plain `command NAME` is handled in `simple`."""

from __future__ import annotations

from esther.posix import builtins, programs
from esther.posix.builtins.flags import operands_of, split_flags
from esther.posix.errors import FAILED, NOT_FOUND
from esther.posix.state import DEFAULT_PATH, Shell, quote
from esther.posix.syntax.tokens import RESERVED_WORDS


def command(shell: Shell, arguments: list[str]) -> int:
    given, names = split_flags(arguments, "pvV")
    return _describe(shell, names, DEFAULT_PATH if "p" in given else None, is_verbose="V" in given)


def type_(shell: Shell, arguments: list[str]) -> int:
    return _describe(shell, operands_of(arguments), None, is_verbose=True)


def hash_(shell: Shell, arguments: list[str]) -> int:
    given, names = split_flags(arguments, "r")
    if given:
        shell.hashed.clear()
    elif not names:
        shell.write("".join(f"{path}\n" for path in shell.hashed.values()))
    missing = [name for name in names if _meaning(shell, name, None) is None]
    for name in missing:
        shell.warn(f"hash: {name}: not found")
    return FAILED if missing else 0


def _describe(shell: Shell, names: list[str], path: str | None, *, is_verbose: bool) -> int:
    status = 0
    for name in names:
        if meaning := _meaning(shell, name, path):
            shell.write(f"{name} is {meaning[1]}\n" if is_verbose else f"{meaning[0]}\n")
        else:
            status = NOT_FOUND
            if is_verbose:
                shell.tell(f"{name}: not found\n")
    return status


def _meaning(shell: Shell, name: str, path: str | None) -> tuple[str, str] | None:
    """Return what `command -v` prints for a name, and the description that `type` gives."""
    if name in RESERVED_WORDS:
        return name, "a shell keyword"
    if name in shell.aliases:
        return f"alias {name}={quote(shell.aliases[name])}", f"an alias for {shell.aliases[name]}"
    if name in shell.functions:
        return name, "a shell function"
    if name in builtins.SPECIAL:
        return name, "a special shell builtin"
    if name in builtins.REGULAR:
        return name, "a shell builtin"
    program = programs.find(shell, name, path)
    if program and not program.startswith("/") and "/" not in name:
        program = f"{shell.system.files.working_directory().rstrip('/')}/{program.removeprefix('./')}"
    return (program, program) if program else None
