"""`command -v`, `type` and `hash`. Plain `command NAME` and `builtin NAME` are handled in `simple`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from msgspec import Struct

from esther.posix import builtins, programs
from esther.posix.builtins import aliases
from esther.posix.builtins.flags import last_of, operands_of, options_of
from esther.posix.errors import FAILED, NOT_FOUND, ShellError
from esther.posix.state import Shell
from esther.posix.syntax import printer, tree
from esther.posix.syntax.tokens import RESERVED_WORDS
from esther.posix.syntax.tree import POSIX
from esther.system.paths import DEFAULT_PATH

_BASH_WORDS = frozenset({"[[", "]]", "function", "time"})


class _Meaning(Struct):
    """What `type -t`, `command -v` and `type` say of a name."""

    kind: str
    brief: str
    description: str


def command(shell: Shell, arguments: list[str]) -> int:
    flags, names = options_of("command", arguments, shell.dialect)
    found = []
    for name in names:
        found.append(meaning := _command_meaning(shell, name, DEFAULT_PATH if "p" in flags else None))
        if meaning:
            shell.write(f"{name} is {meaning.description}\n" if "V" in flags else f"{meaning.brief}\n")
        elif "V" in flags:
            shell.tell(f"{name}: not found\n")
    if shell.dialect is POSIX:
        return 0 if all(found) else NOT_FOUND
    return 0 if any(found) or not found else FAILED


def type_(shell: Shell, arguments: list[str]) -> int:
    is_posix, status = shell.dialect is POSIX, 0
    flags, names = ({}, operands_of(arguments)) if is_posix else options_of("type", arguments, shell.dialect)
    form = last_of(flags, "tpP")
    for name in names:
        meanings = (
            meaning
            for meaning in _meanings(shell, name, None, is_all="a" in flags)
            if meaning.kind == "file" or not ("P" in flags or ("f" in flags and meaning.kind == "function"))
        )
        if not (found := list(islice(meanings, None if "a" in flags else 1))):
            status = NOT_FOUND if is_posix else FAILED
            if form is None:
                shell.tell(f"{name}: not found\n")
        for meaning in found:
            if form is None:
                shell.write(f"{name} is {meaning.description}\n")
            elif form == "t" or meaning.kind == "file":
                shell.write(f"{meaning.kind if form == 't' else meaning.brief}\n")
    return status


def builtin(shell: Shell, arguments: list[str]) -> int:
    if names := operands_of(arguments):
        raise ShellError(f"{names[0]}: not a built-in")
    return 0


def hash_(shell: Shell, arguments: list[str]) -> int:
    flags, names = options_of("hash", arguments, shell.dialect)
    if "r" in flags:
        shell.hashed.clear()
    elif not names:
        shell.write("".join(f"{path}\n" for path in shell.hashed.values()))
    status = 0
    for name in names:
        if not (name in shell.hashed if flags.keys() & {"d", "t"} else _command_meaning(shell, name, None)):
            shell.warn(f"hash: {name}: not found")
            status = FAILED
        elif "t" in flags:
            shell.write(f"{name}\t" * (len(names) > 1) + f"{shell.hashed[name]}\n")
        elif "d" in flags:
            del shell.hashed[name]
    return status


def function_text(shell: Shell, name: str) -> str:
    return printer.show(tree.FunctionDefinition(name, shell.functions[name])).rstrip("\n")


def _command_meaning(shell: Shell, name: str, path: str | None) -> _Meaning | None:
    return next((meaning for meaning in _meanings(shell, name, path) if meaning.brief), None)


def _meanings(shell: Shell, name: str, path: str | None, *, is_all: bool = False) -> Iterator[_Meaning]:
    """Yield all that a name could mean, with what it does mean first."""
    is_posix = shell.dialect is POSIX
    if name in RESERVED_WORDS or (name in _BASH_WORDS and not is_posix):
        yield _Meaning("keyword", name, "a shell keyword")
    if (text := shell.aliases.get(name)) is not None:
        described = f"an alias for {text}" if is_posix else f"aliased to `{text}'"
        yield _Meaning("alias", f"alias {aliases.definition(shell, name)}", described)
    if name in shell.functions:
        described = "a shell function" if is_posix else f"a function\n{function_text(shell, name)}"
        yield _Meaning("function", name, described)
    if builtins.exists(name, shell.dialect):
        yield _Meaning("builtin", name, f"a {'special ' * (is_posix and name in builtins.SPECIAL)}shell builtin")
    if (owner := shell.owner_of(name)) == "user":
        yield _Meaning("function", name, f"a name that you have saved; `help {name}` shows it")
    for program in shell.executables(name, path) if is_all else filter(None, [programs.find(shell, name, path)]):
        if is_posix and not program.startswith("/") and "/" not in name:
            program = f"{shell.system.files.working_directory().rstrip('/')}/{program.removeprefix('./')}"
        yield _Meaning("file", program, program)
    if owner == "library":  # `command -v` is asked whether there is a program.
        yield _Meaning("function", "", f"a name of Esther's library; `help {name}` shows it")
