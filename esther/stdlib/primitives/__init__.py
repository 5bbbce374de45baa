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
def rows() -> dict[str, str]:
    """Return the rest of each row by its first word."""
    with open(os.path.join(os.path.dirname(__file__), "table.txt"), "rb") as file:
        lines = file.read().decode().splitlines()
    return dict([line.split(None, 1) for line in lines if line and line[0] != "#"])


@cache
def table() -> dict[str, list[str]]:
    """Return the effects and the home, as they are written, of each primitive that is a function."""
    found = {name: row.split(None, 2)[:2] for name, row in rows().items() if "." in name}
    return {name: row for name, row in found.items() if row[1] != "-"}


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
