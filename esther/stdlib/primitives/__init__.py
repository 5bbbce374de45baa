"""The primitives. Stored code names them as `module.function`, so a name, once released, stays.

A module is imported when code that uses it is first linked.
"""

from __future__ import annotations

import os
import sys

from esther.runtime.primitive import Primitive
from store.errors import Unreadable


def find(name: str) -> Primitive:
    module, _, function = name.partition(".")
    if module.isidentifier() and os.path.exists(os.path.join(os.path.dirname(__file__), f"{module}.py")):
        __import__(f"{__name__}.{module}")
        if isinstance(found := getattr(sys.modules[f"{__name__}.{module}"], function, None), Primitive):
            return found
    raise Unreadable(f"This code needs the primitive `{name}`, which comes with a newer Esther")
