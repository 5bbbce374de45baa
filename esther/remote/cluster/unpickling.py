"""Keeps a scheduler from running code in the gateway.

Dask's client unpickles whatever it is sent. Esther's answers are plain bytes, so here no pickle may name anything
else. Those that do are exceptions and their tracebacks, and only their strings are read.
"""

from __future__ import annotations

import io
import pickle
import pickletools
import sys
from collections.abc import Iterable
from typing import Any

import distributed.client
import distributed.protocol.pickle

from esther.remote.cluster.reply_limit import limited_memory

_BYTES = ("builtins", "bytes")


class PickledException(Exception):
    """Stands for a pickled exception. Its arguments are the names and texts in the pickle."""


class _OnlyBytes(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != _BYTES:
            raise PickledException
        return bytes


@limited_memory()
def _loads(data: bytes, *, buffers: Iterable[Any] = ()) -> Any:
    try:
        return _OnlyBytes(io.BytesIO(data), buffers=buffers).load()
    except PickledException:
        words = [argument for _, argument, _ in pickletools.genops(bytes(data)) if isinstance(argument, str)]
        return None if "unpickle_traceback" in words[:2] else PickledException(*words)


def _refuse(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "pickle.find_class" and arguments != _BYTES:
        raise pickle.UnpicklingError(f"{'.'.join(arguments)} may not be unpickled here")


def forbid() -> None:
    """For the rest of this process. Should Dask unpickle in some other way, the audit hook makes that fail."""
    distributed.protocol.pickle.loads = distributed.client.loads = _loads
    sys.addaudithook(_refuse)
