"""`help` and `definition`."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import nullcontext

from esther.diagnostics.render import visible
from esther.lib.commands.places import Place
from esther.lib.context import Context
from esther.lib.manual import Manual
from esther.runtime.primitive import action
from esther.system import files
from esther.system.interface import STDOUT
from store import disk
from store.values import UNIT, Value, failure


@action
def describe(context: Context, name: str) -> Value:
    return _print(context, name, Manual.page)


@action
def definition(context: Context, name: str) -> Value:
    return _print(context, name, Manual.source)


def _print(context: Context, name: str, look_up: Callable[[Manual, str], str | None]) -> Value:
    manual = Manual(context.shell.layers())
    with disk.locked(context.home, shared=True) if os.path.isdir(context.home) else nullcontext():
        try:
            if (text := look_up(manual, name)) is None:
                is_program = next(Place.of(context).programs(name), None) is not None
                raise failure("argument", manual.miss(name, is_program=is_program))
        finally:
            context.linker.pool.withdraw_offers()
    lines = [visible(line.expandtabs(4)) + "\n" for line in text.split("\n")]
    files.write_all(context.system, STDOUT, files.encode("".join(lines)))
    return UNIT
