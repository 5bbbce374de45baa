"""The optimiser: Core to Core, one recursive group at a time, with all the stored code that it calls in view.

No pass repeats work, or changes which failure or effect comes first. None knows a library function by name.
"""

from __future__ import annotations

from collections.abc import Callable

from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.operators import Calling
from esther.compiler.core.optimiser.specialise import specialise
from esther.compiler.core.optimiser.strictness import make_strict
from esther.compiler.core.optimiser.templates import Templates
from store.encoding.objects import Ref


def optimise(digest: bytes, templates: Templates, foreign: Callable[[Ref], Calling | None]) -> Program:
    """`foreign` says how a function of another group is called, which takes optimising that group too."""
    return make_strict(specialise(digest, templates), templates.primitive, foreign)
