"""A group as Python code, with all that the linker needs to run it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import CodeType
from typing import Protocol

from msgspec import Struct

from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.operators import Calling
from store.encoding.objects import Ref


class Compiled(Struct):
    """`imports` has the name of each function of another group, and whether its worker is called.

    `callings` says how each member is called. The code is right only while other groups are called as it `assumed`.
    """

    code: CodeType
    program: Callable[[], Program]
    constants: dict[str, object]
    values: dict[Ref, str]
    imports: dict[Ref, tuple[str, bool]]
    callings: list[Calling | None]
    assumed: dict[Ref, Calling]


class Cache(Protocol):
    def read(self, digest: bytes) -> Compiled | None: ...

    def write(self, digest: bytes, compiled: Compiled, primitive_names: Mapping[int, str]) -> None: ...
