"""`help` and `definition`."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import nullcontext

from esther.commands.command_env import CommandEnv
from esther.effects.context import Context
from esther.stdlib.manual import Manual
from store import disk
from store.model.values import Value, failure


def page(context: Context, name: str) -> Value:
    return _text(context, name, Manual.page)


def source(context: Context, name: str) -> Value:
    return _text(context, name, Manual.source)


def _text(context: Context, name: str, look_up: Callable[[Manual, str], str | None]) -> str:
    context.system.guard.require("all", "read the store's definitions")
    manual = Manual(context.shell.layers())
    with disk.locked(context.home, shared=True) if os.path.isdir(context.home) else nullcontext():
        try:
            if (text := look_up(manual, name)) is None:
                is_program = next(CommandEnv.of(context).programs(name), None) is not None
                raise failure("argument", manual.miss(name, is_program=is_program))
        finally:
            context.linker.pool.withdraw_offers()
    return text + "\n"
