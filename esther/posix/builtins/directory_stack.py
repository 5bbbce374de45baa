"""`pushd`, `popd` and `dirs`. The stack is the working directory, and then `Shell.directories`."""

from __future__ import annotations

import re

from esther.posix.builtins import directories
from esther.posix.errors import Refusal, unsupported
from esther.posix.state import Shell

LETTERS = {"pushd": "n", "popd": "n", "dirs": "clpv"}
_POSITION = "[-+][0-9]{1,18}"


def pushd(shell: Shell, arguments: list[str]) -> int:
    flags, position, folder = parse("pushd", arguments)
    stack = _stack(shell)
    if folder is not None:
        if "n" not in flags:
            directories.cd(shell, ["--", folder])
        shell.directories = [folder, *stack[1:]] if "n" in flags else stack
    elif not (position or shell.directories):
        raise Refusal("`pushd` needs a folder, as there is no other on the stack")
    elif position:
        index = _index("pushd", position, stack)
        _replace(shell, stack[index:] + stack[:index], moves="n" not in flags and index > 0)
    elif "n" not in flags:
        _replace(shell, [stack[1], stack[0], *stack[2:]], moves=True)
    return dirs(shell, [])


def popd(shell: Shell, arguments: list[str]) -> int:
    flags, position, _ = parse("popd", arguments)
    if not shell.directories:
        raise Refusal("`popd` has nowhere to go: the stack of folders is empty")
    stack = _stack(shell)
    index = max(_index("popd", position or "+0", stack), "n" in flags)
    _replace(shell, stack[:index] + stack[index + 1 :], moves=index == 0)
    return dirs(shell, [])


def dirs(shell: Shell, arguments: list[str]) -> int:
    flags, position, _ = parse("dirs", arguments)
    if "c" in flags:
        shell.directories = []
        return 0
    stack, home = _stack(shell), shell.variables.get("HOME", "")
    if "l" not in flags and len(home) > 1:
        stack = ["~" + path[len(home) :] if f"{path}/".startswith(f"{home}/") else path for path in stack]
    chosen = [_index("dirs", position, stack)] if position else range(len(stack))
    shown = [f"{index:2}  {stack[index]}" if "v" in flags else stack[index] for index in chosen]
    shell.write(("\n" if flags & {"p", "v"} else " ").join(shown) + "\n")
    return 0


def parse(name: str, arguments: list[str]) -> tuple[set[str], str | None, str | None]:
    """Return the options, and a position in the stack or a folder."""
    flags, rest = set[str](), list(arguments)
    while rest and re.fullmatch("-[^0-9].*", rest[0]) and rest[0] != "--":
        for letter in rest.pop(0)[1:]:
            if letter not in LETTERS[name]:
                raise unsupported(f"{name} -{letter}")
            flags.add(letter)
    match rest:
        case [] | ["--"]:
            return flags, None, None
        case [position] if re.fullmatch(_POSITION, position):
            return flags, position, None
        case [folder] | ["--", folder] if name == "pushd":
            return flags, None, folder
    wanted = "one folder\na name with spaces needs quotes" if name == "pushd" else "a position, such as +1 or -0"
    raise Refusal(f"`{name}` takes {wanted}")


def _stack(shell: Shell) -> list[str]:
    return [directories.logical_directory(shell), *shell.directories]


def _index(name: str, position: str, stack: list[str]) -> int:
    """`+0` is the top, and `-0` the bottom."""
    if (count := int(position[1:])) >= len(stack):
        raise Refusal(f"`{name} {position}` is past the end of the stack of folders, which has {len(stack)}")
    return count if position[0] == "+" else len(stack) - 1 - count


def _replace(shell: Shell, stack: list[str], *, moves: bool) -> None:
    if moves:
        directories.cd(shell, ["--", stack[0]])
    shell.directories = stack[1:]
