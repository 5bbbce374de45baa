"""What a world gives to the actions that take it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from msgspec import Struct

from esther.codegen.linker import Linker
from esther.system.interface import System
from store.notation import quote
from store.values import failure


class Context(Struct, frozen=True):
    system: System
    linker: Linker
    home: str


@contextmanager
def reporting(verb: str, path: str) -> Iterator[None]:
    """Turn the system's refusal into an Esther failure that names the file."""
    if "\0" in path:
        raise failure("io", f"Cannot {verb} {quote(path)}: a path cannot hold a null character")
    try:
        yield
    except (OSError, UnicodeEncodeError) as error:
        raise failure("io", f"Cannot {verb} {quote(path)}: {getattr(error, 'strerror', None) or error}") from None
