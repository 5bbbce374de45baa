"""Finds primitives in `table.txt`, which lists them all.

A primitive's home is the module that defines it. That is the module of its subject, in any layer, or else one in this
package. It is imported when code that uses the primitive is first linked.
"""

from __future__ import annotations

import os
import sys
from functools import cache

from esther.runtime.primitive import Primitive
from store.errors import Unreadable


@cache
def table() -> dict[str, list[str]]:
    """Return the effects and the home of each primitive, as they are written, by its stored name."""
    with open(os.path.join(os.path.dirname(__file__), "table.txt"), "rb") as file:
        rows = map(str.split, file.read().decode().splitlines())
    return {row[0]: row[1:] for row in rows if row and row[0] != "#"}


def homes() -> dict[str, str]:
    """Return the name of each primitive's module."""
    return {name: home.partition(":")[0] for name, (_, home) in table().items()}


@cache
def find(name: str) -> Primitive:
    if name not in table():
        raise Unreadable(f"This code needs the primitive `{name}`, which comes with a newer Esther")
    effects, home = table()[name]
    module, function = home.split(":")
    __import__(module)
    return Primitive.of(getattr(sys.modules[module], function), frozenset(effects.split(",")) - {"pure"})
