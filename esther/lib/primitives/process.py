"""This process."""

from __future__ import annotations

from esther.lib.context import Context
from esther.runtime.primitive import action


@action
def get_pid(context: Context) -> int:
    return context.system.process_id()
