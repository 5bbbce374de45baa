"""Imports pyarrow so that it starts no thread: Esther forks, and a signal must reach its only one."""

from __future__ import annotations

import os
from typing import Any

from esther.formats.libraries import required

DECLARES_MAYBE = b"esther.declares_maybe"
"""A key of the schema's metadata: the nullable fields are just those that were a `Maybe`."""

_SETTINGS = {
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
    "OPENBLAS_NUM_THREADS": "1",  # pyarrow imports NumPy if it is there.
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # The others reserve a gigabyte of addresses.
}


def _imported() -> tuple[Any, Any]:
    """The settings are read once, so the programs that Esther starts need not see them."""
    added = {name: value for name, value in _SETTINGS.items() if name not in os.environ}
    os.environ.update(added)
    try:
        arrow, parquet = [required(name, "pyarrow", "Parquet") for name in ("pyarrow", "pyarrow.parquet")]
        arrow.default_memory_pool()
        return arrow, parquet
    finally:
        for name in added:
            del os.environ[name]


pa, pq = _imported()
