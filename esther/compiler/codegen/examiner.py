"""Verifies objects at once and apart from the linker, which verifies each only when it is about to be used.

An examiner has its own pool and its own table of types. So what it refuses can never run, and goes when it does.
"""

from __future__ import annotations

from collections.abc import Callable

from esther.compiler.codegen.typed_values import TypedValues
from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.verifier.objects import Verifier
from esther.compiler.verifier.signatures import BuiltIn
from esther.compiler.verifier.values import Verdict
from store.encoding import codec, objects
from store.encoding.objects import Object, Pool
from store.model.types import Scheme


class _View(Pool):
    """It keeps no object, as values may be large."""

    def __init__(self, source: Callable[[bytes], Object]) -> None:
        super().__init__("")
        self._source = source

    def get(self, digest: bytes) -> Object:
        return self._source(digest)


class Examiner:
    def __init__(self, source: Callable[[bytes], Object], built_in: BuiltIn) -> None:
        self.verifier = Verifier(_View(source), built_in)
        self.values = TypedValues(self.verifier)

    def verdict(self, found: Object, claimed: Scheme | None = None) -> Verdict:
        """Raise `Damaged` if an object is ill typed. Only an untyped value needs the type that is `claimed` for it.

        The objects that it refers to are taken at their word, and need verdicts of their own.
        """
        if found.kind not in (objects.CODE, objects.VALUE):
            return Verdict()
        typing = self.verifier.typing(found.digest)
        if found.kind == objects.VALUE:
            verdict = self.values.decode(found, codec.Unlinked(), None if typing else claimed)[1]
            verdict.is_believed |= typing.coerces if typing else not claimed
            return verdict
        self.verifier.code(found.digest, members := encoding.decode(found))
        codes = [node.type for node in core.walk(*members) if isinstance(node, core.TypeCode)]
        return Verdict(typing is None or typing.coerces, codes)
