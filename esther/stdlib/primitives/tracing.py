"""`trace`, the one effect that needs no world. To the optimiser it is a step that may fail, so it keeps its place."""

from __future__ import annotations

from contextlib import suppress

from esther.compiler.diagnostics.render import visible
from esther.runtime.primitive import Lazy
from esther.system import files
from esther.system.interface import STDERR
from esther.system.real.system import RealSystem
from store.model.values import Value


def trace(message: str, result: Lazy) -> Value:
    """Code from a host that is not trusted may call this, so it writes no control characters."""
    with suppress(OSError):
        files.write_text(RealSystem(), STDERR, "".join([visible(line) + "\n" for line in message.split("\n")]))
    return result
