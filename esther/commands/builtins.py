"""The commands that change the shell itself, and so cannot be programs. Each returns what it prints."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from esther.commands.command_env import CommandEnv
from esther.commands.outcomes import Refusal, refusing
from esther.runtime.command_values import sh_quote
from esther.runtime.failures import Exit
from store.model.notation import quote


def _cd(env: CommandEnv, arguments: Sequence[str]) -> str:
    is_physical = "-P" in arguments[:1]
    operands = arguments[1:] if arguments[:1] in (["--"], ["-P"], ["-L"]) else arguments
    if len(operands) > 1:
        raise Refusal("`cd` takes one folder\na name with spaces needs quotes")
    variable = "HOME" if not operands else "OLDPWD" if arguments == ["-"] else None
    target = operands[0] if variable is None else env.get(variable)
    if target is None:
        raise Refusal(f"`cd` has nowhere to go: ${variable} is not set")
    with refusing("go to", target):
        env.change_directory(env.system.files.real_path(env.resolved(target)) if is_physical else target)
    return f"{target}\n" if variable == "OLDPWD" else ""


def _pwd(env: CommandEnv, arguments: Sequence[str]) -> str:
    try:
        directory = env.working_directory()
    except OSError as error:
        raise Refusal(f"Cannot find the working directory: {error.strerror}") from None
    return f"{env.system.files.real_path(directory) if '-P' in arguments else directory}\n"


def _names(command: str, arguments: Sequence[str]) -> None:
    for argument in arguments:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", argument):
            raise Refusal(f"`{command}` needs the name of a variable, not {quote(argument)}")


def _export(env: CommandEnv, arguments: Sequence[str]) -> str:
    if arguments in ([], ["-p"]):
        return "".join([f"export {name}={sh_quote(value)}\n" for name, value in sorted(env.environment.items())])
    settings = [argument.partition("=") for argument in arguments]
    _names("export", [name for name, _, _ in settings])
    for name, equals, value in settings:
        held = env.variables.pop(name, None)
        if equals:
            env.secrets.pop(name, None)
        if equals or held is not None:
            env.environment[name] = value if equals or held is None else held
    return ""


def _unset(env: CommandEnv, arguments: Sequence[str]) -> str:
    if arguments[:1] == ["-f"]:
        for name in arguments[1:]:
            env.functions.pop(name, None)
        return ""
    names = arguments[1:] if arguments[:1] == ["-v"] else arguments
    _names("unset", names)
    for name in names:
        env.environment.pop(name, None)
        env.secrets.pop(name, None)
        env.variables.pop(name, None)
    return ""


def _umask(env: CommandEnv, arguments: Sequence[str]) -> str:
    if not arguments:
        return f"{env.system.files.umask() if env.umask is None else env.umask:04o}\n"
    if len(arguments) > 1 or not re.fullmatch(r"0?[0-7]{1,3}", arguments[0]):
        raise Refusal("`umask` takes one octal mask, such as 022")
    env.set_umask(int(arguments[0], 8))
    return ""


def _exit(_: CommandEnv, arguments: Sequence[str]) -> str:
    if (
        len(arguments) > 1
        or not re.fullmatch(r"[0-9]{1,3}", status := arguments[0] if arguments else "0")
        or int(status) > 255
    ):
        raise Refusal("`exit` takes one status, from 0 to 255")
    raise Exit(int(status))


Builtin = Callable[[CommandEnv, Sequence[str]], str]
BUILTINS: dict[str, Builtin] = {
    "cd": _cd, "pwd": _pwd, "export": _export, "unset": _unset, "umask": _umask, "exit": _exit, ":": lambda *_: "",
}  # fmt: skip
