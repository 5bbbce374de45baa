"""The Unix socket over which one process of a host gives a descriptor to another. Their common caller names it."""

from __future__ import annotations

import os
import socket
from contextlib import suppress

from esther.effects.context import Context
from famke.config import settings

_RETRY_SECONDS = 0.002


def new_name() -> str:
    return os.urandom(16).hex()


def accept(name: str) -> socket.socket:
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(_path(name))
            listener.listen()
            return listener.accept()[0]
        finally:
            with suppress(FileNotFoundError):
                os.unlink(_path(name))


def connect(context: Context, name: str) -> socket.socket:
    """If the other process never starts, the caller ends this one."""
    end = socket.socket(socket.AF_UNIX)
    while end.connect_ex(_path(name)):
        context.waiter.sleep(_RETRY_SECONDS)
    return end


def _path(name: str) -> str:
    return os.path.join(settings.runtime_folder(), f"{int(name, 16):032x}.in")
