"""This process: its arguments, directory, environment, time and end."""

from __future__ import annotations

import math
import os
from typing import NoReturn

from esther.commands.command_env import CommandEnv
from esther.effects.context import Context, reporting
from esther.runtime.failures import Exit
from esther.system import files
from store.model.notation import quote
from store.model.values import Path, Value, failure, make_list, make_maybe, make_tuple


def get_pid(context: Context) -> int:
    return context.system.processes.process_id()


def arguments(context: Context) -> Value:
    return make_list(context.shell.arguments)


def leave(_: Context, status: int) -> NoReturn:
    if not 0 <= status <= 255:
        raise failure("argument", f"An exit status is from 0 to 255, not {status}")
    raise Exit(status)


def sleep(context: Context, seconds: float) -> None:
    if math.isnan(seconds):
        raise failure("argument", "Cannot sleep for NaN seconds")
    context.waiter.sleep(seconds)


def working_directory(context: Context) -> Path:
    with reporting("find the working directory", "."):
        return Path(CommandEnv.of(context).working_directory())


def change_directory(context: Context, path: str) -> None:
    with reporting("go to", path):
        CommandEnv.of(context).change_directory(str(path))


def get_variable(context: Context, name: str) -> Value:
    return make_maybe(None if "\0" in name else CommandEnv.of(context).get(name))


def set_variable(context: Context, name: str, value: str) -> None:
    try:
        if not name or "=" in name or "\0" in name + value:
            raise ValueError
        context.system.processes.environment()[name] = value
    except ValueError:
        raise failure("argument", f"The environment cannot hold {quote(name)} with this value") from None
    context.shell.forget(name)


def unset_variable(context: Context, name: str) -> None:
    if get_variable(context, name) != make_maybe(None):
        context.system.processes.environment().pop(name, None)
        context.shell.forget(name)


def environment(context: Context) -> Value:
    return make_list([make_tuple(*pair) for pair in sorted(context.system.processes.environment().items())])


def programs(context: Context, name: str) -> Value:
    if not (found := dict.fromkeys(CommandEnv.of(context).programs(name))):
        files.require_program(context.system, name)
    return make_list([{"name": os.path.basename(path), "path": Path(path)} for path in found])
