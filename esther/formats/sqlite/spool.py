"""Batches of rows in a temporary file, so that a database is not locked while they are made or used."""

from __future__ import annotations

import marshal
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from esther.formats.sqlite.database import Cells
from esther.system.scratch import nameless_file


@contextmanager
def spooled(batches: Iterable[list[Cells]]) -> Iterator[Iterator[list[Cells]]]:
    """Take all the batches now, and give them again on need."""
    with os.fdopen(nameless_file(), "w+b") as file:
        sizes = [file.write(marshal.dumps(batch)) for batch in batches]
        file.seek(0)
        yield (marshal.loads(file.read(size)) for size in sizes)
