"""This process: its arguments, directory, environment, time and end."""

from __future__ import annotations

import math
import os
from typing import NoReturn

from esther.commands.command_env import CommandEnv
from esther.effects.context import Context, reporting
from esther.runtime.failures import Exit
from esther.runtime.primitive import action
from store.model.notation import quote
from store.model.values import UNIT, Path, Value, failure, make_list, make_maybe, make_tuple


@action
def get_pid(context: Context) -> int:
    return context.system.processes.process_id()


@action
def arguments(context: Context) -> Value:
    return make_list(context.shell.arguments)


@action
def leave(_: Context, status: int) -> NoReturn:
    if not 0 <= status <= 255:
        raise failure("argument", f"An exit status is from 0 to 255, not {status}")
    raise Exit(status)


@action
def sleep(context: Context, seconds: float) -> Value:
    if math.isnan(seconds):
        raise failure("argument", "Cannot sleep for NaN seconds")
    context.waiter.sleep(seconds)
    return UNIT


@action
def working_directory(context: Context) -> Path:
    with reporting("find the working directory", "."):
        return Path(CommandEnv.of(context).working_directory())


@action
def change_directory(context: Context, path: str) -> Value:
    with reporting("go to", path):
        CommandEnv.of(context).change_directory(str(path))
    return UNIT


@action
def get_variable(context: Context, name: str) -> Value:
    return make_maybe(None if "\0" in name else CommandEnv.of(context).get(name))


@action
def set_variable(context: Context, name: str, value: str) -> Value:
    try:
        if not name or "=" in name or "\0" in name + value:
            raise ValueError
        context.system.processes.environment()[name] = value
    except ValueError:
        raise failure("argument", f"The environment cannot hold {quote(name)} with this value") from None
    context.shell.variables.pop(name, None)
    return UNIT


@action
def unset_variable(context: Context, name: str) -> Value:
    if get_variable(context, name) != make_maybe(None):
        context.system.processes.environment().pop(name, None)
        context.shell.variables.pop(name, None)
    return UNIT


@action
def environment(context: Context) -> Value:
    return make_list([make_tuple(*pair) for pair in sorted(context.system.processes.environment().items())])


@action
def programs(context: Context, name: str) -> Value:
    found = dict.fromkeys(CommandEnv.of(context).programs(name))
    return make_list([{"name": os.path.basename(path), "path": Path(path)} for path in found])
