"""Verifies each typed object once. One that is typed refers only to others that are, so its hash says it all."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from esther.compiler.core.tree import Expr
from esther.compiler.verifier.dynamics import AllRules
from esther.compiler.verifier.signatures import BuiltIn, Signatures
from esther.compiler.verifier.types import Rejected
from store.encoding import objects, typings
from store.encoding.objects import Object, Pool, Ref
from store.encoding.typings import Annotation, Typing
from store.errors import Decoding, Malformed
from store.model import types
from store.model.types import Bound, Scheme

STEPS_PER_BYTE, LEAST_STEPS = 20, 100_000


class Digests(Protocol):
    def __contains__(self, digest: bytes, /) -> bool: ...

    def add(self, digest: bytes, /) -> None: ...


class Verifier(Signatures):
    def __init__(self, pool: Pool, built_in: BuiltIn) -> None:
        super().__init__(pool, built_in)
        self.made: set[bytes] = set()
        """What this process verified as it made it."""
        self.verified: Digests = set[bytes]()

    def allow(self, size: int) -> None:
        self.types.steps = LEAST_STEPS + STEPS_PER_BYTE * size

    def on_untyped(self, made: Object, cause: Exception) -> None:
        """Told of an object that this process could not annotate. The tests want to know."""

    @contextmanager
    def checking(self, origin: str, size: int) -> Iterator[None]:
        """Allow the steps for so many bytes, and put their origin in any error."""
        self.allow(size)
        with Decoding(origin):
            try:
                yield
            except Rejected as rejected:
                from esther.compiler.verifier.wording import worded

                raise Malformed(worded(rejected)) from None

    def code(self, digest: bytes, members: Sequence[Expr]) -> None:
        """Verify a decoded group, unless it is untyped."""
        if digest in self.made or digest in self.verified:
            return
        group = self.pool.get(digest)
        with self.checking(group.origin, len(group.data)):
            if typing := typings.read_typing(reader := group.reader(objects.CODE)):
                self.group(members, typing, typings.read_annotations(reader), self.reference)
                self.verified.add(digest)

    def group(
        self, members: Sequence[Expr], typing: Typing, given: Sequence[Annotation], reference: Callable[[Ref], Scheme]
    ) -> None:
        rules = AllRules(self, reference, given)
        if len(members) != len(typing.schemes):
            raise Rejected("it does not have one type for each definition")
        for code, scheme in zip(members, typing.schemes, strict=True):
            rules.member(code, self.types.plain(scheme))
        if rules.coerces and not typing.coerces:
            raise Rejected("it coerces, and does not say so")
        if next(rules.annotations, None) is not None:
            raise Rejected("it has more annotations than its code needs")

    def normal(self, scheme: Scheme) -> Scheme:
        """Return the form that an object states: interned, with its variables numbered as they first occur."""
        body = self.types.plain(scheme).body
        used = dict.fromkeys(
            [leaf.index for leaf in types.leaves(body) if isinstance(leaf, Bound)] if scheme.count else []
        )
        return Scheme(
            len(used), self.types.of(body, {old: self.types.leaf(Bound(new)) for new, old in enumerate(used)})
        )

    def claim(self, origin: str, ref: Ref, scheme: Scheme) -> bool:
        """Check the type that a header claims for an object, and return False if that has no type of its own."""
        with self.checking(origin, 0):
            if is_typed := self.typing(ref.digest) is not None:
                self.types.same(self.reference(ref).body, self.normal(scheme).body)
        return is_typed
