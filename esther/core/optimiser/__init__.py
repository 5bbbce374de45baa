"""The optimiser: Core to Core, one recursive group at a time, with all the stored code that it calls in view.

No pass repeats work, or changes which failure or effect comes first. None knows a library function by name.
"""

from __future__ import annotations

from collections.abc import Callable

from esther.core.operators import Calling
from esther.core.optimiser.specialise import specialise
from esther.core.optimiser.strictness import make_strict
from esther.core.optimiser.templates import Templates
from esther.core.suspend import Program
from store.objects import Ref


def optimise(digest: bytes, templates: Templates, foreign: Callable[[Ref], Calling | None]) -> Program:
    """`foreign` says how a function of another group is called, which takes optimising that group too."""
    return make_strict(specialise(digest, templates), templates.primitive, foreign)
